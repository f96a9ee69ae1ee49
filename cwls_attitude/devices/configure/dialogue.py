"""Commands and replies. A step of the work yields commands, and is sent each one's reply."""

from __future__ import annotations

import enum
import re
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

_Result = TypeVar("_Result")


class Kind(enum.Enum):
    """What a command does, and what it means if it fails."""

    QUERY = enum.auto()  # Changes nothing.
    REQUIRED = enum.auto()  # A setting whose failure is a fault.
    OPTIONAL = enum.auto()  # A setting that a model may lack.
    TRIAL = enum.auto()  # A setting that is judged by what arrives afterwards.


class Reply(NamedTuple):
    """A command's outcome, and all that was `heard` since it was sent.

    `refusal` is the receiver's reason. With neither that nor `is_accepted`, nothing answered.
    """

    is_accepted: bool = False
    refusal: str = ""
    heard: bytes = b""

    @property
    def is_answered(self) -> bool:
        """Whether the receiver accepted or refused."""
        return self.is_accepted or bool(self.refusal)


class Command(NamedTuple):
    """Bytes to send, and how to find their reply in what comes afterwards.

    `name` is for logs and diagnostics. One with a `wait_s` of its own is not repeated after
    silence. One with a `baud_rate` first sets our end of the line to that.
    """

    name: str
    data: bytes
    find_reply: Callable[[bytes], Reply]
    kind: Kind = Kind.REQUIRED
    wait_s: float | None = None
    baud_rate: int | None = None


Step = Generator[Command, Reply, _Result]


class Obstacle(Exception):
    """The work cannot go on. The text has the cause and the remedy."""


def silence(_: bytes) -> Reply:
    """Find no reply, so that a command takes its whole time."""
    return Reply()


def arrival_of(pattern: re.Pattern[bytes]) -> Callable[[bytes], Reply]:
    """Return a `find_reply` that accepts once the pattern has come."""
    return lambda heard: Reply(bool(pattern.search(heard)))


def ok_or_reason(pattern: re.Pattern[bytes]) -> Callable[[bytes], Reply]:
    """Return a `find_reply` for replies whose first group is OK or the reason of a refusal."""

    def find_reply(heard: bytes) -> Reply:
        verdict = found[1].decode().strip() if (found := pattern.search(heard)) else ""
        return Reply(True) if verdict == "OK" else Reply(refusal=verdict)

    return find_reply


def line(text: str, find_reply: Callable[[bytes], Reply], kind: Kind = Kind.REQUIRED) -> Command:
    """Return a command that is one line of text."""
    return Command(f"'{text}'", text.encode() + b"\r\n", find_reply, kind)


# Lets late answers to what went before pass, so that they are not taken for the next one's.
PAUSE = Command("a pause", b"", silence, Kind.QUERY, wait_s=0.3)
