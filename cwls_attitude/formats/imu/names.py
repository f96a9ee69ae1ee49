"""What a column's name says, from `gx_rad_s` to `Gyroscope X (deg/s)` and `angular_velocity.x`."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import NamedTuple

from cwls_attitude.formats.imu import units

AXES = "x", "y", "z"

_MAX_CHARACTERS = 200  # Of a name. The work grows with the square of its words.


class Sensor(NamedTuple):
    """The gyro or the accelerometer. Any of its `words` names it, or a first word in `letters`.

    `ros_words` are those of sensor_msgs/Imu, whose units are SI.
    """

    name: str
    words: frozenset[str]
    letters: frozenset[str]
    ros_words: frozenset[str]
    unit_of: Callable[[str], float | None]


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ANGULAR, _SPEED = _set("angular ang rotation rot"), _set("velocity vel speed")
GYRO = Sensor(
    "gyro",
    _set("gyroscope gyro gyr omega rate"),
    _set("g w as"),
    _set("angular velocity"),
    units.rate_rad_s,
)
ACCELEROMETER = Sensor(
    "accelerometer",
    _set("accelerometer acceleration accel accl acce acc force"),
    _set("a f"),
    _set("linear acceleration"),
    units.force_m_s2,
)
# Loggers write these beside the measurements.
_DERIVED = _set(
    "bias offset drift error cov covariance var variance std stddev sigma free user gravity delta"
    " integral mag magnetic"
)
_PREFIX = re.compile(r"imu\d*|raw|field|data|sensor|\d+")
_LONG = "|".join(
    sorted(GYRO.words | ACCELEROMETER.words | _ANGULAR | _SPEED | {"linear"}, key=len, reverse=True)
)
_GLUED = re.compile(f"(?:{_LONG}){{1,3}}[xyz]?|[xyz](?:{_LONG}){{1,3}}|(?:as|[gwaf])[xyz]")
_PIECE = re.compile(f"{_LONG}|as|.")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_POWER = re.compile(r"(?<=[^a-z]s)[-^_]+(?=[12])")  # As in m/s^2.
_CAMEL = re.compile("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_AXIS_IN_BRACKETS = {**dict(zip("012", AXES, strict=True)), **{axis: axis for axis in AXES}}


class ColumnName(NamedTuple):
    """A name as written, its words but for the axis, and what stands in brackets."""

    text: str
    words: tuple[str, ...]
    axis: str
    brackets: str

    @property
    def sensor(self) -> Sensor | None:
        """Whose measurement this column holds."""
        words = set(self.words)
        if not (self.axis and words) or words & _DERIVED:
            return None
        if words & GYRO.words or (words & _ANGULAR and words & _SPEED):
            return GYRO
        if words & ACCELEROMETER.words:
            return None if words & _ANGULAR else ACCELEROMETER
        for sensor, other in (GYRO, ACCELEROMETER), (ACCELEROMETER, GYRO):
            if self.words[0] in sensor.letters and self.unit(other.unit_of) is None:
                return sensor
        return None

    def unit(self, unit_of: Callable[[str], float | None]) -> float | None:
        """Return the unit in the brackets, or else in the last words."""
        return unit_of(self.brackets or "".join(self.words[len(self.stem(unit_of)) :]))

    def stem(self, unit_of: Callable[[str], float | None]) -> tuple[str, ...]:
        """Return the words before the unit, which a sensor's three columns share."""
        ends = (n for n in range(1, len(self.words)) if unit_of("".join(self.words[n:])))
        return self.words[: next(ends, len(self.words))]


@functools.lru_cache(maxsize=1024)
def name_of(text: str) -> ColumnName:
    """Take a name apart."""
    plain, brackets = units.in_ascii(text[:_MAX_CHARACTERS]), []

    def take_brackets(found: re.Match[str]) -> str:
        axis = _AXIS_IN_BRACKETS.get(found[1].strip().lower(), "")
        brackets.extend([] if axis else [found[1].strip()])
        return f" {axis} "

    plain = _CAMEL.sub(" ", _BRACKETS.sub(take_brackets, plain)).lower()
    runs = re.findall("[a-z0-9]+", _POWER.sub("", plain))
    words = [w for run in runs for w in (_PIECE.findall(run) if _GLUED.fullmatch(run) else [run])]
    axes = [word for word in words if word in AXES]
    kept = tuple(word for word in words if word not in AXES and not _PREFIX.fullmatch(word))
    return ColumnName(text, kept, axes[0] if len(axes) == 1 else "", " ".join(brackets))
