"""Observations in, attitude out."""

from __future__ import annotations

from cwls_attitude.estimator.ambiguities import ambiguities_of, exclusions_of
from cwls_attitude.estimator.attitude import Attitude, Turn, Velocity
from cwls_attitude.estimator.hindsight import NO_TESTIMONY, Testimonies
from cwls_attitude.estimator.integrity.travel import TravelCheck
from cwls_attitude.estimator.models.distance import Distance
from cwls_attitude.estimator.resolver import Resolution, Resolver
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.estimator.tracking.expectation import Expectation
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import Sky
from cwls_attitude.gnss.status import NoFix, Status
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.solver.priors import NEARLY_COLLINEAR_M, line_of

_LOST_AXIS = (
    "the antennas in use are about in one line, so the turn about that line is unknown: give the "
    "others a better sky"
)
# What was learned depends on these settings.
_LASTING = ("antennas", "position_sigma_m", "common_clock", "phase_sigma_m", "code_sigma_m")


class Estimator:
    """Turns epochs into solutions, one by one. Give it ephemerides through `orbits.add`.

    `unaided` is the last epoch's attitude with the covariance of its own data, if its integers were
    sure. That may be too wide to publish, and is what a filter should take in. `measured` has
    that epoch's single differences, if there were any, and `resolution` their fit. One that runs
    `backwards` takes the epochs from the last to the first.
    """

    def __init__(
        self, settings: Settings, orbits: Orbits | None = None, *, backwards: bool = False
    ) -> None:
        self.orbits, self._backwards = Orbits() if orbits is None else orbits, backwards
        self.unaided: Attitude | None = None
        self.measured: Measurements | None = None
        self.resolution: Resolution | None = None
        self._start(settings)

    def _start(self, settings: Settings) -> None:
        self._settings, self._frontend = settings, settings.frontend(self.orbits)
        self._resolvers: dict[tuple[int, ...], Resolver] = {}  # By their antennas.
        self._travel = TravelCheck(settings)
        body_m = settings.positions_body_m[1:] - settings.positions_body_m[0]
        self._rig_is_line = line_of(body_m, NEARLY_COLLINEAR_M) is not None

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self._settings

    def reconfigure(self, settings: Settings) -> None:
        """Change the settings. What was learned stays, unless the rig or the noise is changed."""
        if any(getattr(settings, name) != getattr(self.settings, name) for name in _LASTING):
            self._start(settings)
        else:
            self._settings, self._frontend = settings, settings.frontend(self.orbits)
            self._travel.reconfigure(settings)

    def process(
        self,
        epoch: Epoch,
        predicted: Attitude | None = None,
        turn: Turn | None = None,
        held: Attitude | None = None,
        testimony: Testimonies = NO_TESTIMONY,
    ) -> Solution:
        """Return an epoch's solution. No fix is a solution too, with its status and reason.

        A `predicted` attitude and the `turn` since the epoch before help to choose the integers.
        Neither enters the attitude itself, and clear data overrule both. An attitude `held` from
        earlier fixes has no say in the integers, but bounds the error of an imprecise epoch. The
        `testimony` is that of an estimator that came to this epoch from the other side.

        Raises InputError if the epoch is empty or has the wrong number of antennas.
        """
        time, self.unaided, self.measured, self.resolution = self.time_of(epoch), None, None, None
        for resolver in self._resolvers.values():
            resolver.turn_by(turn)
        try:
            self.measured = self._frontend.measure(epoch)
        except NoFix as refusal:
            return self._without_candidate(time, refusal)
        resolution = self.resolution = self._best_resolution(
            self.measured, predicted, held, testimony
        )
        self.unaided = resolution.verdict.unaided
        return self._solution(time, resolution)

    def testimony(self) -> Testimonies:
        """Return what the epochs before the last one said of it, for each set of antennas."""
        resolvers, now = self._resolvers.items(), self.measured
        return {
            key: said for key, each in resolvers if now and (said := each.testimony_at(now.time))
        }

    def forget_integers(self) -> None:
        """Drop what earlier epochs say about the attitude, as when a gyro has contradicted it."""
        for resolver in self._resolvers.values():
            resolver.forget_integers()

    @property
    def instant(self) -> GpsTime | None:
        """When the last epoch was sampled, if it had a position. Its tag may be some ms off."""
        return self._frontend.instant

    @property
    def distances(self) -> list[tuple[tuple[int, int], Distance]]:
        """Pairs of antennas with their distances, once for each set of antennas that was used."""
        return [each for resolver in self._resolvers.values() for each in resolver.distances]

    def located(self) -> tuple[Sky, Floats] | None:
        """Return the last epoch's sky, and the place on the body of the antenna that saw it."""
        return self._frontend.located()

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

    def _best_resolution(
        self,
        measured: Measurements,
        predicted: Attitude | None,
        held: Attitude | None,
        testimony: Testimonies,
    ) -> Resolution:
        """Resolve all antennas, and the best pair alone too: a further one must not cost a fix."""

        def resolved(own: Measurements) -> Resolution:
            if (antennas := own.antennas) not in self._resolvers:
                self._resolvers[antennas] = Resolver(self._settings, antennas, self._backwards)
            expected = Expectation(
                self._settings.tilt_sigma_deg, predicted, testimony.get(antennas)
            )
            return self._resolvers[antennas].resolve(own, expected, held, self._settings)

        best = resolved(measured)
        if len(measured.antennas) > 2:
            pair = resolved(measured.of_baseline(measured.partner))
            best = pair.in_place_of(best) if pair.is_better_than(best) else best
        if self._settings.accept_all:
            return best
        # A rig that was measured to be another is not trusted in part.
        for antennas, resolver in self._resolvers.items():
            if resolver.mismatch and set(measured.antennas) <= set(antennas):
                return best.refused(resolver.mismatch)
        return best

    def _without_candidate(self, time: GpsTime, refusal: NoFix) -> Solution:
        signals, warnings = self._frontend.account(), self._travel.warnings
        reason = self._frontend.explained(refusal, signals)
        return Solution(time, refusal.status, reason, warnings=warnings, signals=signals)

    def _solution(self, time: GpsTime, resolution: Resolution) -> Solution:
        measured, (probability, attitude, _, refusal), posterior, warnings = resolution
        if posterior is None:
            assert refusal is not None
            return self._without_candidate(time, refusal)
        keys = posterior.phases.rows.key
        signals = self._frontend.account(keys, keys[posterior.fit.inlier < 0.5])
        self._travel.observe(time, attitude, self.velocities)
        if attitude and attitude.line_enu is not None and not self._rig_is_line:
            warnings += (_LOST_AXIS,)
        ambiguities, satellites = ambiguities_of(posterior, measured.reference)
        return Solution(
            time=time,
            status=refusal.status if refusal else Status.FIXED,
            reason=self._frontend.explained(refusal, signals) if refusal else "",
            attitude=attitude,
            probability=probability,
            satellites=satellites,
            antennas=tuple(sorted(measured.antennas)),
            ambiguities=ambiguities,
            position_ecef_m=measured.position_ecef_m,
            exclusions=exclusions_of(posterior),
            phase_sigma_m=posterior.phase_sigma_m,
            code_sigma_m=posterior.phases.code_sigma_m,
            warnings=measured.warnings + warnings + self._travel.warnings,
            signals=signals,
        )
