"""Epochs and IMU samples in, an attitude for each out."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from cwls_attitude.compass.lever_arm import Rate, mean_rate
from cwls_attitude.compass.pose import Moment
from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.hindsight import NO_HINDSIGHT, Hindsight, tighter
from cwls_attitude.estimator.measurements.steps import Steps
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits

if TYPE_CHECKING:
    from cwls_attitude.fusion.fusion import Fusion

_SAME_TIME_NS = 2_000_000  # A stamp so near to an epoch's GNSS time was made from that.
_RATE_SPAN_NS = 100_000_000  # A mean over so long has little of the vibration, and little lag.
# Wrong integers may cause any of these.
_DISAGREEMENTS = FusedStatus.WRONG_HOLD, FusedStatus.IMU_MOUNTING, FusedStatus.IMU_DISAGREES


class Compass:
    """An `Estimator` that an IMU aids. Without `fusion` it gives just what the estimator gives.

    Give it epochs and samples as they arrive: an epoch may be seconds behind the samples, or a
    little ahead. Neither is ever held back for the other.

    One that runs `backwards` takes the epochs from the last to the first. Its instants, its
    samples' times and their rates have their signs changed, as in a film that is run backwards.
    """

    def __init__(
        self,
        settings: Settings,
        fusion: FusionSettings | None = None,
        orbits: Orbits | None = None,
        *,
        backwards: bool = False,
    ) -> None:
        self._estimator = Estimator(settings, orbits, backwards=backwards)
        self._backwards, self._direction = backwards, -1 if backwards else 1
        self.orbits = self._estimator.orbits
        self._start(fusion)

    def _start(self, settings: FusionSettings | None) -> None:
        self._fusion: Fusion | None = None
        if settings:
            from cwls_attitude.fusion import fusion  # Most runs have no IMU, and need not load it.

            place_m = self._estimator.settings.positions_body_m.mean(axis=0)
            self._fusion = fusion.Fusion(settings, place_m, self._backwards)
        self._steps = Steps(self._estimator.settings.positions_body_m, self._backwards)
        self._fault: FusedStatus | None = None  # As of the last epoch.
        self._origin_ns: int | None = None

    @property
    def estimator(self) -> Estimator:
        """The estimator, to read what it made of the last epoch."""
        return self._estimator

    def reconfigure(self, settings: Settings, fusion: FusionSettings | None = None) -> None:
        """Change the settings. What was learned stays, unless it depends on a changed one."""
        is_same_rig = settings.antennas == self._estimator.settings.antennas
        self._estimator.reconfigure(settings)
        if not (fusion and self._fusion and is_same_rig and self._fusion.follows(fusion)):
            self._start(fusion)

    def process(
        self, epoch: Epoch, instant_ns: int = 0, hindsight: Hindsight = NO_HINDSIGHT
    ) -> Solution:
        """Return an epoch's solution. `instant_ns` is on the samples' clock; 0: its time as UTC."""
        fusion, estimator = self._fusion, self._estimator
        if fusion is None:
            return estimator.process(epoch, held=hindsight.bound, testimony=hindsight.testimony)
        utc_ns = self.utc_ns(epoch)
        instant_ns = instant_ns or utc_ns
        is_gnss_time = abs(instant_ns - utc_ns) < _SAME_TIME_NS
        time_s = self._seconds(instant_ns)
        tilt, turn, held = fusion.aids(time_s, is_gnss_time)
        held = tighter(held, hindsight.bound)
        solution = estimator.process(epoch, tilt, turn, held, hindsight.testimony)
        if is_gnss_time and (instant := estimator.instant):
            time_s = self._seconds(self._direction * instant.to_unix_ns())
        observation = self._observation(fusion, time_s, solution)
        if solution.attitude:
            solution = replace(solution, attitude=fusion.completed(observation, solution.attitude))
        fusion.observe(observation)
        fault, before = fusion.fault, self._fault
        self._fault = fault and fault.status
        if self._fault in _DISAGREEMENTS and before is not self._fault:
            estimator.forget_integers()
        return replace(solution, warnings=(*solution.warnings, fault.reason)) if fault else solution

    def add(self, sample: ImuSample) -> Fused:
        """Take in a sample, and return the attitude at its time."""
        self.take(sample)
        return self.fused_at(sample.time_ns)

    def take(self, sample: ImuSample) -> None:
        """Take in a sample. Raises InputError without `fusion`."""
        self._required().take(self._seconds(sample.time_ns), sample)

    def fused_at(self, time_ns: int) -> Fused:
        """Return the attitude at the time of one of the last half second's samples.

        It is extrapolated until the samples have reached `sample_time_ns` of that time.
        """
        return self._required().result(self._seconds(time_ns), time_ns)

    def moment(self, solution: Solution, instant_ns: int = 0) -> Moment:
        """Return what a pose needs of the epoch that was just processed, given its instant."""
        estimator, tag_ns = self._estimator, solution.time.to_unix_ns()
        instant_ns, antenna_m = instant_ns or tag_ns, estimator.settings.positions_body_m[0]
        sky, seen_from_m = estimator.located() or (None, antenna_m)
        attitude, rate = self._turning(instant_ns) or (solution.attitude, None)
        return Moment(
            utc_ns=tag_ns - round(sky.clock_bias_s * 1e9) if sky else tag_ns,
            instant_ns=instant_ns,
            attitude=attitude,
            rate=rate,
            velocity=next(iter(estimator.velocities()), None),
            sky=sky,
            seen_from_body_m=seen_from_m,
            antenna_body_m=antenna_m,
        )

    def utc_ns(self, epoch: Epoch) -> int:
        """Return an epoch's GNSS time as UTC, which is its instant if it has no stamp."""
        return self._direction * self._estimator.time_of(epoch).to_unix_ns()

    def sample_time_ns(self, instant_ns: int) -> int:
        """Return the IMU's time for an epoch's instant, by the clocks' offset as found so far."""
        return instant_ns + round(self._fusion.offset_s * 1e9) if self._fusion else instant_ns

    def report(self) -> ImuReport:
        """Return the filter's state as of the latest epoch or sample."""
        return self._fusion.report() if self._fusion else ImuReport(FusedStatus.IMU_SILENT)

    def _observation(self, fusion: Fusion, time_s: float, solution: Solution) -> Observation:
        """An epoch too imprecise to publish cannot start the filter, but may keep it going."""
        estimator, lacks_heading = self._estimator, fusion.lacks_heading
        fix = None if lacks_heading and not solution.fixed else estimator.unaided
        step = self._steps.step_to(estimator.measured) if estimator.measured else None
        is_wanted = step or fusion.wants(time_s, fix)
        count = 2 if fix and lacks_heading else 1
        velocities = tuple(estimator.velocities(count)) if is_wanted else ()
        if self._backwards:
            velocities = tuple(
                replace(each, enu_m_s=-each.enu_m_s, age_s=-each.age_s) for each in velocities
            )
        published = (solution.probability, solution.satellites) if solution.fixed else (0.0, 0)
        return Observation(time_s, fix, velocities, step, *published)

    def _turning(self, instant_ns: int) -> tuple[Attitude, Rate | None] | None:
        """Return the filter's attitude and rate at an epoch, if its samples are of about then."""
        if self._fusion is None:
            return None
        now = self.fused_at(instant_ns)
        if now.attitude is None or now.inertial is None:
            return None
        before = self.fused_at(instant_ns - _RATE_SPAN_NS).attitude
        span_s, noise = _RATE_SPAN_NS / 1e9, now.inertial.rate_covariance
        return now.attitude, mean_rate(before, now.attitude, span_s, noise) if before else None

    def _required(self) -> Fusion:
        if self._fusion is None:
            raise InputError("an IMU sample needs a Compass with FusionSettings")
        return self._fusion

    def _seconds(self, time_ns: int) -> float:
        """Return the seconds since the first time seen, which a float holds to a nanosecond."""
        if self._origin_ns is None:
            self._origin_ns = time_ns
        return (time_ns - self._origin_ns) / 1e9
