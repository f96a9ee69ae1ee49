"""The result table: one CSV row an epoch."""

from __future__ import annotations

import codecs
import csv
import io
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import WEEK_S, GpsTime

_ATTITUDE_COLUMNS = (
    "qx", "qy", "qz", "qw", "roll_deg", "pitch_deg", "yaw_deg", "heading_deg",
    "roll_sigma_deg", "pitch_sigma_deg", "yaw_sigma_deg",
)  # fmt: skip
COLUMNS = ("gps_week", "gps_tow_s", "status", *_ATTITUDE_COLUMNS, "probability", "satellites")
_NUMERIC = tuple(name for name in COLUMNS if name != "status")
_MAX_TITLE_LINES = 100
_MAX_LINE_CHARACTERS = 8192


class ResultWriter:
    """Writes the header at once, and then a row for each solution."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        file.write(",".join(COLUMNS) + "\n")

    def write(self, solution: Solution) -> None:
        """Write one row. The attitude's cells are empty unless the status is `fixed`."""
        time = GpsTime(solution.time.week, round(solution.time.tow_s, 6))
        cells = (
            f"{time.week},{time.tow_s:.6f},{solution.status}",
            *_attitude_cells(solution.attitude if solution.fixed else None),
            f"{solution.probability:.9f},{solution.satellites}\n",
        )
        self._file.write(",".join(cells))


def _attitude_cells(attitude: Attitude | None) -> list[str]:
    if attitude is None:
        return [""] * len(_ATTITUDE_COLUMNS)
    angles_deg = [*map(math.degrees, attitude.roll_pitch_yaw_rad)]
    angles_deg.append(round(attitude.heading_deg, 6) % 360)
    return [  # Adding zero turns -0.0 into 0.0.
        *(f"{round(part, 9) + 0.0:.9f}" for part in attitude.quaternion_xyzw.tolist()),
        *(f"{round(angle, 6) + 0.0:.6f}" for angle in angles_deg),
        *(f"{math.degrees(sigma):.6f}" for sigma in attitude.roll_pitch_yaw_sigma_rad),
    ]


@dataclass(frozen=True, eq=False)
class Results:
    """A result table. `results["heading_deg"]` is a numeric column, NaN where a cell is empty.

    `incomplete` is true if the last row was cut short and is left out.
    """

    status: tuple[str, ...]
    columns: dict[str, Floats]
    incomplete: bool = False

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    @property
    def fixed(self) -> Bools:
        """Which rows have an attitude."""
        return np.array([status == Status.FIXED for status in self.status], dtype=bool)

    @property
    def elapsed_s(self) -> Floats:
        """Each row's seconds since the first."""
        week, tow_s = self["gps_week"], self["gps_tow_s"]
        return (week - week[:1]) * WEEK_S + (tow_s - tow_s[:1])


def read_results(path: str | os.PathLike[str]) -> Results:
    """Read a result table, also after a spreadsheet has saved it.

    Columns are found by name. Title lines, blank rows, UTF-16, and tabs or semicolons with decimal
    commas change nothing. Anything else raises InputError, naming the line.
    """
    try:
        with open(path, "rb") as raw:  # Only once, as it may be a pipe.
            is_utf16 = raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            with io.TextIOWrapper(raw, "utf-16" if is_utf16 else "utf-8-sig", "replace") as file:
                return _parse_table(_numbered_lines(file))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _numbered_lines(file: TextIO) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE_CHARACTERS), ""), start=1):
        if len(line) == _MAX_LINE_CHARACTERS:
            raise InputError(f"line {number} is longer than {_MAX_LINE_CHARACTERS} characters")
        if line.strip(' \t\n,;|"\x1a') and not line.startswith("#"):
            yield number, line


def _parse_table(lines: Iterator[tuple[int, str]]) -> Results:
    delimiter, names = _find_header(lines)
    statuses, rows, incomplete = [], [], False
    for number, line in lines:
        cells = _split(line, delimiter)
        if len(cells) < len(names) and not line.endswith("\n"):
            incomplete = True
        elif [cell.lower() for cell in cells] != names:  # Joined tables repeat the header.
            if any(cells[len(names) :]):
                raise InputError(f"line {number}: expected {len(names)} cells, got {len(cells)}")
            row = dict(zip(names, cells, strict=False))
            statuses.append(row.get("status", "").lower())
            rows.append(_parse_row(row, number, decimal_comma=delimiter != ","))
    table = np.array(rows, dtype=np.float64).reshape(-1, len(_NUMERIC))
    return Results(tuple(statuses), dict(zip(_NUMERIC, table.T, strict=True)), incomplete)


def _find_header(lines: Iterable[tuple[int, str]]) -> tuple[str, list[str]]:
    for number, line in lines:
        for delimiter in ",;\t|":
            names = _split(line.lower(), delimiter)
            if "gps_tow_s" in names:
                if missing := [name for name in COLUMNS if name not in names]:
                    raise InputError(f"line {number}: columns are missing: {', '.join(missing)}")
                return delimiter, names
        if number > _MAX_TITLE_LINES:
            break
    raise InputError(f"expected a result table, with the header {','.join(COLUMNS[:4])},...")


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _parse_row(row: dict[str, str], number: int, decimal_comma: bool) -> list[float]:
    is_fixed = row.get("status", "").lower() == Status.FIXED
    values = []
    for name in _NUMERIC:
        text = row.get(name, "")
        try:
            value = float((text.replace(",", ".") if decimal_comma else text) or "nan")
        except ValueError:
            value = math.inf
        if math.isinf(value) or (math.isnan(value) and (is_fixed or name.startswith("gps_"))):
            raise InputError(f"line {number}: {name}: expected a number, got {text!r}")
        values.append(value)
    return values
