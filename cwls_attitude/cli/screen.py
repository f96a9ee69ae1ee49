"""The state of a live run for people: redrawn on a terminal, else a line for each change."""

from __future__ import annotations

import math
import os
import re
import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TextIO

from cwls_attitude.cli.console import discard_output, printable, warn
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.gnss.account import in_words

_TERMINAL_GAP_S, _PLAIN_GAP_S = 0.2, 1.0
_LABEL_COLUMNS = 10
_TURN_DEG = 1.0  # A smaller change of heading may be noise, and gets no line.


class View(NamedTuple):
    """What there is to show. `solution` is None while no epochs come.

    `antennas` has the state of each antenna's device, by the antenna's name and in their order.
    """

    status: str
    solution: Solution | None
    remedies: Sequence[str]
    antennas: Mapping[str, str]
    facts: Mapping[str, str]


class Display:
    """Call `show` every `gap_s`. If the stream fails, that is said once, and it shows no more."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._redraws = stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"
        self.gap_s = _TERMINAL_GAP_S if self._redraws else _PLAIN_GAP_S
        self._drawn, self.has_failed = 0, False
        self._status, self._heading_deg = "", 0.0  # As in the last plain line.
        self._remedies: set[str] = set()

    def show(self, view: View) -> None:
        """Replace the last picture, or add what has changed."""
        text = self._picture(view) if self._redraws else self._changes(view)
        if self._stream is None or self.has_failed or not text:
            return
        try:
            print(text, end="", file=self._stream, flush=True)
        except OSError as error:
            self.has_failed = True
            discard_output(self._stream)
            warn(f"standard output ends early: {error.strerror or error}; the run goes on")

    def _changes(self, view: View) -> str:
        """A remedy is said when it begins, and not again when just its figures move."""
        solution, lines = view.solution, []
        heading_deg = solution.attitude.heading_deg if solution and solution.attitude else 0.0
        turn_deg = abs(math.remainder(heading_deg - self._heading_deg, 360))
        if view.status != self._status or turn_deg >= _TURN_DEG:
            time = f"{solution.time} " if solution else ""
            lines.append(f"{time}{view.status}, heading {_heading(solution)}")
            self._status, self._heading_deg = view.status, heading_deg
        remedies = {re.sub(r"[\d.]+", "", remedy): remedy for remedy in view.remedies}
        lines += [f"  {text}" for kind, text in remedies.items() if kind not in self._remedies]
        self._remedies = set(remedies)
        return "".join(printable(line) + "\n" for line in lines)

    def _picture(self, view: View) -> str:
        columns, rows = shutil.get_terminal_size()
        width = max(columns - 1 - _LABEL_COLUMNS, 1)
        lines = [
            f"{'' if number else printable(label):{_LABEL_COLUMNS - 1}.{_LABEL_COLUMNS - 1}} {part}"
            for label, text in _rows(view)
            for number, part in enumerate(textwrap.wrap(printable(text), width))
        ][: max(rows - 1, 1)]  # What has scrolled away cannot be redrawn.
        back = f"\x1b[{self._drawn}A" if self._drawn else ""
        self._drawn = len(lines)
        return f"\r{back}" + "".join(f"{line}\x1b[K\n" for line in lines) + "\x1b[J"


def _rows(view: View) -> Iterator[tuple[str, str]]:
    """Yield labels and texts, those first that a small terminal must not cut off."""
    yield "Heading", _heading(view.solution)
    yield "Status", view.status + (f" at {view.solution.time}" if view.solution else "")
    for number, remedy in enumerate(view.remedies):
        yield "" if number else "Remedy", remedy
    yield from view.facts.items()
    for index, (name, state) in enumerate(view.antennas.items()):
        yield name, state
        if view.solution:
            for system, text in in_words(view.solution.signals.of_antenna(index)).items():
                yield "", f"{system}: {text}"


def _heading(solution: Solution | None) -> str:
    if solution is None or solution.attitude is None:
        return "none"
    sigma_deg = math.degrees(solution.attitude.roll_pitch_yaw_sigma_rad[2])
    return f"{round(solution.attitude.heading_deg, 2) % 360:.2f} deg, sigma {sigma_deg:.2f} deg"
