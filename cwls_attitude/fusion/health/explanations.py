"""The ordinary ways in which an IMU's readings go wrong, each with the setting that mends it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from transforms3d.euler import mat2euler

from cwls_attitude.fusion import faults
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.fused import FusedStatus
from cwls_attitude.fusion.priors import GRAVITY_M_S2, MAX_OFFSET_S
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import IDENTITY
from cwls_attitude.solver.rotations import rotation

_COMMON, _RARE = 8.0, 11.0  # Log odds against a mistake that many make, and against any other.
MAX_LATE_S, _CLOCK_STEP_S = 1.0, 0.1  # Stamps that are further off show in the order of arrival.
_TURNS_DEG = (12, 20, 30, 45, 60, 75, 120, 135, 150)  # Between the right angles.
_GYRO_FACTORS = (math.degrees(1), 1 / 4, 1 / 2, 2, 4)  # Converted twice, or for another range.
_FORCE_FACTORS = tuple(1.1**power for power in (*range(-8, -1), *range(2, 9)))


class Explanation(NamedTuple):
    """The truth is `gyro` or `force` (3, 3) times the reading that is stamped `late_s` later.

    Both act in the IMU's frame. `fault` is None if the filter can work with such an IMU. Without a
    `late_s` of its own, it has that of the best sound one. Those of one `kind` differ only in size.
    """

    fault: Fault | None
    log_odds: float = _RARE
    gyro: Floats = IDENTITY
    force: Floats = IDENTITY
    late_s: float = math.nan
    lacks_gravity: bool = False
    kind: str = ""


def explanations(settings: FusionSettings) -> list[Explanation]:
    """Return all that are tried. The first is that nothing is wrong."""
    lacking = Explanation(faults.NO_GRAVITY, _COMMON, lacks_gravity=True)
    kinds = _units(settings), _axes(settings), _mountings(settings)
    return [Explanation(None, 0.0, late_s=0.0), *_clocks(), lacking, *itertools.chain(*kinds)]


def _clocks() -> Iterator[Explanation]:
    sizes_s = _CLOCK_STEP_S * np.arange(1, round(MAX_LATE_S / _CLOCK_STEP_S) + 1)
    for size_s, sign in itertools.product(sizes_s.tolist(), (1, -1)):
        fault = faults.off_the_clock(sign * size_s) if size_s > MAX_OFFSET_S else None
        yield Explanation(fault, _COMMON if fault else 0.0, late_s=sign * size_s, kind="clock")


def _units(settings: FusionSettings) -> Iterator[Explanation]:
    def scaled(cause: str, odds: float, gyro: Floats, force: Floats, kind: str = "") -> Explanation:
        reason = f"{cause}: {_new_scales(settings, gyro, force)}"
        return Explanation(Fault(FusedStatus.IMU_UNITS, reason), odds, gyro, force, kind=kind)

    degree, g = math.radians(1) * IDENTITY, GRAVITY_M_S2 * IDENTITY
    yield scaled("the gyro is in degrees, not rad/s", _COMMON, degree, IDENTITY)
    yield scaled("the acceleration is in g, not m/s²", _COMMON, IDENTITY, g)
    yield scaled("the IMU is in degrees and g, not rad/s and m/s²", _COMMON, degree, g)
    for factor in _GYRO_FACTORS:
        cause = f"the gyro reads about {1 / factor:.2g} times the turns"
        yield scaled(cause, _RARE, factor * IDENTITY, IDENTITY)
    for factor in _FORCE_FACTORS:
        cause = f"reads about {1 / factor:.2g} times the force"
        yield scaled(f"the accelerometer {cause}", _RARE + 1, IDENTITY, factor * IDENTITY, "force")
        upright = np.abs(settings.body_from_imu[2]).argmax()  # Only gravity shows an axis's scale.
        one = np.diag(np.where(np.arange(3) == upright, factor, 1.0))
        yield scaled(
            f"the accelerometer's {'xyz'[upright]} axis {cause}", _RARE, IDENTITY, one, "force"
        )


def _axes(settings: FusionSettings) -> Iterator[Explanation]:
    """Those of one sensor, or of both where no rotation does the same: a left-handed frame."""
    reversals = [np.diag(signs) for signs in itertools.product((1.0, -1.0), repeat=3)][1:]
    swaps = [IDENTITY[order] for order in ([1, 0, 2], [2, 1, 0], [0, 2, 1])]
    for change in reversals + swaps:
        names = [name for name, kept in zip("xyz", change.diagonal(), strict=True) if kept != 1]
        is_swap = not change.diagonal().all()
        parts = {"gyro": (change, IDENTITY), "accelerometer": (IDENTITY, change)}
        parts |= {"IMU": (change, change)} if np.linalg.det(change) < 0 else {}
        for part, (gyro, force) in parts.items():
            axes = (
                f"{names[0]} axis is"
                if len(names) == 1
                else f"{', '.join(names[:-1])} and {names[-1]} axes are"
            )
            if is_swap:
                reason = f"the {part}'s {axes} swapped: put them in order in its driver"
            else:
                reason = f"the {part}'s {axes} reversed: {_new_scales(settings, gyro, force)}"
            is_common = part != "IMU" and len(names) == 3
            odds = _COMMON + 1 if is_common else _RARE + len(names) - 1
            yield Explanation(Fault(FusedStatus.IMU_AXES, reason), odds, gyro, force)


def _mountings(settings: FusionSettings) -> Iterator[Explanation]:
    squares = [
        IDENTITY[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1.0, -1.0), repeat=3)
    ]
    turns = [(each, _COMMON + (not each.diagonal().all())) for each in squares[1:]]
    for axis, angle_deg, sign in itertools.product(IDENTITY, _TURNS_DEG, (1, -1)):
        turns.append((rotation(axis * sign * math.radians(angle_deg)), _RARE))
    body_from_imu = settings.body_from_imu
    for turn, odds in (each for each in turns if np.linalg.det(each[0]) > 0):
        angles = ", ".join(str(round(math.degrees(a))) for a in mat2euler(turn @ body_from_imu))
        reason = (
            f"the IMU is not mounted as imu_rpy_deg says: about [{angles}] fits, and calibrate "
            "can measure it; swapped antennas look the same"
        )
        own = body_from_imu.T @ turn @ body_from_imu
        yield Explanation(Fault(FusedStatus.IMU_MOUNTING, reason), odds, own, own, kind="mounting")


def _new_scales(settings: FusionSettings, gyro: Floats, force: Floats) -> str:
    """Return the remedy that puts these factors on the present ones."""
    changes = [
        f"{key} to [{', '.join(f'{each:.6g}' for each in change.dot(getattr(settings, key)))}]"
        for key, change in (("imu_gyro_scale", gyro), ("imu_accel_scale", force))
        if not np.array_equal(change, IDENTITY)
    ]
    return f"set {' and '.join(changes)}"
