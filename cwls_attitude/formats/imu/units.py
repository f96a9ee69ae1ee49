"""Units as headers and flags spell them. Each function returns None for what it does not know."""

from __future__ import annotations

import math
import re
import unicodedata

_G_M_S2 = 9.80665  # The standard gravity, by which data sheets mean g.
_RATE = re.compile(r"(m?)(rad|radians?|deg|degrees?|d)(?:per|p)?(s|sec|second|h|hr|hour)1?")
_FORCE = re.compile(r"(m|cm|mm|ft)(?:per|p)?(?:s2|sec2|ss|sps|secsec)|(m?g)")
_FORCES_M_S2 = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "g": _G_M_S2, "mg": _G_M_S2 / 1000}
_TIMES_NS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 10**9),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 10**6),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), 10**3),
    **dict.fromkeys(("ns", "nsec", "nsecs", "nanos", "nanosec", "nanoseconds"), 1),
}
# In a legacy code page these signs are no UTF-8, and only their place tells them.
_SIGNS = (
    (re.compile("[\u00b0\u00ba\ufffd]+(?= ?/)"), "deg"),
    (re.compile("(?<=/s)\ufffd+"), "2"),
    (re.compile("[\u00b5\u03bc\ufffd]+(?=[sS])"), "u"),
)


def in_ascii(text: str) -> str:
    """Spell out the signs for degree, square and micro."""
    for sign, letters in _SIGNS:
        text = sign.sub(letters, text)
    return unicodedata.normalize("NFKC", text)


def rate_rad_s(unit: str) -> float | None:
    """Return a unit of angular rate, such as `deg/s`, `dps` or `rad s^-1`."""
    if not (found := _RATE.fullmatch(_letters(unit))):
        return None
    milli, angle, time = found.groups()
    angle_rad = 1.0 if angle.startswith("r") else math.radians(1)
    return angle_rad / (1000 if milli else 1) / (3600 if time.startswith("h") else 1)


def force_m_s2(unit: str) -> float | None:
    """Return a unit of specific force, such as `m/s^2`, `g` or `mg`."""
    found = _FORCE.fullmatch(_letters(unit))
    return _FORCES_M_S2[found[1] or found[2]] if found else None


def time_ns(unit: str) -> int | None:
    """Return a unit of time, from seconds to nanoseconds."""
    return _TIMES_NS.get(_letters(unit))


def _letters(unit: str) -> str:
    return re.sub("[^a-z0-9]", "", in_ascii(unit).lower())
