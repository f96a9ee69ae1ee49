"""Strings 1 to 4 of GLONASS's L1OF and L2OF signals (GLONASS ICD 5.1, sections 4.4 and 4.7)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from cwls_attitude.formats.navigation_bits.layout import BitLayout, Bits, DamagedBits
from cwls_attitude.gnss import glonass
from cwls_attitude.gnss.ephemeris import GlonassEphemeris
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.time import DAY_S, GpsTime

STRING_BITS = 85
UNKNOWN_SLOT = 0

# Table 4.6. Each string starts with an idle bit and its number.
LAYOUT = BitLayout(
    {
        1: "_:9 hour:5 minute:6 half_minute:1 vx:24 ax:5 x:27",
        2: "_:5 bn:1 _:3 tb:7 _:5 vy:24 ay:5 y:27",
        3: "_:6 gamma:11 _:3 ln:1 vz:24 az:5 z:27",
        4: "_:5 tau:22 _:32 day:11 slot:5",
    },
    {},
)
# Table 4.5: the bits of each number, of which the first is its sign, and the lowest one's value.
_STATE = {
    **dict.fromkeys(("x", "y", "z"), (27, 2**-11 * 1e3)),
    **dict.fromkeys(("vx", "vy", "vz"), (24, 2**-20 * 1e3)),
    **dict.fromkeys(("ax", "ay", "az"), (5, 2**-30 * 1e3)),
}
_TAU, _GAMMA = (22, 2**-30), (11, 2**-40)
_TB_S = 900
_CYCLE_DAYS = 1461  # Days are counted from 1 in cycles of four years, and those from 1 too.
_FIRST_CYCLE = GpsTime.from_calendar(1996, 1, 1) + -glonass.MOSCOW_AHEAD_S
_FRAME_PATIENCE_S = 20.0  # The four strings take 8 s, and come again after 30 s.
_AXIS_M, _AXIS_SLACK_M, _MAX_ECCENTRICITY = 25_510e3, 100e3, 0.02  # Section 5.2, with room.

# Section 4.7. The 77 bits of data, from the last, take the places that are no power of two.
_PLACES = [place for place in range(1, STRING_BITS) if place & place - 1]
_CHECKS = [
    1 << check | sum(1 << bit for bit, place in enumerate(_PLACES, start=8) if place >> check & 1)
    for check in range(7)
]


class Broadcast(NamedTuple):
    """A satellite's orbit as it is sent, which does not tell the year.

    `day` is that of `sent_s` in the cycle of four years, or 0 if the satellite does not say.
    `sent_s` and `toe_s` are Moscow times of day.
    """

    slot: int
    channel: int
    health: int
    day: int
    sent_s: int
    toe_s: int
    clock_bias_s: float
    clock_drift_s_s: float
    state: tuple[float, ...]

    @classmethod
    def from_fields(cls, fields: Mapping[str, int], channel: int) -> Broadcast:
        """Scale the fields that `LAYOUT` names. Impossible times raise DamagedBits."""
        sent_s = 3600 * fields["hour"] + 60 * fields["minute"] + 30 * fields["half_minute"]
        toe_s = _TB_S * fields["tb"]
        if max(sent_s, toe_s) > DAY_S or fields["day"] > _CYCLE_DAYS:
            raise DamagedBits("a time lies outside the day")
        return cls(
            *(fields["slot"], channel, fields["bn"] | fields["ln"], fields["day"], sent_s, toe_s),
            -_signed(fields["tau"], *_TAU),
            _signed(fields["gamma"], *_GAMMA),
            tuple(_signed(fields[name], *scale) for name, scale in _STATE.items()),
        )

    def sent_in(self, cycle: int) -> GpsTime:
        """Return when it was sent, less the leap seconds, if that was in this cycle."""
        return _FIRST_CYCLE + (((cycle - 1) * _CYCLE_DAYS + self.day - 1) * DAY_S + self.sent_s)

    def dated(self, near: GpsTime) -> GlonassEphemeris:
        """Return the ephemeris. `near` must be within two years; with no `day`, within 12 hours."""
        if self.day:
            near = self.sent_in(1 + round((near - self.sent_in(1)) / (_CYCLE_DAYS * DAY_S)))
        toe = glonass.time_near(near, self.toe_s)
        clock = self.clock_bias_s, self.clock_drift_s_s
        return glonass.ephemeris(self.slot, self.channel, self.health, toe, *clock, self.state)

    def is_plausible(self) -> bool:
        """Tell whether this could be an orbit, at whatever date."""
        return is_plausible(self.dated(_FIRST_CYCLE))


@dataclass
class _Frame:
    number: int
    begun: GpsTime | None
    strings: list[Bits] = field(default_factory=list)


class Strings:
    """Joins the strings of one frame. They carry no issue number, so they must come in a row."""

    def __init__(self) -> None:
        self._frames: dict[tuple[int, int], _Frame] = {}

    def add(
        self, slot: int, channel: int, string: int, frame_number: int, now: GpsTime | None
    ) -> Broadcast | None:
        """Take a string, and return the orbit that it completes."""
        if not _is_intact(string):
            raise DamagedBits("the string fails its Hamming check")
        bits, key = Bits(string, STRING_BITS), (slot, channel)
        number, frame = bits.take(1, 4), self._frames.pop(key, None)
        if number == 1:
            frame = _Frame(frame_number, now)
        if frame is None or frame.number != frame_number or _is_overdue(frame, now):
            return None
        if number == len(frame.strings) + 1:
            frame.strings.append(bits)
        elif bits != frame.strings[-1]:  # A string comes once on each band.
            return None
        if len(frame.strings) < len(LAYOUT.parts):
            self._frames[key] = frame
            return None
        return _checked(Broadcast.from_fields(LAYOUT.unpack(frame.strings), channel), slot)


def _is_intact(string: int) -> bool:
    """The data are sound if all sums are even, or if the one wrong bit is a check bit."""
    failed = sum((string & mask).bit_count() % 2 for mask in _CHECKS)
    return failed == string.bit_count() % 2


def _is_overdue(frame: _Frame, now: GpsTime | None) -> bool:
    return bool(now and frame.begun and abs(now - frame.begun) > _FRAME_PATIENCE_S)


def _checked(broadcast: Broadcast, slot: int) -> Broadcast:
    """Each string has one axis, so those of two issues make no GLONASS orbit."""
    if slot not in (UNKNOWN_SLOT, broadcast.slot):
        raise DamagedBits("the strings are those of another satellite")
    orbit = broadcast.dated(_FIRST_CYCLE)
    axis_error_m = abs(orbit.sqrt_semi_major_axis_sqrt_m**2 - _AXIS_M)
    if axis_error_m > _AXIS_SLACK_M or orbit.eccentricity > _MAX_ECCENTRICITY:
        raise DamagedBits("the strings are of two issues")
    return broadcast


def _signed(value: int, size: int, unit: float) -> float:
    is_negative, magnitude = divmod(value, 1 << size - 1)
    return (-magnitude if is_negative else magnitude) * unit
