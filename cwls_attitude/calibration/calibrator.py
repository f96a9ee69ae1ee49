"""Epochs in, the rig's settings out: or a refusal with its cause."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cwls_attitude.calibration import frame, shape
from cwls_attitude.calibration.baselines import (
    PARTS,
    Baselines,
    check_agreement,
    fix_baselines,
)
from cwls_attitude.calibration.errors import (
    FASTEN,
    STRONGER_DATA,
    CalibrationError,
    not_one_rig,
)
from cwls_attitude.calibration.line_bias import line_bias_m
from cwls_attitude.calibration.samples import Sampler, independent_count
from cwls_attitude.estimator.settings import MAX_SEPARATION_M, MIN_SEPARATION_M, Settings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits

_MAX_SIGMA_M = 0.006
_PHASE_CENTRE_M = 0.0007  # Each antenna's phase centre wanders with the direction and the band.
_LASTING_SIGMA_M = 0.001  # The part of each phase's error that no time averages out.
_MAX_DRIFT_M = 0.01
_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Calibration:
    """The settings given, with the measured positions and, on a common clock, line biases.

    `position_sigma_m` (A, 3) and `distance_sigma_m` (A, A) are the shape's uncertainty; the frame's
    is not in them. Of `epochs_tried` over `span_s`, `epochs_used` agreed. `heading_deg` is the body
    frame's at the first of those. `remarks` are sentences on the frame.
    """

    settings: Settings
    position_sigma_m: Floats
    distance_sigma_m: Floats
    epochs_used: int
    epochs_tried: int
    span_s: float
    heading_deg: float | None
    remarks: tuple[str, ...]

    @property
    def distances_m(self) -> Floats:
        """The distances (A, A) between the antennas."""
        return shape.distances_m(self.settings.positions_body_m)


class Calibrator:
    """Measures a rig, at rest or moving. Give it ephemerides through `orbits.add`.

    The positions in `settings` never guide the measurement. With `keep_frame` they give the result
    its body frame; otherwise a frame is chosen.
    """

    def __init__(self, settings: Settings, keep_frame: bool, orbits: Orbits | None = None) -> None:
        self.orbits = Orbits() if orbits is None else orbits
        self._settings, self._keep_frame = settings, keep_frame
        self._names = [antenna.name for antenna in settings.antennas]
        self._sampler = Sampler(settings, self.orbits)

    def add(self, epoch: Epoch) -> None:
        """Take in an epoch. Memory stays bounded, however many come."""
        self._sampler.add(epoch)

    def finish(self, progress: Callable[[float], None] = lambda share: None) -> Calibration:
        """Return the result, or raise CalibrationError. `progress` is told the share done."""
        baselines = fix_baselines(self._sampler.samples(), self._names, progress)
        elapsed_s, noise_m = baselines.elapsed_s, _noise_m(baselines)
        used, points_m, covariances_m2 = _agreeing_epochs(baselines, noise_m)
        fitted = shape.fit_shape(points_m, covariances_m2)
        share = 1 / independent_count(elapsed_s[used]) + (_LASTING_SIGMA_M / noise_m) ** 2
        covariance_m2 = share * fitted.covariance_m2
        distance_sigma_m = self._distance_sigmas_m(fitted, covariance_m2, points_m)
        body = (
            frame.rough_frame(fitted, self._settings.positions_body_m, self._names)
            if self._keep_frame
            else frame.chosen_frame(fitted, self._names)
        )
        turn = body.body_from_shape
        variance_m2 = np.einsum("ij,ajak,ik->ai", turn, covariance_m2, turn)
        position_sigma_m = np.sqrt(np.abs(variance_m2) + _PHASE_CENTRE_M**2)
        _check_precision(max(position_sigma_m.max(), distance_sigma_m.max()))
        return Calibration(
            self._measured_settings(body.positions_body_m, self._line_biases_m(baselines)),
            position_sigma_m,
            distance_sigma_m,
            len(used),
            len(elapsed_s),
            float(np.ptp(elapsed_s)),
            _heading_deg(fitted, turn),
            body.remarks,
        )

    def _distance_sigmas_m(
        self, fitted: shape.Shape, covariance_m2: Floats, points_m: Floats
    ) -> Floats:
        """Return the model's sigmas, or more if the parts of the recording differ by more."""
        lengths_m = shape.distances_m(fitted.positions_m)
        apart_m = fitted.positions_m[:, None] - fitted.positions_m
        along = apart_m / np.maximum(lengths_m, 1e-9)[..., None]
        own_m2 = np.einsum("abi,aiaj,abj->ab", along, covariance_m2, along)
        shared_m2 = np.einsum("abi,aibj,abj->ab", along, covariance_m2, along)
        sigma_m = np.sqrt(own_m2 + own_m2.T - 2 * shared_m2 + 2 * _PHASE_CENTRE_M**2)
        parts_m = [part.mean(0) for part in np.array_split(shape.distances_m(points_m), PARTS)]
        drift_m = np.ptp(parts_m, axis=0)
        for one, other in itertools.combinations(range(len(lengths_m)), 2):
            if not MIN_SEPARATION_M <= lengths_m[one, other] <= MAX_SEPARATION_M:
                raise not_one_rig(self._pair(one, other), lengths_m[one, other])
            if drift_m[one, other] > max(_MAX_DRIFT_M, 4 * sigma_m[one, other]):
                raise CalibrationError(
                    f"the distance between {self._pair(one, other)} changed by "
                    f"{drift_m[one, other] * 1e3:.0f} mm during the recording",
                    FASTEN,
                )
        return np.asarray(np.maximum(sigma_m, drift_m / 2) * (lengths_m > 0))

    def _line_biases_m(self, baselines: Baselines) -> Floats:
        """Return each antenna's line bias. That of the first stays as it was given."""
        given_m = np.array([antenna.line_bias_m for antenna in self._settings.antennas])
        if not self._settings.common_clock:
            return given_m
        biases_m = np.zeros(len(given_m))
        for antenna, found in baselines.fixes.items():
            pair = self._pair(baselines.reference, antenna)
            biases_m[antenna] = line_bias_m([fix for fix in found if fix is not None], pair)
        return np.asarray(given_m[0] + (biases_m - biases_m[0]).round(_DIGITS))

    def _measured_settings(self, positions_m: Floats, biases_m: Floats) -> Settings:
        rows = zip(self._settings.antennas, positions_m.round(_DIGITS) + 0.0, biases_m, strict=True)
        antennas = [replace(a, position_m=at, line_bias_m=float(bias)) for a, at, bias in rows]
        return replace(self._settings, antennas=tuple(antennas))

    def _pair(self, one: int, other: int) -> str:
        return f"{self._names[one]} and {self._names[other]}"


def _noise_m(baselines: Baselines) -> float:
    """Return the phase sigma that the noisiest baseline's residuals show."""
    squares_m2 = [[fix.sigma_m**2 for fix in found if fix] for found in baselines.fixes.values()]
    return max(_LASTING_SIGMA_M, *(math.sqrt(np.mean(each)) for each in squares_m2))


def _agreeing_epochs(baselines: Baselines, noise_m: float) -> tuple[list[int], Floats, Floats]:
    """Return the samples that show one shape, with each antenna's position and covariance."""
    count, fixes = len(baselines.elapsed_s), baselines.fixes
    points_m = np.zeros((count, len(fixes) + 1, 3))
    covariances_m2 = np.zeros((count, len(fixes) + 1, 3, 3))
    usable = np.ones(count, dtype=bool)
    for antenna, found in fixes.items():
        for index, fix in enumerate(found):
            if fix is None:
                usable[index] = False
                continue
            points_m[index, antenna] = fix.point_enu_m
            covariances_m2[index, antenna] = fix.cofactors * noise_m**2
    covariances_m2[:, baselines.reference] = covariances_m2.sum(axis=1) / len(fixes)
    covariances_m2 /= 2  # A baseline's error comes from both its ends.
    agrees = usable.copy()
    if usable.any():
        agrees[usable] = shape.agreeing(points_m[usable], covariances_m2[usable])
    check_agreement(agrees, usable, "shape of the rig")
    return np.flatnonzero(agrees).tolist(), points_m[agrees], covariances_m2[agrees]


def _check_precision(sigma_m: float) -> None:
    if sigma_m > _MAX_SIGMA_M:
        raise CalibrationError(
            f"the positions are uncertain by {sigma_m * 1e3:.1f} mm, and {_MAX_SIGMA_M * 1e3:g} mm "
            "is the most that will do",
            STRONGER_DATA,
        )


def _heading_deg(fitted: shape.Shape, body_from_shape: Floats) -> float | None:
    """Return the first epoch's heading. A line is taken to be as level as it can be."""
    enu_from_body = fitted.enu_from_shape[0] @ body_from_shape.T
    if not fitted.collinear:
        return math.degrees(math.atan2(enu_from_body[0, 0], enu_from_body[1, 0])) % 360
    line_body, line_enu = body_from_shape[:, 0], fitted.enu_from_shape[0][:, 0]
    if abs(line_body[2]) > 0.95:
        return None
    turn_rad = math.atan2(line_enu[0], line_enu[1]) + math.atan2(line_body[1], line_body[0])
    return math.degrees(turn_rad) % 360
