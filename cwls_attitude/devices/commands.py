"""What each make is told, in its RAM only, and how it answers.

A script yields commands and is sent each one's reply, or None for silence. None of them saves,
changes a baud rate, or chooses the signals that are tracked.
"""

from __future__ import annotations

import itertools
import re
import struct
from collections.abc import Callable, Generator
from typing import NamedTuple

from cwls_attitude.settings.node_settings import ReceiverSettings


class Reply(NamedTuple):
    """An answer. `text` is the reason of a refusal, or what was asked for."""

    is_accepted: bool
    text: str = ""


class Command(NamedTuple):
    """Bytes to send, and how to find their reply in what comes afterwards.

    It is no fault if an optional one fails. `wait_s` overrides the usual time for a reply.
    """

    name: str
    data: bytes
    find_reply: Callable[[bytes], Reply | None]
    is_optional: bool = False
    wait_s: float | None = None


Script = Generator[Command, Reply | None, None]

# Lets late answers to what went before pass, so that they are not taken for the next one's.
PAUSE = Command("a pause", b"", lambda _: None, is_optional=True, wait_s=0.3)

UBLOX_REPLY = re.compile(rb"\xb5\x62(\x05[\0\1]\x02\0\x06|\x0a\x04[^\0])")  # Or its version.
UNICORE_REPLY = re.compile(rb"\$command,[ -~]{0,200}?response:? *([ -)+-~]{1,200})\*")
NOVATEL_REPLY = re.compile(rb"<(OK|ERROR[ -~]{0,200})[\r\n]")
SEPTENTRIO_REPLY = re.compile(rb"\$R([:;?]) ?([ -~]{0,200})[\r\n]")
_SEPTENTRIO_PROMPT = re.compile(rb"((?:COM|USB|OTG|IP[SR]?|BT)\d\d?)>")

# u-blox's configuration keys: UBX output, RXM-RAWX, RXM-SFRBX and NAV-PVT.
_UART1_KEYS = (0x10740001, 0x209102A5, 0x20910232, 0x20910007)
_USB_KEYS = (0x10780001, 0x209102A7, 0x20910234, 0x20910009)
_PERIOD_KEY, _RATIO_KEY = 0x30210001, 0x30210002
_UBX_OUTPUTS = {"RXM-RAWX": b"\x02\x15", "RXM-SFRBX": b"\x02\x13", "NAV-PVT": b"\x01\x07"}
_CFG_MSG, _CFG_RATE, _CFG_VALSET, _CFG_VALGET = b"\x06\x01", b"\x06\x08", b"\x06\x8a", b"\x06\x8b"
_MON_VER, _ACK, _NAK = b"\x0a\x04", b"\x05\x01", b"\x05\x00"
_IN_RAM, _GPS_TIME = b"\x00\x01\x00\x00", 1

_SBF_STREAM = "Stream10"  # The last: users and drivers fill them from the first.
_SBF_ORBITS = "GPSNav+GLONav+GALNav+BDSNav+QZSNav"


def questions() -> bytes:
    """Return queries that change nothing, and that each make answers or refuses in its own way."""
    period = _ubx_frame(_CFG_VALGET, struct.pack("<4xI", _PERIOD_KEY))
    return _ubx_frame(_MON_VER, b"") + period + b"\r\nVERSIONA\r\n"


def ublox(settings: ReceiverSettings) -> Script:
    """The F9 and X20 take keys, but cannot tell which port we are on. The M8 refuses keys."""
    period_ms = round(1000 / settings.rate_hz)
    uart, usb = (
        _ubx(f"CFG-VALSET for {port}", _CFG_VALSET, _IN_RAM + _switches(keys), is_optional=True)
        for port, keys in (("UART1", _UART1_KEYS), ("USB", _USB_KEYS))
    )
    replies = [(yield uart), (yield usb)]  # Apart, as a model may lack one port's keys.
    if any(reply and reply.is_accepted for reply in replies):
        rate = struct.pack("<IHIH", _PERIOD_KEY, period_ms, _RATIO_KEY, 1)
        yield _ubx(f"CFG-VALSET for {settings.rate_hz:g} Hz", _CFG_VALSET, _IN_RAM + rate)
    else:
        for name, message in _UBX_OUTPUTS.items():  # The short form is for the present port.
            yield _ubx(f"CFG-MSG for {name}", _CFG_MSG, message + b"\x01")
        rate = struct.pack("<HHH", period_ms, 1, _GPS_TIME)
        yield _ubx(f"CFG-RATE for {settings.rate_hz:g} Hz", _CFG_RATE, rate)


def septentrio(settings: ReceiverSettings) -> Script:
    """Its commands must name the port, which its prompt tells."""
    prompt = yield Command("the call for its prompt", b"SSSSSSSSSS\r\n", _prompt)
    if not prompt:
        return
    yield PAUSE
    port, period_ms = prompt.text, round(1000 / settings.rate_hz)
    interval = f"msec{period_ms}" if period_ms % 1000 else f"sec{period_ms // 1000}"
    blocks = f"MeasEpoch+PVTGeodetic+{_SBF_ORBITS}"
    yield _line(f"setDataInOut,{port},{'auto' if settings.corrections_topic else ''},+SBF", _sbf)
    if len(settings.topics) > 1:
        yield _line("setGNSSAttitude,MultiAntenna", _sbf)
    yield _line(f"setSBFOutput,{_SBF_STREAM},{port},{blocks},{interval}", _sbf)
    # A stream has an orbit only when it is broadcast anew.
    yield _line(f"exeSBFOnce,{port},{_SBF_ORBITS}", _sbf, is_optional=True)


def unicore(settings: ReceiverSettings) -> Script:
    """Older firmware has no QZSSEPH, and puts those orbits into GPSEPH."""
    for log in (*("OBSVMB", "OBSVHB")[: len(settings.topics)], "BESTNAVB"):
        yield _line(f"{log} {1 / settings.rate_hz:g}", _unicore)
    for log in ("GPSEPHB", "GLOEPHB", "GALEPHB", "BDSEPHB", "QZSSEPHB"):
        yield _line(f"{log} ONCHANGED", _unicore, is_optional=log == "QZSSEPHB")


def novatel(settings: ReceiverSettings) -> Script:
    """A port that takes RTCM takes no more commands, so that comes last."""
    for log in (*("RANGEB", "RANGEB_1")[: len(settings.topics)], "BESTPOSB"):
        yield _line(f"LOG {log} ONTIME {1 / settings.rate_hz:g}", _novatel)
    for system in ("GPSEPHEM", "GLOEPHEMERIS", "GALINAVEPHEMERIS", "BDSEPHEMERIS", "QZSSEPHEMERIS"):
        # Unlike ONNEW, this also sends the orbits that it holds. A model may lack a system.
        yield _line(f"LOG {system}B ONCHANGED", _novatel, is_optional=system != "GPSEPHEM")
    if settings.corrections_topic:
        yield _line("INTERFACEMODE THISPORT RTCMV3 NOVATEL ON", _novatel)


def _switches(keys: tuple[int, ...]) -> bytes:
    return b"".join(struct.pack("<IB", key, 1) for key in keys)


def _ubx_frame(message: bytes, payload: bytes) -> bytes:
    body = message + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(itertools.accumulate(body)) % 256])


def _ubx(name: str, message: bytes, payload: bytes, is_optional: bool = False) -> Command:
    replies = {
        _ubx_frame(_ACK, message): Reply(True),
        _ubx_frame(_NAK, message): Reply(False, "NAK"),
    }

    def find_reply(heard: bytes) -> Reply | None:
        return next((reply for frame, reply in replies.items() if frame in heard), None)

    return Command(name, _ubx_frame(message, payload), find_reply, is_optional)


def _line(text: str, find: Callable[[bytes], Reply | None], is_optional: bool = False) -> Command:
    return Command(f"'{text}'", text.encode() + b"\r\n", find, is_optional)


def _prompt(heard: bytes) -> Reply | None:
    found = _SEPTENTRIO_PROMPT.search(heard)
    return Reply(True, found[1].decode()) if found else None


def _sbf(heard: bytes) -> Reply | None:
    """The next command must wait for the prompt that ends the reply."""
    found = SEPTENTRIO_REPLY.search(heard)
    if found and _SEPTENTRIO_PROMPT.search(heard, found.end()):
        return Reply(found[1] != b"?", found[2].decode())
    return None


def _unicore(heard: bytes) -> Reply | None:
    return _ok_or_reason(UNICORE_REPLY.search(heard))


def _novatel(heard: bytes) -> Reply | None:
    return _ok_or_reason(NOVATEL_REPLY.search(heard))


def _ok_or_reason(found: re.Match[bytes] | None) -> Reply | None:
    return Reply(found[1].strip() == b"OK", found[1].decode()) if found else None
