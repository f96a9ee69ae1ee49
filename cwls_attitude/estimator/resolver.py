"""One set of antennas: single differences in, the likeliest attitude and its verdict out."""

from __future__ import annotations

from typing import NamedTuple

from cwls_attitude.estimator.attitude import Attitude, Turn
from cwls_attitude.estimator.evidence import STALE, samples_in
from cwls_attitude.estimator.hindsight import Testimony
from cwls_attitude.estimator.integrity.risk import Risk, Verdict, judge
from cwls_attitude.estimator.measurements.phases import CarrierPhases, Weighting
from cwls_attitude.estimator.models.assumption import Solved
from cwls_attitude.estimator.models.distance import Distance
from cwls_attitude.estimator.models.lengths import Lengths
from cwls_attitude.estimator.models.line_bias import LineBiases
from cwls_attitude.estimator.models.receivers import ClockTerms, OneMake, TimeTags
from cwls_attitude.estimator.models.scheduler import Scheduler
from cwls_attitude.estimator.models.slopes import Slopes
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.tracking.expectation import Expectation
from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.estimator.tracking.tracker import AGAINST_HELD, Tracker
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.gnss.status import NoFix, Status
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M

_ONE_MAKE = (
    "with so few satellites of other systems, GLONASS's bias between channels cannot be learned, "
    "so it serves only receivers of one make: switch on more systems"
)


class Resolution(NamedTuple):
    """What an epoch says of these antennas. Without a candidate, there is only a refusal."""

    measured: Measurements
    verdict: Verdict
    posterior: Posterior | None = None
    warnings: tuple[str, ...] = ()

    def is_better_than(self, whole: Resolution) -> bool:
        """Tell whether this, a pair's, gives more than all antennas do, and they do not object."""
        own, theirs = self.verdict, whole.verdict
        if not ((own.attitude and not theirs.attitude) or (own.unaided and not theirs.unaided)):
            return False
        if theirs.refusal is AGAINST_HELD:
            return False
        if not (self.posterior and whole.posterior and whole.posterior.probability > 0.5):
            return True
        index = whole.measured.singles.antennas.index(self.measured.partner)
        ends_m = whole.posterior.fit.points_m.reshape(-1, 1, 3)[index]
        apart_m = self.posterior.phases.geometry.separation_m(
            self.posterior.fit.points_m[None], ends_m
        )
        return bool(apart_m[0, 0] < SAME_CANDIDATE_M)

    def in_place_of(self, whole: Resolution) -> Resolution:
        """Return this pair's, with a warning if all antennas together do not fit at all."""
        refusal = whole.verdict.refusal
        if refusal is None or refusal.status not in (Status.MISFIT, Status.RIG_MISMATCH):
            return self
        return self._replace(warnings=(*self.warnings, f"with all antennas, {refusal.reason}"))

    def refused(self, refusal: NoFix) -> Resolution:
        """Return the same with no attitude."""
        return self._replace(verdict=Verdict(0.0, refusal=refusal))


class Resolver:
    """Resolves the integers of these `antennas`, the reference first, and keeps what it learns."""

    def __init__(self, settings: Settings, antennas: tuple[int, ...], backwards: bool) -> None:
        self._weighting, self._tracker = Weighting(settings), Tracker(backwards)
        self._lengths, self._clocks = Lengths(settings, antennas), ClockTerms()
        # In the order in which their refusals count: each explains those after it.
        self._assumptions = (
            TimeTags(),
            self._lengths,
            LineBiases(),
            self._clocks,
            Slopes(self._weighting),
            OneMake(self._weighting.channels),
        )
        self._scheduler = Scheduler(self._assumptions)
        self._direction = -1.0 if backwards else 1.0
        self._time: GpsTime | None = None
        self._antennas = antennas

    @property
    def mismatch(self) -> NoFix | None:
        """The refusal of a rig that the data have shown not to be the configured one."""
        return self._lengths.mismatch

    @property
    def distances(self) -> list[tuple[tuple[int, int], Distance]]:
        """Each pair of these antennas, with what is believed of its distance."""
        own, distances = self._antennas, self._lengths.distances
        return [((own[one], own[other]), each) for (one, other), each in distances.items()]

    def testimony_at(self, time: GpsTime) -> Testimony | None:
        """Return what the epochs before said of the one at this time, if that was the last."""
        testimony = self._tracker.testimony
        return testimony.shortened() if testimony and time == self._time else None

    def turn_by(self, turn: Turn | None) -> None:
        """Take in the turn up to each epoch, whichever antennas that has. None: it is unknown."""
        self._tracker.turn_by(turn)

    def forget_integers(self) -> None:
        """Drop what earlier epochs say about the attitude."""
        self._tracker.reset()
        self._weighting.forget_outliers()

    def resolve(
        self,
        measured: Measurements,
        expected: Expectation,
        held: Attitude | None,
        settings: Settings,
    ) -> Resolution:
        """Take in an epoch. The aids are as in `Estimator.process`."""
        before, self._time = self._time, measured.time
        interval_s = max(self._direction * (measured.time - before), 0.0) if before else 0.0
        if settings.single_epoch or self.mismatch:
            self.forget_integers()
        try:
            posterior, risks = self._weigh(measured, interval_s, expected, settings)
        except NoFix as no_fix:
            return Resolution(measured, Verdict(0.0, refusal=no_fix))
        refusal = next((each.refusal for each in self._assumptions if each.refusal), None)
        verdict = judge(posterior, risks, refusal, held, settings)
        if not (refusal or posterior.is_misfit):
            self._learn_noise(posterior, interval_s if before else None, settings)
        warnings = self._lengths.warnings
        if verdict.unaided and not settings.accept_all:
            warnings += self._tracker.hold(posterior, verdict.attitude is not None)
        if verdict.refusal and self._weighting.channels.is_assumed:
            warnings += (_ONE_MAKE,)
        return Resolution(measured, verdict, posterior, warnings)

    def _weigh(
        self, measured: Measurements, interval_s: float, expected: Expectation, settings: Settings
    ) -> tuple[Posterior, list[Risk]]:
        """Return the epoch's posterior, and all the risks of its likeliest candidate's integers."""
        tracker, scheduler, shape = self._tracker, self._scheduler, self._lengths.shape

        def solve(phases: CarrierPhases) -> tuple[Posterior, list[Risk]]:
            posterior, own = tracker.update(phases, shape, expected, settings)
            turn_test, solved = tracker.turn_test, Solved(measured, posterior, settings)
            assumed = scheduler.test(solved, turn_test.leader_change, turn_test.open_share)
            return posterior, own + assumed

        longest_m, clocks = max(shape.lengths_m.tolist()), self._clocks.likelier
        phases = self._weighting.weigh(measured, longest_m, samples_in(interval_s), clocks)
        scheduler.begin(interval_s, tracker.advance(phases, shape, interval_s), tracker.is_cold)
        found = solve(phases)
        if self._clocks.likelier is not clocks:  # The hypotheses start anew in that model.
            tracker.forget_hypotheses()
            if scheduler.allows(searches=1):
                found = solve(phases.with_clocks(self._clocks.likelier))
        return found

    def _learn_noise(
        self, posterior: Posterior, interval_s: float | None, settings: Settings
    ) -> None:
        """No time lies before the first epoch, yet it is new."""
        is_sure = posterior.risk <= settings.max_risk
        samples = samples_in(interval_s or 0.0) * posterior.probability
        samples = STALE if is_sure and interval_s is None else samples
        fits, probabilities = posterior.fits, posterior.probabilities
        self._weighting.learn(posterior.phases, fits, probabilities, samples, is_sure)
