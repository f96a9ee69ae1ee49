"""Decode SBF from a file or live."""

from __future__ import annotations

import binascii
import struct
from collections.abc import Iterable

from cwls_attitude.formats.decoding.elements import InavFirst
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.sbf.bits import RAW_BLOCKS, RawBits
from cwls_attitude.formats.sbf.measurements import MeasEpochDecoder, unpack
from cwls_attitude.formats.sbf.navigation import GLONAV, LAYOUTS, parse_ephemeris, parse_glonass
from cwls_attitude.formats.streams.framing import Framing, Splitter
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import GALILEO
from cwls_attitude.gnss.time import GpsTime

MAX_BLOCK_BYTES = 16_384  # A MeasEpoch block of 600 signals has about 8,500.

_MEAS_EPOCH, _MEAS3_RANGES = 4027, 4109
_ONLY_MEAS3 = "Meas3 blocks, which are not read (switch on the SBF block MeasEpoch)"
_RAW_FNAV = 4022
_ONLY_FNAV = "GALRawFNAV blocks, which are not read (switch on the SBF block GALRawINAV or GALNav)"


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
        self._measurements = MeasEpochDecoder(reading)
        self._galileo = InavFirst()
        self._has_meas_epoch = self._has_meas3 = False
        self._bits = RawBits(reading)
        self._decoded_toe: dict[int, GpsTime] = {}  # By satellite, of the receiver's own decoding.
        self._has_galileo, self._fnav_pages = False, 0

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that these bytes complete."""
        return [record for block in self._splitter.feed(data) for record in self._records(block)]

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""
        records = [record for block in self._splitter.finish() for record in self._records(block)]
        self._count_lone_meas3()
        self._has_meas3 = False
        records += self._from_bits(self._bits.finish())
        if self._fnav_pages and not self._has_galileo:
            self._reading.skip(_ONLY_FNAV, count=self._fnav_pages)
        self._fnav_pages = 0
        return records

    def _records(self, block: bytes) -> Iterable[Record]:
        number = int.from_bytes(block[4:6], "little") & 0x1FFF  # A revision only appends fields.
        self._fnav_pages += number == _RAW_FNAV
        try:
            if number == _MEAS_EPOCH:
                self._has_meas_epoch = True
                return self._measurements.convert(unpack(block), self._splitter.place)
            if number in RAW_BLOCKS:
                return self._from_bits(self._bits.add(number, block))
            if number in LAYOUTS:
                return self._decoded(*parse_ephemeris(number, block, self._reading.near))
            if number == GLONAV:
                orbit = parse_glonass(block, self._reading.near)
                self._reading.glonass_channels[orbit.prn] = orbit.channel
                return self._decoded(orbit, is_fnav=False)
        except (ValueError, struct.error):
            kind = "epochs" if number == _MEAS_EPOCH else "or incomplete ephemerides"
            self._reading.skip(f"damaged {kind}", self._splitter.place)
        if number == _MEAS3_RANGES:
            self._count_lone_meas3()
            self._has_meas3 = True
        return ()

    def _decoded(self, orbit: Ephemeris, is_fnav: bool) -> Iterable[Record]:
        self._has_galileo |= orbit.system == GALILEO
        if not is_fnav:
            self._decoded_toe[orbit.satellite_id] = orbit.toe
        return self._galileo.filter(orbit, is_fnav)

    def _from_bits(self, orbits: list[Ephemeris]) -> list[Record]:
        """Leave out what the receiver has decoded too: the two differ in their rounding."""
        self._has_galileo |= any(each.system == GALILEO for each in orbits)
        news = (each for each in orbits if self._decoded_toe.get(each.satellite_id) != each.toe)
        return [each for orbit in news for each in self._galileo.filter(orbit, is_fnav=False)]

    def _count_lone_meas3(self) -> None:
        """Count the Meas3 block before, now that no MeasEpoch block has come with it."""
        if self._has_meas3 and not self._has_meas_epoch:
            self._reading.skip(_ONLY_MEAS3)
