"""u-blox's commands: keys for the F9 and X20, and the older messages for the M8."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cwls_attitude.devices.configure import ubx_commands as ubx
from cwls_attitude.devices.configure.dialogue import Command, Kind, Step
from cwls_attitude.devices.configure.make import Make, RawLog
from cwls_attitude.devices.configure.ublox_rate import (
    PERIOD_KEY,
    PORTS,
    RATIO_KEY,
    set_rate_by_keys,
    set_rate_by_messages,
)

_REPLY = re.compile(rb"\xb5\x62(\x05[\0\1]\x02\0\x06|\x0a\x04[^\0])")  # ACK, NAK or its version.
_RAWX = re.compile(rb"\xb5\x62\x02\x15(..)", re.DOTALL)
# Class and id, and the key for I2C.
_OUTPUTS = {
    "RXM-RAWX": (b"\x02\x15", 0x209102A4),
    "RXM-SFRBX": (b"\x02\x13", 0x20910231),
    "NAV-PVT": (b"\x01\x07", 0x20910006),
}
_UBX_OUTPUT_KEYS = {"USB": 0x10780001, "UART1": 0x10740001, "UART2": 0x10760001}
_BAUD_KEYS = {"UART1": 0x40520001, "UART2": 0x40530001}
_PRT_BYTES, _PRT_BAUD = 20, slice(8, 12)  # Of CFG-PRT.


class Ublox(Make):
    """Only our own port gets output. If the receiver does not name it, CFG-MSG still means it."""

    protocol, reply, max_antennas = "UBX", _REPLY, 1
    other_baud = 26_000  # An F9P's RXM-SFRBX takes 1 kB a second, and its NMEA about 1.6.
    query = ubx.frame(ubx.MON_VER) + ubx.frame(ubx.CFG_VALGET, ubx.key_query([PERIOD_KEY]))
    _port, _port_settings = "", b""
    _rate_keys: dict[int, int] | None = None  # None without keys.

    def rouse(self) -> Step[None]:
        """A port whose UBX output is off cannot tell which it is. It answers once that is on."""
        for port, key in _UBX_OUTPUT_KEYS.items():
            command = ubx.set_keys(f"UBX output on {port}", {key: 1})
            if (yield command._replace(kind=Kind.TRIAL)).is_answered:
                return

    def greet(self, baud_rate: int) -> Step[Sequence[str]]:
        """CFG-PRT names our port. The X20 lacks it, and tells in bits 2 to 4 of MON-COMMS."""
        self._port_settings = (yield from ubx.poll(ubx.CFG_PRT)) or b""
        if len(self._port_settings) == _PRT_BYTES:
            number = self._port_settings[0]
        else:
            state = (yield from ubx.poll(ubx.MON_COMMS)) or b""
            number = (int.from_bytes(state[2:3], "little") >> 2 & 7) - 1
        self._port = PORTS[number] if 0 <= number < len(PORTS) else ""
        self._rate_keys = yield from ubx.get_keys([PERIOD_KEY, RATIO_KEY])
        return [self._port] if self._port in _BAUD_KEYS else []

    def speed(self, port: str, baud_rate: int) -> Command:
        what = f"{baud_rate} baud on {port}"
        if self._rate_keys is not None:
            return ubx.set_keys(what, {_BAUD_KEYS[port]: baud_rate})
        payload = bytearray(self._port_settings)
        payload[_PRT_BAUD] = baud_rate.to_bytes(4, "little")
        return ubx.setting(f"CFG-PRT for {what}", ubx.CFG_PRT, bytes(payload))

    def prepare(self) -> Step[None]:
        if self._rate_keys is not None and (self._port or self._rate_keys):
            yield from set_rate_by_keys(self.period_ms, self._rate_keys)
        else:
            yield from set_rate_by_messages(self.period_ms)
        yield self._output("RXM-SFRBX")
        yield self._output("NAV-PVT")

    def logs(self, antenna: int) -> Sequence[RawLog]:
        return [RawLog(self._output("RXM-RAWX"), self._output("RXM-RAWX", is_on=False), _RAWX)]

    def _output(self, name: str, is_on: bool = True) -> Command:
        (message, key), what = _OUTPUTS[name], name if is_on else f"no {name}"
        if self._port and self._rate_keys is not None:
            return ubx.set_keys(f"{what} on {self._port}", {key + PORTS.index(self._port): is_on})
        return ubx.setting(f"CFG-MSG for {what}", ubx.CFG_MSG, message + bytes([is_on]))
