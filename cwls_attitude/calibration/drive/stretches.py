"""A drive cut into stretches of some seconds, each with its fixes and its IMU readings."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.drive.track import DriveTrack
from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.fusion.health.glitches import Glitches
from cwls_attitude.fusion.history import means_between
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.priors import MAX_OFFSET_S
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Bools, Floats, Ints

STEP_S = 0.05  # Readings are averaged over this; a vehicle turns by a few degrees at most.
_LENGTH_S = 10.0  # Over this, a consumer gyro is as good as the antennas.
_MIN_FIXES, _MIN_STRETCHES = 4, 3
_MAX_GAP_S = 0.16  # Two samples lost at 20 Hz.
_CHUNK = 4096


class Readings(NamedTuple):
    """Times (N,) on the track's clock, in order, and the scaled rates and forces (N, 6)."""

    times_s: Floats
    values: Floats


class Stretches(NamedTuple):
    """S stretches of up to K fixes, those of the track at `fixes` (S, K) where `is_used`.

    `times_s` (S, K) count from the start of each one's readings (S, G, 3), the means over steps of
    `STEP_S`. Each first fix comes after `lead_steps` of those.
    """

    fixes: Ints
    is_used: Bools
    times_s: Floats
    rates_rad_s: Floats
    forces_m_s2: Floats
    lead_steps: int


def cut(track: DriveTrack, readings: Readings) -> Stretches:
    """Return the stretches that the IMU covers without a gap, or raise CalibrationError."""
    margin_s = MAX_OFFSET_S + 2 * STEP_S
    lead_steps = int(np.ceil((2 * track.ages_s.max() + margin_s) / STEP_S))
    groups = _groups(track, readings.times_s, margin_s)
    if len(groups) < _MIN_STRETCHES:
        raise CalibrationError(
            f"the IMU covers only {sum(map(len, groups))} of the {len(track.times_s)} fixes in "
            "motion without a gap",
            "record a few minutes, with the IMU at 20 Hz or more and GNSS at 1 Hz or more",
        )
    counts = np.array([len(group) for group in groups])
    index = np.array([np.pad(group, (0, counts.max() - len(group)), "edge") for group in groups])
    starts_s = track.times_s[index[:, :1]] - lead_steps * STEP_S
    steps = lead_steps + round((_LENGTH_S + margin_s) / STEP_S)
    means = _means(*readings, starts_s + STEP_S * np.arange(steps + 1))
    is_used = np.arange(counts.max()) < counts[:, None]
    own_s = track.times_s[index] - starts_s
    return Stretches(index, is_used, own_s, means[..., :3], means[..., 3:], lead_steps)


def near_fixes(
    track: DriveTrack, samples: Iterable[ImuSample], settings: FusionSettings
) -> Readings:
    """Return the readings near the fixes, without glitches. No others are held."""
    kept, remaining, closest_s = [], iter(samples), np.inf
    reach_s = 2 * track.ages_s.max() + _LENGTH_S / _MIN_FIXES
    while chunk := list(itertools.islice(remaining, _CHUNK)):
        stamps_ns, rates, forces = zip(*chunk, strict=True)
        rows = np.column_stack([[(ns - track.start_ns) / 1e9 for ns in stamps_ns], rates, forces])
        after = track.times_s.searchsorted(rows[:, 0]).clip(1, len(track.times_s) - 1)
        apart_s = np.abs(track.times_s[np.array([after - 1, after])] - rows[:, 0]).min(axis=0)
        closest_s = min(closest_s, apart_s.min())
        kept.append(rows[apart_s <= reach_s])
    if not kept:
        raise CalibrationError("there are no IMU samples", "check --imu, or imu_topic")
    if closest_s > reach_s:
        raise CalibrationError(
            f"no IMU sample is within {closest_s:.0f} s of the drive",
            "give the samples of this drive, stamped on the clock of its epochs",
        )
    rows = np.concatenate(kept)
    times_s, first = np.unique(rows[:, 0], return_index=True)
    values, glitches = (
        rows[first, 1:] * (settings.imu_gyro_scale + settings.imu_accel_scale),
        Glitches(),
    )
    confirmed = map(glitches.confirmed, times_s.tolist(), map(np.ndarray.tolist, values))
    is_usable = np.isin(times_s, [time_s for each in confirmed for time_s, _ in each])
    return Readings(times_s[is_usable], values[is_usable])


def _groups(track: DriveTrack, times_s: Floats, margin_s: float) -> list[list[int]]:
    """Gather the fixes by the IMU's unbroken runs, and by time."""
    runs = np.cumsum(np.diff(times_s, prepend=-np.inf, append=np.inf) > _MAX_GAP_S)
    last = runs[times_s.searchsorted(track.times_s + margin_s)]
    # Before the first sample the index is -1, which has the run of what follows the last.
    first = runs[times_s.searchsorted(track.times_s - 2 * track.ages_s - margin_s) - 1]
    groups: list[list[int]] = []
    for index in np.flatnonzero((first == last) & (last < runs[-1])).tolist():
        start = groups[-1][0] if groups else index
        is_late = track.times_s[index] - track.times_s[start] > _LENGTH_S - STEP_S
        if not groups or is_late or last[index] != last[start]:
            groups.append([])
        groups[-1].append(index)
    return [group for group in groups if len(group) >= _MIN_FIXES]


def _means(times_s: Floats, readings: Floats, edges_s: Floats) -> Floats:
    """Return the mean readings (S, G, 6) between edges (S, G + 1). Each holds to halfway."""
    bounds_s = np.concatenate([times_s[:1], (times_s[1:] + times_s[:-1]) / 2, times_s[-1:]])
    return means_between(bounds_s, readings, edges_s)
