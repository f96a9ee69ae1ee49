"""A command that is ended from outside leaves no drafts and no copies."""

import os
import signal
import subprocess
import sys
import time

import pytest
from support import ubx

from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.sim import Scenario, Simulator

PATIENCE_S = 60
FILLER = bytes(1 << 19)  # More than a reader waits for.


@pytest.fixture(scope="module")
def logs():
    """More epochs than are read ahead, so that the outputs are open while a pipe has more."""
    simulator = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=3, satellites=6))
    streams = zip(*(epoch.observations for epoch in simulator.epochs()), strict=True)
    rear, front = ([*stream] for stream in streams)
    return ubx.encode(rear) * 200, ubx.encode(front), simulator.ephemerides


def start(folder, logs, command, **options):
    """Return the process, once it has begun a draft. It waits for the end of its input."""
    (folder / "front").write_bytes(logs[1])
    write_ephemerides(folder / "nav", logs[2])
    (folder / "out").write_text("before")
    words = f"-m cwls_attitude.cli {command} /dev/stdin front --nav nav -o out".split()
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, *words], cwd=folder, **pipes, **options)
    process.stdin.write(logs[0] + FILLER)
    process.stdin.flush()
    end_s = time.monotonic() + PATIENCE_S
    while not list(folder.glob(".draft*")):
        assert process.poll() is None and time.monotonic() < end_s
        time.sleep(0.01)
    return process


def with_hangup(action):
    return {"preexec_fn": lambda: signal.signal(signal.SIGHUP, action)}


@pytest.mark.parametrize("command", ["solve --baseline 1", "calibrate"])
def test_fault_d17_a_hangup_leaves_no_draft(tmp_path, logs, command):
    process = start(tmp_path, logs, command, **with_hangup(signal.SIG_DFL))
    process.send_signal(signal.SIGHUP)
    process.send_signal(signal.SIGHUP)
    said = process.communicate(timeout=PATIENCE_S)[1]
    assert process.returncode == 130 and b"Interrupted" in said and b"Traceback" not in said
    assert sorted(os.listdir(tmp_path)) == ["front", "nav", "out"]
    assert (tmp_path / "out").read_text() == "before"


def test_under_nohup_it_runs_on(tmp_path, logs):
    process = start(tmp_path, logs, "solve --baseline 1", **with_hangup(signal.SIG_IGN))
    process.send_signal(signal.SIGHUP)
    process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0 and (tmp_path / "out").read_text().startswith("gps_week")
