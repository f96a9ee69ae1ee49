"""This computer's clocks: a steady one, and the system clock, whose steps the steady one shows."""

from __future__ import annotations

import functools
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

_READING_NS, _READINGS = 100_000, 5  # A slower reading was interrupted, and is made again.
_STEP_NS = 2_000_000  # A smaller change between two looks is the system clock's slewing.
_KEPT_STEPS = 16  # For the messages that were stamped before them, and still wait.

# Linux slews the usual monotonic clock along with the system clock, under chrony by up to 8 %.
steady_ns: Callable[[], int] = (
    functools.partial(time.clock_gettime_ns, time.CLOCK_MONOTONIC_RAW)
    if hasattr(time, "CLOCK_MONOTONIC_RAW")
    else time.monotonic_ns
)


class _Span(NamedTuple):
    """The time from one step to the next. It began after the steady clock read `start_ns`."""

    start_ns: int
    offset_ns: int  # The system clock less the steady one.
    steps_ns: int  # The sum of all steps so far.


class SystemClock:
    """Call `look` after taking messages in, and before asking about their times."""

    def __init__(
        self, steady: Callable[[], int] = steady_ns, system: Callable[[], int] = time.time_ns
    ) -> None:
        self.now_ns, self.system_ns = steady, system
        self._looked_ns = steady()
        self._spans = deque([_Span(0, system() - self._looked_ns, 0)], maxlen=_KEPT_STEPS)

    def now_s(self) -> float:
        """Read the steady clock."""
        return self.now_ns() / 1e9

    def look(self) -> None:
        """Compare the two clocks."""
        for _ in range(_READINGS):
            before_ns, system_ns, now_ns = self.now_ns(), self.system_ns(), self.now_ns()
            if now_ns - before_ns <= _READING_NS:
                break
        span, offset_ns = self._spans[-1], system_ns - now_ns
        change_ns = offset_ns - span.offset_ns
        if abs(change_ns) > _STEP_NS:
            self._spans.append(_Span(self._looked_ns, offset_ns, span.steps_ns + change_ns))
        elif abs(change_ns) > _READING_NS:
            self._spans[-1] = span._replace(offset_ns=offset_ns)
        self._looked_ns = now_ns

    def to_steady_ns(self, system_ns: int) -> int:
        """Return the steady clock's reading at a past reading of the system clock."""
        return system_ns - self._span_of(system_ns).offset_ns

    def steps_ns(self, system_ns: int) -> int:
        """Return by how much the system clock had been set when it gave a past reading."""
        return self._span_of(system_ns).steps_ns

    def _span_of(self, system_ns: int) -> _Span:
        """Return the latest span in which the clock read so, or else that which came nearest."""
        if len(self._spans) == 1:
            return self._spans[0]
        end_ns, misses = self._looked_ns, []
        for span in reversed(self._spans):
            at_ns = system_ns - span.offset_ns
            if (miss_ns := max(span.start_ns - at_ns, at_ns - end_ns)) <= _STEP_NS:
                return span
            misses.append((miss_ns, span))
            end_ns = span.start_ns
        return min(misses)[1]
