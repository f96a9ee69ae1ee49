"""The files of a recording as one stream of ephemerides and paired epochs."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from cwls_attitude.cli.sources.coverage import Coverage
from cwls_attitude.cli.sources.excerpt import Excerpt
from cwls_attitude.formats import bags
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.files import folder_of, stored_bytes
from cwls_attitude.formats.drivers import PORT_BYTES
from cwls_attitude.formats.files.parts import files_of
from cwls_attitude.formats.inputs import read_navigation, read_records, why_no_observations
from cwls_attitude.formats.reading import AntennaObservations, Reading
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.pairing import Pairer
from cwls_attitude.gnss.time import GpsTime, middle_of

_READ_AHEAD_S = 60.0  # Two broadcasts of an ephemeris.
_MAX_HELD_EPOCHS = 600


class Recording:
    """Iterate once: the navigation files' ephemerides, then epochs and the inputs' own ephemerides.

    An unusable file raises InputError here and now. Files that share no epoch raise it at the end.
    Only the epochs within `excerpt` are given. `first` is the time of the earliest input's first.
    """

    def __init__(self, inputs: list[BagReading], navs: list[BagReading], antenna_count: int | None):
        self._inputs, self._navs = inputs, navs
        self.glonass_channels: dict[int, int] = {}  # One input may tell what another lacks.
        for reading in (*inputs, *navs):
            reading.glonass_channels = self.glonass_channels
        self._ephemerides = deque(each for nav in navs for each in read_navigation(nav))
        anchor = middle_of(each.toe for each in self._ephemerides)
        for reading in inputs:
            reading.near, reading.anchor = reading.near or anchor, anchor
        self.start: GpsTime | None = None  # An input's first epoch.
        self._streams, self.first = self._started_streams()
        self.excerpt = Excerpt()
        self._had_ephemerides_at_start = bool(self._ephemerides)
        self.antenna_count = _checked_antenna_count(inputs, antenna_count)
        self._names = _antenna_names(inputs, self.antenna_count)
        self._pairer = Pairer(self.antenna_count, patient=True)
        self._coverage = Coverage(self._names)
        self._size_bytes = sum(stored_bytes(path) for each in inputs for path in _paths_of(each))
        self._finished = False
        self._told: set[str] = set()

    def __iter__(self) -> Iterator[Ephemeris | Epoch]:
        is_log = _is_log(self._inputs[0])
        last, is_empty = self.first, not self.excerpt.is_whole
        for epoch in _read_ahead(self._epochs()) if is_log else self._epochs():
            yield from self._new_ephemerides()
            if self.excerpt.is_whole or self.excerpt.holds((last := _time_of(epoch)).to_unix_ns()):
                is_empty = False
                yield epoch
        yield from self._new_ephemerides()
        counts = self._pairer.counts
        if self.antenna_count > 1 and not any(each.paired for each in counts):
            raise InputError(self._coverage.pairing_problem(counts))
        if is_empty:
            span = f"{last - self.first:.0f} s, from {self.first} to {last}"
            raise InputError(f"no epoch lies between --start and --end: the recording has {span}")
        self._finished = True

    @property
    def paths(self) -> list[Path]:
        """All files and folders that are read."""
        return [path for each in (*self._inputs, *self._navs) for path in _paths_of(each)]

    @property
    def first_input(self) -> BagReading:
        """The reading of the first antenna's file."""
        return self._inputs[0]

    @property
    def topics(self) -> list[str]:
        """The antennas' topics, as they were named or found in a bag. A plain file has none."""
        return [topic for reading in self._inputs for topic in reading.topics]

    @property
    def bags(self) -> list[BagReading]:
        """The inputs that are bags."""
        return [reading for reading in self._inputs if reading.format_name == bags.FORMAT_NAME]

    @property
    def share_read(self) -> float:
        """How much of the inputs has been read, from 0 to 1."""
        return min(1.0, sum(each.bytes_read for each in self._inputs) / max(self._size_bytes, 1))

    def stamp_ns(self, observations: Observations | None) -> int:
        """Return the stamp of the message that brought these observations; 0 if there is none."""
        if observations is None:
            return 0
        return max(reading.stamps_ns.get(observations, 0) for reading in self._inputs)

    def received_ns(self, epoch: Epoch) -> int:
        """Return when the last of an epoch's messages was recorded; 0 if none is from a bag."""
        present = [seen for seen in epoch if seen is not None]
        return max(each.received_ns.get(seen, 0) for each in self._inputs for seen in present)

    def new_notes(self) -> list[str]:
        """Return what was chosen or assumed in reading a bag, since the last call."""
        notes = [note for reading in self._inputs for note in reading.notes]
        new = [note for note in dict.fromkeys(notes) if note not in self._told]
        self._told.update(new)
        return new

    def require_ephemerides(self) -> None:
        """Raise InputError if it is known by now that no epoch has an ephemeris."""
        none_to_come = all(each.format_name.startswith("RINEX") for each in self._inputs)
        is_known = self._finished or (none_to_come and not self._had_ephemerides_at_start)
        if is_known and (problem := self._coverage.orbit_problem()):
            used = "".join([f"{nav.path}: " for nav in self._navs if not nav.left_out][:1])
            needless = [nav.left_out for nav in self._navs if nav.left_out]
            raise InputError("\n  ".join([used + problem, *needless]))

    def warnings(self) -> list[str]:
        """Return what was skipped or dropped so far, one sentence each."""
        found = self.new_notes()
        found += [text for each in (*self._inputs, *self._navs) for text in each.warnings()]
        counts = self._pairer.counts
        for name, own in zip(self._names, counts, strict=True):
            dropped = {"repeated": own.duplicate, "out-of-order": own.late + own.wild}
            found += [f"{name}: skipped {kind} epochs: {n}" for kind, n in dropped.items() if n]
        if self._finished and len(counts) > 1:
            found += filter(None, [self._coverage.pairing_problem(counts)])
        return found

    def _started_streams(self) -> tuple[list[Iterator[AntennaObservations]], GpsTime]:
        """Read up to each first epoch, so that a wrong file is refused before anything is written.

        An RTCM file has no week number, and may have to take its date from another input.
        """
        streams: dict[int, Iterator[AntennaObservations]] = {}
        near: GpsTime | None = None
        firsts: list[GpsTime] = []
        turns = deque(enumerate(self._inputs))
        undated: list[InputError] = []
        while turns:
            index, reading = turns.popleft()
            if near is None and len(undated) > len(turns):
                raise undated[0]
            reading.near = given = reading.near or near
            reading.anchor = reading.anchor or near
            stream = self._observations(reading)
            try:
                first = next(stream)
            except InputError as error:
                is_pipe = reading.path.is_fifo() or reading.path.is_char_device()
                if given or is_pipe or not reading.needs_date:
                    raise
                undated.append(error)
                self._inputs[index] = BagReading(
                    reading.path, glonass_channels=self.glonass_channels
                )
                turns.append((index, self._inputs[index]))
            else:
                near = self.start = first.observations.time
                firsts.append(near)
                streams[index] = itertools.chain([first], stream)
        return [streams[index] for index in sorted(streams)], min(firsts)

    def _observations(self, reading: BagReading) -> Iterator[AntennaObservations]:
        found = has_ephemerides = False
        for record in read_records(reading):
            if isinstance(record, Ephemeris):
                has_ephemerides = True
                self._ephemerides.append(record)
            else:
                found = True
                yield record
        if not found:
            hint = "; give it with --nav" if has_ephemerides else ""
            cause = why_no_observations(reading, has_ephemerides) + hint
            raise reading.error("\n  ".join([cause, *reading.notes]))

    def _new_ephemerides(self) -> Iterator[Ephemeris]:
        while self._ephemerides:
            self._coverage.add_ephemeris(self._ephemerides[0].toe)
            yield self._ephemerides.popleft()

    def _epochs(self) -> Iterator[Epoch]:
        if len(self._inputs) > 1:
            yield from self._pairer.pair(list(map(self._main_antenna, range(len(self._inputs)))))
            return
        for antenna, observations in self._streams[0]:
            if antenna < self.antenna_count:
                self._coverage.add_observations(antenna, observations.time)
                yield from self._pairer.add(antenna, observations)
            else:
                self._inputs[0].skip("epochs of further antennas")
        yield from self._pairer.flush()

    def _main_antenna(self, index: int) -> Iterator[Observations]:
        for antenna, observations in self._streams[index]:
            if antenna == 0:
                self._coverage.add_observations(index, observations.time)
                yield observations
            else:
                self._inputs[index].skip("epochs of further antennas")


def _is_log(reading: BagReading) -> bool:
    """Tell a receiver's own bytes, in a file or on a bag's topics."""
    if reading.format_name == bags.FORMAT_NAME:
        return any(reading.types.get(topic) == PORT_BYTES for topic in reading.topics)
    return not reading.format_name.startswith("RINEX")


def _paths_of(reading: Reading) -> list[Path]:
    if reading.format_name == bags.FORMAT_NAME:
        return [folder_of(reading.path) or reading.path]
    return files_of(reading.path)


def _time_of(epoch: Epoch) -> GpsTime:
    return next(each.time for each in epoch if each is not None)


def _read_ahead(epochs: Iterator[Epoch]) -> Iterator[Epoch]:
    """Hold epochs back, so that the orbits which a receiver logs a little later can serve them."""
    held: deque[tuple[GpsTime, Epoch]] = deque()
    for epoch in epochs:
        time = _time_of(epoch)
        held.append((time, epoch))
        while len(held) > _MAX_HELD_EPOCHS or abs(time - held[0][0]) > _READ_AHEAD_S:
            yield held.popleft()[1]
    yield from (epoch for _, epoch in held)


def _checked_antenna_count(inputs: Sequence[Reading], expected: int | None) -> int:
    if len(inputs) == 1 and (expected or 0) <= inputs[0].antenna_count:
        return expected or inputs[0].antenna_count
    if expected is not None and expected != len(inputs):
        hint = "; for an antenna with several files, give a folder or a pattern in quotes"
        raise InputError(
            f"the rig has {expected} antennas: expected {expected} input files, or one that holds "
            f"them all, got {len(inputs)}{hint if len(inputs) > expected else ''}"
        )
    return len(inputs)


def _antenna_names(inputs: Sequence[Reading], count: int) -> list[str]:
    if len(inputs) == count:
        return [str(reading.path) for reading in inputs]
    if inputs[0].format_name == bags.FORMAT_NAME and len(set(inputs[0].topics)) == count:
        return [f"{inputs[0].path}, {topic}" for topic in inputs[0].topics]
    return [f"{inputs[0].path}, antenna {index + 1}" for index in range(count)]
