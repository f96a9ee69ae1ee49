"""Complaints that outlast their cause for a while, among them those of failing outputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

SHOWN_S = 6.0  # A fault that has passed is shown for so long: the log takes a line every 5 s.


class Notices:
    """Complaints by their subject, each shown until a while after it was last made."""

    def __init__(self, now_s: Callable[[], float]) -> None:
        self._now_s = now_s
        self._latest: dict[str, tuple[float, str]] = {}

    def note(self, subject: str, text: str) -> None:
        """Make a complaint, in place of the last one on this subject."""
        self._latest[subject] = self._now_s(), text

    def attempt(self, output: str, write: Callable[..., object], *arguments: Any) -> None:
        """Call `write`. If it fails, complain of this output and return."""
        try:
            write(*arguments)
        except Exception as error:  # The other outputs must go on, whatever ails this one.
            self.note(output, f"{output} fails: {error!r}")

    def current(self) -> list[str]:
        """Return the complaints that are still shown."""
        return [text for at_s, text in self._latest.values() if self._now_s() - at_s < SHOWN_S]
