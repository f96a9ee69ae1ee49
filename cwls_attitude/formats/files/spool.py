"""A file that a thread of its own writes, so that a slow or stalled disk delays nobody."""

from __future__ import annotations

import queue
import threading

_MAX_WAITING_BYTES = 1 << 25  # Over five minutes of a receiver at 921,600 baud.
_CLOSE_S = 5.0


class Spool:
    """Opening it may raise OSError. After that, a failure ends the file and is in `problem`."""

    def __init__(self, name: str) -> None:
        self._file = open(name, "wb")  # noqa: SIM115
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._given_bytes = self._written_bytes = 0
        self.problem = ""
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        """Append these bytes soon. Call it from one thread only."""
        if self._given_bytes - self._written_bytes > _MAX_WAITING_BYTES:
            self.problem = self.problem or "it does not take the data as fast as they come"
        if not self.problem:
            self._given_bytes += len(data)
            self._waiting.put(data)

    def close(self) -> None:
        """Write what waits, unless that takes long."""
        self._waiting.put(None)
        self._thread.join(_CLOSE_S)
        if self._thread.is_alive():
            self.problem = self.problem or "it has stopped taking data"

    def _run(self) -> None:
        try:
            with self._file:
                while (data := self._waiting.get()) is not None:
                    self._file.write(data)
                    self._file.flush()
                    self._written_bytes += len(data)
        except OSError as error:
            self.problem = error.strerror or str(error)
