"""Faults that show only now and then, and are reported for a while after each sign."""

from __future__ import annotations

from cwls_attitude.devices.flow import WINDOW_S

# A u-blox receiver's words, in a TXT sentence or in UBX-INF-ERROR.
_NO_BUFFER = b"txbuf alloc"
_OVERRUN = (
    "the receiver reports 'txbuf alloc', as one of its ports cannot carry its output: raise that "
    "port's baud rate, or switch its output off if nobody uses it"
)


class Complaints:
    """The receiver's own, and others that are added."""

    def __init__(self) -> None:
        self._last_s: dict[str, float] = {}
        self._tail = b""

    def read(self, data: bytes, now_s: float) -> None:
        """Look through the receiver's next bytes."""
        recent = self._tail + data
        self._tail = recent[1 - len(_NO_BUFFER) :]
        if _NO_BUFFER in recent:
            self.add(_OVERRUN, now_s)

    def add(self, text: str, now_s: float) -> None:
        """Note a sign of a fault."""
        self._last_s[text] = now_s

    def clear(self) -> None:
        """Forget all, since the receiver's settings are others now."""
        self._last_s.clear()

    def current(self, now_s: float) -> list[str]:
        """Return those of late."""
        return [text for text, last_s in self._last_s.items() if now_s - last_s < WINDOW_S]
