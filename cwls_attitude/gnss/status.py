"""Why an epoch has no fix: one word, and a sentence with the cause and the remedy."""

from __future__ import annotations

import enum


class Status(str, enum.Enum):
    """`fixed`, or one word for why not. Later releases may add words."""

    FIXED = "fixed"
    UNPAIRED = "unpaired"  # Fewer than two antennas have this epoch.
    NO_EPHEMERIS = "no_ephemeris"
    NO_POSITION = "no_position"
    NO_VELOCITY = "no_velocity"  # Needed to bring the receivers to one instant.
    FEW_SATELLITES = "few_satellites"
    AMBIGUOUS = "ambiguous"  # Another set of integers fits nearly as well.
    MISFIT = "misfit"  # Even the best set of integers does not fit.
    IMPRECISE = "imprecise"  # The integers are sure, but the geometry is too weak.
    SEARCH_LIMIT = "search_limit"
    RIG_MISMATCH = "rig_mismatch"  # The data contradict the configured antenna positions.
    SAME_RECEIVER = "same_receiver"  # Two inputs carry the same measurements.

    def __str__(self) -> str:
        return self.value


class NoFix(Exception):
    """Carries a status and its reason to the epoch's solution. It never reaches a user's code."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


class WeakSky(NoFix):
    """More signals would help. Its `reason` is the cause; `Frontend.explained` adds the remedy."""
