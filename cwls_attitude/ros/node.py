"""The attitude node: observations and IMU samples in, through the compass, attitude out."""

from __future__ import annotations

import time
from collections import deque
from typing import Any
from weakref import WeakKeyDictionary

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from cwls_attitude.compass.compass import Compass
from cwls_attitude.formats.config import NODE_NAME, Config
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.fusion.fused import FusedStatus, ImuReport
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.live.health import Health, Situation
from cwls_attitude.live.imu_health import ImuHealth
from cwls_attitude.live.orbit_supply import OrbitSupply
from cwls_attitude.live.pipeline import Pipeline
from cwls_attitude.live.timeliness import age_s, sample_age_s
from cwls_attitude.ros.imu_input import ImuInput
from cwls_attitude.ros.inputs import Sink, open_inputs
from cwls_attitude.ros.interfaces import OBSERVATIONS_DEPTH
from cwls_attitude.ros.node_log import NodeLog
from cwls_attitude.ros.outputs import Diagnostics, Outputs
from cwls_attitude.ros.parameters import declare_config, follow_changes, origin_of

_SEARCH_GAP_S = 0.1  # Between looks for the publishers of antennas that have none.
_READ_GAP_S = 0.02  # Between slices of a changed nav_file.
_BURST_GAP_S = 0.02  # A burst of ephemerides has ended after this long without a new one.
_MAX_HOLD_S = 3.0
_SERVE_S = 0.04  # How long timers and services may wait for the IMU.


class AttitudeNode(Node):
    """Takes the options of `rclpy.node.Node`. Invalid settings raise InputError.

    Its callbacks share one mutually exclusive group, so any executor will do.
    """

    _has_started = False  # rclpy also destroys a node whose construction failed.

    def __init__(self, **options: Any) -> None:
        super().__init__(NODE_NAME, automatically_declare_parameters_from_overrides=True, **options)
        config = declare_config(self)
        config.check_imu_topic(self.resolve_topic_name)
        self._settings = config.estimator
        self._compass = Compass(config.estimator, config.fusion_in_use)
        self._reads_ns: WeakKeyDictionary[Observations, int] = WeakKeyDictionary()
        self._held: deque[tuple[float, Epoch]] = deque(maxlen=OBSERVATIONS_DEPTH)
        self._orbits_changed = False
        self._clock_ns, self._is_silent = 0, False
        self._log, date = NodeLog(self.get_logger()), SharedDate()
        self._supply = OrbitSupply(self._compass.orbits, config.node, date)
        self._log.file_problems(self._supply.problems)

        self._open_topics(config, date)
        names, silence_s = [source.name for source in config.inputs], config.node.silence_s
        self._health = Health(names, [each.state for each in self._inputs], silence_s)
        if self._imu:
            self._imu_health = ImuHealth(self._imu.state, silence_s, time.monotonic())
        self._pipeline = Pipeline(
            config, self._compass, self._health, date, self._now_ns, self._on_failure
        )
        follow_changes(self, config, self._reconfigure)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # Simulated time may stand still.
        self.create_timer(1.0, self._on_second, clock=steady)
        self._hold_timer = self.create_timer(_BURST_GAP_S, self._process_held, clock=steady)
        self._search_timer = self.create_timer(_SEARCH_GAP_S, self._follow_publishers, clock=steady)
        self._read_timer = self.create_timer(_READ_GAP_S, self._read_on, clock=steady)
        self._hold_timer.cancel()
        self._read_timer.cancel()
        self._nmea = NmeaOutput(config.node.nmea_output)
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
        """Between an executor's turns, take the IMU's samples at less cost. Tell whether it did.

        If so, the next turn must not wait. Without this call the executor takes them all.
        """
        return self._imu is not None and self._imu.serve(_SERVE_S)

    def _open_topics(self, config: Config, date: SharedDate) -> None:
        try:  # Outputs first, so that whoever sees the subscriptions can see the publishers.
            self._outputs = Outputs(self, config)
            self._diagnostics = Diagnostics(self)
            sink = Sink(self._on_observations, self._on_ephemeris, date)
            self._inputs = open_inputs(self, config, sink)
            imu_topic = config.node.imu_topic
            self._imu = ImuInput(self, imu_topic, self._on_sample) if imu_topic else None
        except (RuntimeError, TypeError, AttributeError, AssertionError, ValueError) as error:
            if isinstance(error, InputError) or not self.get_parameters_by_prefix("qos_overrides"):
                raise
            raise InputError(f"qos_overrides: {error}") from None

    def _reconfigure(self, config: Config) -> None:
        self._compass.reconfigure(config.estimator, config.fusion_in_use)
        self._settings = config.estimator

    def _now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _on_ephemeris(self, ephemeris: Ephemeris) -> None:
        self._orbits_changed |= self._supply.add(ephemeris)

    def _on_observations(self, antenna: int, observations: Observations, stamp_ns: int) -> None:
        self._reads_ns[observations] = self._now_ns()
        self._is_silent = False
        self._accept(self._pipeline.pair(antenna, observations, stamp_ns))

    def _on_sample(self, sample: ImuSample) -> None:
        try:
            fused = self._compass.add(sample)
            self._outputs.publish_fused(fused)
            self._nmea.send_fused(fused, sample_age_s(sample.time_ns, self._now_ns()))
        except Exception as error:  # One sample must not cost a robot its heading for good.
            self._on_imu_failure(error)
        else:
            self._imu_health.saw_fused(fused, time.monotonic())

    def _on_imu_failure(self, error: Exception) -> None:
        self._log.exception()
        self._imu_health.saw_failure(repr(error), time.monotonic())

    def _on_failure(self, error: Exception) -> None:
        self._log.exception()
        self._health.saw_failure(repr(error))

    def _accept(self, epochs: list[Epoch]) -> None:
        self._held.extend((time.monotonic(), epoch) for epoch in epochs)
        if epochs and self._hold_timer.is_canceled():
            self._process_held()

    def _process_held(self) -> None:
        """Process the paired epochs, unless ephemerides are pouring in.

        The executor takes one message from each topic in turn, so epochs would overtake a burst of
        ephemerides that was published before them.
        """
        in_burst, self._orbits_changed = self._orbits_changed, False
        if in_burst and time.monotonic() - self._held[0][0] < _MAX_HOLD_S:
            self._hold_timer.reset()
            if self._imu:
                self._imu.hold()
            return
        self._hold_timer.cancel()
        while self._held:
            self._process(self._held.popleft()[1])
        if self._imu:
            self._imu.release()

    def _process(self, epoch: Epoch) -> None:
        stamped = self._pipeline.stamp(epoch)
        reads_ns = [self._reads_ns[seen] for seen in epoch if seen is not None]
        for arrival, read_ns in zip(stamped.arrivals, reads_ns, strict=True):
            self._health.saw_lag(arrival.antenna, age_s(arrival, stamped.instant_ns, read_ns))
        if self._imu:
            instant_ns = stamped.imu_instant_ns or stamped.arrivals[0].time.to_unix_ns()
            self._imu.deliver_until(self._compass.sample_time_ns(instant_ns))
        if solution := self._pipeline.solve(stamped, self._nmea):
            self._outputs.publish(solution, stamped.stamp_ns)

    def _on_second(self) -> None:
        self._follow_publishers()
        is_paused = self._is_paused()
        was_silent, self._is_silent = self._is_silent, self._health.all_silent(time.monotonic())
        # A pause may come between the halves of an epoch, and takes two looks at the clock to show.
        if was_silent and self._is_silent and not is_paused:
            self._accept(self._pipeline.pairer.flush())
        if self._supply.tend():
            self._read_timer.reset()
        self._log.file_problems(self._supply.problems)
        self._report(is_paused)

    def _report(self, is_paused: bool) -> None:
        now_s = time.monotonic()
        situation = Situation(
            settings=self._settings,
            pairing=self._pipeline.pairer.counts,
            ephemerides=len(self._compass.orbits),
            file_problems=self._supply.problems,
            is_paused=is_paused,
            nmea_problem=self._nmea.problem,
            imu=self._imu_health.report(now_s, self._imu_state()) if self._imu else None,
        )
        reports = self._health.report(now_s, situation)
        self._diagnostics.publish(reports)
        if self._log.is_news(reports):
            self._diagnostics.log(reports[0])

    def _imu_state(self) -> ImuReport:
        try:
            return self._compass.report()
        except Exception as error:  # It reads the state that a failed sample may have left.
            self._on_imu_failure(error)
            return ImuReport(FusedStatus.NO_FIX)

    def _follow_publishers(self) -> None:
        for source in filter(None, [*self._inputs, self._imu]):
            source.follow_publishers()
        if all(each.state.publishers for each in self._inputs if each.state.antennas):
            self._search_timer.cancel()
        elif self._search_timer.is_canceled():
            self._search_timer.reset()

    def _read_on(self) -> None:
        if not self._supply.read_on():
            self._read_timer.cancel()

    def _is_paused(self) -> bool:
        before_ns, self._clock_ns = self._clock_ns, self._now_ns()
        return 0 < before_ns == self._clock_ns
