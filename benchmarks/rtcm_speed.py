"""Time of whole processes that read a long MSM7 file: `cwls-attitude info`, and RTKLIB's `convbin`.

The file is a real log's messages over and over, with their times moved on at 10 Hz. Time is each
process's own processor time. `convbin` also writes RINEX, and `info` also finds a position.

Example:
  python -m benchmarks.rtcm_speed --epochs 6000
"""

from __future__ import annotations

import itertools
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.encoders import support
from benchmarks.output import (
    CHECKOUT,
    Check,
    exit_with,
    machine,
    parser_for,
    positive,
    print_checks,
    print_table,
)
from benchmarks.processes import Usage, measure
from cwls_attitude.formats.inputs import read_observations
from cwls_attitude.formats.rtcm import msm
from cwls_attitude.formats.rtcm.frames import CRC_BYTES, FRAMING, HEADER_BYTES, bits_at
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.gnss.errors import InputError

LOG = CHECKOUT.parent / "shared/data/logs/rtcm3/20221213-010900.rtcm"
STEP_MS = 100
MAX_RATIO = 5.0


def main(argv: Sequence[str] | None = None) -> int:
    """Print the tables and return the exit status."""
    parser = parser_for("rtcm_speed", __doc__)
    parser.add_argument("--log", type=Path, default=LOG, help="of MSM7 messages and ephemerides")
    parser.add_argument("--epochs", type=positive, default=6000, help="of the longer file")
    arguments = parser.parse_args(argv)
    if not shutil.which("convbin"):
        raise InputError("convbin is not on the PATH; install RTKLIB")
    lengths = max(arguments.epochs // 10, 1), arguments.epochs
    runs = [compare(arguments.log, epochs) for epochs in lengths]
    header = "Epochs", "info", "convbin", "Ratio", "info, an epoch", "Peak memory of info"
    rows = [_cells(epochs, *run) for epochs, run in zip(lengths, runs, strict=True)]
    print_table(f"Reading MSM7 ({machine()})", header, rows)
    ratio = runs[-1][0].cpu_s / runs[-1][1].cpu_s
    target = f"At most {MAX_RATIO:g} times convbin's time"
    return print_checks([Check(target, f"{ratio:.1f} times", ratio <= MAX_RATIO)])


def compare(log: Path, epochs: int) -> tuple[Usage, Usage]:
    """Return our usage and convbin's. If either misses an epoch, raise InputError."""
    start = next(read_observations(log)).time.to_datetime()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with open(folder / "long.rtcm3", "wb") as file:
            file.writelines(lengthened(log.read_bytes(), epochs))
        ours = measure([sys.executable, "-m", "cwls_attitude.cli", "info", "long.rtcm3"], folder)
        words = f"convbin -tr {start:%Y/%m/%d %H:%M:%S} -od -os -o out.obs -n out.nav long.rtcm3"
        theirs = measure(words.split(), folder)
        with open(folder / "out.obs", "rb") as rinex:
            their_epochs = sum(line.startswith(b">") for line in rinex)
        our_epochs = sum(1 for _ in read_observations(folder / "long.rtcm3"))
    if not our_epochs == their_epochs == epochs:
        raise InputError(f"of {epochs} epochs, we read {our_epochs} and convbin {their_epochs}")
    return ours, theirs


def lengthened(log: bytes, epochs: int) -> Iterator[bytes]:
    """Yield the log's frames in a loop. Their times move on by a step an epoch."""
    frames, frame = list(frames_in(FRAMING, log)), support("rtcm").frame
    first_times: dict[int, int] = {}
    ends = [index + 1 for index, each in enumerate(frames) if _is_last(each)]
    if len(ends) < 2:
        raise InputError("the log must hold two epochs of MSM messages")
    done = 0
    for each in itertools.cycle(frames[ends[0] : ends[-1]]):  # Whole epochs only.
        payload = each[HEADER_BYTES:-CRC_BYTES]
        if not _is_msm(payload):
            yield each
            continue
        header = msm.parse_header(payload)
        time = first_times.setdefault(header.system, bits_at(payload, 24, 30)) + done * STEP_MS
        yield frame(payload[:3] + (time << 2 | payload[6] & 3).to_bytes(4, "big") + payload[7:])
        done += header.is_last
        if done == epochs:
            return


def _is_msm(payload: bytes) -> bool:
    return bits_at(payload, 0, 12) // 10 in msm.SYSTEMS


def _is_last(frame: bytes) -> bool:
    payload = frame[HEADER_BYTES:-CRC_BYTES]
    return _is_msm(payload) and msm.parse_header(payload).is_last


def _cells(epochs: int, ours: Usage, theirs: Usage) -> list[str]:
    return [
        f"{epochs:,}",
        f"{ours.cpu_s:.2f} s",
        f"{theirs.cpu_s:.2f} s",
        f"{ours.cpu_s / theirs.cpu_s:.1f}",
        f"{1000 * ours.cpu_s / epochs:.2f} ms",
        f"{ours.peak_mb:.0f} MB",
    ]


if __name__ == "__main__":
    exit_with(main)
