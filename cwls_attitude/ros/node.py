"""The attitude node: observations in, through the pairer and the estimator, attitude out."""

from __future__ import annotations

import time
import traceback
from collections import deque
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.pairing import Pairer
from cwls_attitude.estimator.solution import Status
from cwls_attitude.formats.config import NODE_NAME, Config
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.settings.rig_notes import rig_in_words, tilt_advice
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.topics.stamps import Stamper, arrivals_of
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.ros.health import Health, Situation
from cwls_attitude.ros.inputs import Sink, open_inputs
from cwls_attitude.ros.interfaces import OBSERVATIONS_DEPTH
from cwls_attitude.ros.orbit_supply import OrbitSupply
from cwls_attitude.ros.outputs import Diagnostics, Outputs
from cwls_attitude.ros.parameters import declare_config, follow_changes, origin_of
from cwls_attitude.ros.report import Report
from cwls_attitude.ros.timeliness import age_s

_SEARCH_GAP_S = 0.1  # Between looks for the publishers of antennas that have none.
_READ_GAP_S = 0.02  # Between slices of a changed nav_file.
_BURST_GAP_S = 0.02  # A burst of ephemerides has ended after this long without a new one.
_MAX_HOLD_S = 3.0
_LOG_GAP_S = 5.0
_START_UP_S = 5.0  # Sources that were launched with this node may be silent for so long.
_UNLOCATED = (Status.NO_EPHEMERIS, Status.NO_POSITION)


class _Receipt(NamedTuple):
    """A message's stamp, and the ROS time at which the node read it."""

    stamp_ns: int
    read_ns: int


class AttitudeNode(Node):
    """Takes the options of `rclpy.node.Node`. Invalid settings raise InputError.

    Its callbacks share one mutually exclusive group, so any executor will do.
    """

    _has_started = False  # rclpy also destroys a node whose construction failed.

    def __init__(self, **options: Any) -> None:
        super().__init__(NODE_NAME, automatically_declare_parameters_from_overrides=True, **options)
        config = declare_config(self)
        names = [source.name for source in config.inputs]
        self._settings, self._estimator = config.estimator, Estimator(config.estimator)
        self._pairer = Pairer(len(names))
        self._stamper = Stamper(config.node.stamp)
        self._receipts: WeakKeyDictionary[Observations, _Receipt] = WeakKeyDictionary()
        self._held: deque[tuple[float, Epoch]] = deque(maxlen=OBSERVATIONS_DEPTH)
        self._orbits_changed = False
        self._started_s = time.monotonic()
        self._logged: tuple[object, float] = (None, time.monotonic() - _LOG_GAP_S)
        self._file_problems: list[str] = []
        self._clock_ns, self._is_silent = 0, False
        self._date = SharedDate()
        self._supply = OrbitSupply(self._estimator.orbits, config.node, self._date)
        self._log_file_problems()

        try:  # Outputs first, so that whoever sees the subscriptions can see the publishers.
            self._outputs = Outputs(self, config)
            self._diagnostics = Diagnostics(self)
            sink = Sink(self._on_observations, self._on_ephemeris, self._date)
            self._inputs = open_inputs(self, config, sink)
        except (RuntimeError, TypeError, AttributeError, AssertionError, ValueError) as error:
            if isinstance(error, InputError) or not self.get_parameters_by_prefix("qos_overrides"):
                raise
            raise InputError(f"qos_overrides: {error}") from None
        self._health = Health(names, [i.state for i in self._inputs], config.node.silence_s)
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
        self._log_start(names)

    def destroy_node(self) -> None:
        """Save the ephemeris cache too, and close `nmea_output`."""
        if self._has_started:
            self._nmea.close()
            self._supply.save()
            self._log_file_problems()
        super().destroy_node()

    def _log_start(self, names: list[str]) -> None:
        log, origin = self.get_logger(), origin_of(self)
        log.info(f"started with the antennas {', '.join(names)}")
        log.info(f"settings: {origin.settings_file or 'given as parameters, with no file named'}")
        log.info(f"rig, in metres forward, left and up: {rig_in_words(self._settings)}")
        if origin.is_example:
            log.warning(
                f"THIS IS AN EXAMPLE'S RIG, NOT YOURS. Copy {origin.settings_file}, enter your "
                "antennas' positions, and start with config:=YOUR_FILE. Until then there will be "
                "no fix, or an attitude that is not your vehicle's."
            )
        if advice := tilt_advice(self._settings):
            log.warning(advice)

    def _reconfigure(self, config: Config) -> None:
        self._estimator.reconfigure(config.estimator)
        self._settings = config.estimator

    def _now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _on_ephemeris(self, ephemeris: Ephemeris) -> None:
        self._orbits_changed |= self._supply.add(ephemeris)

    def _on_observations(self, antenna: int, observations: Observations, stamp_ns: int) -> None:
        now_s = time.monotonic()
        self._health.saw_observations(antenna, observations, now_s)
        self._receipts[observations] = _Receipt(stamp_ns, self._now_ns())
        self._is_silent = False
        self._accept(self._pairer.add(antenna, observations, arrival_s=now_s))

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
            return
        self._hold_timer.cancel()
        while self._held:
            self._process(self._held.popleft()[1])

    def _process(self, epoch: Epoch) -> None:
        arrivals = arrivals_of(epoch, lambda seen: self._receipts[seen].stamp_ns)
        stamp_ns, instant_ns = self._stamper.stamp_ns(arrivals), self._stamper.instant_ns
        reads_ns = [self._receipts[seen].read_ns for seen in epoch if seen is not None]
        for arrival, read_ns in zip(arrivals, reads_ns, strict=True):
            self._health.saw_lag(arrival.antenna, age_s(arrival, instant_ns, read_ns))
        try:
            solution = self._estimator.process(epoch)
        except Exception as error:  # One epoch must not cost a robot its heading for good.
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=60.0)
            self._health.saw_failure(repr(error))
            return
        self._outputs.publish(solution, stamp_ns)
        self._nmea.send(solution, age_s(arrivals[0], instant_ns, self._now_ns()))
        self._health.saw_solution(epoch, solution, time.monotonic())
        if solution.status is not Status.UNPAIRED:
            self._date.is_confirmed = solution.status not in _UNLOCATED

    def _on_second(self) -> None:
        self._follow_publishers()
        is_paused = self._is_paused()
        was_silent, self._is_silent = self._is_silent, self._health.all_silent(time.monotonic())
        # A pause may come between the halves of an epoch, and takes two looks at the clock to show.
        if was_silent and self._is_silent and not is_paused:
            self._accept(self._pairer.flush())
        if self._supply.tend():
            self._read_timer.reset()
        self._log_file_problems()
        situation = Situation(
            settings=self._settings,
            pairing=self._pairer.counts,
            ephemerides=len(self._estimator.orbits),
            file_problems=self._file_problems,
            is_paused=is_paused,
            nmea_problem=self._nmea.problem,
        )
        reports = self._health.report(time.monotonic(), situation)
        self._diagnostics.publish(reports)
        self._log_change(reports)

    def _follow_publishers(self) -> None:
        for source in self._inputs:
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

    def _log_file_problems(self) -> None:
        logged, self._file_problems = self._file_problems, self._supply.problems
        for problem in self._file_problems:
            if problem not in logged:
                self.get_logger().warning(problem)

    def _log_change(self, reports: list[Report]) -> None:
        summary, now_s = reports[0], time.monotonic()
        is_starting = self._logged[0] is None and now_s < self._started_s + _START_UP_S
        if is_starting and summary.values["status"] == "no_data":
            return
        state = summary.values["status"], [report.level for report in reports]
        if state == self._logged[0] or now_s - self._logged[1] < _LOG_GAP_S:
            return
        self._logged = state, now_s
        self._diagnostics.log(summary)
