"""The attitude node: observations and IMU samples in, through the compass, attitude out."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.pose import BodyPose
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.nmea.sentences import SentenceSet
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.topics.result_topics import DIAGNOSTICS
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.gate import Gate, Passage
from cwls_attitude.live.health import Health, Situation
from cwls_attitude.live.imu_health import ImuHealth
from cwls_attitude.live.notices import Notices
from cwls_attitude.live.orbit_supply import OrbitSupply
from cwls_attitude.live.pipeline import Pipeline, Sink
from cwls_attitude.live.pose_relay import SolvedEpoch
from cwls_attitude.ros.inbox import Inbox
from cwls_attitude.ros.inputs import OrbitSink
from cwls_attitude.ros.intake import Intake, Watch
from cwls_attitude.ros.node_log import NodeLog
from cwls_attitude.ros.outputs import Diagnostics, Outputs
from cwls_attitude.ros.parameters import awaited_rig, declare_config, follow_changes, origin_of
from cwls_attitude.ros.pose_outputs import PoseOutputs
from cwls_attitude.settings.config import NODE_NAME, Config

_SEARCH_GAP_S = 0.1  # Between looks for the publishers of antennas that have none.
_READ_GAP_S = 0.02  # Between slices of a changed nav_file.
_RETRY_GAP_S = 0.05  # Between looks at what waits for a partner or for ephemerides.
_BURST_GAP_S = 0.02  # A burst of ephemerides has ended after this long without a new one.
_MAX_HOLD_S = 0.2  # Of an epoch, for such a burst: less than makes the pipeline skip.
_SERVE_NS = 200_000_000  # Timers and services wait for the inputs for up to twice this.
_MAX_NAP_NS = 25_000_000  # Epochs may wait so long for the next sample's result, to spare a waking.
_SAMPLE_JITTER_NS = 1_000_000  # Waking so much later finds the due sample there.


class AttitudeNode(Node, Sink):
    """Takes the options of `rclpy.node.Node`. Invalid settings raise InputError.

    Its callbacks share one mutually exclusive group, so any executor will do. If the settings name
    TF frames, the constructor waits for them, or raises WaitEnded once `stop` is set.
    """

    _has_started = False  # rclpy also destroys a node whose construction failed.

    def __init__(self, *, stop: threading.Event | None = None, **options: Any) -> None:
        super().__init__(NODE_NAME, automatically_declare_parameters_from_overrides=True, **options)
        self._rig = awaited_rig(self, stop)
        config = self._rig.placed(declare_config(self))
        config.check_imu_topic(self.resolve_topic_name)
        self._settings = config.estimator
        self._compass = Compass(config.estimator, config.fusion_in_use)
        self._system = system = SystemClock()
        self._notices = Notices(system.now_s)
        self._orbits_changed_s = 0.0
        self._clock_ns = 0
        self._log, date = NodeLog(self.get_logger()), SharedDate()
        self._supply = OrbitSupply(self._compass.orbits, config.node, date)
        self._log.file_problems(self._supply.problems)

        self._open_topics(config, date)
        names, silence_s = [source.name for source in config.inputs], config.node.silence_s
        self._health = Health(names, [each.state for each in self._intake.inputs], silence_s)
        if self._intake.imu:
            self._imu_health = ImuHealth(self._intake.imu.state, silence_s, system.now_s())
        follow_changes(self, config, self._reconfigure)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # Simulated time may stand still.
        self.create_timer(1.0, self._on_second, clock=steady)
        self._retry_timer = self.create_timer(_RETRY_GAP_S, self._work, clock=steady)
        self._search_timer = self.create_timer(_SEARCH_GAP_S, self._follow_publishers, clock=steady)
        self._read_timer = self.create_timer(_READ_GAP_S, self._read_on, clock=steady)
        self._next_turn = self.create_guard_condition(self._work)
        self._read_timer.cancel()
        self._nmea = NmeaOutput(config.node.nmea_output, SentenceSet.of(config.node))
        self._gate = Gate(config.node.fused_rate_hz, self._nmea, self._notices)
        self._pipeline = Pipeline(
            config, self._compass, self._health, date, system, self._gate, self
        )
        self._pipeline.clock.is_played = self._intake.is_played
        self._pipeline.poses.expect_fixes(self._intake.fixes.is_expected)
        self._has_started = True
        # rclpy's first log line is slow, as it looks at every module: better now than in an epoch.
        self._log.start(config, origin_of(self))

    def destroy_node(self) -> None:
        """Save the ephemeris cache too, and close `nmea_output`."""
        if self._has_started:
            self._nmea.close()
            self._supply.save()
            self._log.file_problems(self._supply.problems)
        super().destroy_node()

    def serve_imu(self) -> bool:
        """Between an executor's turns, take the inputs at less cost. Tell whether it did.

        If so, the next turn must not wait. A turn costs as much as the filter and the publishing
        together, and only this way does the node sleep through samples that are not due.
        """
        if self._intake.imu is None:
            return False
        fixes = self._intake.fixes
        watch = Watch(self, [*self._intake.inputs, fixes], self._intake.imu)
        timely: list[Inbox] = [each for each in self._intake.inputs if each.state.antennas]
        timely += [fixes] if fixes.is_expected and fixes.handles else []
        now_ns, is_busy = self._system.now_ns, False
        end_ns = now_ns() + _SERVE_NS
        ready: list[Inbox] | None
        while now_ns() < end_ns:
            asleep_ns = self._pipeline.next_result_ns - now_ns()
            limit_ns = asleep_ns + _SAMPLE_JITTER_NS if asleep_ns > 0 else _SERVE_NS
            if not (self._pipeline.clock.is_replay or is_busy) and 0 < asleep_ns <= _MAX_NAP_NS:
                time.sleep(limit_ns / 1e9)
                ready = timely
            else:
                ready = watch.wait(0 if is_busy else limit_ns, for_imu=asleep_ns <= 0)
            if ready is None:
                break
            is_busy = self._step(None if self._pipeline.clock.is_replay else ready)
        self._plan(is_busy)
        return True

    def on_solution(self, solution: Solution, stamp_ns: int, with_tf: bool) -> None:
        """Publish an epoch's result."""
        self._outputs.publish(solution, stamp_ns, with_tf)

    def on_fused(self, fused: Fused, passage: Passage) -> None:
        """Publish a sample's result."""
        self._outputs.publish_fused(fused, passage)
        self._imu_health.saw_fused(fused, self._system.now_s())

    def wants_pose(self, solution: Solution) -> bool:
        """Tell whether anybody would get it."""
        return self._poses.is_wanted(solution.fixed)

    def on_epoch_pose(self, solved: SolvedEpoch, pose: BodyPose | None, with_tf: bool) -> None:
        """Publish an epoch's pose."""
        self._poses.publish_fix(solved.timing.stamp_ns, pose)
        if pose and with_tf:
            self._poses.publish_odometry(solved.timing.stamp_ns, pose)

    def on_sample_pose(self, stamp_ns: int, pose: BodyPose) -> None:
        """Publish a sample's."""
        self._poses.publish_odometry(stamp_ns, pose)

    def on_epoch_failure(self, error: Exception) -> None:
        """Log an epoch's internal error."""
        self._log.exception()
        self._health.saw_failure(repr(error))

    def on_sample_failure(self, error: Exception) -> None:
        """Log a sample's."""
        self._log.exception()
        self._imu_health.saw_failure(repr(error), self._system.now_s())

    def _open_topics(self, config: Config, date: SharedDate) -> None:
        try:  # Outputs first, so that whoever sees the subscriptions can see the publishers.
            self._outputs = Outputs(self, config, self._notices)
            self._poses = PoseOutputs(self, config.node, self._notices)
            self._diagnostics = Diagnostics(self)
            self._intake = Intake(self, config, OrbitSink(self._on_ephemeris, date), self._work)
        except (RuntimeError, TypeError, AttributeError, AssertionError, ValueError) as error:
            if isinstance(error, InputError) or not self.get_parameters_by_prefix("qos_overrides"):
                raise
            raise InputError(f"qos_overrides: {error}") from None

    def _reconfigure(self, config: Config) -> None:
        self._compass.reconfigure(config.estimator, config.fusion_in_use)
        self._settings = config.estimator

    def _on_ephemeris(self, ephemeris: Ephemeris) -> None:
        if self._supply.add(ephemeris):
            self._orbits_changed_s = self._system.now_s()

    def _work(self) -> None:
        """Work off what has come, and leave the rest for the executor's next turn."""
        end_ns = self._system.now_ns() + _SERVE_NS
        while (is_busy := self._step()) and self._system.now_ns() < end_ns:
            pass
        self._plan(is_busy)

    def _step(self, ready: Sequence[Inbox] | None = None) -> bool:
        """Take messages in and do a step's work. Epochs wait while ephemerides are pouring in."""
        known_ns = self._system.now_ns()
        self._intake.take(self._pipeline, self._system, ready)
        in_burst = self._system.now_s() - self._orbits_changed_s < _BURST_GAP_S
        if self._rig.change or (in_burst and self._pipeline.waited_s < _MAX_HOLD_S):
            return False
        return self._pipeline.step(known_ns)

    def _plan(self, is_busy: bool) -> None:
        if is_busy:
            self._next_turn.trigger()
        if not self._pipeline.has_waiting:
            self._retry_timer.cancel()
        elif self._retry_timer.is_canceled():
            self._retry_timer.reset()

    def _on_second(self) -> None:
        self._follow_publishers()
        self._work()
        is_paused = self._is_paused()
        # A pause may come between the halves of an epoch, and takes two looks at the clock to show.
        is_held = is_paused or self._rig.change
        if self._health.all_silent(self._system.now_s() - 1.0) and not is_held:
            self._pipeline.flush()
        if self._supply.tend():
            self._read_timer.reset()
        self._log.file_problems(self._supply.problems)
        self._report(is_paused)

    def _report(self, is_paused: bool) -> None:
        now_s = self._system.now_s()
        situation = Situation(
            settings=self._settings,
            pairing=self._pipeline.pairer.counts,
            ephemerides=len(self._compass.orbits),
            file_problems=self._supply.problems,
            is_paused=is_paused,
            output_problems=[*self._gate.problems(), *self._intake.fixes.problems()],
            timing=self._pipeline.values() | self._poses.values(),
            imu=self._imu_health.report(now_s, self._imu_state()) if self._intake.imu else None,
        )
        reports = self._rig.reported(self._health.report(now_s, situation))
        self._notices.attempt(DIAGNOSTICS, self._diagnostics.publish, reports)
        if self._log.is_news(reports):
            self._diagnostics.log(reports[0])

    def _imu_state(self) -> ImuReport:
        try:
            return self._compass.report()
        except Exception as error:  # It reads the state that a failed sample may have left.
            self.on_sample_failure(error)
            return ImuReport(FusedStatus.NO_FIX)

    def _follow_publishers(self) -> None:
        self._intake.follow_publishers()
        self._pipeline.clock.is_played = self._intake.is_played
        self._follow_fixes()
        if not self._intake.lacks_publishers:
            self._search_timer.cancel()
        elif self._search_timer.is_canceled():
            self._search_timer.reset()

    def _follow_fixes(self) -> None:
        fixes, poses = self._intake.fixes, self._pipeline.poses
        poses.expect_fixes(fixes.is_expected)
        if fixes.listen(self._poses.is_wanted() or self._gate.needs_pose):
            poses.pause()  # The receiver gets its time anew.

    def _read_on(self) -> None:
        if not self._supply.read_on():
            self._read_timer.cancel()

    def _is_paused(self) -> bool:
        before_ns, self._clock_ns = self._clock_ns, int(self.get_clock().now().nanoseconds)
        return 0 < before_ns == self._clock_ns
