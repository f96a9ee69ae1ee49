"""Between a recording's stamps and GNSS time, for what lies between the epochs."""

from __future__ import annotations

_MS = 1_000_000
_MAX_EARLY_NS = 50 * _MS  # Even on UTC, a stamp may precede its time tag by the receiver's clock.
_UTC_NS, _NOT_UTC_NS = 250 * _MS, 500 * _MS  # Delays of a receiver. Between them nothing changes.
_STEP_NS = 250 * _MS  # A larger change is a clock that was set, and is followed at once.
_SLEW_PARTS = 100  # Smaller ones are followed at 1 %, so that times keep their order.


class UtcOffset:
    """How far the stamps are ahead of GNSS time as UTC.

    Stamps that follow GNSS time by no more than a receiver's delay are taken for UTC, so the offset
    is zero. Other clocks are known only through the epochs, so it then includes that delay.
    """

    def __init__(self) -> None:
        self._is_utc = True
        self._wanted_ns = self._offset_ns = 0
        self._asked_ns: int | None = None

    def observe(self, utc_ns: int, instant_ns: int) -> None:
        """Take an epoch's GNSS time, and its instant on the clock of the stamps."""
        ahead_ns, was_utc = instant_ns - utc_ns, self._is_utc
        self._is_utc = -_MAX_EARLY_NS < ahead_ns < (_NOT_UTC_NS if was_utc else _UTC_NS)
        self._wanted_ns = 0 if self._is_utc else ahead_ns
        if self._asked_ns is None or abs(self._wanted_ns - self._offset_ns) > _STEP_NS:
            self._offset_ns = self._wanted_ns

    def offset_ns(self, time_ns: int) -> int:
        """Return the offset at a time near the last epoch. Ask in order, always on one clock."""
        if self._asked_ns is not None:
            most_ns = max(time_ns - self._asked_ns, 0) // _SLEW_PARTS
            self._offset_ns += min(max(self._wanted_ns - self._offset_ns, -most_ns), most_ns)
        self._asked_ns = time_ns
        return self._offset_ns
