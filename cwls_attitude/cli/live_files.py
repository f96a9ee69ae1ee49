"""The files of a live run. They grow as it goes, so that a loss of power leaves them readable."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, BinaryIO

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.files.output import refuse_overwriting
from cwls_attitude.formats.results import ResultWriter
from cwls_attitude.gnss.errors import InputError


class LiveFiles(contextlib.ExitStack):
    """What each device sends, and the result table. A `with` block closes them.

    A file that fails later, as on a full disk, ends there and is named in `problems`: the heading
    matters more.
    """

    def __init__(self) -> None:
        super().__init__()
        self.recordings: list[Path] = []
        self._logs: list[BinaryIO] = []
        self._table: tuple[str, ResultWriter] | None = None
        self._failed: dict[str, str] = {}

    @property
    def problems(self) -> list[str]:
        """Which files ended early, and why."""
        return [f"{name} ends early: {cause}" for name, cause in self._failed.items()]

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
        for path in self.recordings:
            self._logs.append(open(path, "wb"))  # noqa: SIM115
            self.callback(self._close, str(path), self._logs[-1])

    def open_table(self, name: str, inputs: Iterable[Path | str | None]) -> None:
        """Begin the CSV, which replaces none of the inputs."""
        refuse_overwriting(name, [*inputs, *self.recordings])
        file = open(name, "w", buffering=1, encoding="utf-8", newline="")  # noqa: SIM115
        self.callback(self._close, name, file)
        self._table = name, ResultWriter(file)

    def record(self, device: int, data: bytes) -> None:
        """Append what a device sent."""
        if self._logs and (name := str(self.recordings[device])) not in self._failed:
            with self._noting_failure(name):
                self._logs[device].write(data)
                self._logs[device].flush()

    def write(self, solution: Solution) -> None:
        """Append a row."""
        if self._table and self._table[0] not in self._failed:
            with self._noting_failure(self._table[0]):
                self._table[1].write(solution)

    def _close(self, name: str, file: IO[Any]) -> None:
        with self._noting_failure(name):
            file.close()

    @contextlib.contextmanager
    def _noting_failure(self, name: str) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            self._failed.setdefault(name, error.strerror or str(error))
