"""Find and open the IMU samples that go with a recording: a table, or a topic of its bag."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterator

from cwls_attitude.cli.console import say, warn
from cwls_attitude.cli.imu_options import hints_from
from cwls_attitude.cli.sources.recording import Recording
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.files import can_be_read_twice
from cwls_attitude.formats.bags.topics import full_name, imu_topics
from cwls_attitude.formats.imu.hints import TableHints
from cwls_attitude.formats.imu_table import read_imu_table
from cwls_attitude.formats.reading import Reading
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError


class NoImu(InputError):
    """A bag was to give the samples, and cannot. GNSS may carry on alone."""


class ImuInput:
    """`samples` gives each sample after the time at which it was received; iterate once.

    A table's times are Unix time, and its samples count as received at once. A bag's `topic`
    has the times of its stamps and of its recorder.
    """

    def __init__(
        self, reading: Reading, samples: Iterator[tuple[int, ImuSample]], topic: str = ""
    ) -> None:
        self.reading, self.topic = reading, topic
        self.name = f"{reading.path}, {topic}" if topic else str(reading.path)
        first = next(samples)  # So that a wrong file is refused before anything is written.
        self.first_ns = first[1].time_ns
        self.samples = itertools.chain([first], samples)


def open_imu(
    arguments: argparse.Namespace,
    recording: Recording,
    topic: str,
    seek: bool = False,
    needed_by: str = "",
) -> ImuInput | None:
    """Open the table of `--imu`, or else the settings' `topic` in the recording's bag.

    If neither is named, `seek` takes the bag's only IMU. A bag that cannot give samples is a
    warning. If they are `needed_by` a flag, having none is an InputError.
    """
    hints = hints_from(arguments)
    if arguments.imu is not None:
        reading = Reading(arguments.imu, recording.start)
        return ImuInput(reading, ((each.time_ns, each) for each in read_imu_table(reading, hints)))
    if hints != TableHints():
        warn("the flags that describe an IMU table have no effect without --imu")
    try:
        if topic and recording.bags:
            return _named(recording.bags, topic)
        found = _only(recording.bags) if seek or needed_by else None
    except NoImu as error:
        if needed_by:
            raise InputError(f"{needed_by} needs an IMU, but {error}") from None
        warn(f"{error}; going on without an IMU")
        return None
    if needed_by and not found:
        remedy = "give --imu FILE, or a bag with a sensor_msgs/Imu topic that has rates"
        raise InputError(f"{needed_by} needs an IMU: {remedy}")
    return found


def _named(bags: list[BagReading], topic: str) -> ImuInput:
    for bag in bags:
        for namespace in (bag.found_namespace, bag.namespace, ""):
            if (name := full_name(topic, namespace)) in imu_topics(bag.types):
                if problem := _why_unusable(bag, name):
                    raise NoImu(f"{bag.path}: {name} cannot be used: {problem}")
                return _opened(bag, name)
    found = ", ".join(name for bag in bags for name in imu_topics(bag.types))
    wanted = full_name(topic, bags[0].found_namespace)
    others = f"its Imu topics are {found}" if found else "it has no Imu topic"
    raise NoImu(f"{bags[0].path} holds no sensor_msgs/Imu on imu_topic, {wanted} ({others})")


def _only(bags: list[BagReading]) -> ImuInput | None:
    found = {
        name: bag
        for bag in reversed(bags)
        for name in imu_topics(bag.types, with_own=False)
        if not _why_unusable(bag, name)
    }
    if len(found) > 1:
        raise NoImu(f"there are several: {', '.join(found)}; choose one with imu_topic")
    for name, bag in found.items():
        say(f"{bag.path}: the IMU is {name}")
        return _opened(bag, name)
    return None


def _why_unusable(bag: BagReading, topic: str) -> str:
    from cwls_attitude.formats.bags.imu import why_no_rates

    if not can_be_read_twice(bag.path):
        raise NoImu(f"{bag.path} is a pipe, and a bag's IMU can be read only from a file")
    return why_no_rates(bag, topic)


def _opened(bag: BagReading, topic: str) -> ImuInput:
    from cwls_attitude.formats.bags.imu import read_samples

    reading = BagReading(bag.path)
    return ImuInput(reading, read_samples(reading, topic), topic)
