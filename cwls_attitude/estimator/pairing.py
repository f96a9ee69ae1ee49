"""The released import path of `gnss.pairing`."""

from cwls_attitude.gnss.pairing import Pairer, pair_streams

__all__ = ["Pairer", "pair_streams"]
