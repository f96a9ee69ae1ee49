"""The bytes on their way to a receiver."""

from __future__ import annotations

from collections import deque

from cwls_attitude.devices.link import Link

MAX_WAITING_BYTES = 1 << 14  # Several seconds of a base station's corrections.


class Outbox:
    """Sends whole messages, commands first, and never waits. The oldest corrections give way."""

    def __init__(self) -> None:
        self.sent_bytes = self.dropped_bytes = 0  # Of corrections.
        self.command = b""  # The next one. It replaces one that could not be sent in its time.
        self._corrections: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._begun = b""

    def add_corrections(self, data: bytes) -> None:
        """Queue one message."""
        self._corrections.append(data)
        self._waiting_bytes += len(data)
        while self._waiting_bytes > MAX_WAITING_BYTES and len(self._corrections) > 1:
            self.dropped_bytes += len(self._next_corrections())

    def clear(self) -> None:
        """Forget all, as it is stale by the time of a new connection."""
        self.dropped_bytes += self._waiting_bytes
        self.command, self._begun, self._waiting_bytes = b"", b"", 0
        self._corrections.clear()

    def flush(self, link: Link, with_corrections: bool) -> None:
        """Write what the link takes now."""
        while True:
            if self._begun:
                self._begun = self._begun[link.write(self._begun) :]
                if self._begun:
                    return
            elif self.command:
                self._begun, self.command = self.command, b""
            elif self._corrections and with_corrections:
                self._begun = self._next_corrections()
                self.sent_bytes += len(self._begun)
            else:
                return

    def _next_corrections(self) -> bytes:
        data = self._corrections.popleft()
        self._waiting_bytes -= len(data)
        return data
