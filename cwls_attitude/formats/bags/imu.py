"""A bag's IMU samples. They take a pass of their own, as epochs are given only once paired."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Generator

from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.bag import Bag
from cwls_attitude.formats.bags.part import Stored
from cwls_attitude.formats.bags.reader import deserialized
from cwls_attitude.formats.files.chunks import stored_chunks, unpacked
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError

_PROBED_MESSAGES = 2000  # A driver may need some seconds until it has numbers.


def read_samples(reading: BagReading, topic: str) -> Generator[tuple[int, ImuSample]]:
    """Yield when each sample was received, and the sample. Unusable messages are counted."""
    with _opened(reading) as bag:
        for stored in bag.messages([topic]):
            try:
                yield stored.time_ns, _sample(bag, stored, reading)
            except InputError as error:
                reading.skip(f"unusable messages on {topic}", str(error))


def why_no_rates(reading: BagReading, topic: str) -> str:
    """Say why a topic's first messages are no IMU's samples; empty if they are."""
    scratch, problem = BagReading(reading.path), "it has no messages"
    with _opened(scratch) as bag:
        for stored in itertools.islice(bag.messages([topic]), _PROBED_MESSAGES):
            try:
                _sample(bag, stored, scratch)
            except InputError as error:
                problem = str(error)
            else:
                return ""
    return problem


def _opened(reading: BagReading) -> contextlib.closing[Bag]:
    return contextlib.closing(Bag(reading, unpacked(stored_chunks(reading.path, reading), reading)))


def _sample(bag: Bag, stored: Stored, reading: BagReading) -> ImuSample:
    """As in the node, a message without a stamp takes the time of its reception."""
    try:
        sample = messages.read_imu(deserialized(bag, stored, reading))
    except (AttributeError, TypeError, IndexError) as error:
        raise InputError(f"unexpected fields: {error}") from None
    if not math.isfinite(sum(sample.rate_rad_s.tolist() + sample.force_m_s2.tolist())):
        raise InputError("angular_velocity or linear_acceleration is not a number")
    return sample if sample.time_ns else sample._replace(time_ns=stored.time_ns)
