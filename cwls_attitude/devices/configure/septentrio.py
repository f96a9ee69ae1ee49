"""Septentrio's commands, as in the mosaic-X5's reference guide."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cwls_attitude.devices.configure.dialogue import (
    PAUSE,
    Command,
    Kind,
    Obstacle,
    Reply,
    Step,
    arrival_of,
    line,
)
from cwls_attitude.devices.configure.login import credentials, netrc_name
from cwls_attitude.devices.configure.make import Make, RawLog

_PROMPT = re.compile(rb"((?:COM|USB|OTG|IP[SR]?|BT)\d\d?)>")
_REPLY = re.compile(rb"\$R([:;!?]) ?([ -~]{0,200})[\r\n]")
_STREAM = re.compile(rb"SBFOutput, *Stream(\d+), *(\w+), *([\w+]+)")
_MEAS_EPOCH = re.compile(rb"\$@..\xbb[\x0f\x2f\x4f\x6f](..)", re.DOTALL)  # 4027, revisions 0 to 3.
_ORBITS = "GPSNav+GLONav+GALNav+BDSNav+QZSNav"
_BLOCKS = f"MeasEpoch+PVTGeodetic+{_ORBITS}"
_LAST_STREAM = 10  # Users and drivers fill them from the first.
_ESCAPES = str.maketrans({'"': "%%DQ", "'": "%%SQ", "$": "%%DL", "&": "%%AM", ",": "%%CM"})


class Septentrio(Make):
    """Its commands must name the port, which its prompt tells, and a stream that is free."""

    # Ten S make a port take commands again after it has taken corrections.
    protocol, query, reply = "SBF", b"\r\nSSSSSSSSSS\r\n", _PROMPT
    max_antennas = 1  # One block holds them all.
    _port, _stream = "", _LAST_STREAM

    def greet(self, baud_rate: int) -> Step[Sequence[str]]:
        reply = yield Command(
            "the call for its prompt", self.query, arrival_of(_PROMPT), Kind.QUERY
        )
        yield PAUSE
        if not (prompt := _PROMPT.search(reply.heard)):
            raise Obstacle("no reply to the call for its prompt: check the wire to its input")
        self._port = prompt[1].decode()
        streams = yield from self._send("getSBFOutput", Kind.QUERY)
        self._stream = _free_stream(streams.heard, self._port)
        return [self._port] if self._port.startswith("COM") else []

    def speed(self, port: str, baud_rate: int) -> Command:
        return _line(f"setCOMSettings,{port},baud{baud_rate}")

    def prepare(self) -> Step[None]:
        taken = "auto" if self.settings.corrections_topic else ""
        yield from self._send(f"setDataInOut,{self._port},{taken},+SBF")
        if len(self.settings.topics) > 1:
            attitude = yield _line("getGNSSAttitude", Kind.QUERY)
            if b"MultiAntenna" not in attitude.heard:
                yield _line("setGNSSAttitude,MultiAntenna")
        # A stream has an orbit only when it is broadcast anew.
        yield _line(f"exeSBFOnce,{self._port},{_ORBITS}", Kind.OPTIONAL)

    def logs(self, antenna: int) -> Sequence[RawLog]:
        seconds, rest_ms = divmod(self.period_ms, 1000)
        interval = f"msec{self.period_ms}" if rest_ms else f"sec{seconds}"
        on = _line(f"setSBFOutput,Stream{self._stream},{self._port},{_BLOCKS},{interval}")
        return [RawLog(on, None, _MEAS_EPOCH)]

    def _send(self, text: str, kind: Kind = Kind.REQUIRED) -> Step[Reply]:
        """Send a command that may be the first to need a login: one to read, or one to write."""
        reply = yield _line(text, Kind.QUERY if kind is Kind.QUERY else Kind.TRIAL)
        if reply.is_accepted:
            return reply
        if "not authorized" in reply.refusal.lower():
            yield from self._log_in()
        return (yield _line(text, kind))

    def _log_in(self) -> Step[None]:
        user, password = credentials(self.settings.device)
        command = _line(f"login,{user},{password.translate(_ESCAPES)}", Kind.QUERY)
        if (yield command._replace(name="the login")).refusal:
            raise Obstacle(
                f"the receiver refused the login: correct its user and password in {netrc_name()}"
            )


def _free_stream(listing: bytes, port: str) -> int:
    """Return the stream that an earlier run made, or else the last one that carries nothing."""
    found = _STREAM.findall(listing)
    streams = {int(n): (to.decode(), set(blocks.decode().split("+"))) for n, to, blocks in found}
    ours = [n for n, use in streams.items() if use == (port, set(_BLOCKS.split("+")))]
    free = [n for n, (to, blocks) in streams.items() if "none" in (to, *blocks)]
    if streams and not (ours or free):
        raise Obstacle("all SBF streams are in use: free one with 'setSBFOutput,StreamN,none'")
    return max(ours or free, default=_LAST_STREAM)


def _line(text: str, kind: Kind = Kind.REQUIRED) -> Command:
    return line(text, _find_reply, kind)


def _find_reply(heard: bytes) -> Reply:
    """The next command must wait for the prompt that ends the reply."""
    found = _REPLY.search(heard)
    if not (found and _PROMPT.search(heard, found.end())):
        return Reply()
    return Reply(refusal=found[2].decode() or "no reason") if found[1] == b"?" else Reply(True)
