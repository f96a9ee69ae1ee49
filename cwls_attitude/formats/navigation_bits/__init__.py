"""Ephemerides from the bits that the satellites broadcast, from any receiver."""

from cwls_attitude.formats.navigation_bits.decoder import BitDecoder

__all__ = ["BitDecoder"]
