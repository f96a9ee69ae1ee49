"""All systems' navigation bits as dated ephemerides, each given once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

from cwls_attitude.formats.decoding.dating import in_era
from cwls_attitude.formats.navigation_bits.beidou import Beidou
from cwls_attitude.formats.navigation_bits.glonass import Broadcast, Strings
from cwls_attitude.formats.navigation_bits.inav import Inav
from cwls_attitude.formats.navigation_bits.layout import DamagedBits
from cwls_attitude.formats.navigation_bits.lnav import Lnav
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.signals import GPS, QZSS
from cwls_attitude.gnss.time import ERA_WEEKS, WEEK_S, GpsTime

MAX_UNDATED = 8192  # Days' worth of ephemerides; beyond it the oldest go.
_UNDATED = "GPS, QZSS and GLONASS ephemerides that nothing dates (give --date)"
_DAMAGED, _IMPOSSIBLE = "damaged navigation bits", "ephemerides that describe no possible orbit"


class BitDecoder:
    """Add subframes and pages in the order received, and `take` the new ephemerides.

    GPS and QZSS send their week modulo 1024, and GLONASS its day in four years. Their ephemerides
    are held until `reading.near` or a Galileo or BeiDou ephemeris tells the year. Bits of other
    messages are ignored.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._lnav, self._inav, self._beidou = Lnav(), Inav(), Beidou()
        self._strings = Strings()
        self._latest_glonass: dict[int, Broadcast] = {}
        self._latest: dict[int, Ephemeris] = {}
        self._ready: list[Ephemeris] = []
        self._undated: list[Ephemeris | Broadcast] = []
        self._broadcast_time: GpsTime | None = None

    def add_lnav(self, system: int, prn: int, words: Sequence[int]) -> None:
        """Add a GPS or QZSS subframe: ten words of 30 bits, data upright and parity checked."""
        self._attempt(lambda: self._lnav.add(system, prn, words))

    def add_inav(self, prn: int, even: int, odd: int) -> None:
        """Add a Galileo I/NAV page: two halves of 114 bits, without their tails."""
        self._attempt(lambda: self._inav.add(prn, even, odd))
        self._complete_inav(is_last=False)

    def add_beidou(self, prn: int, signal: int, words: Sequence[int]) -> None:
        """Add a D1 or D2 subframe: ten words of 30 bits, de-interleaved and parity checked.

        `signal` is any number that tells a satellite's signals apart.
        """
        self._attempt(lambda: self._beidou.add(prn, signal, words))

    def add_glonass(self, slot: int, channel: int, string: int, frame_number: int = 0) -> None:
        """Add a GLONASS string of 85 bits, with its Hamming code. `slot` is 0 if not known.

        `frame_number` is any number that tells frames apart, if the receiver gives one.
        """
        try:
            found = self._strings.add(slot, channel, string, frame_number, self._reading.near)
        except DamagedBits:
            self._reading.skip(_DAMAGED)
            return
        if found is None or found._replace(sent_s=0) == self._latest_glonass.get(found.slot):
            return
        if not found.is_plausible():
            self._reading.skip(_IMPOSSIBLE)
            return
        self._latest_glonass[found.slot] = found._replace(sent_s=0)
        self._reading.glonass_channels[found.slot] = channel
        self._hold(found)

    def take(self) -> list[Ephemeris]:
        """Return the ephemerides that have become complete and dated since the last call."""
        ready, self._ready = self._ready, []
        if self._undated and (near := self._reading.near or self._broadcast_time):
            near = in_era(near, self._reading)
            ready = [_dated(ephemeris, near) for ephemeris in self._undated] + ready
            self._undated = []
        return ready

    def finish(self) -> list[Ephemeris]:
        """Return the last ephemerides, and count those that could never be dated."""
        self._complete_inav(is_last=True)
        ready = self.take()
        if self._undated:
            self._reading.skip(_UNDATED, count=len(self._undated))
            self._undated = []
        return ready

    def _complete_inav(self, is_last: bool) -> None:
        for prn in self._inav.overdue(is_last):
            self._attempt(functools.partial(self._inav.complete_overdue, prn))

    def _attempt(self, decode: Callable[[], Ephemeris | None]) -> None:
        try:
            ephemeris = decode()
        except DamagedBits:
            self._reading.skip(_DAMAGED)
            return
        if ephemeris is not None and ephemeris != self._latest.get(ephemeris.satellite_id):
            self._keep(ephemeris)

    def _keep(self, ephemeris: Ephemeris) -> None:
        is_undated = ephemeris.system in (GPS, QZSS)
        # Around a roll-over, the week of an undated ephemeris may be negative.
        if not is_plausible(ephemeris.weeks_later(ERA_WEEKS) if is_undated else ephemeris):
            self._reading.skip(_IMPOSSIBLE)
            return
        self._latest[ephemeris.satellite_id] = ephemeris
        if is_undated:
            self._hold(ephemeris)
        else:
            self._ready.append(ephemeris)
            self._broadcast_time = ephemeris.toe

    def _hold(self, undated: Ephemeris | Broadcast) -> None:
        self._undated.append(undated)
        if len(self._undated) > MAX_UNDATED:
            del self._undated[0]
            self._reading.skip(_UNDATED)


def _dated(ephemeris: Ephemeris | Broadcast, near: GpsTime) -> Ephemeris:
    if isinstance(ephemeris, Broadcast):
        return ephemeris.dated(near)
    eras = round((near - ephemeris.toe) / (ERA_WEEKS * WEEK_S))
    return ephemeris.weeks_later(max(eras, 0) * ERA_WEEKS)
