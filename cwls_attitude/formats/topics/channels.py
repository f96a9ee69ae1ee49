"""The GLONASS channels that a node's files and topics tell its inputs."""

from __future__ import annotations

from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.time import GpsTime


class ChannelKeeper:
    """Fills `channels`, which is `SharedDate.glonass_channels` in a node."""

    def __init__(self, channels: dict[int, int]) -> None:
        self.channels = channels
        self._toes: dict[int, GpsTime] = {}

    def learn(self, ephemeris: Ephemeris, now: GpsTime | None) -> None:
        """Take any ephemeris. A slot may change its channel, so the nearest to `now` counts."""
        if isinstance(ephemeris, GlonassEphemeris) and is_plausible(ephemeris):
            held = self._toes.get(ephemeris.prn, ephemeris.toe)
            if now is None or abs(ephemeris.toe - now) <= abs(held - now):
                self._toes[ephemeris.prn] = ephemeris.toe
                self.channels[ephemeris.prn] = ephemeris.channel
