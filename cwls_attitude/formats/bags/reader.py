"""A bag's messages as records."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.bag import Bag, serialized
from cwls_attitude.formats.bags.part import Stored
from cwls_attitude.formats.bags.stores import OWN_PACKAGE, described_store, known_store
from cwls_attitude.formats.bags.topics import Content, choose_topics
from cwls_attitude.formats.drivers import PORT_BYTES, RTCM_MESSAGE, Adapter, adapter_for
from cwls_attitude.formats.drivers.port import PortAdapter
from cwls_attitude.formats.positions.message import NAV_SAT_FIX
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.streams.live import StampedRecord
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime

_PROBED_MESSAGES = 600  # An auxiliary antenna may start tracking later than the main one.
_PROBED_BYTES = 1 << 20  # The same for a port, whose messages may hold a byte each.
_STANDARD_TYPES = messages.IMU, PORT_BYTES, NAV_SAT_FIX
_ANY_DATE = GpsTime(2300, 0.0)  # Lets epochs without a week be counted.


def read_bag(head: bytes, chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
    """Yield the records of the topics that `reading` names, or else of the bag's own."""
    hints = reading if isinstance(reading, BagReading) else BagReading(**vars(reading))
    with contextlib.closing(Bag(reading, itertools.chain([head], chunks))) as bag:
        hints.types = bag.types
        probe = functools.cache(functools.partial(_probe, bag, hints))
        antennas, orbits = choose_topics(bag.types, hints, probe)
        reading.topics, reading.antenna_count = tuple(antennas), len(antennas)
        feeds = {t: [i for i, own in enumerate(antennas) if own == t] for t in antennas + orbits}
        decoder = _Decoder(bag, hints)
        for topic, record in decoder.records(bag.messages(feeds)):
            if not isinstance(record, AntennaObservations):
                yield record
            elif record.antenna < len(feeds[topic]):
                yield AntennaObservations(feeds[topic][record.antenna], record.observations)
            elif feeds[topic]:
                reading.skip("epochs of further antennas", topic)
        for topic, port in decoder.ports().items():
            if feeds[topic] and not port.stream.protocol:
                hints.notes.append(
                    f"{reading.path}: on {topic}, {port.stream.why_no_observations()}"
                )


def deserialized(bag: Bag, stored: Stored, reading: BagReading) -> Any:
    """Return a stored message's object. InputError says that it is not of its type."""
    definition = bag.definitions.get(stored.type_name)
    store = described_store(stored.type_name, definition) if definition else None
    if store is None:
        package = stored.type_name.partition("/")[0]
        package = OWN_PACKAGE if stored.type_name in _STANDARD_TYPES else package
        store = known_store(package)
        note = (
            f"{reading.path}: holds no usable definition of {stored.type_name}; it is "
            "read with the layout of the driver's current release"
        )
        if package != OWN_PACKAGE and note not in reading.notes:
            reading.notes.append(note)
    try:
        return store.deserialize_cdr(serialized(stored), stored.type_name)
    except Exception as error:  # Generated code meets arbitrary bytes.
        raise InputError(f"{stored.time_ns / 1e9:.3f} s: not a {stored.type_name}") from error


def _probe(bag: Bag, reading: BagReading, topic: str) -> Content:
    """Return what a topic's first messages hold."""
    decoder = _Decoder(bag, BagReading(reading.path, reading.near or _ANY_DATE))
    count = mains = 0
    for _, record in decoder.records(_first_messages(bag.messages([topic]))):
        if isinstance(record, AntennaObservations):
            mains += record.antenna == 0
            if record.antenna == 0 and (count > 1 or mains > _PROBED_MESSAGES):
                break
            count = max(count, record.antenna + 1)
    port = decoder.ports().get(topic)
    if port is None:
        return Content(count, is_rtcm=bag.types[topic] == RTCM_MESSAGE)
    why_none = "" if count else port.stream.why_no_observations()
    return Content(count, port.stream.needs_date, why_none, is_gnss=bool(port.stream.seen))


def _first_messages(stream: Iterator[Stored]) -> Iterator[Stored]:
    size_bytes = 0
    for index, stored in enumerate(stream):
        size_bytes += len(stored.data)
        is_port = stored.type_name == PORT_BYTES
        if size_bytes > _PROBED_BYTES if is_port else index >= _PROBED_MESSAGES:
            return
        yield stored


class _Decoder:
    """One pass over some topics, each with its own adapter."""

    def __init__(self, bag: Bag, reading: BagReading) -> None:
        self._bag = bag
        self._antenna_topics = reading.topics  # Their own decoders weigh what their orbits say.
        # The adapters count into the same tallies, but must not set the format or the antennas.
        self._reading = dataclasses.replace(reading)
        self._adapters: dict[tuple[str, str], Adapter | None] = {}

    def records(self, stream: Iterator[Stored]) -> Iterator[tuple[str, Record]]:
        for stored in stream:
            try:
                message = deserialized(self._bag, stored, self._reading)
                records = self._converted(stored, message)
            except InputError as error:
                self._reading.skip(f"malformed messages on {stored.topic}", str(error))
                continue
            for record, stamp_ns in records:
                if isinstance(record, AntennaObservations):
                    self._reading.near = record.observations.time
                    self._reading.stamps_ns[record.observations] = stamp_ns
                    self._reading.received_ns[record.observations] = stored.time_ns
                elif self._reading.near is None and stored.topic not in self._antenna_topics:
                    self._reading.near = record.toe
                yield stored.topic, record
        for (topic, _), adapter in self._adapters.items():
            yield from ((topic, record) for record in (adapter.finish() if adapter else ()))

    def ports(self) -> dict[str, PortAdapter]:
        adapters = self._adapters.items()
        return {topic: each for (topic, _), each in adapters if isinstance(each, PortAdapter)}

    def _converted(self, stored: Stored, message: Any) -> list[StampedRecord]:
        key = stored.topic, stored.type_name
        if key not in self._adapters:
            self._adapters[key] = adapter_for(stored.type_name, self._reading)
        adapter = self._adapters[key]
        try:
            if isinstance(adapter, PortAdapter):  # It has no header, and the node stamps it alike.
                found = adapter.stamped(message, stored.time_ns)
                if stored.topic in self._antenna_topics[:1]:
                    self._reading.fixes.extend(adapter.stream.take_fixes())
                return found
            stamp_ns = messages.stamp_ns_of(message)
            return [
                StampedRecord(each, stamp_ns)
                for each in (adapter.convert(message) if adapter else ())
            ]
        except InputError as error:
            raise InputError(f"{stored.time_ns / 1e9:.3f} s: {error}") from None
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{stored.time_ns / 1e9:.3f} s: unexpected fields: {error}") from None
