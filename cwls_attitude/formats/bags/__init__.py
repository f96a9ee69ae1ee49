"""ROS 2 bags, in MCAP and SQLite, with no ROS. `rosbags` is imported only once a bag is opened."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from weakref import WeakKeyDictionary

from cwls_attitude.formats.bags import files
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations

FORMAT_NAME = "ROS 2 bag"
STORAGES = ("sqlite3", "mcap")  # The first is the default: Humble plays MCAP only with a plugin.

_ROS1_MAGIC = b"#ROSBAG V"


@dataclass
class BagReading(Reading):
    """A `Reading` with the further hints and findings of a bag. Other formats ignore them.

    Relative `topics` are sought in `namespace`. Without `topics`, the bag's own are taken, and must
    make `antennas_wanted` antennas if that is given. `notes` says what was chosen or assumed.
    `stamps_ns` has the header stamp of each observation's message, and `received_ns` the time at
    which it was recorded. `types` has the type of each of the bag's topics, and `found_namespace`
    is where the antennas' were found.
    """

    namespace: str = ""
    antennas_wanted: int | None = None
    notes: list[str] = field(default_factory=list)
    stamps_ns: WeakKeyDictionary[Observations, int] = field(default_factory=WeakKeyDictionary)
    received_ns: WeakKeyDictionary[Observations, int] = field(default_factory=WeakKeyDictionary)
    types: dict[str, str] = field(default_factory=dict)
    found_namespace: str = ""

    def copy_times(self, old: Record, new: Record) -> None:
        """Give a record the times of the message that brought another."""
        if isinstance(old, AntennaObservations) and isinstance(new, AntennaObservations):
            for times_ns in self.stamps_ns, self.received_ns:
                times_ns[new.observations] = times_ns.get(old.observations, 0)


def recognises(path: Path, head: bytes) -> bool:
    """Tell a bag's folder, its metadata.yaml, or one of its storage files."""
    if head.startswith((files.MCAP_MAGIC, files.SQLITE_MAGIC, _ROS1_MAGIC)):
        return True
    if head.startswith(files.ZSTD_MAGIC):
        return files.is_storage_name(path.name)
    folder = files.folder_of(path)
    return folder is not None and files.holds_bag(folder)


def read(chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
    """Yield the records in the order of their reception.

    `reading.topics` is set to each antenna's full topic name before the first record.
    """
    head = next(chunks, b"")
    if head.startswith(_ROS1_MAGIC):
        raise reading.error("is a ROS 1 bag; expected a ROS 2 bag (rosbags-convert makes one)")
    with needing_rosbags(reading.path):
        from cwls_attitude.formats.bags.reader import read_bag
    yield from read_bag(head, chunks, reading)


def storage_for(output: str | Path, storage: str | None = None) -> str | None:
    """Return the storage that an option or the output's suffix asks for; None if neither does."""
    by_suffix = files.STORAGE_OF_SUFFIX.get(Path(output).suffix.lower())
    if storage and by_suffix and storage != by_suffix:
        raise InputError(f"{output}: the suffix means {by_suffix}, but the storage is {storage}")
    return storage or by_suffix


@contextlib.contextmanager
def needing_rosbags(path: str | Path) -> Iterator[None]:
    """Turn a failed import into an InputError that says what to install."""
    try:
        yield
    except ImportError as error:
        remedy = "pip install --upgrade rosbags"
        raise InputError(f"{path}: bags need the package rosbags ({error}): {remedy}") from None
