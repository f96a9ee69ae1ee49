"""The outputs' stamps, as the setting `stamp` chooses them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from cwls_attitude.formats.topics.clock_offset import ClockOffset
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.time import WEEK_S, GpsTime

_SAME_CLOCK_NS = 5_000_000_000  # Stamps of one epoch that lie further apart are of two clocks.
_WILD_EPOCHS = 2  # If the first antenna's stamps stay off for longer, their clock is followed.
_UNCHANGED_NS = 2_000_000  # Time tags jump by milliseconds, so a smaller correction is none.


class Arrival(NamedTuple):
    """An antenna's time tag of an epoch, and the stamp of its message: 0 if it has none."""

    antenna: int
    time: GpsTime
    stamp_ns: int


def arrivals_of(epoch: Epoch, stamp_ns: Callable[[Observations], int]) -> list[Arrival]:
    """Return the arrivals of the antennas that have an epoch, in their order."""
    return [
        Arrival(antenna, seen.time, stamp_ns(seen))
        for antenna, seen in enumerate(epoch)
        if seen is not None
    ]


class Stamper:
    """Takes every epoch's arrivals in turn. `choice` is the setting `stamp`."""

    def __init__(self, choice: str) -> None:
        self._choice = choice
        self._offset = ClockOffset()
        self._ahead_ns: dict[int, int] = defaultdict(int)  # Each receiver's clock, of the others.
        self._strays = 0  # Epochs in a row whose first stamp was not of the expected clock.
        self.instant_ns = 0  # Of the latest epoch, on the clock of its stamps; 0 if it has none.

    def stamp_ns(self, arrivals: list[Arrival]) -> int:
        """Return the stamp of an epoch's outputs. Inputs without stamps give GNSS time as UTC."""
        self.instant_ns = self._instant_ns(arrivals)
        first = arrivals[0]
        chosen_ns = {"measurement": self.instant_ns, "input": first.stamp_ns}.get(self._choice)
        return chosen_ns or first.time.to_unix_ns()

    @property
    def imu_instant_ns(self) -> int:
        """The latest epoch's instant on the IMU's clock, for `Compass.process`; 0: GNSS time.

        `stamp: gnss` says that the other sensors are stamped with GNSS time as UTC.
        """
        return 0 if self._choice == "gnss" else self.instant_ns

    def _instant_ns(self, arrivals: list[Arrival]) -> int:
        gps_ns = _gps_ns(arrivals[0].time) - self._ahead_ns[arrivals[0].antenna]
        for each in arrivals[1:]:  # So that time runs on evenly when the first antenna is missing.
            self._ahead_ns[each.antenna] = _gps_ns(each.time) - gps_ns
        expected_ns = self._offset.expected_ns(gps_ns)
        stamped = [each for each in arrivals if each.stamp_ns]
        if not stamped:
            return max(expected_ns or 0, 0)
        is_stray = expected_ns is not None and not _near(stamped[:1], expected_ns)
        self._strays = self._strays + 1 if is_stray else 0
        trusted = _near(stamped, expected_ns) if self._strays <= _WILD_EPOCHS else []
        stamped = trusted or _near(stamped, stamped[0].stamp_ns)
        instant_ns = self._offset.instant_ns(gps_ns, _earliest_ns(stamped))
        own_ns = stamped[0].stamp_ns
        # A simulated clock starts at zero, and ROS has no time before that.
        return own_ns if own_ns - instant_ns < _UNCHANGED_NS else max(instant_ns, 1)


def _near(arrivals: list[Arrival], time_ns: int | None) -> list[Arrival]:
    if time_ns is None:
        return []
    return [each for each in arrivals if abs(each.stamp_ns - time_ns) < _SAME_CLOCK_NS]


def _earliest_ns(arrivals: list[Arrival]) -> int:
    """A stamp that is earlier only by as much as its time tag is did not arrive sooner."""
    first = arrivals[0]
    return min(
        each.stamp_ns
        for each in arrivals
        if each is first
        or first.stamp_ns - each.stamp_ns > (first.time - each.time) * 1e9 + _UNCHANGED_NS
    )


def _gps_ns(time: GpsTime) -> int:
    return time.week * WEEK_S * 10**9 + round(time.tow_s * 1e9)
