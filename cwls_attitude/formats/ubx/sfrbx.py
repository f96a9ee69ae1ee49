"""The words of u-blox's RXM-SFRBX message as navigation bits."""

from __future__ import annotations

from collections.abc import Sequence

from cwls_attitude.formats.navigation_bits import BitDecoder
from cwls_attitude.gnss.signals import GPS, QZSS

_GPS_ID, _GALILEO_ID, _BEIDOU_ID, _QZSS_ID = 0, 2, 3, 5
_OTHER_GALILEO_SIGNALS = (3, 4, 8, 9, 10)  # E5a and E6 carry other messages.
_MAX_PRN = 63
_MAX_SIGNAL_ID = 15


def add_subframe(bits: BitDecoder, gnss: int, sv: int, signal: int, words: Sequence[int]) -> None:
    """Pass on one message's words of 32 bits.

    Older firmware leaves `signal` at 0, so the content tells the message wherever it can.
    """
    if not 0 < sv <= _MAX_PRN:
        return
    if gnss in (_GPS_ID, _QZSS_ID):
        bits.add_lnav(GPS if gnss == _GPS_ID else QZSS, sv, words)
    elif gnss == _BEIDOU_ID:
        bits.add_beidou(sv, min(signal, _MAX_SIGNAL_ID), words)
    elif gnss == _GALILEO_ID and signal not in _OTHER_GALILEO_SIGNALS and len(words) in (8, 9):
        bits.add_inav(sv, _half_page(*words[:4]), _half_page(*words[4:8]))


def _half_page(first: int, second: int, third: int, fourth: int) -> int:
    """Join four words, and drop the tail and the padding."""
    return (first << 96 | second << 64 | third << 32 | fourth) >> 14
