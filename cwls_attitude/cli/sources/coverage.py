"""Whether the files of a recording belong together in time, and what to say if they do not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from cwls_attitude.estimator.pairing import MAX_LAG_S, PairingCounts
from cwls_attitude.gnss.time import WEEK_S, GpsTime

_REACH_H = 6  # No system's ephemeris is used further from its time than this.


@dataclass
class _Span:
    first: GpsTime | None = None
    last: GpsTime | None = None

    def add(self, time: GpsTime) -> None:
        if self.last is None or time > self.last:
            self.first, self.last = self.first or time, time
        else:
            self.first = min(self.first or time, time)

    def __str__(self) -> str:
        return f"{self.first} to {self.last}" if self.first else "no observations"


class Coverage:
    """The times of each antenna's observations, and of the ephemerides."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._spans = [_Span() for _ in names]
        self._orbits = _Span()
        self._observed_hours: set[int] = set()
        self._orbit_hours: set[int] = set()

    def add_observations(self, antenna: int, time: GpsTime) -> None:
        """Note an antenna's epoch."""
        self._spans[antenna].add(time)
        self._observed_hours.add(_hour(time))

    def add_ephemeris(self, toe: GpsTime) -> None:
        """Note an ephemeris."""
        self._orbits.add(toe)
        self._orbit_hours.add(_hour(toe))

    def orbit_problem(self) -> str | None:
        """Say why there is no ephemeris for any epoch, if that is so."""
        if not self._orbit_hours:
            return "the inputs hold no ephemeris; name a navigation file with --nav"
        reach = range(-_REACH_H, _REACH_H + 1)
        if any(hour + step in self._orbit_hours for hour in self._observed_hours for step in reach):
            return None
        return (
            f"the navigation data are of another day or time: ephemerides cover {self._orbits}, "
            f"observations {self._spans[0]}"
        )

    def pairing_problem(self, counts: Sequence[PairingCounts]) -> str | None:
        """Say why an antenna shares no epoch with another, if that is so."""
        lonely = next((index for index, each in enumerate(counts) if not each.paired), None)
        if lonely is None:
            return None
        spans = "".join(f"\n  {n}: {s}" for n, s in zip(self._names, self._spans, strict=True))
        firsts = [span.first for span in self._spans if span.first]
        lasts = [span.last for span in self._spans if span.last]
        if len(firsts) < len(self._spans):
            return f"an antenna has no observations:{spans}"
        if max(firsts) - min(lasts) > MAX_LAG_S:
            return f"the inputs are of different days or times and do not overlap:{spans}"
        offset_s = counts[lonely].offset_s
        apart = f", but do so {abs(offset_s):.3f} s apart" if offset_s else ""
        return (
            f"{self._names[lonely]} has no epoch in common with another input: the receivers must "
            f"sample within {MAX_LAG_S} s of each other{apart}:{spans}"
        )


def _hour(time: GpsTime) -> int:
    return int((time.week * WEEK_S + time.tow_s) // 3600)
