"""Measures the fused attitude with real IMUs, and a real pair's noise laid along their motion.

GNSS and IMU were not recorded together. The rig is 1 m long, and all settings are the defaults.
Run: python -m benchmarks.gyro.recorded [steady outages offsets sloping] [--recordings NAME ...]
"""

from __future__ import annotations

import argparse
import copy
import functools
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.gyro import recordings
from benchmarks.gyro.scoring import Errors, Run, compass_for, rms, run
from benchmarks.integrity.hard_skies import PAIR_M
from benchmarks.integrity.scoring import DEFAULT_DATA, real_pair, rig_settings
from benchmarks.output import Check, print_checks, print_table
from cwls_attitude.compass.compass import Compass
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.sim import SimulatedEpoch

SLOPING_M = np.array([[0.0, 0.0, 0.0], [0.954, 0.0, 0.3]])
OUTAGE_TARGETS_DEG = {30: 0.7, 60: 2.0}
_FIRST_OUTAGE_S, _OUTAGE_EVERY_S = 20, 10


class Case(NamedTuple):
    """A recording with its epochs, both cut to the time that they share."""

    recording: recordings.ImuRecording
    compass: Compass
    rig_m: Floats
    epochs: list[SimulatedEpoch]
    samples: list[ImuSample]

    @property
    def start_ns(self) -> int:
        return self.epochs[0].time.to_unix_ns()

    def run(self, compass: Compass, start_s: int = 0, end_s: int = 10**6, gnss: bool = True) -> Run:
        """Replay the epochs and samples from one time to just before another."""
        start_ns, end_ns = (self.start_ns + each * 10**9 - 10**6 for each in (start_s, end_s))
        epochs = [each for each in self.epochs if start_ns <= each.time.to_unix_ns() < end_ns]
        samples = [each for each in self.samples if start_ns <= each.time_ns < end_ns]
        return run(compass, self.rig_m[1:], epochs * gnss, samples)

    def errors(self, fused: Sequence[Fused]) -> Errors:
        return Errors.of(fused, self.start_ns, self.recording.attitudes, self.rig_m[1])


class _Outage(NamedTuple):
    """Its errors, whether the attitude stopped in it, and whether the next epoch was fixed."""

    errors: Errors
    has_stopped: bool
    is_back: bool


def case(
    data: Path, name: str, noise: str = "mosaic", rig_m: Floats = PAIR_M, offset_s: float = 0.0
) -> Case:
    """Lay a pair's noise along a recording, whose stamps are made so much too late."""
    recording, pair = recordings.load(data, name), real_pair(data, noise)
    epochs = _laid(data, name, noise, rig_m.tobytes())
    first_ns, last_ns = (epochs[index].time.to_unix_ns() for index in (0, -1))
    samples = recording.samples(epochs[0].time, offset_s)
    samples = [each for each in samples if first_ns <= each.time_ns <= last_ns]
    return Case(recording, compass_for(rig_m, pair.orbits), rig_m, epochs, samples)


@functools.cache
def _laid(data: Path, name: str, noise: str, rig: bytes) -> list[SimulatedEpoch]:
    rig_m = np.frombuffer(rig).reshape(-1, 3)
    return recordings.laid_along(real_pair(data, noise), recordings.load(data, name), rig_m)


def steady(data: Path, names: Sequence[str]) -> Iterator[Check]:
    """With no outage."""
    rows, scores = [], {}
    for noise in ("mosaic", "lake-1m"):
        for name in names:
            own = case(data, name, noise)
            result = own.run(own.compass)
            errors = own.errors(result.fused)
            heading_deg, unseen_deg = rms(errors.heading_deg), rms(errors.unseen_deg)
            beyond = float(np.mean(errors.sigmas > 5))
            scores[noise, name] = result.available, heading_deg, unseen_deg, beyond
            fixed = f"{result.score.fixed} of {result.score.epochs}"
            figures = f"{100 * result.available:.2f}", f"{heading_deg:.3f}", f"{unseen_deg:.2f}"
            rows.append([name, noise, fixed, result.score.wrong, *figures, _per_mille(beyond)])
    header = "Recording", "Noise", "Fixed", "Wrong", "Samples with an attitude, %", "Heading RMS, °"
    print_table("No outage", (*header, "Unseen angle RMS, °", "Beyond 5 sigmas, ‰"), rows)
    least = min(score[0] for score in scores.values())
    yield Check("At least 99 % of samples have an attitude", f"{100 * least:.2f} %", least >= 0.99)
    worst = max(scores["mosaic", name][1] for name in names)
    yield Check("Heading within 0.3° RMS, mosaic's noise", f"{worst:.2f}°", worst <= 0.3)
    worst = max((scores["mosaic", n][2] for n in names if n in recordings.CARS), default=0.0)
    yield Check("Unseen angle within 1.5° RMS on the cars", f"{worst:.2f}°", worst <= 1.5)
    worst = max(score[3] for score in scores.values())
    yield Check("At most 1 ‰ beyond five sigmas", f"{_per_mille(worst)} ‰", worst <= 0.001)


def outages(data: Path, names: Sequence[str]) -> Iterator[Check]:
    """An outage starts every ten seconds, each in a copy of the compass, with mosaic's noise.

    One in which the attitude stops counts in the median as if its error were endless.
    """
    rows, medians, beyonds, missed = [], dict.fromkeys(OUTAGE_TARGETS_DEG, 0.0), [], 0
    for name in names:
        for length_s, found in _outages_of(case(data, name)).items():
            whole = [each.errors for each in found if not each.has_stopped]
            stopped = len(found) - len(whole)
            ends_deg = [abs(errors.heading_deg[-1]) for errors in whole]
            sigma_deg = np.median([errors.heading_sigma_deg[-1] for errors in whole])
            median_deg = float(np.median(ends_deg + [np.inf] * stopped))
            sigmas = np.concatenate([each.errors.sigmas for each in found])
            beyonds.append(float(np.mean(sigmas > 5)))
            medians[length_s] = max(medians[length_s], median_deg)
            fixed = sum(each.is_back for each in found)
            missed += len(found) - fixed
            figures = (f"{each:.2f}" for each in (median_deg, max(ends_deg), sigma_deg))
            rows.append(
                [
                    name,
                    length_s,
                    len(found),
                    stopped,
                    *figures,
                    _per_mille(beyonds[-1]),
                    fixed,
                ]
            )
    header = "Recording", "Outage, s", "Outages", "Stopped", "Median at the end, °", "Worst, °"
    print_table(
        "Outages", (*header, "Median sigma, °", "Beyond 5 sigmas, ‰", "Next epoch fixed"), rows
    )
    for length_s, limit_deg in OUTAGE_TARGETS_DEG.items():
        target, worst = f"Median error under {limit_deg}° after {length_s} s", medians[length_s]
        yield Check(target, f"{worst:.2f}° at worst", worst < limit_deg)
    worst = max(beyonds)
    yield Check(
        "At most 1 ‰ beyond five sigmas in outages", f"{_per_mille(worst)} ‰", worst <= 1e-3
    )
    yield Check("The epoch after an outage is fixed", f"all but {missed}", not missed)


def _outages_of(own: Case) -> dict[int, list[_Outage]]:
    """Return the outages of each length."""
    found: dict[int, list[_Outage]] = {}
    duration_s, done_s = round(own.epochs[-1].time - own.epochs[0].time), 0
    for start_s in range(_FIRST_OUTAGE_S, duration_s - min(OUTAGE_TARGETS_DEG), _OUTAGE_EVERY_S):
        own.run(own.compass, done_s, start_s)
        coasting, fused, done_s, coasted_s = _copy(own.compass), [], start_s, start_s
        for length_s in (each for each in OUTAGE_TARGETS_DEG if start_s + each < duration_s):
            fused += own.run(coasting, coasted_s, start_s + length_s, gnss=False).fused
            coasted_s = start_s + length_s
            after = own.run(_copy(coasting), coasted_s, coasted_s + 1)
            is_back = after.score.fixed > after.score.wrong and after.fused[-1].attitude is not None
            found.setdefault(length_s, []).append(
                _Outage(own.errors(fused), fused[-1].attitude is None, is_back)
            )
    return found


def offsets(data: Path, names: Sequence[str]) -> Iterator[Check]:
    """The IMU's stamps are 0.2 s early or late."""
    rows = []
    for name in names:
        for offset_s in (-0.2, 0.2):
            own = case(data, name, offset_s=offset_s)
            result = own.run(own.compass)
            errors, found_s = own.errors(result.fused), own.compass.report().clock_offset_s
            figures = f"{100 * result.available:.2f}", f"{rms(errors.heading_deg):.2f}"
            beyond = _per_mille(float(np.mean(errors.sigmas > 5)))
            found = "none" if found_s is None else f"{found_s:+.3f}"
            rows.append([name, f"{offset_s:+.1f}", found, *figures, beyond])
    header = "Recording", "Offset, s", "Found, s", "Samples with an attitude, %", "Heading RMS, °"
    print_table("Clock offsets", (*header, "Beyond 5 sigmas, ‰"), rows)
    yield from ()


def sloping(data: Path, _: Sequence[str]) -> Iterator[Check]:
    """The front antenna is 30 cm higher, on the recording that rolls."""
    own = case(data, "car_roll_fog", rig_m=SLOPING_M)
    solutions = own.run(own.compass).score.solutions
    alone = Compass(rig_settings(SLOPING_M), orbits=own.compass.orbits)
    rows = []
    for label, found in (
        ("without", own._replace(samples=[]).run(alone).score.solutions),
        ("with", solutions),
    ):
        errors_deg = [
            (each.attitude.heading_deg - _heading_deg(epoch.enu_from_body) + 180) % 360 - 180
            for each, epoch in zip(found, own.epochs, strict=True)
            if each.attitude and abs(epoch.enu_from_body[2, 1]) >= np.sin(np.radians(10))
        ]
        worst = float(np.abs(errors_deg).max())
        rows.append([label, len(errors_deg), f"{rms(np.array(errors_deg)):.2f}", f"{worst:.2f}"])
    header = "IMU", "Fixes at 10° to 33° of roll", "Heading RMS, °", "Worst, °"
    print_table("A sloping pair", header, rows)
    yield Check("Under 0.5° in the heading of a sloping pair", f"{worst:.2f}°", worst < 0.5)


def _heading_deg(enu_from_body: Floats) -> float:
    return float(np.degrees(np.arctan2(enu_from_body[0, 0], enu_from_body[1, 0])))


def _copy(compass: Compass) -> Compass:
    return copy.deepcopy(compass, {id(compass.orbits): compass.orbits})


def _per_mille(share: float) -> str:
    return f"{1000 * share:.1f}"


_PARTS = {part.__name__: part for part in (steady, outages, offsets, sloping)}


def main(argv: Sequence[str] | None = None) -> int:
    """Print the tables, and fail if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(_PARTS), metavar="PART")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument(
        "--recordings", nargs="+", choices=recordings.NAMES, default=recordings.NAMES
    )
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.parts) - set(_PARTS):
        parser.error(f"there is no part {unknown.pop()}; there are {', '.join(_PARTS)}")
    parts = (_PARTS[name](arguments.data, arguments.recordings) for name in arguments.parts)
    return print_checks([check for part in parts for check in part])


if __name__ == "__main__":
    sys.exit(main())
