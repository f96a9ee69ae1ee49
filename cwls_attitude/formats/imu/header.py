"""Find an IMU table's header among its first lines, and the sensors' columns in it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cwls_attitude.formats.files.tables import DELIMITERS, SPACES, cells_of
from cwls_attitude.formats.imu.hints import COLUMNS_FLAG, TableHints
from cwls_attitude.formats.imu.names import ACCELEROMETER, AXES, GYRO, ColumnName, Sensor, name_of
from cwls_attitude.gnss.errors import InputError

COLUMNS = (
    "gps_week", "gps_tow_s", "gx_rad_s", "gy_rad_s", "gz_rad_s", "ax_m_s2", "ay_m_s2", "az_m_s2",
)  # fmt: skip

_COMMENT = re.compile(r"\A\s*(?:#+|%|//)\s*")  # NumPy and rostopic write the header as one.
_UNIT = r"(?:\s*[(\[][^()\[\]]{0,40}[)\]])*"
# Where spaces part the columns, a name may yet hold some: before its unit, anywhere if two
# part them, before its axis, or anywhere if each ends with its unit.
_SPACED_NAMES = (
    re.compile(rf"[^\s(\[]+{_UNIT}"),
    re.compile(r"\S+(?: \S+)*"),
    re.compile(rf"[^\s(\[]+(?: [xyzXYZ]\b)?{_UNIT}"),
    re.compile(r"[^\s(\[][^(\[]{0,80}[(\[][^)\]]{0,40}[)\]]|\S+"),
)


class TableHeader(NamedTuple):
    """`known` counts the names that show it to be an IMU's. A table may have no `names`.

    `rivals` are other ways to part it, with as many of those. The rows decide.
    """

    line: int
    delimiter: str
    names: Sequence[ColumnName]
    known: int = 0
    rivals: Sequence[Sequence[ColumnName]] = ()


def header_in(line: str, number: int, hints: TableHints) -> TableHeader | None:
    """Return the header that a line is, parted in the way that gives the most known names."""
    lower, named = line.lower(), [each for each in hints.columns if not each.isdecimal()]
    may_have_axes = ("x" in lower and "y" in lower) or "[0]" in lower
    if not (may_have_axes or COLUMNS[1] in lower or any(n.lower() in lower for n in named)):
        return None
    headers = []
    for delimiter, cells in _partings(_COMMENT.sub("", line)):
        while cells and not cells[-1]:
            cells.pop()
        names = [name_of(cell) for cell in cells]
        known = sum(bool(name.sensor) or any(is_named(name, n) for n in named) for name in names)
        known += len(AXES) * any(name.text.lower() == COLUMNS[1] for name in names)
        headers.append(TableHeader(number, delimiter, names, known if len(names) > 1 else 0))
    best = max(headers, key=lambda header: header.known)
    rivals = [each.names for each in headers if each.known == best.known and each is not best]
    best = best._replace(rivals=rivals)
    return best if best.known >= min(len(AXES), len(named) or len(AXES)) else None


def is_named(name: ColumnName, text: str) -> bool:
    """Tell whether the user means this column, with or without its brackets."""
    other = name_of(text)
    is_alike = bool(other.words) and not other.brackets and name[1:3] == other[1:3]
    return is_alike or name.text.lower() == text.lower()


def sensor_columns(names: Sequence[ColumnName]) -> list[int]:
    """Return the places of the gyro's x, y and z, and of the accelerometer's."""
    places = [place for sensor in (GYRO, ACCELEROMETER) for place in _places(names, sensor)]
    for count, fault in (0, "are missing"), (2, "are there twice"):
        pairs = zip(COLUMNS[2:], places, strict=True)
        if ours := [our for our, found in pairs if min(len(found), 2) == count]:
            raise InputError(f"columns {fault}: {', '.join(ours)} or the like; give {COLUMNS_FLAG}")
    return [found[0] for found in places]


def _partings(line: str) -> Iterator[tuple[str, list[str]]]:
    yield from ((each, cells_of(line, each)) for each in (*DELIMITERS, SPACES) if each in line)
    yield from ((SPACES, pattern.findall(line)) for pattern in _SPACED_NAMES)


def _places(names: Sequence[ColumnName], sensor: Sensor) -> list[list[int]]:
    """Return each axis's candidates. Of several whole sets, that with the sensor's own name."""
    sets: defaultdict[tuple[str, ...], list[int]] = defaultdict(list)
    for place, name in enumerate(names):
        if name.sensor is sensor:
            sets[name.stem(sensor.unit_of)].append(place)
    whole = {stem: places for stem, places in sets.items() if len(places) >= len(AXES)} or sets
    own = [places for stem, places in whole.items() if _has_word(stem, sensor.name)]
    chosen = [place for places in own or whole.values() for place in places]
    return [[place for place in chosen if names[place].axis == axis] for axis in AXES]


def _has_word(stem: tuple[str, ...], start: str) -> bool:
    return any(word.startswith(start) for word in stem)
