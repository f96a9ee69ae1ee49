"""Records of what has arrived on the inputs, for the diagnostics."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

from cwls_attitude.devices.pulse import Pulse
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
    is_played: bool = False  # Its publishers are known to play a recording or a simulation.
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


class AntennaState:
    """An antenna's topic and its latest messages."""

    def __init__(self, name: str, source: TopicState) -> None:
        self.name = name
        self.source = source
        self.arrivals = Pulse()
        self.timeliness = Timeliness()
        self.latest: Observations | None = None
        self.unpaired_since_s = math.inf  # The first arrival since it was last paired.
