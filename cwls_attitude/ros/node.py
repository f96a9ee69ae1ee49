"""The attitude node: observations in, through the pairer and the estimator, attitude out."""

from __future__ import annotations

import time
import traceback
from collections import deque
from typing import Any
from weakref import WeakKeyDictionary

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.pairing import Pairer
from cwls_attitude.formats.config import NODE_NAME
from cwls_attitude.formats.inputs import read_ephemerides
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.signals import USED_SYSTEMS, satellite_name
from cwls_attitude.ros.health import Health, Level, Report
from cwls_attitude.ros.inputs import Input, antennas_by_topic
from cwls_attitude.ros.interfaces import OBSERVATIONS_DEPTH
from cwls_attitude.ros.outputs import Outputs
from cwls_attitude.ros.parameters import declare_config, follow_changes

_BURST_GAP_S = 0.02  # A burst of ephemerides has ended after this long without a new one.
_MAX_HOLD_S = 3.0
_LOG_GAP_S = 5.0


class AttitudeNode(Node):
    """Takes the options of `rclpy.node.Node`. Invalid settings raise InputError.

    Its callbacks share one mutually exclusive group, so any executor will do.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(NODE_NAME, automatically_declare_parameters_from_overrides=True, **options)
        config = declare_config(self)
        names = [source.name for source in config.inputs]
        self._estimator = Estimator(config.estimator)
        self._pairer = Pairer(len(names))
        self._stamps_ns: WeakKeyDictionary[Observations, int] = WeakKeyDictionary()
        self._held: deque[tuple[float, Epoch]] = deque(maxlen=OBSERVATIONS_DEPTH)
        self._orbits_changed = False
        self._logged: tuple[object, float] = (None, time.monotonic() - _LOG_GAP_S)
        self._load_orbits(config.node.nav_file)

        try:  # Outputs first, so that whoever sees the subscriptions can see the publishers.
            self._outputs = Outputs(self, config)
            self._inputs = [
                Input(self, topic, antennas, self._on_observations, self._on_ephemeris)
                for topic, antennas in antennas_by_topic(self, config).items()
            ]
        except (RuntimeError, TypeError, AttributeError, AssertionError, ValueError) as error:
            if isinstance(error, InputError) or not self.get_parameters_by_prefix("qos_overrides"):
                raise
            raise InputError(f"qos_overrides: {error}") from None
        self._health = Health(names, [i.state for i in self._inputs], config.node.silence_s)
        follow_changes(self, config, lambda new: self._estimator.reconfigure(new.estimator))

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # Simulated time may stand still.
        self.create_timer(1.0, self._on_second, clock=steady)
        self._hold_timer = self.create_timer(_BURST_GAP_S, self._process_held, clock=steady)
        self._hold_timer.cancel()

    def _load_orbits(self, nav_file: str) -> None:
        try:
            for ephemeris in read_ephemerides(nav_file) if nav_file else ():
                self._estimator.orbits.add(ephemeris)
        except (InputError, OSError) as error:
            raise InputError(f"nav_file: {error}") from None

    def _on_ephemeris(self, ephemeris: Ephemeris) -> None:
        if self._estimator.orbits.add(ephemeris):
            self._orbits_changed = True
        elif chr(ephemeris.system) in USED_SYSTEMS and not is_plausible(ephemeris):
            name = satellite_name(ephemeris.system, ephemeris.prn)
            self._inputs[0].state.count_malformed(f"the orbit of {name} is impossible")

    def _on_observations(self, antenna: int, observations: Observations, stamp_ns: int) -> None:
        now_s = time.monotonic()
        self._health.saw_observations(antenna, observations, now_s)
        self._stamps_ns[observations] = stamp_ns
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
        first = next(observations for observations in epoch if observations is not None)
        try:
            solution = self._estimator.process(epoch)
        except Exception as error:  # One epoch must not cost a robot its heading for good.
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=60.0)
            self._health.saw_failure(repr(error))
            return
        self._outputs.publish(solution, self._stamps_ns.get(first, 0))
        self._health.saw_solution(epoch, solution, time.monotonic())

    def _on_second(self) -> None:
        for source in self._inputs:
            source.follow_publishers()
        if self._health.all_silent(time.monotonic()):
            self._accept(self._pairer.flush())
        held = len(self._estimator.orbits)
        reports = self._health.report(time.monotonic(), self._pairer.counts, held)
        self._outputs.publish_diagnostics(reports)
        self._log_change(reports)

    def _log_change(self, reports: list[Report]) -> None:
        summary, now_s = reports[0], time.monotonic()
        state = summary.values["status"], [report.level for report in reports]
        if state == self._logged[0] or now_s - self._logged[1] < _LOG_GAP_S:
            return
        self._logged = state, now_s
        if summary.level is Level.OK:
            self.get_logger().info(summary.message)
        else:
            self.get_logger().warning(summary.message)
