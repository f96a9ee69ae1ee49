"""Feed each parser seeded, damaged input, and fail on a traceback, a hang or runaway memory.

Example:
  python -m benchmarks.fuzz --seconds 120 ubx navigation-bits
"""

from __future__ import annotations

import argparse
import functools
import gzip
import importlib
import itertools
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cwls_attitude.formats.framing import frames_in
from cwls_attitude.formats.inputs import read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.formats.rtcm.frames import FRAMING as RTCM_FRAMING
from cwls_attitude.formats.sbf.reader import FRAMING as SBF_FRAMING
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Scenario, Simulator

HANG_S = 20.0  # Of processor time, for one case.
MAX_MEMORY_MB = 200
SAMPLE_BYTES = 40_000
_TRICKY = [
    b"\0", b"\xff", b"\x7f\xf8", b"\x80", b"\n", b"\r", b" ", b"-", b"9", b"nan", b"inf", b"1e999",
    b"9e99", b"D", b">", b".", b"\xb5\x62", b"$@", b"\xd3\x00",
]  # fmt: skip


class Target(NamedTuple):
    """Sound files to start from, made here or found under `--data`, and how to damage one."""

    make: Callable[[], bytes]
    patterns: tuple[str, ...]
    damage: Callable[[bytes, random.Random], bytes]


def overwrite(data: bytes, rng: random.Random) -> bytes:
    """Change a few places, and keep the length."""
    result = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5, 20]) if data else 0):
        at = rng.randrange(min(len(data), rng.choice([20, 2000, len(data), len(data)])))
        flipped = bytes([data[at] ^ 1 << rng.randrange(8)])
        new = rng.choice([flipped, rng.randbytes(4), rng.choice(_TRICKY) * rng.choice([1, 1, 8])])
        result[at : at + len(new)] = new
    return bytes(result[: len(data)])


def mangle(data: bytes, rng: random.Random) -> bytes:
    """Overwrite, cut, drop, repeat and insert."""
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([1, 3, 80, 2000])
        kind = rng.randrange(8)
        if kind < 4:
            data = overwrite(data, rng)
        elif kind == 4:
            data = rng.choice([data[:start], data[start:]])
        else:
            piece = rng.choice([data[start:end], rng.choice(_TRICKY), rng.randbytes(9)])
            data = data[:start] + (piece * rng.choice([0, 2, 50, 9999]))[:200_000] + data[end:]
    return data


def support(name: str) -> Any:
    """Import one of the tests' encoders."""
    if (folder := str(Path(__file__).resolve().parents[1] / "test")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(f"support.{name}")


@functools.cache
def simulated() -> tuple[list[Observations], list[Ephemeris]]:
    """Return a few epochs, and ephemerides of every system."""
    simulator = Simulator(np.array([[0.0, 0, 0], [1, 0, 0]]), Scenario(duration_s=4, rate_hz=1))
    epochs = [first for each in simulator.epochs() if (first := each.observations[0])]
    latest = {each.satellite_id: each for each in simulator.ephemerides}
    return epochs, [each for each in latest.values() if each.prn in (1, 2, 8, 21)]


def _written(write: Callable[[Path, Any], object], records: object) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "file", records)
        return path.read_bytes()


def _ubx_frames(data: bytes) -> list[bytes]:
    ubx = support("ubx")
    return list(ubx.frames_in(ubx.FRAMING, data))


def _damage_ubx(data: bytes, rng: random.Random) -> bytes:
    """Damage the stream, or else payloads under a valid checksum."""
    if rng.random() < 0.4:
        return mangle(data, rng)
    frame = support("ubx").frame
    return b"".join(
        frame(each[2:4], mangle(each[6:-2], rng)[:9000]) if rng.random() < 0.3 else each
        for each in _ubx_frames(data)
    )


def _damage_bits(data: bytes, rng: random.Random) -> bytes:
    """Damage navigation words under valid checksums, Galileo's too; swap and repeat subframes."""
    ubx, share = support("ubx"), rng.choice([0.05, 0.3, 1.0])
    frames = [each for each in _ubx_frames(data) if each[2:4] == ubx.SFRBX]
    for index, each in enumerate(frames):
        if rng.random() < share:
            words = np.frombuffer(overwrite(each[14:-2], rng), "<u4").tolist()
            if each[6] == ubx.GNSS_ID["E"] and len(words) == 8:
                page = int.from_bytes(np.array(words, ">u4").tobytes(), "big")
                words = ubx.inav_page(page >> 142 << 16 & (1 << 128) - 1 | page >> 110 & 0xFFFF)
            frames[index] = ubx.sfrbx(each[6], each[7], each[8], words)
        if rng.random() < share / 10:
            frames[index] = rng.choice(frames)
    return b"".join(frames)


def _damage_sbf(data: bytes, rng: random.Random) -> bytes:
    """Damage the stream, or else blocks under a valid checksum."""
    if rng.random() < 0.3:
        return mangle(data, rng)
    block = support("sbf").block
    return b"".join(
        block(int.from_bytes(each[4:6], "little"), mangle(each[8:], rng)[:20_000])
        if rng.random() < 0.3
        else each
        for each in frames_in(SBF_FRAMING, data)
    )


def _damage_rtcm(data: bytes, rng: random.Random) -> bytes:
    """Damage the stream, or else payloads under a valid checksum."""
    if rng.random() < 0.3:
        return mangle(data, rng)
    frame = support("rtcm").frame
    return b"".join(
        frame(mangle(each[3:-3], rng)[:1023]) if rng.random() < 0.3 else each
        for each in frames_in(RTCM_FRAMING, data)
    )


def _dual_antenna_sbf() -> bytes:
    epochs, ephemerides = simulated()
    return bytes(support("sbf").encode(zip(epochs, epochs, strict=True), ephemerides))


def _rtcm_of_every_level() -> bytes:
    (epochs, ephemerides), encode = simulated(), support("rtcm").encode
    logs = (encode([each], level=4 + index % 4) for index, each in enumerate(epochs))
    return b"".join([encode([], ephemerides), *logs])


TARGETS = {
    "rinex-observations": Target(
        lambda: _written(write_observations, simulated()[0]),
        ("pairs/*/a.obs", "logs/rinex/*.??[od]", "logs/rinex/*_MO.*"),
        mangle,
    ),
    "rinex-navigation": Target(
        lambda: _written(write_ephemerides, simulated()[1]),
        ("pairs/*/nav.rnx", "logs/rinex/*.??n", "logs/rinex/*_MN.*"),
        mangle,
    ),
    "ubx": Target(lambda: support("ubx").encode(*simulated()), ("logs/ubx/*",), _damage_ubx),
    "navigation-bits": Target(
        lambda: support("ubx").encode([], simulated()[1]), ("logs/ubx/*",), _damage_bits
    ),
    "sbf": Target(_dual_antenna_sbf, ("logs/sbf/*",), _damage_sbf),
    "rtcm": Target(_rtcm_of_every_level, ("logs/rtcm3/*",), _damage_rtcm),
}


def parse(path: Path) -> str:
    """Read a file as a command would, and return the outcome."""
    reading, orbits, count = Reading(path), Orbits(), 0
    try:
        for record in read_records(reading):
            count += 1
            if isinstance(record, Ephemeris):
                orbits.add(record)
            else:
                str(record.observations.time)
    except InputError:
        return "refused"
    return "empty" if not count else "read in part" if reading.warnings() else "read"


def run_case(data: bytes, path: Path) -> str:
    """Return the outcome. A warning, a hang or too much memory raises, as any other fault does."""
    path.write_bytes(data)
    signal.signal(signal.SIGPROF, _hung)
    signal.setitimer(signal.ITIMER_PROF, HANG_S)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            outcome = parse(path)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    if peak_memory_mb() > MAX_MEMORY_MB:
        raise MemoryError(f"the process has grown to {peak_memory_mb():.0f} MB")
    return outcome


def peak_memory_mb() -> float:
    """Return this program's peak memory. `ru_maxrss` would count that of its parent too."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def _hung(*_: object) -> None:
    raise RuntimeError(f"no end after {HANG_S} s")


def _samples(target: Target, data: Path | None) -> list[bytes]:
    paths = [path for pattern in target.patterns if data for path in sorted(data.glob(pattern))]
    contents = (
        gzip.decompress(p.read_bytes()) if p.suffix == ".gz" else p.read_bytes() for p in paths
    )
    return [target.make(), *(content[:SAMPLE_BYTES] for content in contents)]


def fuzz(name: str, arguments: argparse.Namespace, folder: Path) -> bool:
    """Run one target and print its outcomes. The first input of each kind of fault is kept."""
    samples, outcomes = _samples(TARGETS[name], arguments.data), Counter[str]()
    faults: set[tuple[str, int | None]] = set()
    end_s = time.monotonic() + arguments.seconds
    for case in range(arguments.cases) if arguments.cases else itertools.count():
        if not arguments.cases and time.monotonic() > end_s:
            break
        rng = random.Random(f"{name} {arguments.seed} {case}")
        data = TARGETS[name].damage(rng.choice(samples), rng)
        try:
            outcomes[run_case(data, folder / "case")] += 1
        except Exception as error:
            outcomes["FAULT"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (place.filename, place.lineno) not in faults:
                faults.add((place.filename, place.lineno))
                _report(f"{name}-{arguments.seed}-{case}-", data)
    counts = ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items()))
    print(f"{name}: {outcomes.total()} cases ({counts}), peak {peak_memory_mb():.0f} MB")
    return not faults


def _report(prefix: str, data: bytes) -> None:
    with tempfile.NamedTemporaryFile(prefix=prefix, delete=False) as file:
        file.write(data)
    print(f"{traceback.format_exc()}The input is kept as {file.name}", file=sys.stderr)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)} (default: all)")
    parser.add_argument("--seconds", type=float, default=120.0, help="for each target")
    parser.add_argument("--cases", type=int, help="for each target, in place of --seconds")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, help="the folder of real recordings, to damage too")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"unknown target: {', '.join(sorted(unknown))}")
    resource.setrlimit(resource.RLIMIT_DATA, (8 << 30, 8 << 30))  # Spare the machine.
    with tempfile.TemporaryDirectory() as folder:
        passed = [fuzz(name, arguments, Path(folder)) for name in arguments.targets or TARGETS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
