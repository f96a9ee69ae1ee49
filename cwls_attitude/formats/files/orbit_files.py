"""The files from which a running node takes orbits: a navigation file, and a cache of its own."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from cwls_attitude.formats.inputs import read_ephemerides
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime, middle_of

_CANDIDATES = 64  # For one satellite. A replay publishes them hours ahead.
_OWN_MARK = b"cwls_attitude"  # The program that the header names,
_HEADER_BYTES = 200  # within its first two lines.


class NavigationFile:
    """A file of ephemerides that may be replaced or may grow. `date` is that of its middle."""

    def __init__(self, path: str) -> None:
        self.date: GpsTime | None = None
        self._path = Path(path)
        self._read = self._seen = self._version()

    def has_changed(self) -> bool:
        """Tell whether it differs from what was last read, and is as at the call before."""
        seen, self._seen = self._seen, self._version()
        return self._read != self._seen == seen

    def read(self) -> Iterator[Ephemeris]:
        """Yield its ephemerides. InputError names the setting and the cause."""
        self._read, toes = self._version(), []
        try:
            for ephemeris in read_ephemerides(self._path):
                toes.append(ephemeris.toe)
                yield ephemeris
        except (InputError, OSError) as error:
            raise InputError(f"nav_file: {error}") from None
        self.date = middle_of(toes)

    def _version(self) -> tuple[int, ...]:
        try:
            found = self._path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class EphemerisCache:
    """Each satellite's current ephemeris, in a RINEX 3 navigation file that is replaced whole.

    Nothing here raises: `problem` says what went wrong, until a save succeeds.
    """

    def __init__(self, path: str) -> None:
        self.problem = ""
        self._path = Path(path)
        self._known: dict[int, dict[GpsTime, Ephemeris]] = {}
        self._saved: list[Ephemeris] = []

    def load(self) -> list[Ephemeris]:
        """Return all that can be read of the file. One that does not exist yet is empty."""
        reading, found = Reading(self._path), []
        try:
            for ephemeris in read_ephemerides(reading) if os.path.exists(self._path) else ():
                found.append(ephemeris)
                self.add(ephemeris)
            damage = "; ".join(reading.warnings())
        except (InputError, OSError) as error:
            damage = str(error)
        self.problem = damage and f"ephemeris_cache: {damage}; it will be written anew"
        self._saved = [] if damage else found
        return found

    def add(self, ephemeris: Ephemeris) -> None:
        """Note an ephemeris for the next save."""
        own = self._known.setdefault(ephemeris.satellite_id, {})
        own[ephemeris.toe] = ephemeris
        if len(own) > _CANDIDATES:
            del own[next(iter(own))]

    def save(self, now: GpsTime | None) -> None:
        """Write the ephemerides nearest to `now`, or else the newest, unless the file has them."""
        current = [
            own[min(own, key=lambda toe: abs(toe - now)) if now else max(own)]
            for _, own in sorted(self._known.items())
        ]
        if current == self._saved:
            return
        from cwls_attitude.formats.rinex import write_ephemerides

        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._set_aside_if_foreign()
            write_ephemerides(self._path, current)
        except (InputError, OSError, OverflowError) as error:
            self.problem = f"ephemeris_cache: {error}"
        else:
            self.problem, self._saved = "", current

    def _set_aside_if_foreign(self) -> None:
        """The setting may name one of the user's own files by mistake."""
        if self._path.is_file():
            with open(self._path, "rb") as file:
                head = file.read(_HEADER_BYTES)
            if head and not (b"RINEX VERSION" in head and _OWN_MARK in head):
                self._path.replace(f"{self._path}.old")
