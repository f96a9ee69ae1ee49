"""Read the files of one receiver, such as hourly ones, as one recording."""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from cwls_attitude.formats.files.parts import Part
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.time import GpsTime

_SAME_TIME_S = 1e-4
_MAX_STEP_S = 300.0  # A time tag further from the one before may be wrong, and proves no overlap.
_SAME_RANGE_M = 0.02  # The coarsest format, MSM 4, rounds to 18 mm.

Parser = Callable[[Iterator[bytes], Reading], Iterator[Record]]


@dataclass
class _File:
    """What a first look at a part has shown. `problem` is why it cannot be read alone."""

    part: Part
    format_name: str = ""
    first: AntennaObservations | None = None
    date: GpsTime | None = None
    problem: InputError | None = None

    @property
    def is_log(self) -> bool:
        return bool(self.format_name) and not self.format_name.startswith("RINEX")

    @property
    def is_usable(self) -> bool:
        return self.is_log or not self.problem


def read_series(
    parts: list[Part], parse: Parser, reading: Reading, orbits_only: bool
) -> Iterator[Record]:
    """Yield the records of all parts in the order of their first epochs, and each epoch once.

    Logs are joined into one stream of bytes, so that frames, subframes and lock times carry over.
    Parts that overlap must agree there, or else they are of several receivers and InputError is
    raised; unless `orbits_only` are wanted.
    """
    files = _in_order(_usable(_looked_at(parts, parse, reading), reading))
    main = next((file for file in files if file.first), files[0])
    reading.format_name = main.format_name
    reading.near = reading.near or (main.date if main.first else None)
    records = (
        record
        for is_log, group in itertools.groupby(files, lambda file: file.is_log)
        for run in ([list(group)] if is_log else [[file] for file in group])
        for record in _read_run([file.part for file in run], parse, reading)
    )
    return records if orbits_only else _each_epoch_once(records, files, reading)


def _looked_at(parts: list[Part], parse: Parser, hints: Reading) -> list[_File]:
    """Read each part up to its first epoch. One that has no date takes that of another."""
    files, near = [], hints.near
    for part in parts:
        files.append(_look_at(part, parse, near, hints))
        near = files[-1].date or near
    for index, file in reversed(list(enumerate(files))):
        if near and file.is_log and not file.date:
            files[index] = _look_at(file.part, parse, near, hints)
        near = files[index].date or near
    return files


def _look_at(part: Part, parse: Parser, near: GpsTime | None, hints: Reading) -> _File:
    file = _File(part)
    reading = Reading(Path(part.name), near, date=hints.date, anchor=hints.anchor)
    try:
        for record in parse(part.content(reading), reading):
            if isinstance(record, AntennaObservations):
                file.first, file.date = record, record.observations.time
                break
            file.date = record.toe
            if reading.format_name.endswith("navigation"):
                break
    except InputError as error:
        file.problem = error
    file.format_name = reading.format_name
    return file


def _usable(files: list[_File], reading: Reading) -> list[_File]:
    """Return the parts that can be read, and count the others."""
    if not any(file.is_usable for file in files):
        why = "".join(f" ({file.problem})" for file in files[:1])
        raise reading.error(f"holds no recording{why}{reading.skipped_text()}")
    for file in files:
        if not file.is_usable:
            reading.skip("files that cannot be used", str(file.problem))
    return [file for file in files if file.is_usable]


def _in_order(files: list[_File]) -> list[_File]:
    """Put navigation files first. A log with no epoch stays behind the one named before it."""
    keys, start = [], GpsTime(0, 0.0)
    for file in files:
        start = file.first.observations.time if file.first else start
        keys.append(start if file.first or file.is_log else GpsTime(-1, 0.0))
    return [files[index] for index in sorted(range(len(files)), key=keys.__getitem__)]


def _read_run(parts: list[Part], parse: Parser, reading: Reading) -> Iterator[Record]:
    path = Path(parts[0].name) if len(parts) == 1 else reading.path
    own = dataclasses.replace(reading, path=path, skipped=Counter(), _first_place={})
    try:
        for record in parse((chunk for part in parts for chunk in part.content(own)), own):
            reading.bytes_read, reading.antenna_count = own.bytes_read, own.antenna_count
            yield record
    finally:
        reading.needs_date, reading.near = own.needs_date, own.near
        reading.take_skipped(own, parts[0].name if len(parts) == 1 else "")


def _each_epoch_once(
    records: Iterable[Record], files: list[_File], reading: Reading
) -> Iterator[Record]:
    """Drop the epochs from where a part starts anew up to where the one before it ended."""
    starts = [(file.part.name, file.first) for file in files if file.first]
    ahead = deque(starts[1:])
    latest: dict[int, GpsTime] = {}
    is_repeating = False
    for record in records:
        if isinstance(record, Ephemeris):
            yield record
            continue
        time, before = record.observations.time, latest.get(record.antenna)
        _check_starts(record, before, ahead, reading)
        is_old = before is not None and time - before < _SAME_TIME_S
        is_repeating = is_old and (is_repeating or any(_is_then(f, time) for _, f in starts[1:]))
        if is_repeating:
            reading.skip("epochs that an earlier file has too", str(time))
        else:
            latest[record.antenna] = time
            yield record


def _check_starts(
    record: AntennaObservations,
    before: GpsTime | None,
    ahead: deque[tuple[str, AntennaObservations]],
    reading: Reading,
) -> None:
    """When the recording reaches a part's start, it must show that part's first epoch."""
    time = record.observations.time
    while ahead and record.antenna == (first := ahead[0][1]).antenna:
        start = first.observations.time
        is_wild = before is not None and time - before > _MAX_STEP_S and not _is_then(first, time)
        if is_wild or time - start < -_SAME_TIME_S:
            return
        name = ahead.popleft()[0]
        if not (_is_then(first, time) and _agree(record.observations, first.observations)):
            raise reading.error(
                f"{name} and another of these files cover {time} with different measurements; "
                "expected the files of one receiver: give each antenna an input of its own"
            )


def _is_then(epoch: AntennaObservations, time: GpsTime) -> bool:
    return abs(epoch.observations.time - time) < _SAME_TIME_S


def _agree(one: Observations, other: Observations) -> bool:
    """Tell whether at most half of the common signals differ in their pseudoranges."""
    ours, theirs = _ranges_m(one), _ranges_m(other)
    differ = [abs(ours[key] - theirs[key]) > _SAME_RANGE_M for key in ours.keys() & theirs.keys()]
    return 2 * sum(differ) <= len(differ)


def _ranges_m(epoch: Observations) -> dict[int, float]:
    signals = (epoch.satellite_id << 8 | epoch.band) << 8 | epoch.attribute
    return dict(zip(signals.tolist(), epoch.pseudorange_m.tolist(), strict=True))
