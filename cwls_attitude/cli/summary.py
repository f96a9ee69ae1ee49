"""The closing summary of a run: the share fixed, the causes of the rest, and the warnings."""

from __future__ import annotations

import re
from collections import Counter

from cwls_attitude.estimator.solution import Solution, Status

_MAX_WARNINGS = 20
_FIGURE = re.compile(r"[-+]?\d+(?:\.\d+)?")


class Summary:
    """Counts solutions, in flat memory. Of texts that differ only in figures, the last is kept."""

    def __init__(self) -> None:
        self._statuses: Counter[Status] = Counter()
        self._reasons: dict[Status, str] = {}
        self._warnings: dict[str, tuple[int, str]] = {}

    def add(self, solution: Solution) -> None:
        """Count one epoch."""
        self._statuses[solution.status] += 1
        self._reasons[solution.status] = solution.reason
        for text in solution.warnings:
            kind = _FIGURE.sub("", text)
            if kind in self._warnings or len(self._warnings) < _MAX_WARNINGS:
                self._warnings[kind] = self._warnings.get(kind, (0, ""))[0] + 1, text

    def __str__(self) -> str:
        total, fixed = sum(self._statuses.values()), self._statuses[Status.FIXED]
        percent = 1000 * fixed // max(total, 1) / 10  # Rounded down: 100 % means all.
        lines = [f"Fixed {fixed} of {total} epochs ({percent:.1f} %)."]
        lines += [
            f"  {count} {status}: {self._reasons[status]}".removesuffix(": ")
            for status, count in self._statuses.most_common()
            if status is not Status.FIXED
        ]
        lines += [f"warning, at {n} of them: {text}" for n, text in self._warnings.values()]
        return "\n".join(lines)
