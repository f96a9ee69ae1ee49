"""Whether the IMU is in use, and if not, the likeliest cause."""

from __future__ import annotations

import math
from collections import deque

from cwls_attitude.estimator.measurements.steps import MAX_STEP_S, MIN_STEP_S
from cwls_attitude.fusion import faults
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.fused import FusedStatus
from cwls_attitude.fusion.health.evidence import Likelihoods
from cwls_attitude.fusion.health.explanations import MAX_LATE_S
from cwls_attitude.fusion.health.life import Life
from cwls_attitude.fusion.health.values import ValueCheck
from cwls_attitude.fusion.history import History
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.settings import FusionSettings

_SURE = math.log(1000)  # The log odds at which a fault is believed.
_DOUBTED_PRIOR = 0.25  # Once something has gone wrong, so much is left of the odds against faults.
_PASSING_S = 2.0  # A fault that comes and goes, such as clipping, is then shown without a break.


class ImuMonitor:
    """Takes every sample's values and every epoch. `fault` is what keeps the IMU out of use."""

    def __init__(self, settings: FusionSettings) -> None:
        self._values, self._evidence, self._life = ValueCheck(), Likelihoods(settings), Life()
        self._waiting: deque[Observation] = deque()
        self._before: Observation | None = None
        self._shown: Fault | None = None  # By the values, of late.
        self._shown_s = 0.0
        self._alarm: Fault | None = None  # What put the IMU out of use, while it is.
        self._explained: Fault | None = None

    @property
    def fault(self) -> Fault | None:
        """A gyro that is stuck; else the best explanation if one fits; else what was seen."""
        seen = self._shown or self._alarm
        is_stuck = seen is not None and seen == self._values.stuck
        return seen if is_stuck else self._explained or seen

    def take(self, values: list[float], interval_s: float) -> None:
        """Take in a sample's rates and forces, in the IMU's frame."""
        self._values.take(values, interval_s)
        self._shown_s += interval_s
        if fault := self._values.fault:
            self._shown, self._shown_s = fault, 0.0
            if fault.status is FusedStatus.IMU_FROZEN:
                self.alarm(fault)
        elif self._shown_s > _PASSING_S:
            self._shown = None

    def alarm(self, fault: Fault) -> None:
        """Put the IMU out of use, until it has followed a turn and no fault explains it better."""
        if self._alarm is None:
            self._evidence.suspect(fault, 2 * _SURE)
        self._alarm = self._values.stuck or fault
        if fault != faults.GRAVITY_ELSEWHERE:  # That says nothing against the gyro.
            self._life.doubt()

    def see(self, observation: Observation) -> None:
        """Take in an epoch that the samples have reached. It waits for later ones."""
        if observation.fix and observation.velocities:
            self._waiting.append(observation)

    def catch_up(self, history: History) -> None:
        """Compare the epochs for which even an IMU with late stamps has given its samples."""
        while self._waiting and not 0 <= history.end_s - self._waiting[0].time_s < MAX_LATE_S:
            before, now = self._before, self._waiting.popleft()
            interval_s = now.time_s - before.time_s if before else math.inf
            # At a higher rate, the comparisons end where the steps do.
            self._before = before if 0 < interval_s < MIN_STEP_S and not now.step else now
            if before and MIN_STEP_S <= interval_s <= MAX_STEP_S and _match(before, now, history):
                self._compare(before, now, history)

    def _compare(self, before: Observation, now: Observation, history: History) -> None:
        evidence, life = self._evidence, self._life
        prior_weight = _DOUBTED_PRIOR if self.fault else 1.0
        enu_from_body = evidence.add(before, now, history, evidence.lead(prior_weight) < _SURE)
        if now.step and before.fix and now.steps_from(before):
            end_s = now.time_s + evidence.late_s
            span = history.span(end_s - now.step.interval_s, end_s)
            life.see(now.step, span, enu_from_body, before.fix)
        lead = evidence.lead(prior_weight)
        self._explained = evidence.named() if lead > _SURE else None
        if life.is_dead and (self._alarm or not evidence.is_sound_fit):
            self._alarm = self._values.stuck or faults.DEAD
        elif lead > _SURE:
            self._alarm = self._alarm or faults.DISAGREES
        elif lead < 0 and evidence.is_sound_fit and not life.owed:
            # An axis that was caught standing still must move again, whichever turns have come.
            self._alarm = self._alarm if self._alarm == self._values.stuck else None


def _match(before: Observation, now: Observation, history: History) -> bool:
    assert before.fix and now.fix
    is_same_kind = (before.fix.line_enu is None) == (now.fix.line_enu is None)
    return is_same_kind and history.start_s - history.interval_s <= before.time_s < history.end_s
