"""Write a bag so that it appears whole or not at all."""

from __future__ import annotations

import contextlib
import os
import re
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Final

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer

from cwls_attitude.formats.bags import STORAGES, files, storage_for
from cwls_attitude.formats.bags.stores import known_store
from cwls_attitude.formats.bags.topics import full_name
from cwls_attitude.formats.files.output import replacing, replacing_folder
from cwls_attitude.gnss.errors import InputError

# From version 9 on, a QoS is a YAML list, which Humble cannot read. Later releases still read 8.
_METADATA_VERSION: Final = 8
_DEPTH = 1000
_NAMESPACE = re.compile(r"/?([A-Za-z_]\w*(/|$))*", re.ASCII)
_RESTART_NS = 1_000_000_000

_PathLike = str | os.PathLike[str]


class BagWriter:
    """Takes messages in the order in which they are to be played."""

    def __init__(self, writer: Writer, namespace: str) -> None:
        self._writer, self._namespace = writer, namespace
        self._store = known_store()
        self._connections: dict[str, Any] = {}
        self._last_ns = self._shift_ns = 0

    def make(self, type_name: str, **fields: Any) -> Any:
        """Build a message, for the writers in `formats.topics.messages`."""
        return self._store.types[type_name](**fields)

    def full_name(self, topic: str) -> str:
        """Return the name under which a topic is stored."""
        return full_name(topic, self._namespace)

    def advertise(self, topic: str, type_name: str, latched: bool = False) -> None:
        """Add a reliable topic, which matches any subscriber. A latched one is transient local."""
        if self.full_name(topic) in map(self.full_name, self._connections):
            raise InputError(
                f"{self.full_name(topic)} is named twice: a bag of our messages needs a topic for "
                "each antenna, and two for the ephemerides"
            )
        self._connections[topic] = self._writer.add_connection(
            self.full_name(topic),
            type_name,
            typestore=self._store,
            offered_qos_profiles=[_qos(latched)],
        )

    def write(self, topic: str, time_ns: int, message: Any) -> None:
        """Store a message, or its bytes, as received at `time_ns`.

        Readers sort by that time, so it is made to grow: where it runs back, the bag carries on.
        """
        if time_ns + self._shift_ns < self._last_ns - _RESTART_NS and self._last_ns > _RESTART_NS:
            self._shift_ns = self._last_ns - time_ns
        self._last_ns = max(time_ns + self._shift_ns, self._last_ns + 1)
        connection = self._connections[topic]
        is_serialized = isinstance(message, bytes)
        data = message if is_serialized else self._store.serialize_cdr(message, connection.msgtype)
        self._writer.write(connection, self._last_ns, data)


@contextlib.contextmanager
def create_bag(
    path: _PathLike,
    storage: str | None = None,
    inputs: Iterable[_PathLike | None] = (),
    namespace: str = "",
) -> Iterator[BagWriter]:
    """Give a writer whose bag takes the place of `path` if the block ends without error.

    A name that ends in .mcap or .db3 becomes that one file, any other a folder. None of `inputs` is
    replaced, nor a folder that holds anything but a bag.
    """
    if not _NAMESPACE.fullmatch(namespace):
        raise InputError(f"namespace: {namespace!r} is not a valid ROS name")
    target = Path(path)
    plugin = StoragePlugin[(storage_for(target, storage) or STORAGES[0]).upper()]
    is_bare = storage_for(target) is not None and not target.is_dir()
    name = re.sub(r"[^\w-]", "_", os.path.basename(os.path.realpath(target)), flags=re.ASCII)
    draft = _bare_draft(target, inputs) if is_bare else _folder_draft(target, inputs)
    try:
        with draft as folder, _plainly_named(folder) as alias:
            made = alias / f"{name[:100]}_0"  # The library names the storage file after this.
            writer = Writer(made, version=_METADATA_VERSION, storage_plugin=plugin)
            writer.set_custom_data("generator", "cwls_attitude")
            with writer:
                yield BagWriter(writer, namespace)
            for file in list(made.iterdir()):
                file.rename(alias / file.name)
            made.rmdir()
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be written: {error}") from error


def _folder_draft(
    target: Path, inputs: Iterable[_PathLike | None]
) -> contextlib.AbstractContextManager[Path]:
    return replacing_folder(target, _refuse_unless_bag, inputs)


def _refuse_unless_bag(folder: Path) -> None:
    if foreign := files.foreign_names(folder):
        raise InputError(f"{folder}: holds more than a bag ({foreign[0]}); choose another name")


@contextlib.contextmanager
def _bare_draft(target: Path, inputs: Iterable[_PathLike | None]) -> Iterator[Path]:
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: a bag cannot be written to a device or a pipe")
    with (
        replacing(target, inputs) as draft,
        tempfile.TemporaryDirectory(prefix=".draft-", dir=draft.parent) as folder,
    ):
        yield Path(folder)
        os.replace(files.storage_files(Path(folder))[0], draft)


@contextlib.contextmanager
def _plainly_named(folder: Path) -> Iterator[Path]:
    """The library puts the path into a URI unquoted, and would write to another file."""
    if not re.search("[?#%]", str(folder)):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="cwls-bag-") as scratch:
        link = Path(scratch, "link")
        link.symlink_to(folder)
        yield link


def _qos(latched: bool) -> interfaces.Qos:
    durabilities, unlimited = interfaces.QosDurability, interfaces.QosTime(0, 0)
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=_DEPTH,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=durabilities.TRANSIENT_LOCAL if latched else durabilities.VOLATILE,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )
