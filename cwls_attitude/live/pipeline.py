"""From observations and IMU samples, as they arrive, to results that have passed the gate."""

from __future__ import annotations

import dataclasses
import math
from collections import deque
from typing import NamedTuple
from weakref import WeakKeyDictionary

from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.pose import BodyPose
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.pairing import Pairer
from cwls_attitude.live.clock.model import Arrived, InputClock, Receipt, Timing
from cwls_attitude.live.clock.stamps import stamps_of
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.gate import MAX_AGE_S, Age, Gate, Passage
from cwls_attitude.live.health import Health
from cwls_attitude.live.pose_relay import PoseRelay, SolvedEpoch
from cwls_attitude.live.slips import with_slips_of
from cwls_attitude.settings.config import Config

MAX_EPOCHS, MAX_SAMPLES = 10_000, 200_000  # A replay's backlog, in some 100 MB each.

_MAX_WAIT_NS = 300_000_000  # Bears a slow search, and leaves half of the gate's limit.
_SAMPLES_A_STEP = 200  # Some 50 ms, after which new messages are taken in.
_UNLOCATED = (Status.NO_EPHEMERIS, Status.NO_POSITION)


class Sink:
    """Where results go. The failures are told while their exception is handled."""

    def on_solution(self, solution: Solution, stamp_ns: int, with_tf: bool) -> None:
        """Take an epoch's result."""

    def on_fused(self, fused: Fused, passage: Passage) -> None:
        """Take a sample's result, whose time is the sample's stamp."""

    def wants_pose(self, solution: Solution) -> bool:
        """Tell whether to work out the pose of this epoch, and of the samples up to the next."""
        return False

    def on_epoch_pose(self, solved: SolvedEpoch, pose: BodyPose | None, with_tf: bool) -> None:
        """Take an epoch's pose, which may have waited for the receiver's position."""

    def on_sample_pose(self, stamp_ns: int, pose: BodyPose) -> None:
        """Take a sample's, as often as TF carries its attitude."""

    def on_epoch_failure(self, error: Exception) -> None:
        """Hear of an epoch that was lost to an error in this program."""

    def on_sample_failure(self, error: Exception) -> None:
        """Hear the same of a sample."""


class _Waiting(NamedTuple):
    epoch: Epoch
    arrived: Arrived
    paired_ns: int


class Pipeline:
    """Queues what arrives, and works it off in the order of arrival, a `step` at a time.

    Behind receivers it skips to the newest epoch. Of a replay it loses nothing.
    """

    def __init__(
        self,
        config: Config,
        compass: Compass,
        health: Health,
        date: SharedDate,
        system: SystemClock,
        gate: Gate,
        sink: Sink,
    ) -> None:
        self.pairer = Pairer(len(config.inputs))
        self.clock = InputClock(config.node.stamp, system)
        self._compass, self._health, self._date = compass, health, date
        self._system, self._gate, self._sink = system, gate, sink
        self.poses = PoseRelay(gate.notices, system, self._pass_pose)
        self._sink_wants_pose = False
        self._receipts: WeakKeyDictionary[Observations, Receipt] = WeakKeyDictionary()
        self._epochs: deque[_Waiting] = deque(maxlen=MAX_EPOCHS)
        self._samples: deque[tuple[int, ImuSample]] = deque(maxlen=MAX_SAMPLES)  # By arrival.
        self.next_result_ns = 0  # On the steady clock: before it, no sample is due for a result.

    @property
    def has_waiting(self) -> bool:
        """Whether anything has come that has not been answered."""
        return bool(self._epochs or self._samples or self.pairer.waiting or self.poses.waiting)

    @property
    def waited_s(self) -> float:
        """How long ago the oldest waiting epoch was paired; infinite if there is none."""
        epochs = self._epochs
        return (self._system.now_ns() - epochs[0].paired_ns) / 1e9 if epochs else math.inf

    def values(self) -> dict[str, object]:
        """Return what the diagnostics show of the clocks, the gate and the pose."""
        clock = self.clock
        source = "live" if clock.is_live else "replay" if clock.is_replay else "unknown"
        ahead_s = f"{clock.line_less_utc_ns / 1e9:.3f}"
        values = {"source": source, "stamps_ahead_of_utc_s": ahead_s, **self._gate.values()}
        return values | self.poses.values()

    def add_observations(self, antenna: int, observations: Observations, receipt: Receipt) -> None:
        """Take an antenna's message. Give those of all antennas in the order of their arrival."""
        arrival_s = receipt.arrival_ns / 1e9
        self._health.saw_observations(antenna, observations, arrival_s)
        self._receipts[observations] = receipt
        self.pairer.is_live = self.clock.is_live
        self._queue(self.pairer.add(antenna, observations, arrival_s))

    def add_sample(self, sample: ImuSample, arrival_ns: int) -> None:
        """Take an IMU's message, whose time is its stamp."""
        self._gate.skip("samples", len(self._samples) == MAX_SAMPLES)
        self._samples.append((arrival_ns, sample))

    def flush(self) -> None:
        """Wait no longer for the partners of any observations."""
        self._queue(self.pairer.flush())

    def abandon(self) -> None:
        """Count the waiting epochs as skipped, at the end of a run."""
        self._gate.skip("epochs", len(self._epochs))
        self._epochs.clear()
        self.poses.release(at_once=True)

    def step(self, known_ns: int) -> bool:
        """Solve an epoch or take some samples, and tell whether to call again at once.

        All messages that had arrived when the steady clock read `known_ns` must have been added.
        """
        if self.poses.waiting:
            self.poses.release()
        if self.clock.is_live:
            self._queue(self.pairer.tick(known_ns / 1e9))
            self._skip_if_behind()
        if self._epochs and self._epochs[0].arrived.last_ns <= known_ns:
            waiting = self._epochs.popleft()
            self._take_samples(waiting.arrived.last_ns, MAX_SAMPLES)
            self._solve(waiting)
        else:
            self._take_samples(min(known_ns, self._unpaired_ns()), _SAMPLES_A_STEP)
        return bool(self._epochs or (self._samples and self._samples[0][0] <= self._unpaired_ns()))

    def _unpaired_ns(self) -> float:
        """In a replay, return the first arrival that waits for a partner: no sample may pass it."""
        waiting = self.pairer.waiting if self.clock.is_replay else ()
        return min((self._receipts[each].arrival_ns for each in waiting), default=math.inf)

    def _queue(self, epochs: list[Epoch]) -> None:
        for epoch in epochs:
            receipts = [self._receipts[seen] for seen in epoch if seen is not None]
            stamps = stamps_of(epoch, lambda seen: self._receipts[seen].stamp_ns)
            arrived = self.clock.arrive(stamps, receipts)
            self._gate.skip("epochs", len(self._epochs) == MAX_EPOCHS)
            self._epochs.append(_Waiting(epoch, arrived, self._system.now_ns()))

    def _skip_if_behind(self) -> None:
        """Go on from the newest epoch that can give a fix."""
        epochs = self._epochs
        if len(epochs) < 2 or self._system.now_ns() - epochs[0].paired_ns <= _MAX_WAIT_NS:
            return
        paired = (index for index, each in enumerate(epochs) if len(each.arrived.stamps) > 1)
        skipped = [epochs.popleft().epoch for _ in range(max(paired, default=len(epochs) - 1))]
        epochs[0] = epochs[0]._replace(epoch=with_slips_of(skipped, epochs[0].epoch))
        self._gate.skip("epochs", len(skipped))

    def _solve(self, waiting: _Waiting) -> None:
        timing, lags_s = self.clock.time_epoch(waiting.arrived)
        for antenna, lag_s in lags_s.items():
            self._health.saw_lag(antenna, lag_s)
        try:
            solution = self._compass.process(waiting.epoch, timing.instant_ns)
        except Exception as error:  # One epoch must not cost a vehicle its heading for good.
            self._sink.on_epoch_failure(error)
            return
        with_tf = self._gate.pass_epoch(solution, timing.instant_ns, self._age(timing))
        self._sink.on_solution(solution, timing.stamp_ns, with_tf)
        self._find_pose(waiting, SolvedEpoch(solution, timing))
        now_s = self._system.now_s()
        self._health.saw_solution(waiting.epoch, solution, now_s)
        if solution.status is not Status.UNPAIRED:
            self._date.is_confirmed = solution.status not in _UNLOCATED
        waited_s = now_s - waiting.paired_ns / 1e9
        if waited_s > MAX_AGE_S and not (self.clock.is_live or self.clock.is_replay):
            self._gate.note_behind(f"epochs wait {waited_s:.1f} s")

    def _find_pose(self, waiting: _Waiting, solved: SolvedEpoch) -> None:
        self._sink_wants_pose = self._sink.wants_pose(solved.solution)
        if self._sink_wants_pose or self._gate.needs_pose:
            self.poses.add_epoch(self._compass, solved, waiting.arrived.stamps[0].stamp_ns)
        else:
            self.poses.pause()

    def _pass_pose(self, solved: SolvedEpoch, pose: BodyPose | None) -> None:
        solution, timing = solved
        with_tf = self._gate.pass_pose(solution, timing.instant_ns, self._age(timing), pose)
        self._sink.on_epoch_pose(solved, pose, with_tf)

    def _take_samples(self, until_ns: float, most: int) -> None:
        """Take those that had arrived by then. Live, what cannot be taken in time is dropped."""
        samples, is_live = self._samples, self.clock.is_live
        end_ns = self._system.now_ns() + _MAX_WAIT_NS
        for _ in range(most):
            if not samples or samples[0][0] > until_ns:
                return
            arrival_ns, sample = samples.popleft()
            if is_live and self._system.now_ns() > end_ns:
                self._gate.skip("samples", 1)
            else:
                self._take(sample, arrival_ns, is_live)

    def _take(self, sample: ImuSample, arrival_ns: int, is_live: bool) -> None:
        timing, cadence = self.clock.time_sample(sample.time_ns, arrival_ns), self._gate.results
        is_due = cadence.passes(timing.instant_ns)
        if is_due and is_live and self._samples:  # A newer one may take its place.
            lead_ns = self.clock.on_line_ns(self._samples[-1][1].time_ns) - timing.instant_ns
            is_due = lead_ns < (2 * cadence.gap_ns or _MAX_WAIT_NS)
            self._gate.skip("samples", lead_ns >= _MAX_WAIT_NS)
        on_line = sample._replace(time_ns=timing.instant_ns)
        try:
            if not is_due:
                self._compass.take(on_line)
                return
            fused = self._compass.add(on_line)
        except Exception as error:  # Nor must one sample.
            self._sink.on_sample_failure(error)
            return
        self.next_result_ns = arrival_ns + cadence.gap_ns
        passage = self._gate.pass_fused(fused, self._age(timing), self.poses.locate)
        if passage.tf and self._sink_wants_pose:
            self.poses.pass_sample(fused, timing.stamp_ns, self._sink.on_sample_pose)
        if fused.time_ns != timing.stamp_ns:
            fused = dataclasses.replace(fused, time_ns=timing.stamp_ns)
        self._sink.on_fused(fused, passage)

    def _age(self, timing: Timing) -> Age:
        return Age((self._system.now_ns() - timing.measured_ns) / 1e9, self.clock.is_live)
