"""Reasons and warnings, counted in bounded memory."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

_MAX_KINDS = 40  # A recording has a dozen. Further kinds are added up under their status alone.
_FIGURE = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?")


@dataclass
class Cause:
    """A status with its reason, which is a cause and its remedy, and for how long they held."""

    status: str
    reason: str
    duration_s: float = 0.0


class Causes:
    """Adds up durations. Of reasons that differ only in figures, the last is kept."""

    def __init__(self) -> None:
        self._kinds: dict[tuple[str, str], Cause] = {}

    def add(self, status: str, reason: str, duration_s: float) -> None:
        """Count a status that held for so long."""
        kind = status, without_figures(reason)
        if kind not in self._kinds and len(self._kinds) >= _MAX_KINDS:
            kind, reason = (status, ""), ""
        cause = self._kinds.setdefault(kind, Cause(status, reason))
        cause.reason = reason
        cause.duration_s += duration_s

    def ranked(self) -> list[Cause]:
        """Return them all, the longest first."""
        return sorted(self._kinds.values(), key=lambda each: -each.duration_s)


def by_status(ranked: list[Cause]) -> list[Cause]:
    """Return one cause for each status, with the reason that held longest; the longest first."""
    merged: dict[str, Cause] = {}
    for each in ranked:
        merged.setdefault(
            each.status, Cause(each.status, each.reason)
        ).duration_s += each.duration_s
    return sorted(merged.values(), key=lambda each: -each.duration_s)


@lru_cache(maxsize=256)  # A reason stays the same for many epochs.
def without_figures(text: str) -> str:
    """Return what texts of one kind have in common."""
    return _FIGURE.sub("", text)


def span_in_words(duration_s: float) -> str:
    """Return a text such as `0.4 s`, `75 s` or `12 min`."""
    if duration_s >= 2 * 3600:
        return f"{duration_s / 3600:.1f} h"
    if duration_s >= 600:
        return f"{duration_s / 60:.0f} min"
    return f"{duration_s:.{1 if duration_s < 10 else 0}f}".removesuffix(".0") + " s"


def percent(share: float) -> str:
    """Return a share in whole percent. Only none is 0 %, and only all is 100 %."""
    if 0 < share < 0.01:
        return "under 1 %"
    return f"{min(round(100 * share), 100 if share >= 1 else 99)} %"


def listed(words: list[str]) -> str:
    """Return a text such as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def sentence(text: str) -> str:
    """Return it with a capital and a full stop, unless it is empty."""
    return text and f"{text[0].upper()}{text[1:]}."
