"""Positions in NMEA's GGA sentences, among any other bytes."""

from __future__ import annotations

import functools
import math
import operator
import re
from collections.abc import Iterator

from cwls_attitude.formats.positions.fix import Quality, ReceiverFix, split_horizontal

_MAX_BYTES = 160  # The standard allows 82, but receivers with RTK print more digits.
_SENTENCE = re.compile(rb"\$([A-Z]{2}GGA,[ -#%-)+-~]{0,150})\*([0-9A-Fa-f]{2})")
# GGA has no accuracy. By its quality: the status, and a usual error in metres at an HDOP of 1.
_QUALITIES = {
    "1": (Quality.FIX, 4.0),
    "2": (Quality.SBAS, 1.5),
    "3": (Quality.FIX, 4.0),
    "4": (Quality.GROUND_BASED, 0.03),
    "5": (Quality.GROUND_BASED, 1.0),
    "9": (Quality.SBAS, 1.5),
}
_VERTICAL_PER_HORIZONTAL = 2.0


class GgaFinder:
    """Finds the sentences whose checksum is right, however the stream is cut."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> Iterator[tuple[bytes, int]]:
        """Yield each sentence that `data` completes, and how far before its end it starts."""
        text = self._held + data
        self._held = text[-_MAX_BYTES:]
        for found in _SENTENCE.finditer(text):
            is_new = found.end() > len(text) - len(data)
            if is_new and functools.reduce(operator.xor, found[1]) == int(found[2], 16):
                yield found[1], len(text) - found.start()


def parse_gga(sentence: bytes) -> ReceiverFix:
    """Return the position in a sentence that `GgaFinder` gave. ValueError if it is malformed."""
    fields = sentence.decode().split(",")
    latitude, north, longitude, east, kind, _, hdop, above_sea, _, undulation = fields[2:12]
    hours, rest = divmod(float(fields[1] or math.nan), 10_000)
    day_s = hours * 3600 + rest // 100 * 60 + rest % 100
    if kind not in _QUALITIES:
        return ReceiverFix(Quality.NO_FIX, utc_day_s=day_s)
    quality, error_m = _QUALITIES[kind]
    error_m *= float(hdop or math.nan)
    return ReceiverFix(
        quality,
        _degrees(latitude) * (1, -1)[("N", "S").index(north)],
        _degrees(longitude) * (1, -1)[("E", "W").index(east)],
        float(above_sea or math.nan) + float(undulation or 0),
        split_horizontal(error_m, error_m * _VERTICAL_PER_HORIZONTAL),
        is_approximate=True,
        utc_day_s=day_s,
    ).checked()


def _degrees(field: str) -> float:
    degrees, minutes = divmod(float(field), 100)
    return degrees + minutes / 60
