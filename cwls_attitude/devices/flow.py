"""What has come of late: an antenna's epochs, their rate and their gaps."""

from __future__ import annotations

import math
import statistics
from collections import deque

from cwls_attitude.devices.pulse import Pulse
from cwls_attitude.gnss.time import GpsTime

WINDOW_S = 10.0

_SILENCE_S = 2.0
_STEPS_S = (0.005, 60.0)  # Between two epochs. Any other step is a restart, and no loss.
_TELLING_STEPS = 3  # Fewer may all span a loss.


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

    @property
    def best_hz(self) -> float:
        """The highest rate yet; 0 until a few epochs have told it."""
        return 1 / self._shortest_s if len(self._steps_s) >= _TELLING_STEPS else 0.0

    @property
    def mean_hz(self) -> float:
        """The rate of the latest epochs by their time tags; 0 if there is none."""
        return 1 / statistics.fmean(self._steps_s) if self._steps_s else 0.0

    def is_silent(self, now_s: float) -> bool:
        """Tell whether the next epoch is long overdue."""
        return self.arrivals.age_s(now_s) > max(_SILENCE_S, 3 * self.arrivals.interval_s())
