"""Whether the clock of a recording's stamps was set, where no steady clock was there to see it."""

from __future__ import annotations

import itertools
import operator
from collections import deque

from cwls_attitude.live.clock.soonest import JITTER_NS

_MS = 1_000_000
_MIN_GAP_NS = 20 * _MS  # A smaller one is the jitter of an IMU's driver.
_PERIOD_SAMPLES = 64  # Their mean interval is the period, also if they come in bursts.
_MAX_SAMPLES = 4096  # Kept between two epochs.
_JITTER_EPOCHS = 16  # A step must stand out from all but one of the changes between so many.
_STEADY_NS = 50 * _MS
_SETTLE_NS, _SETTLE_EPOCHS = 500 * _MS, 3  # Without an IMU, a step must last for both of these.
_MAX_EPOCHS = 64  # That time, at 100 Hz.
_MAX_BACKLOG_NS = 3000 * _MS  # More than a receiver's buffer holds at any usable baud rate.


class RecordedSteps:
    """Takes the samples and epochs in the order in which they were received.

    A step moves the stamps of both, and a delay of the receivers only the epochs'. Without an IMU,
    a step is told by its shape alone: all arrivals are later by the same amount from then on.
    """

    def __init__(self) -> None:
        self._samples_ns: deque[int] = deque(maxlen=_PERIOD_SAMPLES)
        self._since_gap_ns: list[int] = []  # The stamps from the one before the gap on.
        self._gap_ns = self._period_ns = 0  # The longest since the last epoch, less a period.
        self._epochs: deque[tuple[int, int]] = deque(maxlen=_MAX_EPOCHS)  # As in `Soonest`.
        self._epochs_alone = _MAX_EPOCHS  # Since the last sample.

    def add_sample(self, stamp_ns: int) -> bool:
        """Take a sample's stamp, and tell whether it follows a gap since the last epoch."""
        stamps_ns, self._epochs_alone = self._samples_ns, 0
        if len(stamps_ns) > 1:
            period_ns = (stamps_ns[-1] - stamps_ns[0]) // (len(stamps_ns) - 1)
            gap_ns = stamp_ns - stamps_ns[-1] - period_ns
            if abs(gap_ns) > max(abs(self._gap_ns), _MIN_GAP_NS):
                self._gap_ns, self._period_ns = gap_ns, period_ns
                self._since_gap_ns = [stamps_ns[-1]]
            if abs(gap_ns) > JITTER_NS:
                stamps_ns.clear()
        stamps_ns.append(stamp_ns)
        if follows_gap := 0 < len(self._since_gap_ns) < _MAX_SAMPLES:
            self._since_gap_ns.append(stamp_ns)
        return follows_gap

    def with_imu_ns(self, offset_ns: int) -> int:
        """Return the step that the samples so far show, if the next epoch has this offset; or 0.

        Two epochs back count, as one may come between the step and the next sample.
        """
        if not (self._since_gap_ns and self._epochs):
            return 0
        gap_ns = self._lasting_gap_ns()
        before_ns = [each for _, each in itertools.islice(reversed(self._epochs), _JITTER_EPOCHS)]
        changes_ns = sorted(abs(a - b) for a, b in itertools.pairwise(before_ns))
        if abs(gap_ns) < 2 * max(changes_ns[:-1], default=0):  # Lost samples, and a late epoch.
            return 0
        jumps_ns = [offset_ns - each_ns for each_ns in before_ns[:2]]
        if any(abs(jump_ns - gap_ns) < abs(gap_ns) / 2 for jump_ns in jumps_ns):
            return gap_ns
        return jumps_ns[0] if JITTER_NS < jumps_ns[0] < gap_ns else 0  # The IMU paused as well.

    def add_epoch(self, gps_ns: int, offset_ns: int, soonest_ns: int) -> int:
        """Take an epoch's arrival less its GNSS time, and return the step that it shows; or 0."""
        step_ns, self._gap_ns, self._since_gap_ns = self.with_imu_ns(offset_ns), 0, []
        self._epochs.append((gps_ns, offset_ns))
        self._epochs_alone += 1
        if step_ns := step_ns or self._by_shape_ns(soonest_ns):
            self.restart(gps_ns, offset_ns)
        return step_ns

    def restart(self, gps_ns: int, offset_ns: int) -> None:
        """Forget all before this epoch."""
        self._epochs.clear()
        self._epochs.append((gps_ns, offset_ns))
        self._gap_ns, self._since_gap_ns = 0, []

    def _lasting_gap_ns(self) -> int:
        """Return what is left of the gap once the samples that a stall held back have come."""
        held = max(self._gap_ns // max(self._period_ns, 1), 0)
        first_ns, *after_ns = self._since_gap_ns[: held + 2]
        made_up_ns = first_ns + len(after_ns) * self._period_ns + self._gap_ns - after_ns[-1]
        return self._gap_ns - made_up_ns if made_up_ns > _MIN_GAP_NS else self._gap_ns

    def _by_shape_ns(self, soonest_ns: int) -> int:
        """After a step the arrivals stay late. After a stall they catch up."""
        epochs = self._epochs
        if epochs[-1][1] - soonest_ns < _STEADY_NS:
            return 0
        recent = sum(epochs[-1][0] - gps_ns < _SETTLE_NS for gps_ns, _ in epochs)
        count = max(recent + 1, _SETTLE_EPOCHS)
        if count >= len(epochs) or count > self._epochs_alone:
            return 0
        before_ns, *since_ns = list(map(operator.itemgetter(1), epochs))[-count - 1 :]
        low_ns = min(since_ns)
        has_jumped = low_ns - max(before_ns, soonest_ns) > _STEADY_NS
        is_steady = max(since_ns) - low_ns < _STEADY_NS
        is_catching_up = since_ns[-1] < since_ns[0] - _STEADY_NS
        is_too_late = low_ns - soonest_ns > _MAX_BACKLOG_NS and not is_catching_up
        return low_ns - soonest_ns if (has_jumped and is_steady) or is_too_late else 0
