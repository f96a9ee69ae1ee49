"""A SQLite storage file.

It is queried directly: the reader of `rosbags` refuses a file that was cut short, and overlooks the
write-ahead log in which a power loss leaves the last messages.
"""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from cwls_attitude.formats.bags.part import DamagedError, Stored

_COLUMNS = "SELECT timestamp, id, topic_id, data FROM messages"
_BY_TIME = _COLUMNS + " WHERE topic_id IN ({}) AND (timestamp, id) > (?, ?) ORDER BY timestamp, id"
# This one needs no index, whose pages may be lost.
_AS_WRITTEN = _COLUMNS + " NOT INDEXED WHERE topic_id IN ({}) AND (timestamp, id) > (?, ?)"
_SPAN = "SELECT (SELECT min(timestamp) FROM messages), (SELECT max(timestamp) FROM messages)"
_DEFINITIONS = "SELECT topic_type, encoded_message_definition FROM message_definitions"


class SqlitePart:
    """A `Part`."""

    def __init__(self, path: Path) -> None:
        path = path.resolve()
        log = path.with_name(f"{path.name}-wal")
        mode = "mode=ro" if log.is_file() and log.stat().st_size else "immutable=1"
        self.is_cut = False  # A cut shows only when the messages are read.
        try:
            self._database = sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)
        except sqlite3.Error as error:
            raise DamagedError(str(error)) from error
        try:
            self._database.execute("PRAGMA writable_schema = ON")  # Bear with missing pages.
            rows = self._database.execute("SELECT id, name, type FROM topics")
            self._topics = {key: (str(name), str(kind)) for key, name, kind in rows}
        except (sqlite3.Error, UnicodeError) as error:
            self.close()
            raise DamagedError(str(error)) from error
        self.definitions: dict[str, str] = {}
        self.span_ns = 0, 0
        with contextlib.suppress(sqlite3.Error):  # The table came after Humble.
            rows = self._database.execute(_DEFINITIONS)
            self.definitions = {name: text for name, text in rows if isinstance(text, str) and text}
        with contextlib.suppress(sqlite3.Error, TypeError, ValueError):
            first_ns, last_ns = self._database.execute(_SPAN).fetchone()
            self.span_ns = int(first_ns), int(last_ns)

    def types(self) -> dict[str, str]:
        """Return the type of each topic that has messages."""
        return dict(topic for key, topic in self._topics.items() if self._may_have_messages(key))

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        """Yield these topics' messages by time or, beyond any damage, as they were written."""
        keys = [key for key, (name, _) in self._topics.items() if name in topics]
        done = (-(2**63), 0)
        for query in (_BY_TIME, _AS_WRITTEN):
            held = None  # A row counts once the next is found: a cut page reads as zeros.
            try:
                text = query.format(",".join("?" * len(keys)))
                for time_ns, key, topic, data in self._database.execute(text, (*keys, *done)):
                    if not isinstance(data, bytes) or not isinstance(time_ns, int):
                        raise sqlite3.DataError("a row holds no message")
                    if held:
                        done = held[0]
                        yield held[1]
                    held = (time_ns, key), Stored(*self._topics[topic], time_ns, data)
            except sqlite3.Error as error:
                problem = str(error)
            else:
                yield from held[1:] if held else ()
                return
        raise DamagedError(problem)

    def close(self) -> None:
        """Release the file."""
        self._database.close()

    def _may_have_messages(self, key: int) -> bool:
        query = "SELECT 1 FROM messages WHERE topic_id = ? LIMIT 1"
        try:
            return bool(self._database.execute(query, (key,)).fetchone())
        except sqlite3.Error:
            return True
