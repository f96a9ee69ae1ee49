"""A u-blox receiver's rate, which holds for all its ports.

From the factory each port sends NMEA at every epoch. Five times as much would back up on a slow
port, and since the ports share their buffers, ours would lose epochs. So each sentence is set to
every n-th epoch, which keeps the pace that another device on that port has had.
"""

from __future__ import annotations

import struct

from cwls_attitude.devices.configure import ubx_commands as ubx
from cwls_attitude.devices.configure.dialogue import Step

PERIOD_KEY, RATIO_KEY = 0x30210001, 0x30210002  # Milliseconds, and measurements to an epoch.
PORTS = ("I2C", "UART1", "UART2", "USB", "SPI")  # By their numbers. A message's keys run alike.

# The factory's sentences: class and id, and the key for I2C.
_NMEA = {
    "GGA": (b"\xf0\x00", 0x209100BA), "GLL": (b"\xf0\x01", 0x209100C9),
    "GSA": (b"\xf0\x02", 0x209100BF), "GSV": (b"\xf0\x03", 0x209100C4),
    "RMC": (b"\xf0\x04", 0x209100AB), "VTG": (b"\xf0\x05", 0x209100B0),
}  # fmt: skip
_RATE = struct.Struct("<HHH")  # CFG-RATE: period, ratio and time scale.
_GPS_TIME, _MAX_DIVISOR = 1, 255


def set_rate_by_keys(period_ms: int, before: dict[int, int]) -> Step[None]:
    """Set an F9's or X20's rate, given its two keys' values. One message holds all the changes."""
    values = {PERIOD_KEY: period_ms, RATIO_KEY: 1}
    if before == values:
        return
    factor = before.get(PERIOD_KEY, period_ms) * before.get(RATIO_KEY, 1) / period_ms
    ports = []
    for number, port in enumerate(PORTS if factor != 1 else ()):  # Apart: a model may lack one.
        old = (yield from ubx.get_keys(key + number for _, key in _NMEA.values())) or {}
        if new := {key: _paced(n, factor) for key, n in old.items() if _paced(n, factor) != n}:
            values |= new
            ports.append(port)
    kept = f", with NMEA at its old pace on {', '.join(ports)}" if ports else ""
    yield ubx.set_keys(f"{1000 / period_ms:g} Hz{kept}", values)


def set_rate_by_messages(period_ms: int) -> Step[None]:
    """Set an M8's rate."""
    told = (yield from ubx.poll(ubx.CFG_RATE)) or b""
    old_ms, ratio, _ = _RATE.unpack(told) if len(told) == _RATE.size else (0, 0, 0)
    if (old_ms, ratio) == (period_ms, 1):
        return
    factor, changes = old_ms * ratio / period_ms, []
    for name, (message, _) in _NMEA.items() if factor else ():
        old = ((yield from ubx.poll(ubx.CFG_MSG, message)) or b"")[len(message) :]
        if (new := bytes(_paced(each, factor) for each in old)) != old:
            what = f"CFG-MSG for {name} at its old pace"
            changes.append(ubx.setting(what, ubx.CFG_MSG, message + new))
    rate = _RATE.pack(period_ms, 1, _GPS_TIME)
    if (yield ubx.setting(f"CFG-RATE for {1000 / period_ms:g} Hz", ubx.CFG_RATE, rate)).refusal:
        return
    for change in changes:  # noqa: UP028 - a list cannot be sent the replies.
        yield change


def _paced(divisor: int, factor: float) -> int:
    """Return a sentence's divisor for `factor` times the epochs. 0 is off."""
    return divisor and min(max(round(divisor * factor), 1), _MAX_DIVISOR)
