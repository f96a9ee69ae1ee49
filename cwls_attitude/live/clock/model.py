"""The clock model: each input's instant on the steady clock, and on the compass's time line.

The steady clock gives a result's age. The time line is the clock of the stamps, less the steps of
the system clock if that is the one which stamps.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from cwls_attitude.live.clock.soonest import Soonest
from cwls_attitude.live.clock.stamps import (
    SAME_CLOCK_NS,
    UNCHANGED_NS,
    CommonTime,
    StampClock,
    Stamped,
    imu_instant_ns,
    output_stamp_ns,
)
from cwls_attitude.live.clock.system import SystemClock

_DRIFT = 2e-4  # Twice that of a poor crystal.
# No receiver gains so much on the steady clock within so long. A log that is poured in does.
_GAIN_NS, _GAIN_SPAN_NS = 1_000_000_000, 10_000_000_000
_TRANSIT_EPOCHS = 8  # One of so many was taken in at once.
_MAX_UNSEEN_NS = 60_000_000_000  # A clock that is further from UTC is not on it.


class Receipt(NamedTuple):
    """How a message came. `arrival_ns` is on the steady clock.

    `stamp_ns` is 0 if it has no stamp. `sent_ns` is the sender's system clock as it sent it.
    """

    stamp_ns: int
    sent_ns: int
    arrival_ns: int


class Arrived(NamedTuple):
    """An epoch's GNSS time, and the stamps and receipts of its antennas."""

    gps_ns: int
    stamps: list[Stamped]
    receipts: list[Receipt]

    @property
    def first_ns(self) -> int:
        """The first antenna's arrival."""
        return min(each.arrival_ns for each in self.receipts)

    @property
    def last_ns(self) -> int:
        """The last antenna's arrival."""
        return max(each.arrival_ns for each in self.receipts)


class Timing(NamedTuple):
    """A result's stamp, and its instant on the time line and on the steady clock."""

    stamp_ns: int
    instant_ns: int
    measured_ns: int


class InputClock:
    """Give it each epoch when it is paired, and later, in their turns, the epochs and samples.

    `choice` is the setting `stamp`. Set `is_played` while the inputs are known to be a replay.
    """

    def __init__(self, choice: str, system: SystemClock) -> None:
        self.is_played = False
        self._choice, self._system = choice, system
        self._time, self._soonest, self._stamps = CommonTime(), Soonest(_DRIFT), StampClock()
        self._newest_ns = 0  # The newest epoch's arrival less its GNSS time.
        self._offsets: deque[tuple[int, int]] = deque()  # The recent ones, by the steady clock.
        self._is_fast = False
        self._is_current = False  # The stamps tell the sender's present.
        self._steps_before_ns: int | None = None  # Of the system clock, once that is theirs.
        self._transits_ns: deque[int] = deque(maxlen=_TRANSIT_EPOCHS)
        self._steady_less_line_ns: int | None = None
        self.line_less_utc_ns = 0

    @property
    def is_replay(self) -> bool:
        """Whether the inputs are played, or come faster than any receiver measures."""
        return self.is_played or self._is_fast

    @property
    def is_live(self) -> bool:
        """Whether they come from receivers. If their stamps are old, that cannot be told."""
        return self._is_current and not self.is_replay

    def arrive(self, stamps: list[Stamped], receipts: list[Receipt]) -> Arrived:
        """Take an epoch as soon as it is paired, so that it tells the age of those before it."""
        epoch, soonest = Arrived(self._time.gps_ns(stamps), stamps, receipts), self._soonest
        arrival_ns = epoch.first_ns
        self._newest_ns = arrival_ns - epoch.gps_ns
        if soonest.continues(epoch.gps_ns):
            soonest.add(epoch.gps_ns, arrival_ns)
        else:
            soonest.set(epoch.gps_ns, self._newest_ns)
            self._offsets.clear()
            self._is_current = False
        self._offsets.append((arrival_ns, soonest.offset_ns))
        while arrival_ns - self._offsets[0][0] > _GAIN_SPAN_NS:
            self._offsets.popleft()
        self._is_fast = self._offsets[0][1] - soonest.offset_ns > _GAIN_NS
        self._identify_clock(stamps[0], receipts[0])
        return epoch

    def time_epoch(self, epoch: Arrived) -> tuple[Timing, dict[int, float]]:
        """Return an epoch's times, and how long after its instant each antenna's was passed on."""
        first, soonest = epoch.stamps[0], self._soonest
        stamps = [each._replace(stamp_ns=self.on_line_ns(each.stamp_ns)) for each in epoch.stamps]
        delay_ns = soonest.delay_ns(epoch.gps_ns, epoch.first_ns) if self.is_live else None
        line_ns = self._stamps.instant_ns(stamps, delay_ns)
        instant_ns = imu_instant_ns(self._choice, first, line_ns)
        steps_ns = self._steps_ns(first.stamp_ns or self._system.system_ns())
        stamp_ns = output_stamp_ns(self._choice, first, line_ns and line_ns + steps_ns)

        by_pace_ns = epoch.gps_ns + min(soonest.offset_ns, self._newest_ns)
        measured_ns = self._measured_ns(epoch.first_ns, by_pace_ns)
        lags_s: dict[int, float] = {}
        if first.stamp_ns:
            self.line_less_utc_ns = line_ns - first.time.to_unix_ns()
            lags_s, by_stamps_ns = self._by_stamps(epoch, stamps, line_ns)
            measured_ns = min(measured_ns, by_stamps_ns)
        self._steady_less_line_ns = measured_ns - instant_ns
        return Timing(stamp_ns, instant_ns, measured_ns), lags_s

    def time_sample(self, stamp_ns: int, arrival_ns: int) -> Timing:
        """Return a sample's times. It is as old as an epoch of its instant would be."""
        line_ns, ahead_ns = self.on_line_ns(stamp_ns), self._steady_less_line_ns
        self._stamps.add_sample(line_ns)
        by_pace_ns = arrival_ns if ahead_ns is None else line_ns + ahead_ns
        return Timing(stamp_ns, line_ns, self._measured_ns(arrival_ns, by_pace_ns))

    def on_line_ns(self, stamp_ns: int) -> int:
        """Return a stamp's place on the time line. 0 stays 0."""
        return stamp_ns and stamp_ns - self._steps_ns(stamp_ns)

    def _measured_ns(self, arrival_ns: int, by_pace_ns: int) -> int:
        """A player may pause or crawl, and a recording that is poured in has no present at all."""
        if self._is_fast and (self.is_played or not self._is_current):
            return self._system.now_ns()
        return arrival_ns if self.is_played else min(arrival_ns, by_pace_ns)

    def _identify_clock(self, first: Stamped, receipt: Receipt) -> None:
        """One epoch that came promptly settles it: no backlog can make the stamps another's."""
        stamp_ns, system = first.stamp_ns, self._system
        self._is_current |= not stamp_ns or abs(receipt.sent_ns - stamp_ns) < SAME_CLOCK_NS
        if not self._is_current or self.is_played:
            self._steps_before_ns = None
        elif self._steps_before_ns is None and stamp_ns and not _is_gnss_time(first):
            is_ours = abs(system.to_steady_ns(stamp_ns) - receipt.arrival_ns) < SAME_CLOCK_NS
            self._steps_before_ns = system.steps_ns(stamp_ns) if is_ours else None

    def _steps_ns(self, stamp_ns: int) -> int:
        """Return the steps that a stamp holds. With `stamp: gnss`, one towards UTC is kept in."""
        if self._steps_before_ns is None:
            return 0
        steps_ns, off_ns = self._system.steps_ns(stamp_ns), self.line_less_utc_ns
        steps_ns -= self._steps_before_ns
        if self._choice == "gnss" and abs(off_ns + steps_ns) < abs(off_ns):
            self._steps_before_ns += steps_ns
            self.line_less_utc_ns += steps_ns
            return 0
        return steps_ns

    def _by_stamps(
        self, epoch: Arrived, stamps: list[Stamped], line_ns: int
    ) -> tuple[dict[int, float], int]:
        """Return each antenna's lag, and the instant on the steady clock, as the stamps tell them.

        They show the time on a serial line and in the driver, also if that was always as long.
        A stamp that is GNSS time shows it only if the clock is declared to be on UTC.
        """
        is_on_utc = self._choice == "gnss" and abs(self.line_less_utc_ns) < _MAX_UNSEEN_NS
        arrival_ns = epoch.receipts[0].arrival_ns
        if self.is_live and (is_on_utc or not _is_gnss_time(epoch.stamps[0])):
            line_ns -= self.line_less_utc_ns if is_on_utc else 0
            passed_ns = [self.on_line_ns(each.sent_ns) for each in epoch.receipts]
            self._transits_ns.append(arrival_ns - passed_ns[0])
            measured_ns = line_ns + min(self._transits_ns)
        else:
            passed_ns = [each.stamp_ns for each in stamps]
            measured_ns = self._measured_ns(arrival_ns, arrival_ns) - (passed_ns[0] - line_ns)
        lags_s = [max(each_ns - line_ns, 0) / 1e9 for each_ns in passed_ns]
        return {each.antenna: lag for each, lag in zip(stamps, lags_s, strict=True)}, measured_ns


def _is_gnss_time(stamped: Stamped) -> bool:
    return abs(stamped.stamp_ns - stamped.time.to_unix_ns()) < UNCHANGED_NS
