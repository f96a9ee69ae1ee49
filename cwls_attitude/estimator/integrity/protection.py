"""The attitude's covariance, honest in its tails, and the risk of a large error of heading."""

from __future__ import annotations

import math
from statistics import NormalDist  # SciPy takes as long to import as 150 epochs to solve.

import numpy as np

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude
from cwls_attitude.estimator.tracking.expectation import tilt_sigma_rad
from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import reference_key
from cwls_attitude.solver.arrays import IDENTITY, dots, inverse, skew, sums
from cwls_attitude.solver.caching import cached_property
from cwls_attitude.solver.rotations import level_rotations

HORIZONTAL_LIMIT_M = 0.125  # A fix with a baseline further off is wrong, whatever its sigma.

_SMALL_M, _SIGMAS = 0.05, 5.0  # So is one that is off by more than both of these.
_TAIL_RISK = 5e-5  # The most that any one fit may put beyond those sigmas.
# Where outliers are common, so are errors too small to be told from noise: the variance doubles if
# one link in ten is an outlier. If the epoch itself fits no better than chance, its choice of
# outliers is open too, and the sigmas are then over three times those of the fit.
_TAIL_WEIGHT, _UNSUPPORTED_WEIGHT = 10.0, 100.0
_SUPPORTED = 10.0  # Above this log evidence, the second of those weights adds nothing.
_PHASE_CENTRE_SIGMA_M = 0.001  # Phase centres wander with the sky, however many signals there are.
_MAX_SEEN_SIGMA_RAD = 0.3  # An angle less certain than this is reported as unseen.


class Protection:
    """The errors of the likeliest candidate, over all its fits: each with other outliers.

    With an attitude `held` from earlier epochs, that stands in for the fits: the candidate is off
    by no more than its distance from it, plus that one's error.
    """

    def __init__(self, posterior: Posterior, held: Attitude | None = None) -> None:
        self._posterior, shape = posterior, posterior.shape
        self._rotation = shape.rotations(posterior.fit.points_m[None])[0]
        self._baselines_m = shape.body_m.dot(self._rotation.T)
        self._levers_m = -skew(self._baselines_m)
        levers_m = self._levers_m.reshape(-1, 3)
        if len(shape.body_m) == 1:
            self._to_angles = levers_m.T / shape.lengths_m.item() ** 2
        else:  # The damping only makes the turn about a line come out as zero.
            self._to_angles = inverse(levers_m.T.dot(levers_m) + 1e-9 * IDENTITY).dot(levers_m.T)
        self._probability, apart_m, covariances_m2 = self._held(held) if held else self._own()
        self._shifts_rad = apart_m.dot(self._to_angles.T)
        self._covariances_rad2 = self._to_angles @ covariances_m2 @ self._to_angles.T
        shifts = self._shifts_rad
        self._squares_rad2 = self._covariances_rad2 + shifts[:, :, None] * shifts[:, None]
        # A bound on any fit's mean square error at any antenna, which spares most epochs the rest.
        self._sizes_m2 = _traces(self._squares_rad2) * max(shape.lengths_m.tolist()) ** 2
        self._largest_m2 = max(self._sizes_m2.tolist())

    def _own(self) -> tuple[Floats, Floats, Floats]:
        """Return the fits' probabilities, their points less the likeliest, and covariances."""
        posterior = self._posterior
        fits, probability = posterior.own_fits()
        covariances_m2 = _with_tails(fits.covariance_m2, posterior) + self._shared_errors_m2()
        return probability, fits.points_m - posterior.fit.points_m, covariances_m2

    def _held(self, held: Attitude) -> tuple[Floats, Floats, Floats]:
        """Return the same of an attitude. What of its distance is no small turn counts as error."""
        held_m = self._posterior.shape.body_m.dot(held.enu_from_body.T)
        apart_m, levers_m = (held_m - self._baselines_m).ravel(), skew(held_m).reshape(-1, 3)
        rest_m = apart_m - self._levers_m.reshape(-1, 3).dot(self._to_angles.dot(apart_m))
        covariance_m2 = levers_m.dot(held.covariance_enu_rad2).dot(levers_m.T)
        covariance_m2 += rest_m.dot(rest_m) * np.eye(len(rest_m))
        return np.ones(1), apart_m[None], covariance_m2[None]

    @cached_property
    def horizontal_risk(self) -> float:
        """The probability that a baseline is off horizontally by more than the limit."""
        if self._largest_m2 < (HORIZONTAL_LIMIT_M / 8) ** 2:
            return 0.0
        levers_m = self._levers_m[:, :2]
        moves_m = levers_m @ self._shifts_rad.T
        shifts_m = np.hypot(moves_m[:, 0], moves_m[:, 1])
        squares_m2 = (levers_m.transpose(0, 2, 1) @ levers_m).reshape(-1, 9)
        sigmas_m = np.sqrt(abs(squares_m2.dot(self._covariances_rad2.reshape(-1, 9).T)))
        beyond = _tail((HORIZONTAL_LIMIT_M - shifts_m) / sigmas_m)
        beyond += _tail((HORIZONTAL_LIMIT_M + shifts_m) / sigmas_m)
        return float(beyond.max(axis=0).dot(self._probability))

    def is_within(self, sigma_m: float) -> bool:
        """Tell whether every baseline's end is known to this sigma, in its worst direction."""
        if self._largest_m2 < sigma_m**2:
            return True
        ends_m2 = self._levers_m @ self._covariance_rad2 @ self._levers_m.transpose(0, 2, 1)
        return bool(np.linalg.eigvalsh(ends_m2).max() <= sigma_m**2)

    def attitude(self, tilt_sigma_deg: float) -> Attitude:
        """Return the attitude.

        Antennas in a line, or so nearly that noise would decide the turn about it, get the attitude
        closest to level and a covariance that says so.
        """
        shape, covariance_rad2 = self._posterior.shape, self._covariance_rad2
        longest = int(shape.lengths_m.argmax())
        line, rotation = self._baselines_m[longest] / shape.lengths_m[longest], self._rotation
        if shape.line is None:
            if line @ covariance_rad2 @ line < _MAX_SEEN_SIGMA_RAD**2:
                return Attitude(rotation, covariance_rad2)
            rotation = level_rotations(shape.body_m[longest], line[None])[0]
        unseen_rad2 = UNKNOWN_ANGLE_VARIANCE_RAD2
        if tilt_sigma_deg:
            level_rad2 = tilt_sigma_rad(tilt_sigma_deg) ** 2 / max(1 - line[2] ** 2, 1e-9)
            unseen_rad2 = min(unseen_rad2, level_rad2)
        along = line[:, None] * line
        across = IDENTITY - along
        covariance_rad2 = across.dot(covariance_rad2).dot(across) + unseen_rad2 * along
        return Attitude(rotation, covariance_rad2, line)

    @cached_property
    def _covariance_rad2(self) -> Floats:
        """The mean square error, widened until five sigmas cover each fit that is not remote."""
        covariance = self._probability.dot(self._squares_rad2.reshape(-1, 9)).reshape(3, 3)
        if 8 * self._largest_m2 <= _SMALL_M**2:
            return np.asarray(covariance)
        wide = (self._probability > 2 * _TAIL_RISK) & (8 * self._sizes_m2 > _SMALL_M**2)
        tails = (_TAIL_RISK / self._probability[wide]).tolist()
        sigmas = np.array(list(map(NormalDist().inv_cdf, tails))).reshape(-1, 1, 1)
        spreads = sigmas**2 * self._covariances_rad2[wide]
        needed = _enclosing(self._shifts_rad[wide], spreads) / _SIGMAS**2
        while len(needed):  # Widen for the fit that sticks out most, which covers many others.
            excess, axes = np.linalg.eigh(needed - covariance)
            worst = excess[:, -1].argmax()
            growth = axes[worst] * np.maximum(excess[worst], 0.0)
            covariance = covariance + growth.dot(axes[worst].T)
            excess[worst] = 0.0
            needed = needed[excess[:, -1] > 0.02 * covariance.trace()]
        return np.asarray(covariance)

    def _shared_errors_m2(self) -> Floats:
        """Return what the fit leaves out: phase centres, and the reference antenna's errors.

        Those are in every baseline, and make rows of one signal correlate by a half.
        """
        phases, fit = self._posterior.phases, self._posterior.fit
        if len(fit.points_m) == 3:
            return _PHASE_CENTRE_SIGMA_M**2 * IDENTITY
        added_m2 = _PHASE_CENTRE_SIGMA_M**2 * np.eye(len(fit.points_m))
        weight = fit.inlier / (fit.scale * phases.errors.variance_m2)
        design = phases.geometry.less_clocks(weight, phases.geometry.design)
        gain = np.sqrt(weight)[:, None] * design @ fit.covariance_m2
        signal = reference_key(phases.rows.key)
        correlation = ((signal[:, None] == signal) - np.eye(len(signal))) / 2
        return np.asarray(added_m2 + gain.T @ correlation @ gain)


def _tail(sigmas: Floats) -> Floats:
    """Return the share of a Gaussian that lies beyond each of these, on one side."""
    doubled = map(math.erfc, (sigmas / math.sqrt(2)).ravel().tolist())
    return np.fromiter(doubled, np.float64).reshape(sigmas.shape) / 2


def _traces(matrices: Floats) -> Floats:
    return sums(matrices.diagonal(axis1=1, axis2=2))


def _enclosing(centres: Floats, ellipsoids: Floats) -> Floats:
    """Return ellipsoids (n, 3, 3) about the origin that hold those about these centres."""
    apart = np.sqrt(dots(centres, centres))[:, None, None] + 1e-12
    radius = np.sqrt(np.abs(_traces(ellipsoids)))[:, None, None] + 1e-12
    lines = centres[:, :, None] * centres[:, None]
    return np.asarray((apart + radius) * (lines / apart + ellipsoids / radius))


def _with_tails(covariances_m2: Floats, posterior: Posterior) -> Floats:
    """Widen fits' covariances for faults too small to be seen, doubly along the weakest axis."""
    weight, log_evidence = _TAIL_WEIGHT, float(posterior.fit.log_evidence)
    if log_evidence < _SUPPORTED:
        weight += _UNSUPPORTED_WEIGHT / (1 + math.exp(log_evidence - posterior.log_chance))
    share = posterior.phases.errors.usual_chance * weight
    weakest = (share * len(posterior.shape.body_m) / _traces(covariances_m2))[:, None, None]
    return np.asarray((1 + share) * covariances_m2 + weakest * (covariances_m2 @ covariances_m2))
