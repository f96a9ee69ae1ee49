"""The files of a live run. They grow as it goes, so that a loss of power leaves them readable."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO, cast

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.files.output import refuse_overwriting
from cwls_attitude.formats.files.spool import Spool
from cwls_attitude.formats.results import ResultWriter
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.position import Position


class LiveFiles(contextlib.ExitStack):
    """What each device sends, and the result table. A `with` block closes them.

    A file that fails or stalls later, as on a full disk, ends there and is named in `problems`:
    the heading matters more.
    """

    def __init__(self) -> None:
        super().__init__()
        self.recordings: list[Path] = []
        self._logs: list[Spool] = []
        self._spools: dict[str, Spool] = {}
        self._table: ResultWriter | None = None

    @property
    def problems(self) -> list[str]:
        """Which files ended early, and why."""
        failed = [(name, each.problem) for name, each in self._spools.items() if each.problem]
        return [f"{name} ends early: {cause}" for name, cause in failed]

    def open_recordings(self, folder: Path, antennas: Sequence[Sequence[str]]) -> None:
        """Begin a file for each device, given the names of each one's antennas."""
        names = [re.sub(r"[^\w+-]", "_", "+".join(each)) for each in antennas]
        self.recordings = [folder / f"{name}.raw" for name in names]
        for path in self.recordings:
            if path.is_file() and path.stat().st_size:
                raise InputError(f"{path}: holds a recording already; name another folder")
        if len({name.lower() for name in names}) < len(names):
            raise InputError("--record: two antennas' names give one file name; rename one")
        if folder.is_file():
            raise InputError(f"{folder}: is a file; expected the name of a folder to record in")
        folder.mkdir(parents=True, exist_ok=True)
        self._logs = [self._open(str(path)) for path in self.recordings]

    def open_table(self, name: str, inputs: Iterable[Path | str | None]) -> None:
        """Begin the CSV, which replaces none of the inputs."""
        refuse_overwriting(name, [*inputs, *self.recordings])
        text = codecs.getwriter("utf-8")(cast(Any, self._open(name)))
        self._table = ResultWriter(cast(TextIO, text))

    def record(self, device: int, data: bytes) -> None:
        """Append what a device sent."""
        if self._logs:
            self._logs[device].write(data)

    @property
    def has_table(self) -> bool:
        """Whether rows are kept."""
        return self._table is not None

    def write(self, solution: Solution, position: Position | None) -> None:
        """Append a row."""
        if self._table:
            self._table.write(solution, position)

    def _open(self, name: str) -> Spool:
        self._spools[name] = self.enter_context(contextlib.closing(Spool(name)))
        return self._spools[name]
