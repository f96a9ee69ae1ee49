"""How much packed data may unpack to, so that a small file cannot take all time, disk or memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator

from cwls_attitude.formats.reading import Reading

_MAX_RATIO = 200  # Recordings and tables pack by a factor of 2 to 30.
_FREE_MB = 32  # So much is unpacked within a second or two, whatever the ratio.
TOO_LARGE = (
    f"unpacks to more than {_FREE_MB} MB and {_MAX_RATIO} times its size, which is the limit; "
    "if it is a recording, unpack it first"
)


class Allowance:
    """The bytes that one file, or the members of an archive together, may unpack to."""

    def __init__(self, stored_bytes: int = 0) -> None:
        self.stored_bytes = stored_bytes
        self._plain_bytes = 0
        self._reached: Counter[Hashable] = Counter()

    def covers(self, plain_bytes: int) -> bool:
        """Tell whether so many unpacked bytes are within the limit."""
        return plain_bytes <= max(_FREE_MB << 20, _MAX_RATIO * self.stored_bytes)

    def stored(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Pass on packed bytes, each of which raises the limit."""
        for chunk in chunks:
            self.stored_bytes += len(chunk)
            yield chunk

    def plain(
        self, chunks: Iterable[bytes], reading: Reading, member: Hashable = None
    ) -> Iterator[bytes]:
        """Pass on unpacked bytes, or raise InputError. A `member` read twice counts once."""
        place = 0
        for chunk in chunks:
            place += len(chunk)
            if place > self._reached[member]:
                self._plain_bytes += place - self._reached[member]
                self._reached[member] = place
            if not self.covers(self._plain_bytes):
                raise reading.error(TOO_LARGE)
            yield chunk
