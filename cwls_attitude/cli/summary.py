"""The closing summary of a run: the share fixed, the causes of the rest, the signals, warnings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.gnss.account import Tally

_MAX_TEXTS = 20  # Kinds of reason for one status, and of warning.
_FIGURE = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?")


class _Texts:
    """Counts texts in flat memory. Of those that differ only in figures, the last is kept."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._latest: dict[str, str] = {}

    def add(self, kind: str, text: str) -> None:
        kind = _FIGURE.sub("", kind)
        if kind not in self._counts and len(self._counts) >= _MAX_TEXTS:
            kind, text = "", "others"
        self._counts[kind] += 1
        self._latest[kind] = text

    def counted(self) -> list[tuple[int, str]]:
        return [(count, self._latest[kind]) for kind, count in self._counts.most_common()]


class Summary:
    """Counts the solutions of a rig whose antennas have these names."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._statuses: Counter[Status] = Counter()
        self._reasons = {status: _Texts() for status in Status}
        self._warnings = _Texts()
        self._signals = Tally()

    def add(self, solution: Solution) -> None:
        """Count one epoch. Reasons with the same cause count as one, whatever their remedies."""
        self._statuses[solution.status] += 1
        if not solution.fixed:
            self._reasons[solution.status].add(solution.reason.partition(": ")[0], solution.reason)
        for text in solution.warnings:
            self._warnings.add(text, text)
        self._signals.add(solution.signals)

    def __str__(self) -> str:
        total, fixed = sum(self._statuses.values()), self._statuses[Status.FIXED]
        percent = 1000 * fixed // max(total, 1) / 10  # Rounded down: 100 % means all.
        lines = [f"Fixed {fixed} of {total} epochs ({percent:.1f} %)."]
        lines += [
            f"  {count} {status}: {reason}".removesuffix(": ")
            for status, _ in self._statuses.most_common()
            for count, reason in self._reasons[status].counted()
        ]
        lines += self._signals.total.lines(self._names)
        lines += [f"warning, at {n} of them: {text}" for n, text in self._warnings.counted()]
        return "\n".join(lines)
