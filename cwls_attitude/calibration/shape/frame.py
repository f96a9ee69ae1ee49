"""Giving a measured shape a body frame: that of the rough positions, or else a level one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.calibration.shape.rigid import RigidShape, centred, distances_m
from cwls_attitude.estimator.attitude import UPRIGHT_SINE
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import IDENTITY
from cwls_attitude.solver.rotations import best_rotations

_UP = IDENTITY[2]
_STEADY = 0.7  # A mean vertical this long shows that the rig had a top.
_NARROW_M = 0.03  # Rough positions this close to a line leave the turn about it open.
_ROUGH_M = 0.13  # Positions that are right to 5 cm an axis fit within this.
_ROUGH_SHARE = (0.06, 0.35)  # The tolerance's limits, as shares of the rig's size.
_NOTABLE_TILT_DEG = 15.0  # Steeper than the ground that one would calibrate on.


class Frame(NamedTuple):
    """Positions (A, 3) in a body frame, the turn that led there, and sentences on the choice."""

    positions_body_m: Floats
    body_from_shape: Floats
    remarks: tuple[str, ...]


def chosen_frame(shape: RigidShape, names: Sequence[str]) -> Frame:
    """Put the first antenna at the origin, the second ahead of it, and z up."""
    offsets_m = shape.positions_m - shape.positions_m[0]
    if shape.collinear:
        turn, how = _frame_of_line(shape, float(np.sign(offsets_m[1, 0])), names[1])
    else:
        up = shape.up / max(float(np.linalg.norm(shape.up)), 1e-12)
        reach_m = np.linalg.norm(np.cross(offsets_m, up), axis=1)
        ahead = int((reach_m >= 0.2 * reach_m.max()).argmax())
        turn = _aligning(up, _UP, offsets_m[ahead], IDENTITY[0])
        how = f"z is the mean vertical of the recording, and x points toward {names[ahead]}"
        if np.linalg.norm(shape.up) < _STEADY:
            how += "; the rig tumbled, so that z means little"
    return Frame(offsets_m @ turn.T, turn, (f"Frame: the origin is at {names[0]}, {how}.",))


def _frame_of_line(shape: RigidShape, sign: float, toward: str) -> tuple[Floats, str]:
    line, rise = sign * IDENTITY[0], sign * float(shape.up[0])
    if abs(rise) > UPRIGHT_SINE:
        turn = _aligning(line, np.sign(rise) * _UP, IDENTITY[1], IDENTITY[1])
        return turn, "and z runs up the antennas' line; such a rig shows no heading"
    slope = f"{math.degrees(math.asin(rise)):+.1f} deg"
    how = f"and x runs through {toward} (mean slope {slope}); roll about x cannot be seen"
    return _aligning(line, IDENTITY[0], IDENTITY[1], IDENTITY[1]), how


def rough_frame(shape: RigidShape, rough_m: Floats, names: Sequence[str]) -> Frame:
    """Lay the shape onto rough positions. Raises CalibrationError if they are of another rig."""
    target_m = centred(rough_m)
    turn = best_rotations(shape.positions_m, target_m)
    remarks = ["Frame: that of the rough positions, by the best rigid fit."]
    line = np.linalg.svd(target_m)[2][0]
    narrow = np.linalg.norm(np.cross(target_m, line), axis=1).max() < _NARROW_M
    if narrow and not shape.collinear:
        turn = _aligning(turn.T @ line, line, shape.up, _UP)
        remarks.append("They lie in a line and the antennas do not: the rig was taken as level.")
    positions_m = shape.positions_m @ turn.T
    moved_m = np.linalg.norm(positions_m - target_m, axis=1)
    if moved_m.max() > _tolerance_m(shape):
        if len(names) > 2:
            raise _mismatch(shape, target_m, names)
        remarks.append(
            f"The rough distance was {distances_m(rough_m).max():.3f} m, which is far off: "
            "check that the settings and the recording are of one rig."
        )
    if not shape.collinear:
        remarks += _check_upright(turn @ shape.up)
    return Frame(positions_m + rough_m.mean(axis=0), turn, tuple(remarks))


def _aligning(first: Floats, first_goal: Floats, second: Floats, second_goal: Floats) -> Floats:
    """Return the turn that takes one unit vector to its goal, and a second one toward its own."""
    source = np.array([first, np.cross(first, second)])
    return best_rotations(source, np.array([first_goal, np.cross(first_goal, second_goal)]))


def _tolerance_m(shape: RigidShape) -> float:
    size_m = distances_m(shape.positions_m).max()
    return float(np.clip(_ROUGH_M, *(share * size_m for share in _ROUGH_SHARE)))


def _check_upright(up_body: Floats) -> list[str]:
    """The mirror image of a flat rig is the same rig upside down, so only gravity tells."""
    if up_body[2] < -0.5:
        raise CalibrationError(
            "the rough positions fit only upside down, so they are mirrored or in another order",
            "x is forward, y left and z up; give the inputs in the order of `antennas`",
        )
    if np.linalg.norm(up_body) < _STEADY:
        return ["The rig tumbled, so gravity could not show whether the positions are mirrored."]
    tilt_deg = math.degrees(math.atan2(math.hypot(*up_body[:2]), up_body[2]))
    if tilt_deg > _NOTABLE_TILT_DEG:
        return [f"In that frame the rig leaned by {tilt_deg:.0f} deg: if not, check the heights."]
    return []


def _mismatch(shape: RigidShape, target_m: Floats, names: Sequence[str]) -> CalibrationError:
    """Find out how the rough positions would have to change to fit."""
    tolerance_m = _tolerance_m(shape)
    if _misfit_m(shape, target_m * [1, -1, 1]) <= tolerance_m:
        return CalibrationError(
            "the rough positions are the mirror image of the rig",
            "x is forward, y left and z up; check the signs, and the order of the inputs",
        )
    orders = np.array(list(itertools.permutations(range(len(names)))))
    misfits_m = _misfit_m(shape, target_m[orders])
    if misfits_m.min() <= tolerance_m:
        order = ", ".join(names[index] for index in orders[misfits_m.argmin()])
        return CalibrationError(
            f"the inputs are in another order than the rough positions (they fit {order})",
            "give the inputs, or the topics, in the order of `antennas`",
        )
    measured_m, rough_m = distances_m(shape.positions_m), distances_m(target_m)
    one, other = divmod(int(np.abs(measured_m - rough_m).argmax()), len(names))
    return CalibrationError(
        f"the rough positions do not fit the rig ({names[one]} to {names[other]} measures "
        f"{measured_m[one, other]:.3f} m, not {rough_m[one, other]:.3f} m)",
        f"give them in metres and right to {tolerance_m:.2f} m, or calibrate without them",
    )


def _misfit_m(shape: RigidShape, targets_m: Floats) -> Floats:
    turned_m = targets_m @ best_rotations(shape.positions_m, targets_m)
    return np.asarray(np.linalg.norm(turned_m - shape.positions_m, axis=-1).max(axis=-1))
