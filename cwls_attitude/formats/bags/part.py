"""What the two kinds of storage file have in common."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple, Protocol


class DamagedError(Exception):
    """A storage file cannot be read, or not any further."""


class Stored(NamedTuple):
    """One serialized message, and when it was received."""

    topic: str
    type_name: str
    time_ns: int
    data: bytes


class BagPart(Protocol):
    """One open storage file. `definitions` has the text of each type that the file describes."""

    definitions: dict[str, str]
    span_ns: tuple[int, int]
    is_cut: bool

    def types(self) -> dict[str, str]:
        """Return the type of each topic that has messages."""

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        """Yield these topics' messages in order. DamagedError follows the last whole one."""

    def close(self) -> None:
        """Release the file."""
