"""What has come of late: each antenna's epochs and their gaps, and the load on a serial line."""

from __future__ import annotations

import math
import statistics
from collections import deque

from cwls_attitude.devices.pulse import Pulse
from cwls_attitude.gnss.time import GpsTime

WINDOW_S = 10.0

_SILENCE_S = 2.0
_STEPS_S = (0.005, 60.0)  # Between two epochs. Any other step is a restart, and no loss.
_BITS_PER_BYTE = 10  # With the start and stop bits.
_ADAPTER_S = 0.016  # So long a USB adapter may hold bytes back: FTDI's default latency timer.
_AHEAD_S = 0.06  # Bytes that are so far ahead of the baud rate were not paced by it,
_AHEAD_READS = 3  # if that happens so often. Once may be this computer's own hiccup.
_FULL, _IMPOSSIBLE = 0.9, 1.1  # Loads, as parts of the baud rate.
_MIN_SPAN_S = 2.0
_HEADROOM = 1.25
_BAUD_RATES = (9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600, 3_000_000)


class EpochFlow:
    """One antenna's epochs. Losses show in their time tags, whenever they arrive."""

    def __init__(self) -> None:
        self.arrivals, self.lost = Pulse(), 0
        self._time: GpsTime | None = None
        self._steps_s: deque[float] = deque(maxlen=16)
        self._shortest_s = math.inf
        self._recent: deque[tuple[float, int]] = deque()  # Arrival, and how many were lost before.

    def add(self, time: GpsTime, now_s: float) -> None:
        """Note an epoch."""
        lost = 0
        if self._time and _STEPS_S[0] < (step_s := time - self._time) < _STEPS_S[1]:
            self._steps_s.append(step_s)
            self._shortest_s = min(self._shortest_s, step_s)
            lost = round(step_s / min(self._steps_s)) - 1
        self._time, self.lost = time, self.lost + lost
        self.arrivals.beat(now_s)
        self._recent.append((now_s, lost))
        while self._recent[0][0] < now_s - WINDOW_S:
            self._recent.popleft()

    def restart(self) -> None:
        """Forget the rate, which may be another from now on."""
        self._time, self._shortest_s = None, math.inf
        self._steps_s.clear()
        self._recent.clear()

    def recent_loss(self) -> tuple[int, int]:
        """Return how many epochs were lost of late, and of how many."""
        lost = sum(count for _, count in self._recent)
        return lost, lost + len(self._recent)

    def thinning(self, asked_hz: float) -> float:
        """Return how many times more epochs would come at the best rate yet, or that asked for.

        A full line may lose every other epoch, which leaves no gap to see.
        """
        if not self._steps_s:
            return 1.0
        return statistics.fmean(self._steps_s) * max(1 / self._shortest_s, asked_hz)

    def is_silent(self, now_s: float) -> bool:
        """Tell whether the next epoch is long overdue."""
        return self.arrivals.age_s(now_s) > max(_SILENCE_S, 3 * self.arrivals.interval_s())


class Line:
    """The pace of a connection's bytes. `baud_rate` is None for TCP.

    A port's name does not tell whether its baud rate means anything, as it does not on a
    receiver's own USB port. Bytes that come faster than it allows do tell.
    """

    def __init__(self, baud_rate: int | None, now_s: float) -> None:
        self._baud_rate, self._opened_s = baud_rate, now_s
        self._reads: deque[tuple[float, int]] = deque()
        self._busy_to_s = -math.inf
        self._ahead_s = deque([-math.inf] * _AHEAD_READS, maxlen=_AHEAD_READS)

    def add(self, size: int, now_s: float, empty_s: float) -> tuple[float, float]:
        """Note a read from a port that was last known to be empty at `empty_s`.

        Return the time that each of its bytes took, 0 if unknown, and how old the first may be.
        """
        self._reads.append((now_s, size))
        self._forget(now_s)
        if not self._baud_rate:
            return 0.0, 0.0
        byte_s = _BITS_PER_BYTE / self._baud_rate
        self._busy_to_s = max(self._busy_to_s, empty_s) + size * byte_s
        if self._busy_to_s > now_s + _AHEAD_S:
            self._ahead_s.append(now_s)
            self._busy_to_s = now_s
            return 0.0, 0.0
        return byte_s if self._is_paced(now_s) else 0.0, now_s - empty_s + _ADAPTER_S

    def used_baud(self, now_s: float) -> float:
        """Return the recent flow, as the baud rate that it would just fill."""
        self._forget(now_s)
        span_s = min(max(now_s - self._opened_s, _MIN_SPAN_S), WINDOW_S)
        return _BITS_PER_BYTE * sum(size for _, size in self._reads) / span_s

    def overload(self, now_s: float, kept: float, thinning: float) -> str:
        """Say so if the line is too slow, given the part of the epochs that got through.

        `thinning` is that of `EpochFlow`, and only raises the baud rate that is advised.
        """
        used = self.used_baud(now_s)
        if not self._baud_rate or used > _IMPOSSIBLE * self._baud_rate:
            return ""
        is_full_and_lossy = used > _FULL * self._baud_rate and kept < 1
        needed = used / kept
        if not is_full_and_lossy and (
            needed < _FULL * self._baud_rate or not self._is_paced(now_s)
        ):
            return ""
        wanted = max(needed, used * thinning) * _HEADROOM
        enough = next((rate for rate in _BAUD_RATES if rate > wanted), round(wanted, -6) + 1e6)
        return (
            f"the line is overloaded at {self._baud_rate} baud: set the receiver's port and "
            f"baud_rate to at least {enough:.0f}, or lower the rate"
        )

    def _is_paced(self, now_s: float) -> bool:
        return self._ahead_s[0] < now_s - WINDOW_S

    def _forget(self, now_s: float) -> None:
        while self._reads and self._reads[0][0] < now_s - WINDOW_S:
            self._reads.popleft()
