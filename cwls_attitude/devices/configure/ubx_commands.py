"""UBX settings and polls as commands."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Iterable, Mapping

from cwls_attitude.devices.configure.dialogue import Command, Kind, Reply, Step
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.ubx.reader import FRAMING

CFG_PRT, CFG_MSG, CFG_RATE = b"\x06\x00", b"\x06\x01", b"\x06\x08"
CFG_VALSET, CFG_VALGET = b"\x06\x8a", b"\x06\x8b"
MON_VER, MON_COMMS = b"\x0a\x04", b"\x0a\x36"

_ACK, _NAK = b"\x05\x01", b"\x05\x00"
_SET_IN_RAM, _GET_FROM_RAM = b"\x00\x01\x00\x00", bytes(4)


def frame(message: bytes, payload: bytes = b"") -> bytes:
    """Return a whole frame, given its class and id."""
    body = message + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(itertools.accumulate(body)) % 256])


def setting(name: str, message: bytes, payload: bytes) -> Command:
    """Return a command that is acknowledged or refused."""
    return Command(name, frame(message, payload), lambda heard: _acknowledgement(message, heard))


def poll(message: bytes, payload: bytes = b"") -> Step[bytes | None]:
    """Return the payload of the answer: empty after silence, and None after a refusal."""

    def answer_in(heard: bytes) -> bytes:
        frames = frames_in(FRAMING, heard) if b"\xb5\x62" + message in heard else ()
        found = (each[6:-2] for each in frames if each[2:4] == message)
        return next((each for each in found if len(each) > len(payload)), b"")

    def find_reply(heard: bytes) -> Reply:
        """An answer of the class CFG is acknowledged too, which the next command must not get."""
        reply = _acknowledgement(message, heard) if message[0] == CFG_PRT[0] else Reply(True)
        return reply if reply.refusal or answer_in(heard) else Reply()

    reply = yield Command("a poll", frame(message, payload), find_reply, Kind.QUERY)
    return None if reply.refusal else answer_in(reply.heard)


def set_keys(what: str, values: Mapping[int, int]) -> Command:
    """Return a CFG-VALSET for the RAM. The receiver takes all of its values or none."""
    pairs = (_key(key) + value.to_bytes(_size(key), "little") for key, value in values.items())
    return setting(f"CFG-VALSET for {what}", CFG_VALSET, _SET_IN_RAM + b"".join(pairs))


def key_query(keys: Iterable[int]) -> bytes:
    """Return the payload of a CFG-VALGET."""
    return _GET_FROM_RAM + b"".join(map(_key, keys))


def get_keys(keys: Iterable[int]) -> Step[dict[int, int] | None]:
    """Return the values that were told. None if the receiver lacks one of the keys, or all keys."""
    payload = yield from poll(CFG_VALGET, key_query(keys))
    if payload is None:
        return None
    values, at = {}, len(_GET_FROM_RAM)
    while at + 4 < len(payload):
        key = int.from_bytes(payload[at : at + 4], "little")
        values[key] = int.from_bytes(payload[at + 4 : at + 4 + _size(key)], "little")
        at += 4 + _size(key)
    return values


def _key(key: int) -> bytes:
    return key.to_bytes(4, "little")


def _size(key: int) -> int:
    """Bits 28 to 30 of a key give its value's size: 1 for a bit, and 2 to 5 for 1 to 8 bytes."""
    return 1 << max((key >> 28 & 7) - 2, 0)


def _acknowledgement(message: bytes, heard: bytes) -> Reply:
    return Reply(frame(_ACK, message) in heard, "NAK" if frame(_NAK, message) in heard else "")
