"""What the setting `nmea_output` names."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.addresses import network_address

_SERIAL = re.compile(r"([^@\0]+)(?:@(\d{1,8}))?", re.ASCII)
_STANDARD_BAUD_RATE = 4800  # IEC 61162-1.
_BAUD_RATES = range(1200, 12_000_001)


@dataclass(frozen=True)
class Destination:
    """`kind` is udp, tcp or serial. The first two have a host and a port, the last a path."""

    kind: str
    host: str = ""
    port: int = 0
    path: str = ""
    baud_rate: int = 0


def parse_destination(text: str) -> Destination:
    """Read `udp://HOST:PORT`, `tcp://HOST:PORT` or `PATH[@BAUD]`. Nothing is opened."""
    for kind in ("udp", "tcp"):
        if address := network_address(text, kind):
            return Destination(kind, *address)
    if (found := _SERIAL.fullmatch(text)) and os.path.isabs(text):
        baud_rate = int(found[2] or _STANDARD_BAUD_RATE)
        if baud_rate in _BAUD_RATES and not re.search(r"[:, ]\d{4,}$", found[1]):
            return Destination("serial", path=found[1], baud_rate=baud_rate)
    raise InputError(
        "nmea_output: expected udp://HOST:PORT, tcp://HOST:PORT, or a serial port's full path "
        f"with its baud rate, as in /dev/ttyUSB0@{_STANDARD_BAUD_RATE}, got {text!r}"
    )
