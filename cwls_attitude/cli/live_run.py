"""What the attitude node does, from devices to NMEA and files, with no ROS."""

from __future__ import annotations

import threading
import time

from cwls_attitude.cli.live_devices import Devices, antennas_by_device
from cwls_attitude.cli.live_files import LiveFiles
from cwls_attitude.cli.screen import View
from cwls_attitude.cli.summary import Summary
from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.pose import BodyPose
from cwls_attitude.devices.level import Level
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.nmea.sentences import SentenceSet
from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.gate import Gate
from cwls_attitude.live.health import Health, Situation
from cwls_attitude.live.notices import Notices
from cwls_attitude.live.orbit_supply import OrbitSupply
from cwls_attitude.live.pipeline import Pipeline, Sink
from cwls_attitude.live.pose_relay import SolvedEpoch
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.settings.config import Config

_WAIT_S = 0.05
_VIEW_GAP_S = 0.2
_FINISH_S = 1.0  # For the epochs that wait at the end. The rest of them is counted as skipped.
_ROUGH_SIGMA_M = 0.03  # With it the check of the rig bears errors of up to 17 cm.
_ROUGH = f"for a heading from rough positions, set position_sigma_m: {_ROUGH_SIGMA_M}"
_NO_ORBITS = (
    "a satellite takes half a minute to send its orbit; if none comes, switch on the receiver's "
    "orbit output, as configure does, or set nav_file"
)


class LiveRun(Sink):
    """Call `run` in a thread, then `close`. Any thread may read `view`; `summary` is for later."""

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
        self._system = SystemClock()
        self._nmea = NmeaOutput(config.node.nmea_output, SentenceSet.of(config.node))
        self._gate = Gate(0.0, self._nmea, Notices(self._system.now_s))
        self._pipeline = Pipeline(
            config, self._compass, self._health, date, self._system, self._gate, self
        )
        self._latest: dict[object, Solution] = {}  # By status.
        self._failure = ""
        self.summary = Summary(self._names)
        self.view = self._look()

    def run(self, stop: threading.Event, end_s: float) -> None:
        """Work until `stop` is set or `time.monotonic` reads `end_s`. Then release the ports."""
        with self._devices:
            self._work(stop, end_s)
        self._finish()
        self._supply.save()

    def close(self) -> None:
        """Tell NMEA's listeners that the heading has ended."""
        self._nmea.close()

    @property
    def changes(self) -> list[str]:
        """The settings that were sent to the receivers so far. Any thread may read them."""
        return list(self._devices.changes)

    @property
    def problems(self) -> list[str]:
        """What went wrong beside the epochs, and is still worth saying at the end."""
        return [*filter(None, [self._failure]), *self._files.problems]

    def on_solution(self, solution: Solution, stamp_ns: int, with_tf: bool) -> None:
        """Keep an epoch's result."""
        self.summary.add(solution)
        self._latest[solution.status.value] = solution

    def wants_pose(self, solution: Solution) -> bool:
        """Tell whether there is a table."""
        return self._files.has_table

    def on_epoch_pose(self, solved: SolvedEpoch, pose: BodyPose | None, with_tf: bool) -> None:
        """Write an epoch's row."""
        self._files.write(solved.solution, pose.position if pose else None)

    def on_epoch_failure(self, error: Exception) -> None:
        """Keep an internal error."""
        self._failure = f"an epoch was lost to an internal error: {error!r}"

    def _work(self, stop: threading.Event, end_s: float) -> None:
        viewed_s, tended_s, is_busy = 0.0, 0.0, False
        while not stop.is_set() and time.monotonic() < end_s:
            self._take(0.0 if self._supply.read_on() or is_busy else _WAIT_S)
            is_busy = self._pipeline.step(self._system.now_ns())
            now_s = self._system.now_s()
            if now_s - tended_s >= 1.0:
                self._tend(now_s)
                tended_s = now_s
            if now_s - viewed_s >= _VIEW_GAP_S:
                self.view, viewed_s = self._look(), now_s
        self.view = self._look()

    def _finish(self) -> None:
        """Solve or count every epoch that was read."""
        self._take(0.0)
        self._pipeline.flush()
        end_s = time.monotonic() + _FINISH_S
        while time.monotonic() < end_s and self._pipeline.step(self._system.now_ns()):
            pass
        self._pipeline.abandon()
        self.summary.add_skipped(self._gate.skipped["epochs"])

    def _take(self, wait_s: float) -> None:
        taken = list(self._devices.take(wait_s))
        self._system.look()
        for device, (record, stamp_ns), receipt in taken:
            if isinstance(record, Ephemeris):
                self._supply.add(record)
            elif isinstance(record, AntennaObservations):
                antenna = self._antennas[device][record.antenna]
                self._pipeline.add_observations(antenna, record.observations, receipt)
            elif isinstance(record, ReceiverFix) and self._antennas[device][0] == 0:
                self._pipeline.poses.add_fix(stamp_ns, record.position())

    def _tend(self, now_s: float) -> None:
        if self._health.all_silent(now_s):
            self._pipeline.flush()
        self._supply.tend()

    def _look(self) -> View:
        held, antennas = len(self._compass.orbits), dict.fromkeys(self._names, "")
        for source, state in zip(self._sources, self._devices.states, strict=True):
            source.problem = "" if state.level is Level.OK else state.message
            for index in source.antennas:
                antennas[self._names[index]] = source.topic if source.problem else state.message
        self._orbit_source.problem = "" if held else _NO_ORBITS
        settings = self._config.estimator
        situation = Situation(settings, self._pipeline.pairer.counts, held, self._supply.problems)
        report = self._health.report(self._system.now_s(), situation)[0]
        status, _, remedy = report.message.partition(": ")
        is_strict = status == Status.RIG_MISMATCH and settings.position_sigma_m < _ROUGH_SIGMA_M
        remedies = [remedy, _ROUGH if is_strict else "", *self._gate.problems(), *self.problems]
        values = report.values
        facts = {
            "Epochs": f"{values.get('epochs_fixed', 0)} of {values['epochs']} fixed, "
            f"{float(str(values['epoch_rate_hz'])):.1f} a second",
            "Orbits": str(held),
            "NMEA": self._config.node.nmea_output,
            "Sent": f"{len(self.changes)} settings, listed at the end" if self.changes else "",
        }
        return View(status, self._latest.get(status), [*filter(None, remedies)], antennas, facts)
