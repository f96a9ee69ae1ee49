"""Keeps the estimator's orbits supplied from topics, `nav_file` and the cache."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

from cwls_attitude.formats.files.orbit_files import EphemerisCache, NavigationFile
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.topics.channels import ChannelKeeper
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import middle_of
from cwls_attitude.settings.node_settings import NodeSettings

_SAVE_GAP_S = 10.0
_SLICE_S = 0.005  # Of reading between epochs: a day's file of all systems takes seconds.


class OrbitSupply:
    """Reads both files at once. An unusable `nav_file` raises InputError then, but never later.

    The ephemerides of every source fill `date.glonass_channels`.
    """

    def __init__(self, orbits: Orbits, settings: NodeSettings, date: SharedDate) -> None:
        self._orbits, self._date = orbits, date
        self._channels = ChannelKeeper(date.glonass_channels)
        self._cache = EphemerisCache(settings.ephemeris_cache) if settings.ephemeris_cache else None
        self._file = NavigationFile(settings.nav_file) if settings.nav_file else None
        self._unread: Iterator[Ephemeris] | None = None
        self._file_problem = ""
        self._saved_s = -math.inf
        cached = self._cache.load() if self._cache else []
        for ephemeris in cached:
            self._keep(ephemeris)
        if cached_at := middle_of(ephemeris.toe for ephemeris in cached):
            date.suggest(cached_at)
        if self._file:
            self._unread = self._file.read()
            self._read_until(math.inf)

    @property
    def problems(self) -> list[str]:
        """What is wrong with the files."""
        return list(filter(None, [self._file_problem, self._cache.problem if self._cache else ""]))

    def add(self, ephemeris: Ephemeris) -> bool:
        """Take an ephemeris from a topic, and tell whether it was news."""
        is_news = self._keep(ephemeris)
        if is_news and self._cache:
            self._cache.add(ephemeris)
        return is_news

    def tend(self) -> bool:
        """Call every second. Returns whether `read_on` has work to do."""
        if time.monotonic() - self._saved_s >= _SAVE_GAP_S:
            self.save()
        if self._file and self._unread is None and self._file.has_changed():
            self._unread = self._file.read()
        return self._unread is not None

    def read_on(self) -> bool:
        """Read a little more of a changed `nav_file`, and tell whether any is left."""
        try:
            self._read_until(time.monotonic() + _SLICE_S)
        except InputError as error:
            self._unread, self._file_problem = None, f"{error}; the orbits read before stay in use"
        return self._unread is not None

    def save(self) -> None:
        """Bring the cache up to date."""
        if self._cache:
            self._cache.save(self._date.near)
            self._saved_s = time.monotonic()

    def _keep(self, ephemeris: Ephemeris) -> bool:
        self._channels.learn(ephemeris, self._date.near)
        return self._orbits.add(ephemeris)

    def _read_until(self, end_s: float) -> None:
        for ephemeris in self._unread or ():
            self._keep(ephemeris)
            if time.monotonic() > end_s:
                return
        self._unread, self._file_problem = None, ""
        if self._file and self._file.date:
            self._date.suggest(self._file.date)
