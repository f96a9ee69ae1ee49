"""What has been seen lately, put into words: the state, its cause and the remedy.

Times in seconds are those of any steady clock, and are passed in.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cwls_attitude.devices.level import Level
from cwls_attitude.devices.pulse import Pulse
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.gnss.account import Account, in_words
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.pairing import PairingCounts
from cwls_attitude.live.report import Report, solution_values
from cwls_attitude.live.traffic import AntennaState, TopicState
from cwls_attitude.settings.rig_notes import tilt_advice, tilt_warning

_PAIRING_COUNTS = ("paired", "unpaired", "duplicate", "late", "wild")
_RTCM = "rtcm_msgs/msg/Message"


class Situation(NamedTuple):
    """What the rest of the node knows at the time of a report."""

    settings: Settings
    pairing: Sequence[PairingCounts]
    ephemerides: int
    file_problems: Sequence[str] = ()
    is_paused: bool = False  # Simulated time has run, and now stands still.
    output_problems: Sequence[str] = ()
    timing: Mapping[str, object] = {}  # Figures of the clock model and the gate.
    imu: Report | None = None


class Health:
    """Follows inputs and results, and reports on them."""

    def __init__(self, names: Sequence[str], topics: list[TopicState], silence_s: float) -> None:
        source = {index: topic for topic in topics for index in topic.antennas}
        self._antennas = [AntennaState(name, source[index]) for index, name in enumerate(names)]
        self._topics = topics
        self._silence_s = silence_s
        self._statuses: Counter[str] = Counter()
        self._solutions, self._fixes = Pulse(), Pulse()
        self._latest: Solution | None = None
        self._latest_s = -math.inf
        self._failure = ""

    def saw_observations(self, index: int, observations: Observations, now_s: float) -> None:
        """Note an antenna's message."""
        antenna = self._antennas[index]
        antenna.arrivals.beat(now_s)
        antenna.latest = observations
        antenna.timeliness.tags.append(observations.time)
        antenna.unpaired_since_s = min(antenna.unpaired_since_s, now_s)

    def saw_lag(self, index: int, lag_s: float) -> None:
        """Note how long after its measurement an antenna's message came."""
        self._antennas[index].timeliness.lags_s.append(lag_s)

    def saw_solution(self, epoch: Epoch, solution: Solution, now_s: float) -> None:
        """Note an epoch and its result."""
        self._statuses[solution.status.value] += 1
        self._solutions.beat(now_s)
        if solution.fixed:
            self._fixes.beat(now_s)
        present = [a for a, seen in zip(self._antennas, epoch, strict=True) if seen is not None]
        for antenna in self._antennas:
            if (antenna in present and len(present) > 1) or self._is_silent(antenna, now_s):
                antenna.unpaired_since_s = math.inf
        # The spare epochs of a faster receiver must not hide the state of the paired ones.
        if solution.status is not Status.UNPAIRED or now_s - self._latest_s > self._patience_s():
            self._latest, self._latest_s = solution, now_s

    def saw_failure(self, cause: str) -> None:
        """Note an epoch that was lost to an error in this program."""
        self._statuses["internal_error"] += 1
        self._failure = cause

    def all_silent(self, now_s: float) -> bool:
        """Tell whether no antenna has been heard of late."""
        return all(self._is_silent(antenna, now_s) for antenna in self._antennas)

    def report(self, now_s: float, situation: Situation) -> list[Report]:
        """Report on the attitude, the antennas, an IMU and the orbits. Faults that passed too."""
        parts = [self._antenna_report(antenna, now_s) for antenna in self._antennas]
        for part, counts in zip(parts, situation.pairing, strict=True):
            part.values.update({name: getattr(counts, name) for name in _PAIRING_COUNTS})
        signals = self._latest.signals if self._latest else Account()
        for index, part in enumerate(parts):
            texts = in_words(signals.of_antenna(index))
            part.values.update({f"signals {system}": text for system, text in texts.items()})
        parts.append(self._orbit_report(situation.ephemerides, situation.file_problems))
        reports = [self._attitude_report(parts, now_s, situation), *parts]
        if situation.imu:
            reports.insert(-1, situation.imu)
        if situation.is_paused and self.all_silent(now_s):
            paused = "no_data: paused, as /clock stands still"
            reports[:-1] = [r._replace(level=Level.WARN, message=paused) for r in reports[:-1]]
        self._failure = ""
        for topic in self._topics:
            topic.malformed_reported = topic.malformed
        return reports

    def _patience_s(self, *antennas: AntennaState) -> float:
        intervals_s = (antenna.arrivals.interval_s() for antenna in antennas or self._antennas)
        return max(self._silence_s, 3 * max(intervals_s))

    def _is_silent(self, antenna: AntennaState, now_s: float) -> bool:
        return antenna.arrivals.age_s(now_s) > self._patience_s(antenna)

    def _antenna_report(self, antenna: AntennaState, now_s: float) -> Report:
        source, arrivals, latest = antenna.source, antenna.arrivals, antenna.latest
        if self._is_silent(antenna, now_s):
            level, message = Level.ERROR, f"{antenna.name} is silent: {self._why_silent(antenna)}"
        elif apart := self._why_unpaired(antenna, now_s):
            level, message = Level.ERROR, f"{antenna.name}'s epochs never pair: {apart}"
        elif complaint := source.complaint() or antenna.timeliness.complaint():
            level, message = Level.WARN, f"{antenna.name}: {complaint}"
        else:
            level, message = Level.OK, "receiving"
        values = source.values() | {"epochs": arrivals.count, "rate_hz": arrivals.rate_hz(now_s)}
        if latest is not None:
            values["age_s"] = f"{arrivals.age_s(now_s):.1f}"
            values["gps_time"] = latest.time
            values["satellites"] = len(set(latest.satellite_id.tolist()))
            values["signals"] = len(latest)
            values |= antenna.timeliness.values()
        return Report(f"antenna {antenna.name}", level, message, values)

    def _why_silent(self, antenna: AntennaState) -> str:
        source = antenna.source
        first = self._antennas[source.antennas[0]]
        if complaint := source.complaint():
            return complaint
        if not source.publishers:
            return (
                f"nobody publishes {source.topic}; start its driver or correct {antenna.name}.topic"
            )
        if first.arrivals.count and not antenna.arrivals.count:
            return f"{source.topic} carries only {first.name}; correct {antenna.name}.topic"
        if source.messages and source.type_name == _RTCM and not antenna.arrivals.count:
            return (
                f"no observations come on {source.topic}; RTCM 3 needs MSM 4 to 7, and ephemerides "
                "or nav_file to tell the week"
            )
        if source.skipped and not antenna.arrivals.count:
            return f"no observations come on {source.topic}; skipped {', '.join(source.skipped)}"
        return f"no observations come on {source.topic}; check the receiver and its raw output"

    def _why_unpaired(self, antenna: AntennaState, now_s: float) -> str:
        if now_s - antenna.unpaired_since_s <= self._patience_s() or antenna.latest is None:
            return ""
        for other in self._antennas:
            if other is not antenna and other.latest and not self._is_silent(other, now_s):
                ahead_s = antenna.latest.time - other.latest.time
                return (
                    f"its latest GNSS time is {ahead_s:+.3f} s from {other.name}'s; the receivers "
                    "must measure at the same instants of GPS time"
                )
        return ""

    def _orbit_report(self, ephemerides: int, file_problems: Sequence[str]) -> Report:
        sources = [topic for topic in self._topics if topic.is_for_orbits]
        complaints = [topic.complaint() for topic in sources if not topic.antennas]
        complaint = "; ".join(filter(None, [*complaints, *file_problems]))
        if not ephemerides:
            remedy = f"publish them on {sources[0].topic} or set nav_file"
            if any(topic.messages for topic in sources if not topic.antennas):
                remedy = "none is complete yet; a satellite takes half a minute to send its own"
            level, message = Level.ERROR, f"no ephemeris: {complaint or remedy}"
        elif self._latest and self._latest.status is Status.NO_EPHEMERIS:
            causes = filter(None, [self._latest.reason, complaint])
            level, message = Level.ERROR, f"no ephemeris: {'; '.join(causes)}"
        else:
            level, message = (Level.WARN, complaint) if complaint else (Level.OK, "available")
        values: dict[str, object] = {"held": ephemerides}
        if self._latest and (lacking := self._latest.signals.systems_without_orbits()):
            values["systems without orbits"] = ", ".join(lacking)
        for number, topic in enumerate(sources, start=1):
            suffix = f" {number}" if number > 1 else ""
            values |= {key + suffix: value for key, value in topic.values().items()}
        return Report("ephemerides", level, message, values)

    def _attitude_report(self, parts: list[Report], now_s: float, situation: Situation) -> Report:
        is_fresh = self._solutions.age_s(now_s) <= self._patience_s()
        solution = self._latest if is_fresh else None
        status = solution.status.value if solution else "no_data"
        causes = [part.message for part in parts if part.level is not Level.OK]
        if solution:
            is_explained = causes and solution.status in (Status.UNPAIRED, Status.NO_EPHEMERIS)
            causes += [] if is_explained else [solution.reason]
            causes += solution.warnings
        imu = situation.imu
        if imu and imu.level is not Level.OK:  # The solution's warnings may name its fault too.
            causes = [cause for cause in causes if cause != imu.values["reason"]] + [imu.message]
        if self._failure:
            causes.append(f"an epoch was lost to an internal error: {self._failure}")
        attitude = solution.attitude if solution else None
        causes.append(tilt_warning(situation.settings, attitude, has_imu=bool(imu)))
        message = "; ".join(filter(None, [*causes, *situation.output_problems]))
        if solution and solution.fixed:
            level = Level.WARN if message else Level.OK
        else:
            level = max(Level.WARN if solution else Level.ERROR, *(part.level for part in parts))
        values: dict[str, object] = {
            "status": status,
            "epochs": self._solutions.count,
            "epoch_rate_hz": self._solutions.rate_hz(now_s),
            "fix_rate_hz": self._fixes.rate_hz(now_s),
            **{f"epochs_{word}": count for word, count in self._statuses.items()},
            **situation.timing,
            **(solution_values(solution, [a.name for a in self._antennas]) if solution else {}),
        }
        if imu:
            values["fused_status"] = imu.values["status"]
        elif advice := tilt_advice(situation.settings):
            values["advice"] = advice
        return Report("attitude", level, f"{status}: {message}" if message else status, values)
