"""A bag of results, as `solve` or `ros2 bag record` wrote it, in the form of result tables."""

from __future__ import annotations

import array
import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from transforms3d.euler import quat2euler

from cwls_attitude.estimator.solution import Status
from cwls_attitude.formats import bags
from cwls_attitude.formats.files.chunks import peek, stored_chunks, unpacked
from cwls_attitude.formats.results import ATTITUDE_COLUMNS, Results
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.fused import FusedStatus
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import WEEK_S

if TYPE_CHECKING:
    from cwls_attitude.formats.bags.bag import Bag

_HEAD_BYTES = 64
_EPOCH = ("stamp_s", "gps_week", "gps_tow_s", "probability", "satellites", *ATTITUDE_COLUMNS)
_SAMPLE = ("stamp_s", *ATTITUDE_COLUMNS)
_Row = TypeVar("_Row")


class PublishedSamples(Results):
    """The messages of `~/fused`: only the samples that had an attitude, all called `fused`."""


def is_bag(path: Path) -> bool:
    """Tell a bag from a table. A pipe can be read only once, and is taken for a table."""
    if not path.is_file():
        return path.is_dir() and bags.recognises(path, b"")
    reading = bags.BagReading(path)
    head, _ = peek(unpacked(stored_chunks(path, reading), reading), _HEAD_BYTES)
    return bags.recognises(path, head)


def read_result_bag(reading: bags.BagReading, topic: str = "") -> list[Results]:
    """Return the epochs of a `~/solution` topic, and then the same node's `~/fused`, if it has any.

    Without a `topic`, the bag must hold one node's. Unusable messages are counted in `reading`.
    """
    with bags.needing_rosbags(reading.path):
        from cwls_attitude.formats.bags.bag import Bag
    content = unpacked(stored_chunks(reading.path, reading), reading)
    with contextlib.closing(Bag(reading, content)) as bag:
        topic = _solution_topic(bag.types, topic, reading)
        epochs = _epochs(_rows(bag, topic, reading, _epoch_row))
        fused_topic = f"{topic.rpartition('/')[0]}/fused"
        if not len(epochs) or bag.types.get(fused_topic) != messages.IMU:
            return [epochs]
        samples = _samples(_rows(bag, fused_topic, reading, _sample_row), epochs)
    return [epochs, samples] if len(samples) else [epochs]


def _solution_topic(types: dict[str, str], wanted: str, reading: bags.BagReading) -> str:
    found = sorted(topic for topic, kind in types.items() if kind == messages.SOLUTION)
    if not found:
        raise reading.error(
            f"has no {messages.SOLUTION} messages; record the node's ~/solution, or make results "
            "from observations with `cwls-attitude solve`"
        )
    chosen = [topic for topic in found if wanted.strip("/") in ("", topic.strip("/"))]
    if len(chosen) != 1:
        raise reading.error(f"has results on {', '.join(found)}; name one of them with --topic")
    return chosen[0]


def _rows(
    bag: Bag, topic: str, reading: bags.BagReading, row_of: Callable[[Any], _Row]
) -> Iterator[_Row]:
    from cwls_attitude.formats.bags.reader import deserialized

    for stored in bag.messages([topic]):
        try:
            yield row_of(deserialized(bag, stored, reading))
        except (InputError, AttributeError, TypeError, IndexError, ValueError) as error:
            reading.skip(f"unusable messages on {topic}", str(error))


def _epoch_row(message: Any) -> tuple[str, list[float]]:
    status = sys.intern(message.status)
    values = [message.gps_week, message.gps_tow_s, message.probability, message.satellites]
    values = _finite([messages.stamp_ns_of(message) / 1e9, *values])
    if status != Status.FIXED.value:
        return status, values + [math.nan] * len(ATTITUDE_COLUMNS)
    return status, values + _attitude(message.orientation, message.roll_pitch_yaw_covariance_rad2)


def _sample_row(message: Any) -> list[float]:
    stamp_s = messages.stamp_ns_of(message) / 1e9
    return [stamp_s, *_attitude(message.orientation, message.orientation_covariance)]


def _attitude(turn: Any, covariance_rad2: Floats) -> list[float]:
    xyzw = _finite([turn.x, turn.y, turn.z, turn.w])
    roll, pitch, yaw = map(math.degrees, quat2euler([turn.w, *xyzw[:3]], "sxyz"))
    sigmas_deg = [math.degrees(math.sqrt(covariance_rad2[each])) for each in (0, 4, 8)]
    return [*xyzw, roll, pitch, yaw, (90 - yaw) % 360, *_finite(sigmas_deg)]


def _finite(values: list[float]) -> list[float]:
    if not all(map(math.isfinite, values)):
        raise InputError("a field is not a number")
    return values


def _epochs(rows: Iterator[tuple[str, list[float]]]) -> Results:
    statuses, values = [], array.array("d")
    for status, row in rows:
        statuses.append(status)
        values.extend(row)
    return Results(tuple(statuses), _columns(_EPOCH, values))


def _samples(rows: Iterator[list[float]], epochs: Results) -> PublishedSamples:
    """A sample has only a stamp, so the epochs around it give its GNSS time."""
    columns = _columns(_SAMPLE, array.array("d", (value for row in rows for value in row)))
    stamps_s, order = columns["stamp_s"], epochs["stamp_s"].argsort()
    ahead_s = epochs["gps_week"] * WEEK_S + epochs["gps_tow_s"] - epochs["stamp_s"]
    gps_s = stamps_s + np.interp(stamps_s, epochs["stamp_s"][order], ahead_s[order])
    columns["gps_week"], columns["gps_tow_s"] = np.divmod(gps_s, WEEK_S)
    columns["probability"] = columns["satellites"] = np.full(len(gps_s), np.nan)
    return PublishedSamples((FusedStatus.FUSED.value,) * len(gps_s), columns)


def _columns(names: tuple[str, ...], values: array.array[float]) -> dict[str, Floats]:
    return dict(zip(names, np.array(values, np.float64).reshape(-1, len(names)).T, strict=True))
