"""The words of u-blox's RXM-SFRBX message as navigation bits."""

from __future__ import annotations

from collections.abc import Sequence

from cwls_attitude.formats.navigation_bits import BitDecoder
from cwls_attitude.formats.navigation_bits.glonass import STRING_BITS, UNKNOWN_SLOT
from cwls_attitude.formats.ubx.rawx import (
    BEIDOU_ID,
    GALILEO_ID,
    GLONASS_ID,
    GPS_ID,
    QZSS_ID,
    UNKNOWN_SV,
)
from cwls_attitude.gnss.signals import GPS, QZSS

_OTHER_GALILEO_SIGNALS = (3, 4, 8, 9, 10)  # E5a and E6 carry other messages.
_MAX_PRN = 63
_MAX_SIGNAL_ID = 15
_CHANNEL_OFFSET = 7


def add_subframe(
    bits: BitDecoder, gnss: int, sv: int, signal: int, frequency: int, words: Sequence[int]
) -> None:
    """Pass on one message's words of 32 bits. `frequency` is freqId, GLONASS's channel plus 7.

    Older firmware leaves `signal` at 0, so the content tells the message wherever it can.
    """
    if (gnss, sv) == (GLONASS_ID, UNKNOWN_SV):
        sv = UNKNOWN_SLOT  # String 4 tells it.
    elif not 0 < sv <= _MAX_PRN:
        return
    if gnss == GLONASS_ID and len(words) >= 4:  # The fourth numbers the superframe and the frame.
        string = (words[0] << 64 | words[1] << 32 | words[2]) >> 96 - STRING_BITS
        bits.add_glonass(sv, frequency - _CHANNEL_OFFSET, string, words[3])
    elif gnss in (GPS_ID, QZSS_ID):
        bits.add_lnav(GPS if gnss == GPS_ID else QZSS, sv, words)
    elif gnss == BEIDOU_ID:
        bits.add_beidou(sv, min(signal, _MAX_SIGNAL_ID), words)
    elif gnss == GALILEO_ID and signal not in _OTHER_GALILEO_SIGNALS and len(words) in (8, 9):
        bits.add_inav(sv, _half_page(*words[:4]), _half_page(*words[4:8]))


def _half_page(first: int, second: int, third: int, fourth: int) -> int:
    """Join four words, and drop the tail and the padding."""
    return (first << 96 | second << 64 | third << 32 | fourth) >> 14
