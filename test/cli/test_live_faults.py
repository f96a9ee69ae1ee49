"""`live` as a process in real time: overloaded, behind a slow link, and with failing outputs."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import time

import pytest
import yaml
from support import ubx
from support.nmea import until
from support.turning import Plotter, Throttle, TurningRig

from cwls_attitude.formats.rinex import write_ephemerides


@contextlib.contextmanager
def live(folder, stdout, *words):
    """Give the process, a rig that sends it UBX over TCP, and a plotter."""
    rig = TurningRig()
    write_ephemerides(folder / "nav.rnx", rig.simulator.ephemerides)
    with contextlib.ExitStack() as stack:
        plotter = stack.enter_context(Plotter(rig))
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(2)]
        values = {"antennas": ["a", "b"], "nav_file": "nav.rnx", "nmea_output": plotter.target}
        for x, (name, server) in enumerate(zip("ab", servers, strict=True)):
            server.settimeout(30)
            device = f"tcp://127.0.0.1:{server.getsockname()[1]}"
            values[name] = {"position": [x, 0, 0], "device": device}
        (folder / "rig.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
        command = [sys.executable, "-m", "cwls_attitude.cli", "live", "--config", "rig.yaml"]
        said = stack.enter_context(open(folder / "said", "w"))
        process = subprocess.Popen([*command, *words], cwd=folder, stdout=stdout, stderr=said)
        stack.enter_context(process)
        stack.callback(process.kill)
        links = [stack.enter_context(server.accept()[0]) for server in servers]

        def send(epoch):
            for link, seen in zip(links, epoch, strict=True):
                link.sendall(ubx.encode([seen]))

        rig.send = send
        yield process, rig, plotter


def test_no_valid_sentence_is_old_and_every_epoch_is_solved_or_counted(tmp_path):
    shown = tmp_path / "shown"
    with open(shown, "w") as stdout, live(tmp_path, stdout, "--record", ".") as running:
        process, rig, plotter = running
        with rig:
            until(lambda: len(plotter.valid()) > 5)
            with Throttle(process):
                until(lambda: "epochs were skipped" in shown.read_text())
                since_s = time.time()
                until(lambda: len(plotter.valid(since_s)) >= 2)

            rig.delay_s, since_s = 2.0, time.time()
            until(lambda: plotter.invalid(since_s + 2) > 10)
            until(lambda: re.search(r"epochs are [\d.]+ s old", shown.read_text()))
        logs = [tmp_path / "a.raw", tmp_path / "b.raw"]
        until(lambda: {log.read_bytes().count(b"\xb5b\x02\x15") for log in logs} == {rig.sent})
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
        assert max(plotter.valid()) < 1 and min(plotter.valid()) > -0.2
    said = (tmp_path / "said").read_text()
    assert f" of {rig.sent} epochs" in said and re.search(r"\d+ skipped: this computer", said)


@pytest.mark.parametrize("cause", ["No space left on device", "Broken pipe"])
def test_nmea_and_the_recording_outlive_standard_output_and_the_table(tmp_path, cause):
    if cause == "Broken pipe":
        reader, stdout = os.pipe()
        os.close(reader)
    else:
        stdout = os.open("/dev/full", os.O_WRONLY)
    said, recording = tmp_path / "said", tmp_path / "a.raw"
    with live(tmp_path, stdout, "--record", ".", "-o", "/dev/stdout") as (process, rig, plotter):
        os.close(stdout)
        with rig:
            until(lambda: f"standard output ends early: {cause}" in said.read_text())
            since_s, size = time.time(), recording.stat().st_size
            until(lambda: len(plotter.valid(since_s)) > 2 and recording.stat().st_size > size)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 1
    assert f"/dev/stdout ends early: {cause}" in said.read_text()
    assert "Fixed" in said.read_text() and "Traceback" not in said.read_text()
