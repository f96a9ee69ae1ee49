"""Records of what has arrived on the inputs, for the diagnostics."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import Counter, deque
from dataclasses import dataclass, field

from cwls_attitude.gnss.observations import Observations
from cwls_attitude.live.timeliness import Timeliness


@dataclass
class TopicState:
    """An input topic. `antennas` are those that it feeds; `problem` says why it cannot be read."""

    topic: str
    antennas: list[int] = field(default_factory=list)
    is_for_orbits: bool = False
    type_name: str = ""
    publishers: int = 0
    problem: str = ""
    messages: int = 0
    skipped: Counter[str] = field(default_factory=Counter)  # By its adapter, and for what cause.
    malformed: int = 0
    last_malformed: str = ""
    malformed_reported: int = 0

    def count_malformed(self, cause: str) -> None:
        """Note a message that was dropped."""
        self.malformed += 1
        self.last_malformed = cause

    def complaint(self) -> str:
        """Return what has been wrong with the topic since the last report, if anything."""
        if self.malformed == self.malformed_reported:
            return self.problem
        return f"malformed messages on {self.topic} are dropped: {self.last_malformed}"

    def values(self) -> dict[str, object]:
        """Return the figures that the diagnostics show."""
        names = ("topic", "type_name", "publishers", "messages", "malformed", "last_malformed")
        values = {name.removesuffix("_name"): getattr(self, name) for name in names}
        return values | {f"skipped {cause}": count for cause, count in self.skipped.items()}


class Pulse:
    """The count and the latest times of something that recurs."""

    def __init__(self) -> None:
        self.count = 0
        self._times_s: deque[float] = deque(maxlen=16)

    def beat(self, now_s: float) -> None:
        """Note that it has happened."""
        self.count += 1
        self._times_s.append(now_s)

    def age_s(self, now_s: float) -> float:
        """Return the time since it last happened; infinite if it never has."""
        return now_s - self._times_s[-1] if self._times_s else math.inf

    def interval_s(self) -> float:
        """Return the usual interval of late; 0 if there is none yet."""
        steps_s = [after - before for before, after in itertools.pairwise(self._times_s)]
        return statistics.median_low(steps_s) if steps_s else 0.0

    def rate_hz(self, now_s: float) -> str:
        """Return the recent rate as the diagnostics show it. It falls during a silence."""
        if len(self._times_s) < 2:
            return "0.00"
        span_s = max(self._times_s[-1], now_s - self.interval_s()) - self._times_s[0]
        return f"{(len(self._times_s) - 1) / max(span_s, 1e-6):.2f}"


class AntennaState:
    """An antenna's topic and its latest messages."""

    def __init__(self, name: str, source: TopicState) -> None:
        self.name = name
        self.source = source
        self.arrivals = Pulse()
        self.timeliness = Timeliness()
        self.latest: Observations | None = None
        self.unpaired_since_s = math.inf  # The first arrival since it was last paired.
