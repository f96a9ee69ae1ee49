"""How late an antenna's epochs come, and how many never do."""

from __future__ import annotations

import itertools
import statistics
from collections import deque

from cwls_attitude.gnss.time import GpsTime

_MAX_LAG_S = 0.3  # Above the 0.2 s that an epoch of two bands takes at 115,200 baud.
_LAG_EPOCHS, _LOSS_EPOCHS = 5, 32
_MIN_GAPS = 3  # Fewer are a damaged frame, a reconnection or a seek.


class Timeliness:
    """One antenna's latest time tags, and how long after their instants they came."""

    def __init__(self) -> None:
        self.tags: deque[GpsTime] = deque(maxlen=_LOSS_EPOCHS)
        self.lags_s: deque[float] = deque([0.0] * _LAG_EPOCHS, maxlen=_LAG_EPOCHS)

    def complaint(self) -> str:
        """Return what is wrong of late, with the remedy; empty if nothing is."""
        lag_s, (gaps, share) = statistics.median(self.lags_s), self._losses()
        faults = [f"epochs lag {lag_s:.2f} s behind their measurement"] * (lag_s > _MAX_LAG_S)
        faults += [f"{share:.0%} of the epochs are lost"] * (gaps >= _MIN_GAPS)
        remedy = "raise the baud rate, lower the receiver's rate, or check the link and the CPU"
        return f"{' and '.join(faults)}: {remedy}" if faults else ""

    def values(self) -> dict[str, object]:
        """Return the figures that the diagnostics show."""
        return {
            "lag_s": f"{statistics.median(self.lags_s):.3f}",
            "lost_percent": f"{100 * self._losses()[1]:.0f}",
        }

    def _losses(self) -> tuple[int, float]:
        """Return the number of gaps between the tags, and the share of epochs that they hide."""
        steps_s = sorted(b - a for a, b in itertools.pairwise(sorted(set(self.tags))))
        if not steps_s:
            return 0, 0.0
        period_s = steps_s[len(steps_s) // 8]  # Not the shortest, which may be a clock's jump.
        lost = [round(step_s / period_s) - 1 for step_s in steps_s if step_s > 1.5 * period_s]
        return len(lost), sum(lost) / (sum(lost) + len(steps_s))
