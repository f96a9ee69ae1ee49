"""The raw navigation blocks GPSRawCA, QZSRawL1CA, GALRawINAV, BDSRaw and GLORawCA."""

from __future__ import annotations

import dataclasses
import struct

from cwls_attitude.formats.navigation_bits import BitDecoder
from cwls_attitude.formats.navigation_bits.glonass import STRING_BITS, UNKNOWN_SLOT
from cwls_attitude.formats.navigation_bits.inav import HALF_PAGE_BITS
from cwls_attitude.formats.navigation_bits.layout import Bits
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.sbf.measurements import CHANNEL_OFFSET, NO_WEEK, UNKNOWN_SLOT_ID
from cwls_attitude.formats.sbf.numbering import SATELLITES
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS
from cwls_attitude.gnss.time import WEEK_S, GpsTime

# By block number: the system, and how many words of 32 bits hold the subframe, page or string.
RAW_BLOCKS = {
    4017: (GPS, 10), 4066: (QZSS, 10), 4023: (GALILEO, 8), 4047: (BEIDOU, 10), 4026: (GLONASS, 3),
}  # fmt: skip
_HEADER = struct.Struct("<8xIHBBxBBx")  # Time, week, satellite, CRCPassed, source, frequency.
_SIGNAL_MASK = 31  # Of the source.
_BEIDOU_WORD_BITS = 30


class RawBits:
    """One receiver's raw navigation blocks, in their order."""

    def __init__(self, reading: Reading) -> None:
        # It counts into the same tallies. The blocks' own times date it, also with no MeasEpoch.
        self._input, self._reading = reading, dataclasses.replace(reading)
        self._bits = BitDecoder(self._reading)

    def add(self, number: int, block: bytes) -> list[Ephemeris]:
        """Return the orbits that a block completes. Damage raises ValueError or struct.error."""
        system, count = RAW_BLOCKS[number]
        tow_ms, week, sv_id, is_sound, source, frequency = _HEADER.unpack_from(block)
        words = struct.unpack_from(f"<{count}I", block, _HEADER.size)
        unknown = (GLONASS if sv_id == UNKNOWN_SLOT_ID else 0), UNKNOWN_SLOT
        own_system, prn = SATELLITES.get(sv_id, unknown)
        if own_system != system:
            raise ValueError("a satellite of another system")
        has_time = week != NO_WEEK and tow_ms < WEEK_S * 1000
        self._reading.near = GpsTime(week, tow_ms / 1000) if has_time else self._input.near
        self._reading.anchor = self._input.anchor
        if is_sound:  # Weak signals fail their parity all the time.
            self._add_words(system, prn, source & _SIGNAL_MASK, frequency - CHANNEL_OFFSET, words)
        return self._bits.take()

    def finish(self) -> list[Ephemeris]:
        """Return the last ephemerides, and count those that could never be dated."""
        return self._bits.finish()

    def _add_words(
        self, system: int, prn: int, signal: int, channel: int, words: tuple[int, ...]
    ) -> None:
        """GPS and QZSS have one word of 30 bits in each of 32. The others' bits run on."""
        bits = Bits(int.from_bytes(struct.pack(f">{len(words)}I", *words), "big"), 32 * len(words))
        if system == GALILEO:
            halves = (bits.take(start, HALF_PAGE_BITS) for start in (0, HALF_PAGE_BITS))
            self._bits.add_inav(prn, *halves)
        elif system == BEIDOU:
            size = _BEIDOU_WORD_BITS
            self._bits.add_beidou(prn, signal, [bits.take(n * size, size) for n in range(10)])
        elif system == GLONASS:
            self._bits.add_glonass(prn, channel, bits.take(0, STRING_BITS))
        else:
            self._bits.add_lnav(system, prn, words)
