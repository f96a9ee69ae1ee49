"""What the attitude node does, from devices to NMEA and files, with no ROS."""

from __future__ import annotations

import contextlib
import threading
import time
from collections import deque

from cwls_attitude.cli.live_devices import Devices, antennas_by_device
from cwls_attitude.cli.live_files import LiveFiles
from cwls_attitude.cli.screen import View
from cwls_attitude.cli.summary import Summary
from cwls_attitude.compass.compass import Compass
from cwls_attitude.devices.device import Arrival
from cwls_attitude.devices.level import Level
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.config import Config
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.live.health import Health, Situation
from cwls_attitude.live.orbit_supply import OrbitSupply
from cwls_attitude.live.pipeline import Pipeline
from cwls_attitude.live.traffic import TopicState

_WAIT_S = 0.05
_VIEW_GAP_S = 0.2
_MAX_BACKLOG_S = 10.0  # Beyond this the waiting epochs are given up, to return to the present.
_ROUGH_SIGMA_M = 0.03  # With it the check of the rig bears errors of up to 17 cm.
_ROUGH = f"for a heading from rough positions, set position_sigma_m: {_ROUGH_SIGMA_M}"
_NO_ORBITS = (
    "a satellite takes half a minute to send its orbit; if none comes, switch on the receiver's "
    "orbit output, as configure does, or set nav_file"
)


class LiveRun:
    """Call `run` in a thread. Any other may read `view`; `summary` is for afterwards."""

    def __init__(self, config: Config, files: LiveFiles) -> None:
        self._config, self._files = config, files
        self._names = [source.name for source in config.inputs]
        self._antennas = antennas_by_device(config)
        self._compass, date = Compass(config.estimator), SharedDate()
        self._supply = OrbitSupply(self._compass.orbits, config.node, date)
        self._devices = Devices(config, date, files.record)
        self._sources = [
            TopicState(config.inputs[antennas[0]].device, antennas, publishers=1)
            for antennas in self._antennas
        ]
        self._orbit_source = TopicState("the devices", is_for_orbits=True)
        sources = [*self._sources, self._orbit_source]
        self._health = Health(self._names, sources, config.node.silence_s)
        self._pipeline = Pipeline(
            config, self._compass, self._health, date, time.monotonic_ns, self._on_failure
        )
        self._waiting: deque[tuple[float, Epoch]] = deque()
        self._latest: dict[object, Solution] = {}  # By status.
        self._given_up, self._failure = 0, ""
        self.summary = Summary(self._names)
        self.view = self._look("")

    def run(self, stop: threading.Event, end_s: float) -> None:
        """Work until `stop` is set or the steady clock reads `end_s`. Then release the ports."""
        with contextlib.closing(NmeaOutput(self._config.node.nmea_output)) as nmea, self._devices:
            viewed_s = tended_s = 0.0
            while not stop.is_set() and time.monotonic() < end_s:
                is_busy = self._supply.read_on() or self._waiting
                for number, arrival in self._devices.take(0.0 if is_busy else _WAIT_S):
                    self._accept(number, arrival)
                if self._waiting:
                    self._process(self._next_epoch(), nmea)
                now_s = time.monotonic()
                if now_s - tended_s >= 1.0:
                    self._tend(now_s)
                    tended_s = now_s
                if now_s - viewed_s >= _VIEW_GAP_S:
                    self.view, viewed_s = self._look(nmea.problem), now_s
            self.view = self._look(nmea.problem)
        self._supply.save()

    @property
    def problems(self) -> list[str]:
        """What went wrong beside the epochs, and is still worth saying at the end."""
        slow = f"this computer was too slow for {self._given_up} epochs: lower the rate"
        lost = [slow if self._given_up else "", self._failure]
        return [*filter(None, lost), *self._files.problems]

    def _accept(self, device: int, arrival: Arrival) -> None:
        record, now_s = arrival.record, time.monotonic()
        if isinstance(record, Ephemeris):
            self._supply.add(record)
        elif isinstance(record, AntennaObservations):
            antenna = self._antennas[device][record.antenna]
            epochs = self._pipeline.pair(antenna, record.observations, arrival.stamp_ns)
            self._waiting.extend((now_s, epoch) for epoch in epochs)

    def _next_epoch(self) -> Epoch:
        if time.monotonic() - self._waiting[0][0] > _MAX_BACKLOG_S:
            self._given_up += len(self._waiting) - 1
            self._waiting = deque([self._waiting[-1]])
        return self._waiting.popleft()[1]

    def _process(self, epoch: Epoch, nmea: NmeaOutput) -> None:
        if solution := self._pipeline.solve(self._pipeline.stamp(epoch), nmea):
            self._files.write(solution)
            self.summary.add(solution)
            self._latest[solution.status.value] = solution

    def _on_failure(self, error: Exception) -> None:
        self._failure = f"an epoch was lost to an internal error: {error!r}"

    def _tend(self, now_s: float) -> None:
        if self._health.all_silent(now_s):
            self._waiting.extend((now_s, epoch) for epoch in self._pipeline.pairer.flush())
        self._supply.tend()

    def _look(self, nmea_problem: str) -> View:
        held, antennas = len(self._compass.orbits), dict.fromkeys(self._names, "")
        for source, state in zip(self._sources, self._devices.states, strict=True):
            source.problem = "" if state.level is Level.OK else state.message
            for index in source.antennas:
                antennas[self._names[index]] = source.topic if source.problem else state.message
        self._orbit_source.problem = "" if held else _NO_ORBITS
        settings = self._config.estimator
        situation = Situation(settings, self._pipeline.pairer.counts, held, self._supply.problems)
        report = self._health.report(time.monotonic(), situation)[0]
        status, _, remedy = report.message.partition(": ")
        is_strict = status == Status.RIG_MISMATCH and settings.position_sigma_m < _ROUGH_SIGMA_M
        remedies = [remedy, _ROUGH if is_strict else "", nmea_problem, *self.problems]
        values = report.values
        facts = {
            "Epochs": f"{values.get('epochs_fixed', 0)} of {values['epochs']} fixed, "
            f"{float(str(values['epoch_rate_hz'])):.1f} a second",
            "Orbits": str(held),
            "NMEA": self._config.node.nmea_output,
        }
        return View(status, self._latest.get(status), [*filter(None, remedies)], antennas, facts)
