"""`live` as a user runs it, with real receivers' logs on pseudo-terminals."""

import contextlib
import fcntl
import gzip
import io
import itertools
import os
import re
import select
import signal
import struct
import subprocess
import sys
import termios
import tty

import numpy as np
import pytest
import yaml
from pyubx2 import UBXReader
from support.nmea import UdpListener, parse, until

from cwls_attitude.cli.live_files import LiveFiles
from cwls_attitude.cli.main import main
from cwls_attitude.formats.files import spool
from cwls_attitude.formats.results import read_results

# A busy test machine must not make a heading too old to be sent.
PROGRAM = """
from cwls_attitude.cli.main import main
from cwls_attitude.live import gate
gate.MAX_AGE_S = 60.0
raise SystemExit(main())
"""


class Port:
    """A pseudo-terminal: the program opens `path`, and we are at the other end."""

    def __init__(self):
        self.ours, self.theirs = os.openpty()
        tty.setraw(self.theirs)
        self.path, self.sent, self.heard = os.ttyname(self.theirs), b"", b""

    def send(self, data):
        with open(self.ours, "wb", closefd=False) as file:
            file.write(data)
        self.sent += data

    def read(self):
        while select.select([self.ours], [], [], 0)[0]:
            self.heard += os.read(self.ours, 4096)
        return self.heard


@pytest.fixture
def ports():
    made = [Port() for _ in range(3)]
    yield made
    for each in made:
        os.close(each.ours)
        os.close(each.theirs)


def write_settings(folder, devices, length_m=1.66, **more):
    values = {"antennas": ["rear", "front"], **more}
    for name, x, device in zip(values["antennas"], (0.0, length_m), devices, strict=True):
        values[name] = {"position": [x, 0.0, 0.0], "device": str(device)}
    (folder / "rig.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    return str(folder / "rig.yaml")


@contextlib.contextmanager
def live(folder, stdout, *words):
    """Run until the block ends, and then press Ctrl-C."""
    command = [sys.executable, "-c", PROGRAM, "live", "--config", "rig.yaml", *words]
    environment = {k: v for k, v in os.environ.items() if k not in ("COLUMNS", "LINES", "TERM")}
    with (
        open(folder / "said", "w") as said,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=stdout, stderr=said) as run,
    ):
        try:
            yield
            run.send_signal(signal.SIGINT)
            assert run.wait(30) == 0, (folder / "said").read_text()
        finally:
            run.kill()


def ubx_epochs(path):
    """Return a log's bytes by the second of the RXM-RAWX that ends them."""
    epochs, pending = {}, b""
    for raw, _ in UBXReader(io.BytesIO(gzip.decompress(path.read_bytes())), parsing=False):
        pending += raw
        if raw[2:4] == b"\x02\x15":
            epochs[round(struct.unpack_from("<d", raw, 6)[0])], pending = pending, b""
    return epochs


def test_two_receivers_give_the_same_heading_in_nmea_csv_and_recordings(data, ports, tmp_path):
    logs = [ubx_epochs(data / "cheap/roof-ubx" / name) for name in ("a.ubx.gz", "b.ubx.gz")]
    seconds = sorted(logs[0].keys() & logs[1].keys())[:50]
    table, shown = tmp_path / "live.csv", tmp_path / "shown"
    with UdpListener() as listener, open(shown, "w") as stdout:
        devices = [port.path for port in ports[:2]]  # The tape measure is 4 cm off.
        settings = write_settings(
            tmp_path, devices, 1.7, position_sigma_m=0.03, nmea_output=listener.target
        )
        with live(tmp_path, stdout, "--record", "first", "-o", table.name):
            until(lambda: shown.read_text().count(": open") >= 2 and listener.read())
            for count, second in enumerate(seconds):
                for port, log in zip(ports, logs, strict=False):
                    port.send(log[second])
                listener.read()
                until(lambda count=count: table.read_text().count("\n") > count)
            until(lambda: table.read_text().count("\n") > len(seconds))
            until(lambda: "fixed, heading" in shown.read_text())
        sentences = parse(listener.read())

    results = read_results(table)
    assert len(results) == len(seconds) and results.fixed.sum() >= 10
    for kind in ("THS", "HDT"):
        sent = [float(s.heading) for s in sentences if s.sentence_type == kind and s.data[0]]
        assert sent == pytest.approx(results["heading_deg"][results.fixed], abs=0.00051)
    assert sentences[0].data == sentences[-3].data == ["", "V"]
    assert re.search(r"fixed, heading [\d.]+ deg, sigma 0\.\d+ deg\n", shown.read_text())
    assert "measured length of 1.6" in shown.read_text() and "\x1b" not in shown.read_text()
    assert table.read_text().count(",sbas,") > len(seconds) / 2
    assert re.search(
        r"first/rear.raw first/front.raw .* -o rig.yaml", (tmp_path / "said").read_text()
    )
    assert not any(port.read() for port in ports)

    recordings = [tmp_path / "first" / name for name in ("rear.raw", "front.raw")]
    assert [path.read_bytes() for path in recordings] == [port.sent for port in ports[:2]]
    again = tmp_path / "again.csv"
    assert main(["solve", *map(str, recordings), "--config", settings, "-o", str(again)]) == 0
    apart_deg = read_results(again)["heading_deg"] - results["heading_deg"]
    assert np.nanmax(np.abs(apart_deg)) < 0.2


def test_one_receiver_with_two_antennas_is_drawn_in_place(data, ports, tmp_path):
    receiver, screen, _ = ports
    fcntl.ioctl(screen.theirs, termios.TIOCSWINSZ, struct.pack("4H", 40, 70, 0, 0))
    folder = data / "vendors/unicore"
    files = {"nav_file": str(folder / "fitted_20230417.nav"), "nmea_output": f"{tmp_path}/absent"}
    write_settings(tmp_path, [receiver.path] * 2, 0.941, **files)
    with live(tmp_path, screen.theirs, "--record", "."):
        until(lambda: b"open" in screen.read().replace(b"opened", b""))
        receiver.send((folder / "um982_both.dat").read_bytes()[:80_000])
        until(lambda: re.search(rb"Heading   32[01]\.\d\d deg, sigma 0\.", screen.read()))
    pictures = screen.read().decode().split("\x1b[J")[:-1]
    for before, after in itertools.pairwise(pictures):
        assert after.startswith(f"\r\x1b[{before.count(chr(10))}A") and before.count("\n") < 40
    lines = re.sub(r"\x1b\[\d*[AK]|\r", "", pictures[-1]).splitlines()
    assert max(map(len, lines)) < 70
    text = " ".join(" ".join(lines).split())
    assert re.search(r"rear .* GPS: \d+ used.* front .* GPS: \d+ used", text)
    assert "Remedy" in text and "No such file" in text
    assert (tmp_path / "rear+front.raw").stat().st_size


def test_absent_devices_are_named_until_the_duration_ends(tmp_path, capsys):
    settings = write_settings(tmp_path, [tmp_path / "one", tmp_path / "two"], imu_topic="imu")
    assert main(["live", "--config", settings, "--duration", "0.5"]) == 0
    shown, said = capsys.readouterr()
    assert said.count("does not read imu_topic") == 1 and "imu" not in shown
    assert shown.startswith("no_data, heading none") and f"{tmp_path}/two: No such file" in shown


@pytest.mark.parametrize(
    ("devices", "more", "words", "expected"),
    [
        (["", ""], {}, [], "no device is named for rear, front: live reads serial ports"),
        (["{}/a", ""], {}, [], "not ROS topics such as gnss/front/observations"),
        (["{}/a", "{}/b"], {"nmea_output": "udp:10110"}, [], "nmea_output: expected"),
        (["{}/a", "{}/b"], {"nmea_output": "{}/b@9600"}, [], "b is a receiver's device"),
        (["{}/a", "{}/b"], {}, ["--record", "{}"], "front.raw: holds a recording already"),
        (["{}/a", "{}/b"], {}, ["--record", "{}/rig.yaml"], "rig.yaml: is a file"),
        (["{}/a", "{}/b"], {}, ["-o", "{}/rig.yaml"], "would overwrite"),
        (["{}/a", "{}/b"], {}, ["--duration", "nan"], "--duration: expected seconds above 0"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, capsys, devices, more, words, expected):
    (tmp_path / "front.raw").write_text("earlier")
    more = {key: value.format(tmp_path) for key, value in more.items()}
    settings = write_settings(tmp_path, [each.format(tmp_path) for each in devices], **more)
    words = [each.format(tmp_path) for each in words]
    assert main(["live", "--config", settings, "--duration", "0.1", *words]) == 1
    assert expected in capsys.readouterr().err
    assert (tmp_path / "front.raw").read_text() == "earlier"


def test_a_full_disk_ends_only_the_recording(tmp_path):
    (tmp_path / "rear.raw").symlink_to("/dev/full")
    with LiveFiles() as files:
        files.open_recordings(tmp_path, [["rear"], ["front"]])
        for device in (0, 1, 0, 1):
            files.record(device, b"data")
    assert files.problems == [f"{tmp_path}/rear.raw ends early: No space left on device"]
    assert (tmp_path / "front.raw").read_bytes() == b"datadata"


def test_a_file_that_stalls_delays_nothing_and_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_MAX_WAITING_BYTES", 1 << 20)
    os.mkfifo(tmp_path / "rear.raw")
    reader = os.open(tmp_path / "rear.raw", os.O_RDONLY | os.O_NONBLOCK)
    with LiveFiles() as files:
        files.open_recordings(tmp_path, [["rear"]])
        for _ in range(40):
            files.record(0, bytes(1 << 16))
        assert "rear.raw ends early: it does not take the data" in files.problems[0]
        os.close(reader)
