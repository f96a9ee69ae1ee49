"""Keeps the news of a lost lock when the epoch that brought it is skipped."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from cwls_attitude.gnss.observations import LOCK_LOST, Epoch, Observations, unpack_labels


def with_slips_of(skipped: Sequence[Epoch], epoch: Epoch) -> Epoch:
    """Return an epoch in which each signal is flagged that was flagged in those before it."""
    return tuple(
        seen and _flagged(seen, [each[antenna] for each in skipped])
        for antenna, seen in enumerate(epoch)
    )


def _flagged(seen: Observations, before: Sequence[Observations | None]) -> Observations:
    slipped = {
        signal
        for each in before
        if each is not None and (each.flags & LOCK_LOST).any()
        for signal in _signals(each.select((each.flags & LOCK_LOST) > 0))
    }
    if not slipped:
        return seen
    is_slipped = np.array([signal in slipped for signal in _signals(seen)], dtype=np.uint8)
    return dataclasses.replace(seen, flags=seen.flags | LOCK_LOST * is_slipped)


def _signals(seen: Observations) -> list[tuple[int, ...]]:
    return list(map(tuple, unpack_labels(seen.labels).T.tolist()))
