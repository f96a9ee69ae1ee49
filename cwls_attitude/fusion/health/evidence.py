"""How well each explanation has fitted so far."""

from __future__ import annotations

import numpy as np

from cwls_attitude.fusion import priors
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.health.comparison import Belief, Comparison, Residuals, axes_of
from cwls_attitude.fusion.health.explanations import explanations
from cwls_attitude.fusion.history import History
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats

# The biases of rate and force. Gravity adds to the latter, by a mounting or scale a little off.
_LEAKS = np.array([2 * priors.MISALIGNMENT_RAD] * 2 + [2 * priors.SCALE]) * priors.GRAVITY_M_S2
_PRIOR = np.append([priors.GYRO_BIAS_RAD_S] * 3, np.hypot(priors.FORCE_BIAS_M_S2, _LEAKS)) ** 2
_WILD = 10 * np.sqrt(_PRIOR)  # A larger bias would spoil the comparisons that could mend it.
_WALK = _PRIOR / 100**2  # In a comparison: the biases wander by a hundredth of their size.
_FREE_SIGMAS = 3.0  # Less is no evidence: noise would favour whatever makes the readings smaller.
_JUMP = 5.0  # Log odds against a bias that starts anew.
_MAX_MISFIT = 12.0  # Of one value, which may be GNSS's fault.
_MAX_BEHIND = 30.0  # A log likelihood. Faults come and go, so nothing is ever ruled out further.
_FADING = 0.03  # Of a fault's lead in each comparison, until the fault is believed.
# A comparison without a jump earns an explanation a point, up to a limit, and one with costs two.
_FITS, _MAX_POINTS = 2, 6
_CERTAIN = 0.95  # Of the likelihood, if one fault is to be named alone.
_LIKELY = 0.6  # Of the probability, if two are.


class Likelihoods:
    """Each explanation has its own biases, so only what no bias accounts for speaks against it."""

    def __init__(self, settings: FusionSettings) -> None:
        self._all = explanations(settings)
        self._comparison = Comparison(self._all, settings.body_from_imu)
        self._is_sound = np.array([each.fault is None for each in self._all])
        self._log_odds = np.array([each.log_odds for each in self._all])
        self._log_likelihoods = np.zeros(len(self._all))
        self._points = np.full(len(self._all), _FITS - 1)
        kinds = [each.kind or f"{index}" for index, each in enumerate(self._all)]
        self._kinds = np.unique(kinds, return_inverse=True)[1]
        self._axes = np.zeros((3, 3))  # Those of the biases.
        self._biases, self._variances = np.zeros((2, len(self._all), 6))
        self._knows_up = False  # Whether a fix has shown which way up the IMU is.

    @property
    def is_sound_fit(self) -> bool:
        """Whether the last comparisons are as with a sound IMU, whose clock is well in bounds."""
        is_in_bounds = abs(self.late_s) < priors.MAX_OFFSET_S - priors.OFFSET_S
        return bool(is_in_bounds and self._points[self._is_sound].max() >= _FITS)

    @property
    def late_s(self) -> float:
        """The clocks' offset that suits a sound IMU best."""
        return self._all[np.where(self._is_sound, self._log_likelihoods, -np.inf).argmax()].late_s

    def lead(self, prior_weight: float) -> float:
        """Return the log odds of the likeliest fault against a sound IMU."""
        scores = self._log_likelihoods - prior_weight * self._log_odds
        return float(scores[~self._is_sound].max() - scores[self._is_sound].max())

    def named(self) -> Fault | None:
        """Return the fault that fits, or the two likeliest while the motion leaves it open."""
        likelihoods = np.exp(self._log_likelihoods) * ~self._is_sound
        weights = likelihoods * np.exp(-self._log_odds)
        kinds = np.argsort(-np.bincount(self._kinds, weights))[:2]
        one, other = (int(np.argmax(weights * (self._kinds == kind))) for kind in kinds)
        first, second = self._all[one].fault, self._all[other].fault
        assert first and second
        if self._points[one] < _FITS:
            return None
        if likelihoods[self._kinds == kinds[0]].sum() > _CERTAIN * likelihoods.sum():
            return first
        if weights[np.isin(self._kinds, kinds)].sum() < _LIKELY * weights.sum():
            return None
        return first._replace(
            reason=f"so far it seems that {first.reason}; or else {second.reason}"
        )

    def suspect(self, fault: Fault, log_odds: float) -> None:
        """Drop what spoke against each fault, as any may just have begun, and favour this one."""
        sound = self._log_likelihoods[self._is_sound].max()
        credits = log_odds * np.array([each.fault == fault for each in self._all])
        self._log_likelihoods = np.maximum(self._log_likelihoods, sound + credits)

    def add(self, before: Observation, now: Observation, history: History, fades: bool) -> Floats:
        """Take in the second between two epochs that have a fix and a velocity.

        Return the attitude at its end, with any roll that the antennas do not see from gravity.
        """
        assert before.fix
        if not np.allclose(axes := axes_of(before.fix), self._axes, atol=0.05):
            self._axes, self._biases[:], self._variances[:] = axes, 0.0, _PRIOR
        leader = int((self._log_likelihoods - self._log_odds).argmax())
        guess = Belief(self._biases, leader, self.late_s)
        residuals = self._comparison.residuals(before, now, history, guess)
        misfits, widths = self._update_biases(residuals, now.time_s - before.time_s)
        # An IMU that is upside down about the antennas' line shows only in their having a sky.
        sees_roll = before.fix.line_enu is None
        if not (sees_roll or self._knows_up):
            misfits += _MAX_BEHIND * (residuals.up < priors.MIN_UP) + (1 - residuals.up)
        self._knows_up |= sees_roll or residuals.up[0] > priors.MIN_UP
        self._points = (self._points + np.where(misfits < _JUMP, 1, -2)).clip(0, _MAX_POINTS)
        gains = self._log_likelihoods - misfits - widths
        sound = gains[self._is_sound].max()
        gains -= _FADING * fades * np.maximum(gains - sound, 0.0)
        self._log_likelihoods = np.maximum(gains - gains.max(), -_MAX_BEHIND)
        return residuals.enu_from_body

    def _update_biases(self, residuals: Residuals, interval_s: float) -> tuple[Floats, Floats]:
        """Take each bias as it was or as new, whichever is likelier. Return the two parts (H,) of
        the negative log likelihood: that of the misfit, and that of the variance."""
        noise = residuals.variances.copy()
        # What is unknown of the gyro's bias tilts the force.
        noise[:, 3:] += (priors.GRAVITY_M_S2 * interval_s / 2) ** 2 * self._variances[0, :3].max()
        kept, variances = residuals.values, self._variances + _WALK
        new = kept + self._biases
        kept_misfit = _misfit(kept**2 / (variances + noise))
        new_misfit = _JUMP + np.minimum(_misfit(new**2 / (_PRIOR + noise)), _MAX_MISFIT)
        is_new = new_misfit + np.log((_PRIOR + noise) / (variances + noise)) / 2 < kept_misfit
        variances = np.where(is_new, _PRIOR, variances)
        gain = variances / (variances + noise)
        self._biases = np.where(is_new, gain * new, self._biases + gain * kept).clip(-_WILD, _WILD)
        self._variances = (1 - gain) * variances
        # A bias that no IMU has counts each time, although it has been learned.
        excess = ((self._biases**2 / _PRIOR - priors.MAX_SIGMAS**2) / 2).clip(0.0, _MAX_MISFIT)
        misfits = np.where(is_new, new_misfit, kept_misfit) + excess
        return misfits.sum(axis=1), np.log1p(variances / noise).sum(axis=1) / 2


def _misfit(squares: Floats) -> Floats:
    return np.asarray(np.maximum(squares - _FREE_SIGMAS**2, 0.0) / 2)
