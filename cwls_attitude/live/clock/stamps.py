"""Each epoch's instant of measurement on the clock of its stamps, and the stamp of its outputs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.time import WEEK_S, GpsTime
from cwls_attitude.live.clock.soonest import JITTER_NS, Soonest
from cwls_attitude.live.clock.steps import RecordedSteps

SAME_CLOCK_NS = 5_000_000_000  # Readings of one moment that lie further apart are of two clocks.
UNCHANGED_NS = 2_000_000  # Time tags jump by milliseconds, so a smaller correction is none.

_DRIFT = 6e-4  # A poor crystal's 100 ppm, and the 500 ppm by which NTP may slew it.
_WILD_EPOCHS = 2  # If the first antenna's stamps stay off for longer, their clock is followed.
_SAME_DELAY_NS = 50_000_000  # By the first byte and by the last, a delay differs by up to this.


class Stamped(NamedTuple):
    """An antenna's time tag of an epoch, and the stamp of its message: 0 if it has none."""

    antenna: int
    time: GpsTime
    stamp_ns: int


def stamps_of(epoch: Epoch, stamp_ns: Callable[[Observations], int]) -> list[Stamped]:
    """Return those of the antennas that have an epoch, in their order."""
    return [
        Stamped(antenna, seen.time, stamp_ns(seen))
        for antenna, seen in enumerate(epoch)
        if seen is not None
    ]


def output_stamp_ns(choice: str, first: Stamped, instant_ns: int) -> int:
    """Return what the setting `stamp` chooses. Inputs without stamps give GNSS time as UTC."""
    chosen_ns = {"measurement": instant_ns, "input": first.stamp_ns}.get(choice)
    return chosen_ns or first.time.to_unix_ns()


def imu_instant_ns(choice: str, first: Stamped, instant_ns: int) -> int:
    """Return an epoch's instant on the IMU's clock, which `stamp: gnss` declares to be UTC."""
    return instant_ns if instant_ns and choice != "gnss" else first.time.to_unix_ns()


class CommonTime:
    """GNSS time that runs on evenly when the first antenna is missing, although the tags differ."""

    def __init__(self) -> None:
        self._ahead_ns: dict[int, int] = defaultdict(int)  # Each receiver's clock, of the others.

    def gps_ns(self, stamps: list[Stamped]) -> int:
        """Return an epoch's time."""
        gps_ns = _gps_ns(stamps[0].time) - self._ahead_ns[stamps[0].antenna]
        for each in stamps[1:]:
            self._ahead_ns[each.antenna] = _gps_ns(each.time) - gps_ns
        return gps_ns


class StampClock:
    """Takes the epochs and the IMU's samples in turn. `steps_ns` sums the steps that they show."""

    def __init__(self) -> None:
        self._time, self._soonest, self._steps = CommonTime(), Soonest(_DRIFT), RecordedSteps()
        self._is_known = False  # Two arrivals have agreed, so the clock keeps the pace of GNSS.
        self._strays = 0  # Epochs in a row whose first stamp was not of the expected clock.
        self.steps_ns = 0

    def add_sample(self, stamp_ns: int) -> bool:
        """Take a sample's stamp, and tell whether `coming_step_ns` may have changed."""
        return self._steps.add_sample(stamp_ns)

    def coming_step_ns(self, stamps: list[Stamped]) -> int:
        """Return the step that the samples have passed since the last epoch, given the next one."""
        stamped = [each for each in stamps if each.stamp_ns]
        if not (stamped and self._is_known):
            return 0
        offset_ns = _earliest_ns(_near(stamped, stamped[0].stamp_ns)) - self._time.gps_ns(stamps)
        return self._steps.with_imu_ns(offset_ns)

    def instant_ns(self, stamps: list[Stamped], steady_delay_ns: int | None = None) -> int:
        """Return the next epoch's instant, never later than its stamps; 0 if it has none to go by.

        `steady_delay_ns` is how late the epoch came by a clock that cannot step, if one saw it.
        """
        gps_ns, soonest = self._time.gps_ns(stamps), self._soonest
        self._is_known &= soonest.continues(gps_ns)
        expected_ns = gps_ns + soonest.offset_ns if self._is_known else None
        if not (stamped := self._trusted([each for each in stamps if each.stamp_ns], expected_ns)):
            return max(expected_ns or 0, 0)
        arrival_ns, own_ns = _earliest_ns(stamped), stamped[0].stamp_ns
        self._follow(gps_ns, arrival_ns, steady_delay_ns)
        instant_ns = arrival_ns - soonest.delay_ns(gps_ns, arrival_ns)
        # A simulated clock starts at zero, and ROS has no time before that.
        return own_ns if own_ns - instant_ns < UNCHANGED_NS else max(instant_ns, 1)

    def _trusted(self, stamped: list[Stamped], expected_ns: int | None) -> list[Stamped]:
        """Return the stamps that are of one clock: the expected one, or the first antenna's."""
        if not stamped:
            return []
        is_stray = expected_ns is not None and not _near(stamped[:1], expected_ns)
        self._strays = self._strays + 1 if is_stray else 0
        trusted = _near(stamped, expected_ns) if self._strays <= _WILD_EPOCHS else []
        return trusted or _near(stamped, stamped[0].stamp_ns)

    def _follow(self, gps_ns: int, arrival_ns: int, steady_delay_ns: int | None) -> None:
        soonest, offset_ns = self._soonest, arrival_ns - gps_ns
        is_in_pace = steady_delay_ns is not None or abs(offset_ns - soonest.offset_ns) < JITTER_NS
        self._is_known = soonest.continues(gps_ns) and (self._is_known or is_in_pace)
        if not self._is_known:
            soonest.set(gps_ns, offset_ns)
            self._steps.restart(gps_ns, offset_ns)
            return
        step_ns = self._steps.add_epoch(gps_ns, offset_ns, soonest.offset_ns)
        if steady_delay_ns is not None:  # A delay shows on both clocks, and a step on one.
            excess_ns = offset_ns - soonest.offset_ns - steady_delay_ns
            step_ns = excess_ns if excess_ns > _SAME_DELAY_NS else 0
        if step_ns:
            self.steps_ns += step_ns
            soonest.set(gps_ns, min(soonest.offset_ns + step_ns, offset_ns))
        else:
            soonest.add(gps_ns, arrival_ns)


def _near(stamps: list[Stamped], time_ns: int | None) -> list[Stamped]:
    if time_ns is None:
        return []
    return [each for each in stamps if abs(each.stamp_ns - time_ns) < SAME_CLOCK_NS]


def _earliest_ns(stamps: list[Stamped]) -> int:
    """A stamp that is earlier only by as much as its time tag is did not arrive sooner."""
    first = stamps[0]
    return min(
        each.stamp_ns
        for each in stamps
        if each is first
        or first.stamp_ns - each.stamp_ns > (first.time - each.time) * 1e9 + UNCHANGED_NS
    )


def _gps_ns(time: GpsTime) -> int:
    return time.week * WEEK_S * 10**9 + round(time.tow_s * 1e9)
