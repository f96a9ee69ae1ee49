"""NovAtel's commands, and what Bynav's receivers do differently."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cwls_attitude.devices.configure.dialogue import (
    PAUSE,
    Command,
    Kind,
    Step,
    arrival_of,
    line,
    ok_or_reason,
)
from cwls_attitude.devices.configure.make import Make, RawLog

_REPLY = re.compile(rb"<(OK|ERROR[ -~]{0,200})[\r\n]")
_SERIAL_PROMPT = re.compile(rb"\[(COM\d)\]")
_BYNAV_VERSION = b"$BDVER,"
_LOGS = (("RANGEB", 43), ("RANGECMPB", 140))
_GALILEO_INAV = re.compile(rb"\xaa\x44\x12\x1c\x1d\x05")  # The header of log 1309.
_ORBITS_S = 1.0  # ONCHANGED begins with the orbits that the receiver holds.


class Novatel(Make):
    """A log goes to the port that asks for it, and the prompt names that port."""

    protocol, query, reply = "NovAtel", b"\r\nVERSIONA\r\n", _REPLY  # Its refusal is short.
    _is_bynav, _port = False, ""

    def greet(self, baud_rate: int) -> Step[Sequence[str]]:
        reply = yield _line("LOG VERSION", Kind.QUERY)
        heard = reply.heard + (yield PAUSE).heard
        if _BYNAV_VERSION in heard:
            self._is_bynav = True
            self.slow_remedy = (  # An M20 kept it over a reset, and cannot be set back to 1.
                f"send 'SET OBSFREQ {self.settings.rate_hz:g}' to this Bynav once; configure does "
                "not, since the receiver saves it"
            )
        self._port = prompt[1].decode() if (prompt := _SERIAL_PROMPT.search(heard)) else ""
        return [self._port] if self._port else []

    def speed(self, port: str, baud_rate: int) -> Command:
        return _line(f"SERIALCONFIG {port} {baud_rate}")

    def prepare(self) -> Step[None]:
        """Bynav's ONCHANGED may flood the line. Its ONTIME sends one satellite's orbit a period."""
        when = "ONTIME 1" if self._is_bynav else "ONCHANGED"
        yield _line(f"LOG GPSEPHEMB {when}")
        for system in ("GLO", "BDS", "QZSS"):
            yield _line(f"LOG {system}EPHEMERISB {when}", Kind.OPTIONAL)
        if self._is_bynav or not (yield from _galileo_inav()):
            yield _line(f"LOG GALEPHEMERISB {when}", Kind.OPTIONAL)
        yield _line(f"LOG BESTPOSB ONTIME {self.period_ms / 1000:g}")

    def logs(self, antenna: int) -> Sequence[RawLog]:
        """Bynav accepts RANGE, and sends nothing."""
        suffix = "_1" * antenna
        return [
            RawLog(
                _line(f"LOG {log}{suffix} ONTIME {self.period_ms / 1000:g}"),
                _line(f"UNLOG {log}{suffix}"),
                _header(number, antenna),
            )
            for log, number in (_LOGS[::-1] if self._is_bynav else _LOGS)
        ]

    def finish(self) -> Step[None]:
        """A NovAtel's port that takes RTCM takes no more commands. A Bynav's can take both."""
        if self.settings.corrections_topic:
            is_auto = self._is_bynav and self._port
            modes = f"{self._port} AUTO AUTO" if is_auto else "THISPORT RTCMV3 NOVATEL"
            yield _line(f"INTERFACEMODE {modes} ON")


def _galileo_inav() -> Step[bool]:
    """Ask for Galileo's orbits in the newer log, and tell whether any come."""
    reply = yield _line("LOG GALINAVEPHEMERISB ONCHANGED", Kind.OPTIONAL)
    if reply.refusal or _GALILEO_INAV.search(reply.heard):
        return not reply.refusal
    wait = Command("Galileo's orbits", b"", arrival_of(_GALILEO_INAV), Kind.QUERY, _ORBITS_S)
    return (yield wait).is_accepted


def _line(text: str, kind: Kind = Kind.REQUIRED) -> Command:
    return line(text, ok_or_reason(_REPLY), kind)


def _header(number: int, antenna: int) -> re.Pattern[bytes]:
    source = rb"\x01" if antenna else rb"[\0\x02]"  # Older receivers call their only antenna 2.
    return re.compile(rb"\xaa\x44\x12\x1c\x%02x\0%s.(..)" % (number, source), re.DOTALL)
