"""How the rows under one header become samples: from the header, the first rows and the hints."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from cwls_attitude.formats.files.tables import DELIMITERS, SPACES, Cutter, Row, row_cells
from cwls_attitude.formats.imu.calendar import GPS_ORIGIN_NS, NS
from cwls_attitude.formats.imu.clocks import Cells, TableClock, clock_of, is_number, number
from cwls_attitude.formats.imu.header import TableHeader, is_named, sensor_columns
from cwls_attitude.formats.imu.hints import COLUMNS_FLAG, UNIT_FLAGS, TableHints, Untold
from cwls_attitude.formats.imu.names import ACCELEROMETER, AXES, GYRO, ColumnName, Sensor, name_of
from cwls_attitude.formats.imu.time_columns import time_columns
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import WEEK_S, GpsTime

_LAST_NS = GPS_ORIGIN_NS + 10_000 * WEEK_S * NS  # Messages hold no later week.
_UNIX_2001_S = 1e9


class TableLayout:
    """Raises InputError for all that the header leaves open. `remarks` says what it assumed."""

    def __init__(
        self, header: TableHeader, lines: Sequence[str], hints: TableHints, near: GpsTime | None
    ) -> None:
        self.remarks: dict[str, str] = {}
        self._hints, self._gaps = hints, dict[str, str]()
        delimiter, self._names = _fitted(header, lines, hints)
        rows = [row_cells(line, delimiter, len(self._names)) for line in lines]
        sensors = self._sensor_places()
        self._sensor_names = [self._names[place] for place in sensors]
        self._scales = [
            *self._units(GYRO, self._sensor_names[:3], hints.rate_unit_rad_s),
            *self._units(ACCELEROMETER, self._sensor_names[3:], hints.force_unit_m_s2),
        ]
        try:
            times, self._clock = self._clock_in(rows, near)
        except Untold as untold:
            self._gaps |= untold.gaps
        if self._gaps:
            raise Untold(self._gaps)
        self.cutter = Cutter(delimiter, len(self._names), [*sensors, *times])

    def sample(self, row: Row) -> ImuSample:
        """Return the sample of a row that `cutter` gave. InputError says what is wrong with it."""
        if row.problem:
            raise InputError(row.problem)
        time_ns = self._clock.read(row.cells[6:])
        if not GPS_ORIGIN_NS <= time_ns < _LAST_NS:
            raise InputError(f"expected a time since 1980, got {' '.join(row.cells[6:])[:40]!r}")
        cells = zip(self._sensor_names, row.cells, self._scales, strict=False)
        values = np.array([number(name, text) * scale for name, text, scale in cells])
        return ImuSample(time_ns, values[:3], values[3:])

    def _sensor_places(self) -> list[int]:
        if self._hints.sensor_columns:
            return [self._place_of(text) for text in self._hints.sensor_columns]
        places = sensor_columns(self._names)
        if sum(bool(name.sensor) for name in self._names) > len(places):
            self.remarks["columns"] = f"of its columns, {self._listed(places)} are taken"
        return places

    def _place_of(self, text: str) -> int:
        if text.isdecimal() and 0 < int(text) <= len(self._names):
            return int(text) - 1
        places = [place for place, name in enumerate(self._names) if is_named(name, text)]
        if len(places) != 1:
            count = f"{len(places) or 'none'} of its {len(self._names)} columns"
            raise InputError(f"{text!r} is the name or number of {count}; correct --imu-columns")
        return places[0]

    def _units(
        self, sensor: Sensor, names: Sequence[ColumnName], given: float | None
    ) -> list[float]:
        stated = [given or name.unit(sensor.unit_of) for name in names]
        is_ros = all(sensor.ros_words <= set(name.words) and not name.brackets for name in names)
        if None in stated and is_ros:
            self.remarks["units"] = (
                "columns with the names of sensor_msgs/Imu are taken to be in SI"
            )
        elif None in stated:
            self._gaps[f"the {sensor.name}'s unit"] = UNIT_FLAGS[sensor.name]
        return [unit or 1.0 for unit in stated]

    def _clock_in(
        self, rows: list[list[str]], near: GpsTime | None
    ) -> tuple[Sequence[int], TableClock]:
        """Take the first clock that lacks nothing. `near` completes one only if no other is."""
        named = tuple(map(self._place_of, self._hints.time_columns))
        choices, lacking = [named] if named else time_columns(self._names), []
        if self._hints.start_ns is not None:
            choices.sort(key=lambda places: not _is_small(_cell(rows[-1], places[0])))
        for day, places in ((day, places) for day in (None, near) for places in choices):
            names = [self._names[place] for place in places]
            cells: list[Cells] = [[_cell(row, place) for place in places] for row in rows]
            try:
                clock = clock_of(names, cells, self._hints, day)
            except Untold as untold:
                lacking += [untold] if day is near else []
                continue
            if clock.assumed or {place for each in choices for place in each} - set(places):
                kind = clock.assumed or "the time"
                self.remarks["clock"] = f"{self._listed(places, ' + ')} is taken as {kind}"
            return places, clock
        lacking.sort(key=lambda untold: COLUMNS_FLAG in untold.gaps.values())
        raise lacking[0] if lacking else Untold({"which column has the time": COLUMNS_FLAG})

    def _listed(self, places: Sequence[int], between: str = ", ") -> str:
        return between.join(self._names[place].text for place in places)


def with_units(header: TableHeader, line: str) -> TableHeader | None:
    """Return the header with the units that the line below it gives; None if that has none."""
    cells = row_cells(line, header.delimiter, len(header.names))
    pairs = list(zip(header.names, (cell.strip("()[] ") for cell in cells), strict=False))
    if not any(name.sensor and name.sensor.unit_of(unit) for name, unit in pairs):
        return None
    names = [
        name if unit in ("", name.brackets) else name_of(f"{name.text} ({unit})")
        for name, unit in pairs
    ]
    return header._replace(names=[*names, *header.names[len(names) :]], rivals=())


def has_numbers(line: str) -> bool:
    """Tell a row of samples, however it is parted, from a title."""
    partings = (row_cells(line, each, 0) for each in (*DELIMITERS, SPACES))
    return any(sum(map(is_number, cells)) > len(AXES) for cells in partings)


def _fitted(
    header: TableHeader, lines: Sequence[str], hints: TableHints
) -> tuple[str, Sequence[ColumnName]]:
    """Return the rows' delimiter, which need not be the header's, and a name for each cell."""
    delimiters = [header.delimiter, *DELIMITERS, SPACES]
    for names in header.names, *header.rivals:
        cut = {each: [row_cells(line, each, len(names)) for line in lines] for each in delimiters}
        fits = {each: sum(len(cells) == len(names) for cells in cut[each]) for each in cut}
        if 2 * max(fits.values()) >= len(lines):
            return max(fits, key=fits.__getitem__), names
    if not (hints.columns and all(map(str.isdecimal, hints.columns))):
        if header.delimiter == SPACES:
            raise Untold({"where its names end, as the rows have other cells": COLUMNS_FLAG})
        return header.delimiter, header.names
    best = max(cut, key=lambda each: sum(is_number(cell) for row in cut[each] for cell in row))
    ((count, _),) = Counter(map(len, cut[best])).most_common(1)
    return best, [ColumnName(f"column {place + 1}", (), "", "") for place in range(count)]


def _cell(row: Cells, place: int) -> str:
    return row[place] if place < len(row) else ""


def _is_small(cell: str) -> bool:
    """Tell a count since the logger began from one since 1970."""
    return is_number(cell) and float(cell) < _UNIX_2001_S
