"""Unicore's commands, as in the reference manual of the N4 products."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cwls_attitude.devices.configure.dialogue import (
    PAUSE,
    Command,
    Kind,
    Step,
    line,
    ok_or_reason,
)
from cwls_attitude.devices.configure.make import Make, RawLog

_REPLY = re.compile(rb"\$command,[ -~]{0,200}?response:? *([ -)+-~]{1,200})\*")
_OWN_PORT = re.compile(rb"<LOGLIST (COM\d)")
_PORT_SPEED = re.compile(rb"\$CONFIG,(COM\d),CONFIG \1 (\d+)")
_LOGS = ({"OBSVMB": 12, "OBSVMCMPB": 138}, {"OBSVHB": 13, "OBSVHCMPB": 139})  # By antenna.


class Unicore(Make):
    """A log goes to the port that asks for it. All its ports are serial."""

    protocol, query, reply = "Unicore", b"\r\nVERSIONA\r\n", _REPLY

    def greet(self, baud_rate: int) -> Step[Sequence[str]]:
        """LOGLIST names our port, but is not in the manual. Else it is one that has our speed."""
        if own := _OWN_PORT.search((yield from _ask("LOGLIST"))):
            return [own[1].decode()]
        speeds = _PORT_SPEED.findall((yield from _ask("CONFIG")))
        return [port.decode() for port, speed in speeds if int(speed) == baud_rate] or ["COM1"]

    def speed(self, port: str, baud_rate: int) -> Command:
        return _line(f"CONFIG {port} {baud_rate}")

    def prepare(self) -> Step[None]:
        """Older firmware has no QZSSEPH, and puts those orbits into GPSEPH."""
        for log in ("GPSEPHB", "GLOEPHB", "GALEPHB", "BDSEPHB"):
            yield _line(f"{log} ONCHANGED")
        yield _line("QZSSEPHB ONCHANGED", Kind.OPTIONAL)
        yield _line(f"BESTNAVB {self.period_ms / 1000:g}")

    def logs(self, antenna: int) -> Sequence[RawLog]:
        return [
            RawLog(
                _line(f"{log} {self.period_ms / 1000:g}"), _line(f"UNLOG {log}"), _header(number)
            )
            for log, number in _LOGS[antenna].items()
        ]


def _ask(text: str) -> Step[bytes]:
    """Return the answer to a query, whose lines follow the acknowledgement."""
    reply = yield _line(text, Kind.QUERY)
    return reply.heard + (yield PAUSE).heard


def _line(text: str, kind: Kind = Kind.REQUIRED) -> Command:
    return line(text, ok_or_reason(_REPLY), kind)


def _header(number: int) -> re.Pattern[bytes]:
    return re.compile(rb"\xaa\x44\xb5.\x%02x\0(..)" % number, re.DOTALL)
