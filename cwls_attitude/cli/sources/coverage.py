"""Whether the files of a recording belong together in time, and what to say if they do not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from cwls_attitude.gnss.pairing import MAX_LAG_S, PairingCounts
from cwls_attitude.gnss.time import ERA_WEEKS, WEEK_S, GpsTime

_REACH_H = 6  # No system's ephemeris is used further from its time than this.
_NS = 1_000_000_000
_LEAP_TOLERANCE_S = 1.5  # Two loggers that were started together begin within about an epoch.
_BY_HAND_S = 5.0  # Loggers that are started one after the other may differ by so much.

_Time = TypeVar("_Time", GpsTime, int)
Span = tuple[_Time, _Time]  # The earliest and the latest of some times.


def widened(span: Span[_Time] | None, time: _Time) -> Span[_Time]:
    """Return the span that also holds `time`."""
    first, last = span or (time, time)
    return (first, time) if time > last else (min(first, time), last)


class Coverage:
    """The times of each antenna's observations, and of the ephemerides."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._spans: list[Span[GpsTime] | None] = [None] * len(names)
        self._orbits: Span[GpsTime] | None = None
        self._observed_hours: set[int] = set()
        self._orbit_hours: set[int] = set()

    def add_observations(self, antenna: int, time: GpsTime) -> None:
        """Note an antenna's epoch."""
        self._spans[antenna] = widened(self._spans[antenna], time)
        self._observed_hours.add(_hour(time))

    def add_ephemeris(self, toe: GpsTime) -> None:
        """Note an ephemeris."""
        self._orbits = widened(self._orbits, toe)
        self._orbit_hours.add(_hour(toe))

    def orbit_problem(self) -> str | None:
        """Say why there is no ephemeris for any epoch, if that is so."""
        if not self._orbit_hours:
            return "the inputs hold no ephemeris; name a navigation file with --nav"
        reach = range(-_REACH_H, _REACH_H + 1)
        if any(hour + step in self._orbit_hours for hour in self._observed_hours for step in reach):
            return None
        return (
            "the navigation data are of another day or time: "
            f"ephemerides cover {_text(self._orbits)}, observations {_text(self._spans[0])}"
            + _roll_over_hint([self._orbits, self._spans[0]])
        )

    def pairing_problem(self, counts: Sequence[PairingCounts]) -> str | None:
        """Say why an antenna shares no epoch with another, if that is so."""
        lonely = next((index for index, each in enumerate(counts) if not each.paired), None)
        if lonely is None:
            return None
        named = zip(self._names, self._spans, strict=True)
        spans = "".join(f"\n  {name}: {_text(span)}" for name, span in named)
        if None in self._spans:
            return f"an antenna has no observations:{spans}"
        firsts, lasts = zip(*filter(None, self._spans), strict=True)
        if max(firsts) - min(lasts) > MAX_LAG_S:
            hint = _roll_over_hint(self._spans)
            return f"the inputs are of different days or times and do not overlap{hint}:{spans}"
        offset_s = counts[lonely].offset_s
        apart = f", but do so {abs(offset_s):.3f} s apart" if offset_s else ""
        return (
            f"{self._names[lonely]} has no epoch in common with another input: the receivers must "
            f"sample within {MAX_LAG_S} s of each other{apart}:{spans}"
        )


class ImuCoverage:
    """The times of an IMU's samples, and of the epochs on its clock: a table's UTC, or stamps."""

    def __init__(self, name: str, is_table: bool) -> None:
        self._name, self._is_table = name, is_table
        self._epochs: Span[int] | None = None
        self._samples: Span[int] | None = None

    def add_epoch(self, instant_ns: int) -> None:
        """Note an epoch."""
        self._epochs = widened(self._epochs, instant_ns)

    def add_sample(self, time_ns: int) -> None:
        """Note a sample."""
        self._samples = widened(self._samples, time_ns)

    @property
    def are_apart(self) -> bool:
        """Whether all samples come before all epochs, or after them."""
        epochs, samples = self._epochs, self._samples
        return bool(epochs and samples and (samples[1] < epochs[0] or epochs[1] < samples[0]))

    def problem(self) -> str:
        """Say that the samples miss some epochs or all, or seem to be in UTC; else nothing."""
        epochs, samples = self._epochs, self._samples
        if not (epochs and samples and (cause := self._cause(epochs, samples))):
            return ""
        return (
            f"{cause}:\n  {self._name}: {self._text(samples)}\n  the epochs: {self._text(epochs)}"
        )

    def _cause(self, epochs: Span[int], samples: Span[int]) -> str:
        late_s, early_s = (samples[0] - epochs[0]) / _NS, (epochs[1] - samples[1]) / _NS
        leap_s = GpsTime.from_unix_ns(epochs[1]).leap_seconds
        apart = "the IMU's samples and the epochs do not overlap"
        if self._is_table and max(abs(late_s + leap_s), abs(early_s - leap_s)) < _LEAP_TOLERANCE_S:
            shifted = f"the IMU's samples begin and end {leap_s} s before the epochs"
            remedy = f"UTC is {leap_s} s behind GPS time; for a table in UTC, give --imu-clock utc"
            return f"{apart if self.are_apart else shifted}; {remedy}"
        if self.are_apart:
            return apart if self._is_table else f"{apart}: both must be stamped by one clock"
        ends = [f"begin {late_s:.0f} s after the first epoch"] if late_s > _BY_HAND_S else []
        ends += [f"end {early_s:.0f} s before the last epoch"] if early_s > _BY_HAND_S else []
        return f"the IMU's samples {' and '.join(ends)}" if ends else ""

    def _text(self, span: Span[int]) -> str:
        if self._is_table:
            return _text((GpsTime.from_unix_ns(span[0]), GpsTime.from_unix_ns(span[1])))
        return f"stamped {span[0] / _NS:.3f} s to {span[1] / _NS:.3f} s"


def _text(span: Span[GpsTime] | None) -> str:
    return f"{span[0]} to {span[1]}" if span else "no observations"


def _roll_over_hint(spans: Sequence[Span[GpsTime] | None]) -> str:
    weeks = [span[0].week for span in spans if span]
    is_an_era = weeks and abs(max(weeks) - min(weeks) - ERA_WEEKS) <= 1
    return " (a week number has rolled over; give the day with --date)" if is_an_era else ""


def _hour(time: GpsTime) -> int:
    return int((time.week * WEEK_S + time.tow_s) // 3600)
