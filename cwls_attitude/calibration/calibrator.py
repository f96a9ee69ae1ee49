"""Epochs in, the rig's settings out: or a refusal with its cause."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cwls_attitude.calibration.correlation import BODY_SHARE, MULTIPATH_S, independent_count
from cwls_attitude.calibration.errors import FASTEN, STRONGER_DATA, CalibrationError, not_one_rig
from cwls_attitude.calibration.shape import frame, rigid
from cwls_attitude.calibration.shape.baselines import (
    AGREEING_SIGMAS,
    PARTS,
    BaselineFix,
    check_agreement,
    fix_baseline,
    lasting_share,
)
from cwls_attitude.calibration.shape.line_bias import line_bias_m
from cwls_attitude.calibration.shape.samples import Sampler, elapsed_s
from cwls_attitude.calibration.shape.surveys import survey_baseline
from cwls_attitude.estimator.attitude import UPRIGHT_SINE
from cwls_attitude.estimator.settings import MAX_SEPARATION_M, MIN_SEPARATION_M, Settings
from cwls_attitude.gnss.account import Account
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits

_MAX_SIGMA_M = 0.015  # Twice a tape measure's error; the estimator refines a length that close.
_PHASE_CENTRE_M = 0.0007  # Each antenna's phase centre wanders with the direction and the band.
_MIN_DRIFT_M = 0.01  # Less is within what the antennas' patterns do as the sky moves.
_DIGITS = 4  # A tenth of a millimetre.

_Fixes = dict[int, list[BaselineFix | None]]  # Each sample's, for each antenna but the reference.


@dataclass(frozen=True, eq=False)
class Calibration:
    """The settings given, with the measured positions, their sigma, and a common clock's biases.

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
        return rigid.distances_m(self.settings.positions_body_m)


class Calibrator:
    """Measures a rig, at rest or moving. Give it ephemerides through `orbits.add`.

    The positions in `settings` never guide the measurement. With `keep_frame` they give the result
    its body frame; otherwise a frame is chosen.
    """

    def __init__(self, settings: Settings, keep_frame: bool, orbits: Orbits | None = None) -> None:
        self.orbits = Orbits() if orbits is None else orbits
        self._settings, self._keep_frame = settings, keep_frame
        self._names = settings.names
        self._sampler = Sampler(settings, self.orbits)

    def add(self, epoch: Epoch) -> None:
        """Take in an epoch. Memory stays bounded, however many come."""
        self._sampler.add(epoch)

    @property
    def signals(self) -> Account:
        """The account of the epochs that were sampled."""
        return self._sampler.signals.total

    def finish(self, progress: Callable[[float], None] = lambda share: None) -> Calibration:
        """Return the result, or raise CalibrationError. `progress` is told the share done."""
        try:
            return self._calibration(progress)
        except CalibrationError as error:
            if error.wants_signals:
                error.args = (f"{error}; {self.signals.remedy(self._names)}",)
            raise

    def _calibration(self, progress: Callable[[float], None]) -> Calibration:
        samples = self._sampler.samples()
        reference, times_s = samples[0].reference, elapsed_s(samples)
        fixes = self._fixes(samples, progress)
        used, points_m, covariances_m2 = _agreeing_epochs(fixes, reference)
        fitted = rigid.fit_shape(points_m, covariances_m2)
        lasting = max(lasting_share([fix for fix in found if fix]) for found in fixes.values())
        covariance_m2 = _mean_covariance_m2(fitted, times_s[used], lasting)
        drift_m = _drift_m(points_m, covariances_m2)
        distance_sigma_m = self._distance_sigmas_m(fitted, covariance_m2, drift_m)
        body = (
            frame.rough_frame(fitted, self._settings.positions_body_m, self._names)
            if self._keep_frame
            else frame.chosen_frame(fitted, self._names)
        )
        turn = body.body_from_shape
        variance_m2 = np.einsum("ij,ajak,ik->ai", turn, covariance_m2, turn)
        position_sigma_m = np.sqrt(np.abs(variance_m2) + _PHASE_CENTRE_M**2)
        _check_precision(max(position_sigma_m.max(), distance_sigma_m.max()))
        # The estimator takes each distance to be as uncertain as two positions together.
        sigma_m = max(position_sigma_m.max(), distance_sigma_m.max() / math.sqrt(2))
        biases_m = self._line_biases_m(fixes, reference)
        return Calibration(
            self._measured_settings(body.positions_body_m, sigma_m, biases_m),
            position_sigma_m,
            distance_sigma_m,
            len(used),
            len(samples),
            float(times_s[-1]),
            _heading_deg(fitted, turn),
            body.remarks,
        )

    def _fixes(self, samples: list[Measurements], progress: Callable[[float], None]) -> _Fixes:
        reference, *others = samples[0].antennas
        fixes: _Fixes = {}
        for antenna in others:
            pair = self._pair(reference, antenna)
            surveys = survey_baseline(
                self._settings,
                [sample.of_baseline(antenna) for sample in samples],
                pair,
                lambda share: progress((len(fixes) + share) / len(others)),
            )
            fixes[antenna] = fix_baseline(surveys, elapsed_s(samples), pair)
        return fixes

    def _distance_sigmas_m(
        self, fitted: rigid.RigidShape, covariance_m2: Floats, drift_m: Floats
    ) -> Floats:
        """Return the model's sigmas, or more if the parts of the recording differ by more."""
        lengths_m = rigid.distances_m(fitted.positions_m)
        apart_m = fitted.positions_m[:, None] - fitted.positions_m
        along = apart_m / np.maximum(lengths_m, 1e-9)[..., None]
        own_m2 = np.einsum("abi,aiaj,abj->ab", along, covariance_m2, along)
        shared_m2 = np.einsum("abi,aibj,abj->ab", along, covariance_m2, along)
        sigma_m = np.sqrt(own_m2 + own_m2.T - 2 * shared_m2 + 2 * _PHASE_CENTRE_M**2)
        allowed_m = np.maximum(AGREEING_SIGMAS * math.sqrt(PARTS) * sigma_m, _MIN_DRIFT_M)
        for one, other in itertools.combinations(range(len(lengths_m)), 2):
            if not MIN_SEPARATION_M <= lengths_m[one, other] <= MAX_SEPARATION_M:
                raise not_one_rig(self._pair(one, other), lengths_m[one, other])
            if drift_m[one, other] > allowed_m[one, other]:
                raise CalibrationError(
                    f"the distance between {self._pair(one, other)} changed by "
                    f"{drift_m[one, other] * 1e3:.0f} mm during the recording",
                    FASTEN,
                )
        return np.asarray(np.maximum(sigma_m, drift_m / 2) * (lengths_m > 0))

    def _line_biases_m(self, fixes: _Fixes, reference: int) -> Floats:
        """Return each antenna's line bias. That of the first stays as it was given."""
        given_m = np.array([antenna.line_bias_m for antenna in self._settings.antennas])
        if not self._settings.common_clock:
            return given_m
        biases_m = np.zeros(len(given_m))
        for antenna, found in fixes.items():
            pair = self._pair(reference, antenna)
            biases_m[antenna] = line_bias_m([fix for fix in found if fix is not None], pair)
        return np.asarray(given_m[0] + (biases_m - biases_m[0]).round(_DIGITS))

    def _measured_settings(self, positions_m: Floats, sigma_m: float, biases_m: Floats) -> Settings:
        rows = zip(self._settings.antennas, positions_m.round(_DIGITS) + 0.0, biases_m, strict=True)
        antennas = [replace(a, position_m=at, line_bias_m=float(bias)) for a, at, bias in rows]
        sigma_m = round(float(sigma_m), _DIGITS)
        return replace(self._settings, antennas=tuple(antennas), position_sigma_m=sigma_m)

    def _pair(self, one: int, other: int) -> str:
        return f"{self._names[one]} and {self._names[other]}"


def _agreeing_epochs(fixes: _Fixes, reference: int) -> tuple[list[int], Floats, Floats]:
    """Return the samples that show one shape, with each antenna's position and covariance."""
    count = max(map(len, fixes.values()))
    points_m = np.zeros((count, len(fixes) + 1, 3))
    covariances_m2 = np.zeros((count, len(fixes) + 1, 3, 3))
    usable = np.ones(count, dtype=bool)
    for antenna, found in fixes.items():
        for index, fix in enumerate(found):
            if fix is None:
                usable[index] = False
                continue
            points_m[index, antenna] = fix.fit.points_m
            covariances_m2[index, antenna] = fix.fit.covariance_m2
    covariances_m2[:, reference] = covariances_m2.sum(axis=1) / len(fixes)
    covariances_m2 /= 2  # A baseline's error comes from both its ends.
    agrees = usable.copy()
    if usable.any():
        agrees[usable] = rigid.agreeing(points_m[usable], covariances_m2[usable])
    check_agreement(agrees, usable, "shape of the rig")
    return np.flatnonzero(agrees).tolist(), points_m[agrees], covariances_m2[agrees]


def _drift_m(points_m: Floats, covariances_m2: Floats) -> Floats:
    """Return how far each distance (A, A) differs between the parts of the recording."""
    weights, distances_m = 1 / np.einsum("taii->t", covariances_m2), rigid.distances_m(points_m)
    parts = np.array_split(np.arange(len(weights)), PARTS)
    means_m = [np.average(distances_m[part], 0, weights[part]) for part in parts]
    return np.asarray(np.ptp(means_m, axis=0))


def _mean_covariance_m2(fitted: rigid.RigidShape, times_s: Floats, lasting: float) -> Floats:
    """Return the shape's covariance from all epochs, if this share of their variance lasts.

    An error that lasts keeps its direction under the sky. Along an axis that turns, it cancels.
    """
    shares = []
    for axis_enu in fitted.enu_from_shape.transpose(2, 0, 1):
        alike = BODY_SHARE + (1 - BODY_SHARE) * axis_enu @ axis_enu.T
        count = min(independent_count(times_s, MULTIPATH_S, alike), len(times_s))
        shares.append(max(1 / count, lasting * alike.mean()))
    return np.asarray(fitted.covariance_m2 * np.sqrt(np.outer(shares, shares))[:, None])


def _check_precision(sigma_m: float) -> None:
    if sigma_m > _MAX_SIGMA_M:
        raise CalibrationError(
            f"the positions are uncertain by {sigma_m * 1e3:.1f} mm, and {_MAX_SIGMA_M * 1e3:g} mm "
            "is the most that will do",
            STRONGER_DATA,
        )


def _heading_deg(fitted: rigid.RigidShape, body_from_shape: Floats) -> float | None:
    """Return the first epoch's heading. A line is taken to be as level as it can be."""
    enu_from_body = fitted.enu_from_shape[0] @ body_from_shape.T
    if not fitted.collinear:
        return math.degrees(math.atan2(enu_from_body[0, 0], enu_from_body[1, 0])) % 360
    line_body, line_enu = body_from_shape[:, 0], fitted.enu_from_shape[0][:, 0]
    if abs(line_body[2]) > UPRIGHT_SINE:
        return None
    turn_rad = math.atan2(line_enu[0], line_enu[1]) + math.atan2(line_body[1], line_body[0])
    return math.degrees(turn_rad) % 360
