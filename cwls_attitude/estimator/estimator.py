"""Observations in, attitude out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.ambiguities.expectation import Expectation
from cwls_attitude.estimator.ambiguities.integers import ambiguities_of, exclusions_of
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.ambiguities.tracker import Tracker
from cwls_attitude.estimator.ambiguities.work import Work
from cwls_attitude.estimator.attitude import Attitude, Turn, Velocity
from cwls_attitude.estimator.integrity.other_makes import MakeCheck
from cwls_attitude.estimator.integrity.protection import Protection
from cwls_attitude.estimator.integrity.rig_check import RigCheck
from cwls_attitude.estimator.integrity.time_tags import TagCheck
from cwls_attitude.estimator.integrity.travel import TravelCheck
from cwls_attitude.estimator.integrity.validation import check_integers, precise_enough
from cwls_attitude.estimator.likelihood.noise import STALE, novelty
from cwls_attitude.estimator.measurements.frontend import Frontend, Measurements
from cwls_attitude.estimator.measurements.phases import Weighting
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import NoFix, Solution, Status
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime

_NO_TURN = Turn(np.eye(3), np.zeros((3, 3)))
_LOST_AXIS = "the antennas in use are about in one line, so the turn about that line is unknown"
_ONE_MAKE = (
    "with so few satellites of other systems, GLONASS serves only receivers of one make, as its "
    "bias between channels cannot be learned"
)
# What was learned depends on these settings.
_LASTING = ("antennas", "position_sigma_m", "common_clock", "phase_sigma_m", "code_sigma_m")


class _Step(NamedTuple):
    """From the last epoch that had differences to this one. `weight` is in independent samples."""

    interval_s: float
    weight: float
    turn: Turn | None
    is_first: bool


class Estimator:
    """Turns epochs into solutions, one by one. Give it ephemerides through `orbits.add`.

    `unaided` is the last epoch's attitude with the covariance of its own data, if its integers were
    sure. That may be too wide to publish, and is what a filter should take in. `measured` has
    that epoch's single differences, if there were any.
    """

    def __init__(self, settings: Settings, orbits: Orbits | None = None) -> None:
        self.orbits = Orbits() if orbits is None else orbits
        self.unaided: Attitude | None = None
        self.measured: Measurements | None = None
        self._start(settings)

    def _start(self, settings: Settings) -> None:
        self._settings = settings
        self._frontend = Frontend(settings, self.orbits)
        self._names = [antenna.name for antenna in settings.antennas]
        self._weighting = Weighting(settings)
        self._tracker = Tracker()
        self._rig, self._tags, self._makes = RigCheck(settings), TagCheck(settings), MakeCheck()
        self._travel = TravelCheck(settings)
        self._rig_is_line = self._rig.shape(tuple(range(len(settings.antennas)))).line is not None
        self._time: GpsTime | None = None
        self._turn: Turn | None = _NO_TURN  # Since that time; None if a part of it is unknown.

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self._settings

    def reconfigure(self, settings: Settings) -> None:
        """Change the settings. What was learned stays, unless the rig or the noise is changed."""
        if any(getattr(settings, name) != getattr(self.settings, name) for name in _LASTING):
            self._start(settings)
        else:
            self._settings = settings
            self._frontend = Frontend(settings, self.orbits)
            self._travel.reconfigure(settings)

    def process(
        self,
        epoch: Epoch,
        predicted: Attitude | None = None,
        turn: Turn | None = None,
        held: Attitude | None = None,
    ) -> Solution:
        """Return an epoch's solution. No fix is a solution too, with its status and reason.

        A `predicted` attitude and the `turn` since the epoch before help to choose the integers.
        Neither enters the attitude itself, and clear data overrule both. An attitude `held` from
        earlier fixes has no say in the integers, but bounds the error of an imprecise epoch.

        Raises InputError if the epoch is empty or has the wrong number of antennas.
        """
        time, self.unaided, self.measured = self.time_of(epoch), None, None
        settings, weighting, tracker, rig = self.settings, self._weighting, self._tracker, self._rig
        self._turn = self._turn.then(turn) if self._turn and turn else None
        try:
            measured = self.measured = self._frontend.measure(epoch)
            antennas, step = measured.antennas, self._step_to(time)
            if settings.single_epoch or rig.mismatch:
                self.forget_integers()
            shape = rig.shape(antennas)
            phases = weighting.weigh(measured, shape.lengths_m.max(), step.weight, tracker.clocks)
            samples = tracker.advance(phases, shape, antennas, step.interval_s, step.turn)
            expected = Expectation(settings.tilt_sigma_deg, predicted)
            work = Work(settings.work_limit, step.weight, tracker.is_cold)
            posterior = tracker.update(phases, shape, expected, step.weight, settings, work)
            posterior = self._with_doubt_of_makes(posterior, step)
            self._tags.observe(measured, posterior, step.weight, work)
            rig.observe(posterior, antennas, step.interval_s, samples, tracker.untested, work)
            self._learn_noise(posterior, step)
        except NoFix as no_fix:
            return self._without_candidate(time, no_fix)
        try:
            check_integers(posterior, rig, self._tags, settings)
            attitude = self._protected_attitude(posterior, held)
        except NoFix as no_fix:
            return self._with_candidate(time, measured, posterior, no_fix)
        return self._with_candidate(time, measured, posterior, attitude)

    def forget_integers(self) -> None:
        """Drop what earlier epochs say about the attitude, as when a gyro has contradicted it."""
        self._tracker.reset()
        self._weighting.forget_outliers()

    @property
    def instant(self) -> GpsTime | None:
        """When the last epoch was sampled, if it had a position. Its tag may be some ms off."""
        return self._frontend.instant

    def velocities(self, count: int = 1) -> list[Velocity]:
        """Return the last epoch's velocities of up to `count` antennas, if it had a position."""
        return self._frontend.velocities(count)

    def time_of(self, epoch: Epoch) -> GpsTime:
        """Return the time of an epoch's solution, or raise the InputError that `process` would."""
        count = len(self._settings.antennas)
        if len(epoch) != count:
            raise InputError(f"epoch: expected {count} antennas, got {len(epoch)}")
        for observations in epoch:
            if observations is not None:
                return observations.time
        raise InputError("epoch: expected the observations of at least one antenna, got none")

    def _step_to(self, time: GpsTime) -> _Step:
        """Make this the last epoch, and return what lay between the one before and it."""
        before, turn = self._time, self._turn
        self._time, self._turn = time, _NO_TURN
        interval_s = 0.0 if before is None else max(time - before, 0.0)
        return _Step(interval_s, novelty(interval_s), turn, is_first=before is None)

    def _with_doubt_of_makes(self, posterior: Posterior, step: _Step) -> Posterior:
        """Allow for receivers of two makes, if GLONASS is used before its bias is known."""
        if not self._weighting.assumes_one_make:
            return posterior
        is_new, settings = self._tracker.has_new_leader, self._settings
        limits = settings.min_probability, settings.work_limit
        return posterior.doubted(self._makes.doubt(posterior, step.weight, is_new, *limits))

    def _learn_noise(self, posterior: Posterior, step: _Step) -> None:
        """Learn GLONASS's bias, the noise and the outliers, unless the fit or rig is in doubt."""
        if posterior.is_misfit or self._rig.mismatch or self._rig.doubt > 0.5:
            return
        fits, probabilities = posterior.fits, posterior.probabilities
        sure = posterior.probability >= self._settings.min_probability
        self._weighting.learn_channels(fits, probabilities, step.weight, sure)
        # No time lies before the first epoch, yet it is new.
        weight = STALE if sure and step.is_first else step.weight * posterior.probability
        self._weighting.learn(posterior.phases, fits, probabilities, weight, sure)

    def _protected_attitude(self, posterior: Posterior, held: Attitude | None) -> Attitude:
        """Return the likeliest candidate with its covariance, or raise NoFix if it is imprecise."""
        settings = self._settings
        own = Protection(posterior)
        self.unaided = own.attitude(settings.tilt_sigma_deg)
        chosen = precise_enough(own, posterior, held, settings)
        return self.unaided if chosen is own else chosen.attitude(settings.tilt_sigma_deg)

    def _without_candidate(self, time: GpsTime, no_fix: NoFix) -> Solution:
        signals = self._frontend.account()
        reason, warnings = no_fix.explained(signals, self._names), self._travel.warnings
        return Solution(time, no_fix.status, reason, warnings=warnings, signals=signals)

    def _with_candidate(
        self, time: GpsTime, measured: Measurements, posterior: Posterior, outcome: Attitude | NoFix
    ) -> Solution:
        """Return the solution of an epoch whose best candidate was accepted, or refused."""
        keys = posterior.phases.geometry.rows.key
        signals = self._frontend.account(keys, keys[posterior.fit.sound < 0.5])
        if isinstance(outcome, NoFix):
            status, reason, attitude = outcome.status, outcome.explained(signals, self._names), None
        else:
            status, reason, attitude = Status.FIXED, "", outcome
        self._travel.observe(time, attitude, self.velocities)
        warnings = measured.warnings + self._rig.warnings + self._travel.warnings
        ambiguities, satellites = ambiguities_of(posterior, measured.reference)
        sees_all = attitude is None or attitude.line_enu is None
        lost = () if sees_all or self._rig_is_line else (_LOST_AXIS,)
        assumed = (_ONE_MAKE,) if attitude is None and self._weighting.assumes_one_make else ()
        return Solution(
            time=time,
            status=status,
            reason=reason,
            attitude=attitude,
            probability=posterior.probability,
            satellites=satellites,
            antennas=tuple(sorted(measured.antennas)),
            ambiguities=ambiguities,
            position_ecef_m=measured.sky.position_ecef_m,
            exclusions=exclusions_of(posterior),
            phase_sigma_m=posterior.phase_sigma_m,
            code_sigma_m=posterior.phases.code.sigma_m,
            warnings=warnings + lost + assumed,
            signals=signals,
        )
