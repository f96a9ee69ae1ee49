"""This package's own input messages."""

from __future__ import annotations

from typing import Any

from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.time import GpsTime

_REMEMBERED_EPHEMERIDES = 8192


class ObservationsAdapter:
    """An `Adapter` for `cwls_attitude/Observations`."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading

    def convert(self, message: Any) -> list[Record]:
        """Return the message's epoch."""
        observations = messages.read_observations(message)
        self._reading.near = observations.time
        return [AntennaObservations(0, observations)]

    def finish(self) -> list[Record]:
        """Nothing is ever held."""
        return []


class EphemerisAdapter:
    """An `Adapter` for `cwls_attitude/Ephemeris` and `cwls_attitude/GlonassEphemeris`."""

    def __init__(self, reading: Reading) -> None:
        self._given: dict[tuple[int, GpsTime], Ephemeris] = {}

    def convert(self, message: Any) -> list[Record]:
        """Return the message's ephemeris, unless it is a repeat."""
        ephemeris = messages.read_ephemeris(message)
        key = ephemeris.satellite_id, ephemeris.toe
        is_repeat = self._given.pop(key, None) == ephemeris
        self._given[key] = ephemeris
        if len(self._given) > _REMEMBERED_EPHEMERIDES:
            del self._given[next(iter(self._given))]
        return [] if is_repeat else [ephemeris]

    def finish(self) -> list[Record]:
        """Nothing is ever held."""
        return []
