"""One receiver: its connection, what it sends as stamped records, and its state in words."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cwls_attitude.devices.complaints import Complaints
from cwls_attitude.devices.configure.configurator import Configurator
from cwls_attitude.devices.flow import EpochFlow
from cwls_attitude.devices.level import Level
from cwls_attitude.devices.line import Line
from cwls_attitude.devices.link import Link, SharedPort, explained, open_link
from cwls_attitude.devices.outbox import Outbox
from cwls_attitude.devices.shortfall import Request, shortfalls
from cwls_attitude.formats.files.orbit_files import NavigationFile
from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.formats.reading import AntennaObservations, Record
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream
from cwls_attitude.formats.topics.channels import ChannelKeeper
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.settings.addresses import network_address
from cwls_attitude.settings.node_settings import ReceiverSettings

WAIT_S = 0.1

_RETRY_S = 1.0
_SILENCE_S = 2.0


class Clock(NamedTuple):
    """A steady clock for intervals, the clock of the stamps, and a way to wait."""

    steady_s: Callable[[], float] = time.monotonic
    stamp_ns: Callable[[], int] = time.time_ns
    sleep: Callable[[float], None] = time.sleep


class Arrival(NamedTuple):
    """An antenna's epoch, an ephemeris or the receiver's position, stamped by its first byte."""

    record: Record | ReceiverFix
    stamp_ns: int


class DeviceState(NamedTuple):
    """How a device is doing, a sentence with its name and the remedy, and its counts."""

    level: Level
    message: str
    values: dict[str, object]


class Device:
    """Holds a receiver's port or TCP connection, and opens it again when it is lost.

    Call `poll` in a loop. Stamps are only as good as the calls are prompt, so give each device a
    thread or a process, and call all its methods from there. Devices that share a `date` tell
    each other the week and GLONASS channels; `learn` does the same across processes. Nothing is
    written unless the settings have `configure` or a `corrections_topic`.

    A `nav_file` that cannot be read, or a serial port without pyserial, raises InputError.
    """

    def __init__(
        self,
        settings: ReceiverSettings,
        date: SharedDate | None = None,
        clock: Clock | None = None,
        connect: Callable[[str, int], Link] = open_link,
    ) -> None:
        self.settings = settings
        self._date, self._clock, self._connect = date or SharedDate(), clock or Clock(), connect
        self._channels = ChannelKeeper(self._date.glonass_channels)
        self._stream = ReceiverStream(settings.device, self._date)
        self._link: Link | None = None
        self._link_problem = "not opened yet"
        self._line = Line(None, 0.0)
        self._outbox, self._complaints = Outbox(), Complaints()
        self._configurator = Configurator(settings) if settings.configure else None
        self._opened_s = self._heard_s = self._empty_s = self._epoch_s = -math.inf
        self._started_s = -math.inf  # When the connection was opened, and first configured.
        self._counts = Counter(connections=0, bytes=0, ephemerides=0, positions=0)
        self._flows = [EpochFlow() for _ in settings.topics]
        self._epoch_time: GpsTime | None = None
        self._nav_file = NavigationFile(settings.nav_file) if settings.nav_file else None
        self._read_nav_file()

    @property
    def gnss_time(self) -> GpsTime | None:
        """The time of the latest epoch, unless that is long ago."""
        is_current = self._clock.steady_s() - self._epoch_s < self.settings.timeout_s
        return self._epoch_time if is_current else None

    def poll(self, wait_s: float = WAIT_S) -> list[Arrival]:
        """Return what the next bytes complete, waiting up to `wait_s` for them, or try to connect.

        Antennas are numbered as in `settings.topics`. An attempt over TCP may take two seconds.
        """
        try:
            if self._link:
                return self._exchange(self._link, wait_s)
            if self._clock.steady_s() - self._opened_s >= _RETRY_S:
                self._open()
            else:
                self._clock.sleep(wait_s)
        except SharedPort as shared:
            self._complaints.add(str(shared), self._clock.steady_s())
        except OSError as error:
            self.close()
            self._link_problem = explained(error)
        return []

    def send_corrections(self, data: bytes) -> None:
        """Queue RTCM, which `poll` writes as fast as the receiver takes it."""
        if self.settings.corrections_topic:
            self._outbox.add_corrections(data)

    def take_changes(self) -> list[str]:
        """Return a line for the log for each setting that was sent since the last call."""
        changes = self._configurator.take_changes() if self._configurator else []
        return [f"{self.settings.device}: {change}" for change in changes]

    def learn(self, ephemeris: Ephemeris) -> None:
        """Take the week and GLONASS channel from another source's orbit, for a stream without."""
        self._channels.learn(ephemeris, self._epoch_time)
        if not self._counts["ephemerides"] and is_plausible(ephemeris):
            self._date.suggest(ephemeris.toe)

    def follow_nav_file(self) -> None:
        """Read `nav_file` again if it has changed and is needed. Call about once a second."""
        if self._nav_file and self._stream.needs_date and self._nav_file.has_changed():
            self._read_nav_file()

    def state(self) -> DeviceState:
        """Say how the device is doing now."""
        now_s = self._clock.steady_s()
        warnings = list(self._warnings(now_s))
        level, message = self._condition(now_s, has_cause=bool(warnings))
        if warnings:
            level, message = max(level, Level.WARN), "; ".join([message, *warnings])
        return DeviceState(level, f"{self.settings.device}: {message}", self._values(now_s))

    def close(self) -> None:
        """End the connection. A further `poll` opens it again."""
        link, self._link = self._link, None
        if link:
            link.close()

    def _open(self) -> None:
        device, baud_rate = self.settings.device, self.settings.baud_rate
        self._opened_s = self._clock.steady_s()
        self._link = self._connect(device, baud_rate)
        now_s = self._clock.steady_s()
        self._heard_s = self._empty_s = self._epoch_s = self._started_s = now_s
        self._stream = ReceiverStream(device, self._date)
        self._line = Line(None if network_address(device, "tcp") else baud_rate, now_s)
        self._counts["connections"] += 1
        self._outbox.clear()
        self._forget_rates()
        if self._configurator:
            self._configurator.restart(self._line.baud_rate)

    def _forget_rates(self) -> None:
        for flow in self._flows:
            flow.restart()

    def _exchange(self, link: Link, wait_s: float) -> list[Arrival]:
        is_configuring = bool(self._configurator and self._configurator.is_running)
        self._outbox.flush(link, with_corrections=not is_configuring)
        waiting = link.read(0.0)
        data = waiting or link.read(wait_s)
        now_s, stamp_ns = self._clock.steady_s(), self._clock.stamp_ns()
        empty_s, self._empty_s = self._empty_s if waiting else now_s, now_s
        limit_s = self.settings.timeout_s
        # A pulled network cable gives no error. The search for a baud rate may outlast the limit.
        if not (data or is_configuring) and now_s - self._heard_s > limit_s:
            raise TimeoutError(f"nothing came for {limit_s:g} s")
        arrivals = self._decode(data, stamp_ns, now_s, empty_s) if data else []
        if self._configurator:
            self._configure(self._configurator, link, data, now_s)
        return arrivals

    def _configure(self, configurator: Configurator, link: Link, data: bytes, now_s: float) -> None:
        was_running = configurator.is_running
        self._started_s = now_s if configurator.is_first_run else self._started_s
        if command := configurator.step(data, now_s, self._epoch_s, self._line.baud_rate):
            self._outbox.command = command.data
            if command.baud_rate and command.baud_rate != self._line.baud_rate:
                link.set_baud_rate(command.baud_rate)
                self._line = Line(command.baud_rate, now_s)
        if was_running and not configurator.is_running:
            self._complaints.clear()
            self._forget_rates()

    def _decode(self, data: bytes, stamp_ns: int, now_s: float, empty_s: float) -> list[Arrival]:
        self._heard_s = now_s
        self._counts["bytes"] += len(data)
        self._complaints.read(data, now_s)
        found = self._stream.feed(data, stamp_ns, *self._line.add(len(data), now_s, empty_s))
        arrivals = [Arrival(*each) for each in found if self._admit(each.record, now_s)]
        fixes = self._stream.take_fixes()
        self._counts["positions"] += len(fixes)
        if self._stream.protocol and now_s - self._epoch_s > self.settings.timeout_s:
            self._stream = ReceiverStream(self.settings.device, self._date)  # It may have changed.
        return arrivals + [Arrival(*each) for each in fixes]

    def _admit(self, record: Record, now_s: float) -> bool:
        """Count a record, and tell whether it is of use."""
        if not isinstance(record, AntennaObservations):
            self._channels.learn(record, self._epoch_time)
            is_usable = is_plausible(record)
            self._counts["ephemerides" if is_usable else "skipped impossible orbits"] += 1
            return is_usable
        self._epoch_s, self._epoch_time = now_s, record.observations.time
        if record.antenna >= len(self._flows):
            self._counts["skipped epochs of further antennas"] += 1
        elif np.isnan(record.observations.pseudorange_m).all():
            self._counts["skipped epochs without a pseudorange"] += 1
        else:
            self._flows[record.antenna].add(record.observations.time, now_s)
            return True
        return False

    def _read_nav_file(self) -> None:
        if self._nav_file:
            for ephemeris in self._nav_file.read():
                self._channels.learn(ephemeris, self._epoch_time)
            if self._nav_file.date and not self._counts["ephemerides"]:
                self._date.suggest(self._nav_file.date)

    def _values(self, now_s: float) -> dict[str, object]:
        values: dict[str, object] = {"device": self.settings.device, **self._counts}
        values["protocol"] = self._stream.protocol
        values["baud_rate"] = self._line.baud_rate or ""
        values["used_baud"] = round(self._line.used_baud(now_s))
        for topic, flow in zip(self.settings.topics, self._flows, strict=True):
            values[f"epochs on {topic}"] = flow.arrivals.count
            values[f"lost epochs on {topic}"] = flow.lost
            values[f"rate_hz on {topic}"] = flow.arrivals.rate_hz(now_s)
        if self._configurator:
            values |= self._configurator.values(self._has_epochs(now_s))
        if self.settings.corrections_topic:
            values["correction bytes sent"] = self._outbox.sent_bytes
            values["correction bytes dropped"] = self._outbox.dropped_bytes
        return values | {f"skipped {cause}": n for cause, n in self._stream.skipped.items()}

    def _condition(self, now_s: float, has_cause: bool) -> tuple[Level, str]:
        """A guess at the remedy is left out where a warning has the cause."""
        if self._link is None:
            return Level.ERROR, f"{self._link_problem}; trying again every second"
        flows = zip(self.settings.topics, self._flows, strict=True)
        silent = [topic for topic, flow in flows if flow.is_silent(now_s)]
        if not silent:
            return Level.OK, f"receiving {self._stream.protocol}".rstrip()
        configurator, is_starting = self._configurator, now_s - self._started_s < _SILENCE_S
        if has_cause:
            return Level.ERROR, f"no observations for {', '.join(silent)}"
        if is_starting and configurator:
            return Level.WARN, "open, and switching the raw output on"
        if len(silent) < len(self._flows):
            remedy = (
                "the receiver must track that antenna and send its raw output on this port, if "
                f"{self._stream.protocol or 'its protocol'} can carry several"
            )
            return Level.ERROR, f"no observations for {', '.join(silent)}: {remedy}"
        if now_s - self._heard_s > _SILENCE_S:
            remedy = ": switch on the raw output on this port, or set configure"
            return Level.ERROR, "open, but nothing comes" + ("" if configurator else remedy)
        if is_starting:
            return Level.WARN, "open"
        return Level.ERROR, self._stream.why_no_observations()

    def _warnings(self, now_s: float) -> Iterator[str]:
        yield from (complaints := self._complaints.current(now_s))
        configurator = self._configurator
        if configurator and (problem := configurator.problem(self._has_epochs(now_s))):
            yield problem
        if self._link and not (configurator and configurator.is_first_run):
            request = configurator.request if configurator else Request()
            yield from shortfalls(self._flows, self._line, request, now_s, bool(complaints))

    def _has_epochs(self, now_s: float) -> bool:
        return not all(flow.is_silent(now_s) for flow in self._flows)
