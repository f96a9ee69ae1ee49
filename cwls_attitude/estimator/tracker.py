"""Evidence for competing sets of integers, carried from epoch to epoch.

A candidate is known again by its integers on the signals that kept their lock, so the platform may
move freely, and pivots and satellites may change.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.frontend import MIN_DOUBLES
from cwls_attitude.estimator.model import Model
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.differences import find_keys, groups_of
from cwls_attitude.solver.minima import fingerprints

_MIN_ODDS = 1e-7  # However long a set has been held, the data can overturn it.


@dataclass(frozen=True, eq=False)
class Prior:
    """How much likelier than without history each listed candidate is, and any other.

    `audited` is the index of the candidate whose integers have all passed an audit, if one's have.
    """

    listed: Floats
    unlisted: float = 1.0
    audited: int | None = None


class Tracker:
    """The last epoch's candidates: their integers on each row, and their probabilities."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all."""
        self._keys: Ints = np.zeros(0, dtype=np.int64)
        self._integers: Floats = np.zeros((0, 0))
        self._probability: Floats = np.zeros(0)
        self._unlisted = 1.0
        self._audited: int | None = None

    def keep_only(self, keys: Ints) -> None:
        """Forget the integers of all rows but these."""
        kept, _ = find_keys(self._keys, keys)
        if len(kept) < len(self._keys):
            self._keys, self._integers = self._keys[kept], self._integers[:, kept]

    def sole_integers(self, model: Model) -> Floats | None:
        """Return the model's integers (1, M) if one set alone is held, on just the model's rows."""
        if len(self._integers) != 1 or not np.array_equal(self._keys, model.singles.key):
            return None
        return (model.combination(self._integers[0]) - model.whole_cycles)[None]

    def prior(self, model: Model, integers: Floats, cells: float) -> Prior:
        """Return the prior of a model's candidates, among so many possible sets."""
        now, before = find_keys(model.singles.key, self._keys)
        keys = self._keys[before]
        group = groups_of(keys)
        pivots = group.searchsorted(group)
        doubles = np.bincount((keys >> 40)[pivots != np.arange(len(keys))])
        pinned = np.count_nonzero(doubles >= MIN_DOUBLES)
        if not pinned or not len(integers):
            return Prior(np.ones(len(integers)))
        if pinned < model.problem.angles - 1:
            cells **= 2 / 3  # The turn about the one known baseline is new.
        cells = max(cells, len(integers))

        old, new = self._integers[:, before], model.row_integers(integers)[:, now]
        marks = fingerprints(np.concatenate([old - old[:, pivots], new - new[:, pivots]]))
        identity = np.sort(marks).searchsorted(marks)
        held = np.bincount(identity[: len(old)], self._probability, len(marks))
        listed = held[identity[len(old) :]]
        held[identity[len(old) :]] = 0.0
        unlisted = self._unlisted + float(held.sum())  # What fell off the list may be anywhere.
        audited = None
        if self._audited is not None and doubles.sum() == model.singles.double_count:
            same = np.flatnonzero(marks[len(old) :] == marks[self._audited])
            audited = int(same[0]) if len(same) else None
        return Prior(np.maximum(listed * cells, unlisted), unlisted, audited)

    def remember(self, model: Model, integers: Floats, odds: Prior, cells: float) -> None:
        """Hold these candidates, with odds that need not be normalised."""
        cells = max(cells, len(integers))
        total = odds.listed.sum() + (cells - len(integers)) * odds.unlisted
        self._keys, self._integers = model.singles.key, model.row_integers(integers)
        self._probability, self._audited = odds.listed / total, odds.audited
        self._unlisted = min(max(odds.unlisted * cells / total, _MIN_ODDS), 1.0)
