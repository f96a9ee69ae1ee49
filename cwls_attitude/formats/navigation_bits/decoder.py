"""All systems' navigation bits as dated ephemerides, each given once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from cwls_attitude.formats.navigation_bits.beidou import Beidou
from cwls_attitude.formats.navigation_bits.inav import Inav
from cwls_attitude.formats.navigation_bits.layout import DamagedBits
from cwls_attitude.formats.navigation_bits.lnav import WEEK_MODULUS, Lnav
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.signals import GPS, QZSS
from cwls_attitude.gnss.time import WEEK_S, GpsTime

MAX_UNDATED = 8192  # Two weeks' worth of GPS and QZSS ephemerides; beyond it the oldest go.
_UNDATED = "GPS and QZSS ephemerides that nothing dates (give --date)"


class BitDecoder:
    """Add subframes and pages in the order received, and `take` the new ephemerides.

    GPS and QZSS send their week modulo 1024. Their ephemerides are held until `reading.near` or a
    Galileo or BeiDou ephemeris tells the decade. Bits of other messages are ignored.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._lnav, self._inav, self._beidou = Lnav(), Inav(), Beidou()
        self._latest: dict[int, Ephemeris] = {}
        self._ready: list[Ephemeris] = []
        self._undated: list[Ephemeris] = []
        self._broadcast_time: GpsTime | None = None

    def add_lnav(self, system: int, prn: int, words: Sequence[int]) -> None:
        """Add a GPS or QZSS subframe: ten words of 30 bits, data upright and parity checked."""
        self._attempt(lambda: self._lnav.add(system, prn, words))

    def add_inav(self, prn: int, even: int, odd: int) -> None:
        """Add a Galileo I/NAV page: two halves of 114 bits, without their tails."""
        self._attempt(lambda: self._inav.add(prn, even, odd))

    def add_beidou(self, prn: int, signal: int, words: Sequence[int]) -> None:
        """Add a D1 or D2 subframe: ten words of 30 bits, de-interleaved and parity checked.

        `signal` is any number that tells a satellite's signals apart.
        """
        self._attempt(lambda: self._beidou.add(prn, signal, words))

    def take(self) -> list[Ephemeris]:
        """Return the ephemerides that have become complete and dated since the last call."""
        ready, self._ready = self._ready, []
        if self._undated and (near := self._reading.near or self._broadcast_time):
            ready = [_dated(ephemeris, near) for ephemeris in self._undated] + ready
            self._undated = []
        return ready

    def finish(self) -> list[Ephemeris]:
        """Return the last ephemerides, and count those that could never be dated."""
        ready = self.take()
        if self._undated:
            self._reading.skip(_UNDATED, count=len(self._undated))
            self._undated = []
        return ready

    def _attempt(self, decode: Callable[[], Ephemeris | None]) -> None:
        try:
            ephemeris = decode()
        except DamagedBits:
            self._reading.skip("damaged navigation bits")
            return
        if ephemeris is not None and ephemeris != self._latest.get(ephemeris.satellite_id):
            self._keep(ephemeris)

    def _keep(self, ephemeris: Ephemeris) -> None:
        is_undated = ephemeris.system in (GPS, QZSS)
        # Around a roll-over, the week of an undated ephemeris may be negative.
        if not is_plausible(_shifted(ephemeris, WEEK_MODULUS) if is_undated else ephemeris):
            self._reading.skip("ephemerides that describe no possible orbit")
            return
        self._latest[ephemeris.satellite_id] = ephemeris
        if not is_undated:
            self._ready.append(ephemeris)
            self._broadcast_time = ephemeris.toe
            return
        self._undated.append(ephemeris)
        if len(self._undated) > MAX_UNDATED:
            del self._undated[0]
            self._reading.skip(_UNDATED)


def _dated(ephemeris: Ephemeris, near: GpsTime) -> Ephemeris:
    roll_overs = round((near - ephemeris.toe) / (WEEK_MODULUS * WEEK_S))
    return _shifted(ephemeris, max(roll_overs, 0) * WEEK_MODULUS)


def _shifted(ephemeris: Ephemeris, weeks: int) -> Ephemeris:
    toe, toc = (GpsTime(time.week + weeks, time.tow_s) for time in (ephemeris.toe, ephemeris.toc))
    return replace(ephemeris, toe=toe, toc=toc)
