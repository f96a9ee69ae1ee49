"""Why fewer epochs come than should, and what would mend it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cwls_attitude.devices.flow import EpochFlow
from cwls_attitude.devices.line import BITS_PER_BYTE, FULL, Line

_TOLERATED_LOSS = 0.05
_SLOW = 0.75  # Of the rate that was asked for. The next lower that receivers offer is half.
_HEADROOM = 1.25  # For more satellites than are in view now.
_BAUD_RATES = (9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600, 3_000_000)
_RATES_HZ = (20, 10, 5, 2, 1, 0.5, 0.2, 0.1)  # Those that all makes offer.


class Request(NamedTuple):
    """What `configure` asked for, and the remedy if the receiver is slower.

    On a serial port it has also seen the size of an epoch's measurements, in their headers, and
    knows about how much the make sends beside them.
    """

    rate_hz: float = 0.0
    slow_remedy: str = ""
    epoch_bytes: int = 0
    other_baud: int = 0

    def load_baud(self, rate_hz: float) -> float:
        """Return the baud rate that the output would just fill at some rate; 0 if unknown."""
        return self.epoch_bytes and self.epoch_bytes * BITS_PER_BYTE * rate_hz + self.other_baud


def shortfalls(
    flows: Sequence[EpochFlow], line: Line, request: Request, now_s: float, has_cause: bool
) -> Iterator[str]:
    """Yield the warnings about a device's antennas and the line that they share.

    `has_cause` says that another warning explains a loss.
    """
    coming = [flow for flow in flows if not flow.is_silent(now_s)]
    losses = [flow.recent_loss() for flow in coming]
    lost = sum(count for count, _ in losses) / max(sum(total for _, total in losses), 1)
    # A line that cuts every frame short gives no epoch to count.
    is_too_much = request.load_baud(request.rate_hz) > FULL * (line.baud_rate or math.inf)
    is_choked = is_too_much and len(coming) < len(flows)
    is_overloaded = is_choked or line.is_overloaded(now_s, 1 - lost)
    best_hz = max((flow.best_hz for flow in coming), default=0.0)
    if lost >= _TOLERATED_LOSS:
        remedy = "" if is_overloaded or has_cause else ": check the cable and the rate"
        yield f"epochs are being lost{remedy}"
    if is_overloaded and line.baud_rate:
        rate_hz = request.rate_hz or best_hz
        # A full line may lose every other epoch, which leaves no gap to see.
        thinning = max((rate_hz / flow.mean_hz for flow in coming if flow.mean_hz), default=1.0)
        needed_baud = line.used_baud(now_s) * max(thinning, 1 / (1 - lost))
        yield _overload(line.baud_rate, needed_baud, rate_hz, request)
    elif 0 < best_hz < _SLOW * request.rate_hz:
        yield f"epochs come at {best_hz:.2g} Hz, not {request.rate_hz:g}: {request.slow_remedy}"


def _overload(baud_rate: int, needed_baud: float, rate_hz: float, request: Request) -> str:
    """Name a speed that would carry `rate_hz`, and a rate that this speed would carry."""

    def wanted_baud(at_hz: float) -> float:
        return _HEADROOM * max(needed_baud * at_hz / rate_hz, request.load_baud(at_hz))

    least = wanted_baud(rate_hz) if rate_hz else _HEADROOM * needed_baud
    enough = next((each for each in _BAUD_RATES if each > least), round(least, -6) + 1e6)
    fitting = [each for each in _RATES_HZ if each < rate_hz and wanted_baud(each) <= baud_rate]
    speed = "baud_rate" if request.rate_hz else "the receiver's port and baud_rate"
    text = f"the line is overloaded at {baud_rate} baud: set {speed} to at least {enough:.0f}"
    rate = "rate_hz" if request.rate_hz else "its rate"
    return f"{text}, or {rate} to {fitting[0]:g} Hz" if fitting else text
