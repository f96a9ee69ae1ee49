"""Decode SBF from a file or live."""

from __future__ import annotations

import binascii
import struct
from collections import Counter
from collections.abc import Iterable

from cwls_attitude.formats.decoding.elements import InavFirst
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.sbf.measurements import Measurements, unpack
from cwls_attitude.formats.sbf.navigation import GLONAV, LAYOUTS, parse_ephemeris, parse_glonass
from cwls_attitude.formats.streams.framing import Framing, Splitter

MAX_BLOCK_BYTES = 16_384  # A MeasEpoch block of 600 signals has about 8,500.

_MEAS_EPOCH, _MEAS3_RANGES = 4027, 4109
_ONLY_MEAS3 = "Meas3 blocks, which are not read (switch on the SBF block MeasEpoch)"
# The blocks of raw navigation bits, each with the number and name of its decoded twin.
_RAW_BITS = {
    4017: (5891, "GPSNav"), 4023: (4002, "GALNav"), 4026: (GLONAV, "GLONav"),
    4047: (4081, "BDSNav"), 4066: (4095, "QZSNav"),
}  # fmt: skip


def _block_bytes(header: bytes) -> int:
    size = int.from_bytes(header[6:8], "little")
    return 0 if size % 4 else size


def _is_intact(block: bytes) -> bool:
    return binascii.crc_hqx(block[4:], 0) == int.from_bytes(block[2:4], "little")


FRAMING = Framing("SBF", b"$@", 8, MAX_BLOCK_BYTES, _block_bytes, _is_intact)  # Section 4.1.1.


class SbfDecoder:
    """A `StreamDecoder`. The main antenna is 0, Aux1 is 1 and Aux2 is 2."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._splitter = Splitter(FRAMING, reading)
        self._measurements = Measurements(reading)
        self._galileo = InavFirst()
        self._has_meas_epoch = self._has_meas3 = False
        self._blocks: Counter[int] = Counter()

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that these bytes complete."""
        return [record for block in self._splitter.feed(data) for record in self._records(block)]

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""
        records = [record for block in self._splitter.finish() for record in self._records(block)]
        self._count_lone_meas3()
        self._has_meas3 = False
        self._count_lone_raw_bits()
        return records

    def _records(self, block: bytes) -> Iterable[Record]:
        number = int.from_bytes(block[4:6], "little") & 0x1FFF  # A revision only appends fields.
        self._blocks[number] += 1
        try:
            if number == _MEAS_EPOCH:
                self._has_meas_epoch = True
                return self._measurements.convert(unpack(block), self._splitter.place)
            if number in LAYOUTS:
                return self._galileo.filter(*parse_ephemeris(number, block, self._reading.near))
            if number == GLONAV:
                orbit = parse_glonass(block, self._reading.near)
                self._reading.glonass_channels[orbit.prn] = orbit.channel
                return [orbit]
        except (ValueError, struct.error):
            kind = "epochs" if number == _MEAS_EPOCH else "or incomplete ephemerides"
            self._reading.skip(f"damaged {kind}", self._splitter.place)
        if number == _MEAS3_RANGES:
            self._count_lone_meas3()
            self._has_meas3 = True
        return ()

    def _count_lone_meas3(self) -> None:
        """Count the Meas3 block before, now that no MeasEpoch block has come with it."""
        if self._has_meas3 and not self._has_meas_epoch:
            self._reading.skip(_ONLY_MEAS3)

    def _count_lone_raw_bits(self) -> None:
        for raw, (decoded, name) in _RAW_BITS.items():
            if (count := self._blocks.pop(raw, 0)) and not self._blocks[decoded]:
                cause = f"raw navigation bits, which are not read (switch on the SBF block {name})"
                self._reading.skip(cause, count=count)
