"""The result table: one CSV row an epoch, or one an IMU sample."""

from __future__ import annotations

import array
import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.files.chunks import peek
from cwls_attitude.formats.files.parts import Parts
from cwls_attitude.formats.files.tables import Row, numbered_lines, read_rows, table_files
from cwls_attitude.formats.reading import Reading
from cwls_attitude.fusion.fused import Fused, FusedStatus
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.gnss.position import Position
from cwls_attitude.gnss.time import WEEK_S, GpsTime

ATTITUDE_COLUMNS = (
    "qx", "qy", "qz", "qw", "roll_deg", "pitch_deg", "yaw_deg", "heading_deg",
    "roll_sigma_deg", "pitch_sigma_deg", "yaw_sigma_deg",
)  # fmt: skip
_REQUIRED = ("gps_week", "gps_tow_s", "status", *ATTITUDE_COLUMNS, "probability", "satellites")
_POSITION_COLUMNS = (
    "latitude_deg", "longitude_deg", "ellipsoid_height_m",
    "east_sigma_m", "north_sigma_m", "up_sigma_m",
    "east_m_s", "north_m_s", "up_m_s", "east_sigma_m_s", "north_sigma_m_s", "up_sigma_m_s",
)  # fmt: skip
COLUMNS = (*_REQUIRED, *_POSITION_COLUMNS, "position_source", "reason")
_NUMERIC = tuple(name for name in _REQUIRED if name != "status")
_HEAD_BYTES = 1 << 16  # The header lies within these, after any title.
_ATTITUDE_LAYOUT = "%.9f," * 4 + "%.6f," * 7
_NO_ATTITUDE = "," * len(ATTITUDE_COLUMNS)
_WITH_ATTITUDE = frozenset(s.value for s in (Status.FIXED, FusedStatus.FUSED, FusedStatus.COASTING))


class ResultWriter:
    """Writes the header at once, and then a row for each solution, or for each fused sample."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        file.write(",".join(COLUMNS) + "\n")

    def write(self, solution: Solution, position: Position | None = None) -> None:
        """Write one row. The attitude's cells are empty unless the status is `fixed`."""
        attitude = solution.attitude if solution.fixed else None
        self._write(solution.time, solution, attitude, position)

    def write_fused(self, fused: Fused, time: GpsTime, position: Position | None = None) -> None:
        """Write the row of a sample that was taken at `time`."""
        self._write(time, fused, fused.attitude, position)

    def _write(
        self,
        time: GpsTime,
        result: Solution | Fused,
        attitude: Attitude | None,
        position: Position | None,
    ) -> None:
        weeks, tow_s = divmod(round(time.tow_s, 6), WEEK_S)
        cells = _NO_ATTITUDE if attitude is None else _attitude_cells(attitude)
        self._file.write(
            f"{time.week + int(weeks)},{tow_s:.6f},{result.status.value},{cells}"
            f"{result.probability:.9f},{result.satellites},{_position_cells(position)},"
            f"{_text_cell(result.reason)}\n"
        )


def _attitude_cells(attitude: Attitude) -> str:
    cells = _ATTITUDE_LAYOUT % (
        *attitude.quaternion_xyzw.tolist(),
        *map(math.degrees, attitude.roll_pitch_yaw_rad.tolist()),
        round(attitude.heading_deg, 6) % 360,
        *map(math.degrees, attitude.roll_pitch_yaw_sigma_rad.tolist()),
    )
    return cells.replace("-0.000000000,", "0.000000000,").replace("-0.000000,", "0.000000,")


def _position_cells(position: Position | None) -> str:
    if position is None:
        return "," * len(_POSITION_COLUMNS)
    cells = ("%.9f," * 2 + "%.4f," * 4) % (*position.geodetic, *_sigmas(position.covariance_m2))
    velocity_m_s, covariance = position.velocity_m_s, position.velocity_covariance_m2_s2
    if velocity_m_s is None or covariance is None:
        cells += "," * 6
    else:
        cells += "%.4f," * 6 % (*velocity_m_s.tolist(), *_sigmas(covariance))
    return cells.replace("-0.0000,", "0.0000,") + position.source.value


@functools.lru_cache(maxsize=64)  # A reason stays the same for many rows.
def _text_cell(text: str) -> str:
    """It has no comma or quote, so that readers which know no quoting still count the cells right.

    It may begin with an antenna's name, which a spreadsheet must not take for a formula.
    """
    text = " ".join(text.replace(",", " ").replace('"', "'").split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _sigmas(covariance: Floats) -> Iterator[float]:
    return map(math.sqrt, covariance.diagonal().tolist())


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
        """Which rows have an attitude: those that are `fixed`, `fused` or `coasting`."""
        return np.array([status in _WITH_ATTITUDE for status in self.status], dtype=bool)

    @property
    def coasting(self) -> Bools:
        """Which rows have their heading from the gyro alone."""
        word = FusedStatus.COASTING.value
        return np.array([status == word for status in self.status], dtype=bool)

    @property
    def is_fused(self) -> bool:
        """Whether the rows are those of IMU samples, as against epochs."""
        return not set(self.status).isdisjoint(status.value for status in FusedStatus)

    @property
    def elapsed_s(self) -> Floats:
        """Each row's seconds since the first."""
        week, tow_s = self["gps_week"], self["gps_tow_s"]
        return (week - week[:1]) * WEEK_S + (tow_s - tow_s[:1])


def read_results(path: str | os.PathLike[str]) -> Results:
    """Read a result table of epochs or of IMU samples, also packed or as a spreadsheet saved it.

    Columns are found by name, and those of the position are NaN if the table lacks them.
    Title lines, blank rows, UTF-16, and tabs or semicolons with decimal
    commas change nothing. Anything else raises InputError, naming the line.
    """
    reading = Reading(Path(path))
    statuses, values = [], array.array("d")
    with Parts(reading) as parts:
        file, *others = table_files(reading, parts)
        if others:
            raise reading.error(f"stands for {len(others) + 1} files; expected one result table")
        head, chunks = peek(file.content(reading), _HEAD_BYTES)
        further = _position_columns_in(head)
        for row in read_rows(chunks, reading, (*_REQUIRED, *further), "a result table", "reason"):
            if row.problem:
                raise reading.error(f"line {row.line}: {row.problem}")
            statuses.append(sys.intern(row.cells[2].lower()))
            values.extend(_numbers(row, statuses[-1] in _WITH_ATTITUDE, further, reading))
    names = (*_NUMERIC, *further)
    table = np.array(values, dtype=np.float64).reshape(-1, len(names))
    columns = dict(zip(names, table.T, strict=True))
    columns |= {
        name: np.full(len(table), np.nan) for name in _POSITION_COLUMNS if name not in names
    }
    return Results(tuple(statuses), columns, incomplete=bool(reading.skipped))


def _position_columns_in(head: bytes) -> list[str]:
    lines = (re.findall(r"\w+", line.lower()) for _, line in numbered_lines(iter([head])))
    header = next((words for words in lines if set(_REQUIRED) <= set(words)), [])
    return [name for name in _POSITION_COLUMNS if header.count(name) == 1]


def _numbers(row: Row, has_attitude: bool, further: list[str], reading: Reading) -> list[float]:
    values = []
    for name, text in zip((*_NUMERIC, *further), (*row.cells[:2], *row.cells[3:]), strict=True):
        try:
            value = float(text or "nan")
        except ValueError:
            value = math.inf
        if math.isinf(value) or (math.isnan(value) and _is_needed(name, has_attitude)):
            raise reading.error(f"line {row.line}: {name}: expected a number, got {text!r}")
        values.append(value)
    return values


def _is_needed(name: str, has_attitude: bool) -> bool:
    return name.startswith("gps_") or (has_attitude and name in _REQUIRED)
