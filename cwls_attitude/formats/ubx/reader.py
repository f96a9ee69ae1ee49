"""Decode UBX from a file or live."""

from __future__ import annotations

import struct
from collections.abc import Iterable

import numpy as np

from cwls_attitude.formats.navigation_bits import BitDecoder
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.streams.framing import Framing, Splitter
from cwls_attitude.formats.ubx.raw import RawUnpacker, satellite_of
from cwls_attitude.formats.ubx.rawx import MAX_MEASUREMENTS, MEASUREMENT, RawxDecoder
from cwls_attitude.formats.ubx.sfrbx import add_subframe

# The messages with raw data, by class and id.
_NAMES = {b"\x02\x15": "RAWX", b"\x02\x13": "SFRBX", b"\x02\x10": "RAW", b"\x02\x11": "SFRB"}
_RAWX_HEADER = struct.Struct("<dHxBxBxx")  # Time of week, week, measurements, version.
_SFRBX_HEADER = struct.Struct("<BBBBBxxx")  # System, satellite, signal, frequency, words.
_SFRB = struct.Struct("<xB10I")  # The satellite, and words without their 6 bits of parity.
_HEADER_BYTES, _CHECKSUM_BYTES = 6, 2
_MAX_PAYLOAD_BYTES = _RAWX_HEADER.size + MAX_MEASUREMENTS * MEASUREMENT.itemsize


def _frame_bytes(header: bytes) -> int:
    return _HEADER_BYTES + int.from_bytes(header[4:], "little") + _CHECKSUM_BYTES


def _is_intact(frame: bytes) -> bool:
    sums = np.frombuffer(frame[2:-2], np.uint8).cumsum(dtype=np.uint8)
    return bool(sums[-1] == frame[-2] and sums.sum(dtype=np.uint8) == frame[-1])


_MAX_BYTES = _HEADER_BYTES + _MAX_PAYLOAD_BYTES + _CHECKSUM_BYTES
FRAMING = Framing("UBX", b"\xb5\x62", _HEADER_BYTES, _MAX_BYTES, _frame_bytes, _is_intact)


class UbxDecoder:
    """The `StreamDecoder` of UBX: RXM-RAWX and RXM-SFRBX, or the older RXM-RAW and RXM-SFRB."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._splitter = Splitter(FRAMING, reading)
        self._measurements = RawxDecoder(reading)
        self._bits = BitDecoder(reading)
        self._raw_unpacker = RawUnpacker()
        self._has_rawx = False
        self._parsers = {
            "RAWX": self._rawx, "SFRBX": self._sfrbx, "RAW": self._raw, "SFRB": self._sfrb,
        }  # fmt: skip

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that these bytes complete."""
        return self._decode(self._splitter.feed(data))

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""
        return [*self._decode(self._splitter.finish()), *self._bits.finish()]

    def _decode(self, frames: Iterable[bytes]) -> list[Record]:
        records: list[Record] = []
        for frame in frames:
            name, payload = _NAMES.get(frame[2:4]), frame[_HEADER_BYTES:-_CHECKSUM_BYTES]
            if name and payload:  # With no payload, it is a host's request.
                try:
                    epochs = self._parsers[name](payload)
                except struct.error:
                    self._reading.skip(f"malformed RXM-{name} messages", self._splitter.place)
                else:
                    records += [*self._bits.take(), *epochs]
        return records

    def _rawx(self, payload: bytes) -> list[Record]:
        tow_s, week, count, version = _RAWX_HEADER.unpack_from(payload)
        if len(payload) < _RAWX_HEADER.size + count * MEASUREMENT.itemsize:
            raise struct.error("too few measurements")
        self._has_rawx = True
        rows = np.frombuffer(payload, MEASUREMENT, count, _RAWX_HEADER.size)
        return self._measurements.decode(week, tow_s, version, rows)

    def _raw(self, payload: bytes) -> list[Record]:
        if self._has_rawx:
            self._reading.skip("RXM-RAW messages beside RXM-RAWX", self._splitter.place)
            return []
        week, tow_s, rows = self._raw_unpacker.unpack(payload)
        return self._measurements.decode(week, tow_s, 0, rows)

    def _sfrbx(self, payload: bytes) -> list[Record]:
        gnss, sv, signal, frequency, count = _SFRBX_HEADER.unpack_from(payload)
        words = struct.unpack_from(f"<{count}I", payload, _SFRBX_HEADER.size)
        add_subframe(self._bits, gnss, sv, signal, frequency, words)
        return []

    def _sfrb(self, payload: bytes) -> list[Record]:
        number, *words = _SFRB.unpack_from(payload)
        add_subframe(self._bits, *satellite_of(number), 0, 0, [word << 6 for word in words])
        return []
