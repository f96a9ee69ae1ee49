"""Finding a receiver on its line: the speed at which it talks, and its make."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import xor
from typing import NamedTuple

from cwls_attitude.devices.configure.dialogue import PAUSE, Command, Kind, Reply, Step
from cwls_attitude.devices.configure.make import Make
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.streams.protocols import by_rank

# The factories' first: Unicore, Bynav and Septentrio; u-blox's F9 and X20; its M8, and NovAtel.
_BAUD_RATES = (115_200, 38_400, 9600, 460_800, 921_600, 230_400, 57_600, 19_200)
_LISTEN_S = 1.2  # Enough to hear an output at 1 Hz, and a reply that waits behind it.
_NMEA = re.compile(rb"\$([A-Z][ -#%-)+-~]{5,120})\*([0-9A-F]{2})\r\n")


class Contact(NamedTuple):
    """Something legible at this speed. `make` is empty if nothing told it."""

    baud_rate: int | None
    make: str
    is_answered: bool


def search(makes: Mapping[str, Make], baud_rates: list[int | None]) -> Step[Contact | None]:
    """Try each speed until one is right. None stands for a link that has no speed.

    A receiver that can be read is not left for another speed, even if it does not answer.
    """
    for baud_rate in baud_rates:
        if contact := (yield from probe(makes, baud_rate)):
            return contact
    return None


def speeds_to_try(present: int | None, wanted: int) -> list[int | None]:
    """Return the order of a search. It ends at `wanted`, for a receiver that was still starting."""
    return [*dict.fromkeys([present, wanted, *_BAUD_RATES]), wanted] if present else [None]


def probe(makes: Mapping[str, Make], baud_rate: int | None) -> Step[Contact | None]:
    """Send these makes' queries, which change nothing, at one speed."""

    def answering(heard: bytes) -> str:
        return next((name for name, make in makes.items() if make.reply.search(heard)), "")

    def find_reply(heard: bytes) -> Reply:
        return Reply(bool(answering(heard)))

    queries = b"".join(dict.fromkeys(make.query for make in makes.values()))
    reply = yield Command("the query", queries, find_reply, Kind.QUERY, _LISTEN_S, baud_rate)
    if reply.is_accepted:
        yield PAUSE
        return Contact(baud_rate, answering(reply.heard), True)
    # A device that echoes would show our own frames.
    protocols = list(_protocols_in(reply.heard.replace(queries, b""), makes))
    names = (name for each in protocols for name, make in makes.items() if make.protocol == each)
    return Contact(baud_rate, next(names, ""), False) if protocols else None


def _protocols_in(heard: bytes, makes: Mapping[str, Make]) -> Iterator[str]:
    """Yield what can be read, the surest first. A full line may leave only frames' headers."""
    for protocol in by_rank():
        if any(True for framing in protocol.framings() for _ in frames_in(framing, heard)):
            yield protocol.name
    for make in makes.values():
        if any(log.header.search(heard) for log in make.logs(0)):
            yield make.protocol
    if any(reduce(xor, body) == int(checksum, 16) for body, checksum in _NMEA.findall(heard)):
        yield "NMEA"
