"""What `info` says of an IMU table, and of a bag's Imu topics."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.files import can_be_read_twice
from cwls_attitude.formats.bags.topics import imu_topics
from cwls_attitude.formats.imu.hints import TableHints
from cwls_attitude.formats.imu_table import read_imu_table
from cwls_attitude.formats.reading import Reading
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.time import GpsTime

_Facts = dict[str, Any]
_GAP_INTERVALS = 2.5  # A computer's stamps jitter, so one lost sample cannot be told.


def table_facts(reading: Reading, hints: TableHints) -> _Facts:
    """Read an IMU table, and return the findings as plain data."""
    return _Inventory(read_imu_table(reading, hints)).facts(None)


def bag_facts(bag: BagReading) -> Iterator[_Facts]:
    """Yield the findings on each Imu topic. Unusable messages are counted in `bag`."""
    for topic in imu_topics(bag.types):
        from cwls_attitude.formats.bags.imu import read_samples, why_no_rates

        problem = why_no_rates(bag, topic) if can_be_read_twice(bag.path) else "the bag is a pipe"
        if problem:
            yield {"topic": topic, "samples": 0, "unusable_because": problem}
            continue
        own = BagReading(bag.path)
        yield _Inventory(sample for _, sample in read_samples(own, topic)).facts(topic)
        bag.skipped |= own.skipped


def imu_lines(facts: _Facts) -> Iterator[tuple[str, str]]:
    """Yield the labels and texts for one IMU's findings."""
    if facts["topic"]:
        yield "IMU", facts["topic"]
    if facts["unusable_because"]:
        yield "Samples", f"none can be used: {facts['unusable_because']}"
        return
    rate = f" at {facts['rate_hz']:.4g} Hz" if facts["rate_hz"] else ""
    odd = "; {repeated_or_out_of_order} repeated or out of order"
    odd = odd.format(**facts) if facts["repeated_or_out_of_order"] else ""
    yield "Samples", f"{facts['samples']}{rate}{odd}"
    span = "{first} to {last} ({duration_s:.10g} s)".format(**facts)
    yield "Stamps" if facts["topic"] else "Span", span
    gaps = "{gaps}, the longest of {longest_step_s:.4g} s" if facts["gaps"] else "none"
    yield "Gaps", gaps.format(**facts)
    yield "Rate", "at most {max_rate_rad_s:.3f} rad/s about any axis".format(**facts)
    yield "Force", "x {:.2f}, y {:.2f}, z {:.2f} m/s^2 on average".format(*facts["mean_force_m_s2"])


class _Inventory:
    """One or more samples, in flat memory: steps are counted by their two leading digits."""

    def __init__(self, samples: Iterable[ImuSample]) -> None:
        self._count = 0
        self._first_ns = self._last_ns = self._before_ns = 0
        self._steps: Counter[float] = Counter()
        self._steps_s: defaultdict[float, float] = defaultdict(float)
        self._longest_s = self._max_rate_rad_s = 0.0
        self._force_m_s2 = np.zeros(3)
        for sample in samples:
            self._add_time(sample.time_ns)
            self._max_rate_rad_s = max(self._max_rate_rad_s, *map(abs, sample.rate_rad_s.tolist()))
            self._force_m_s2 += sample.force_m_s2

    def facts(self, topic: str | None) -> _Facts:
        """A topic's times are stamps, which need not be dates."""
        first, last = (
            f"{time_ns / 1e9:.3f} s" if topic else str(GpsTime.from_unix_ns(time_ns))
            for time_ns in (self._first_ns, self._last_ns)
        )
        usual = self._usual_steps()
        usual_count = sum(self._steps[kind] for kind in usual)
        return {
            "topic": topic,
            "samples": self._count,
            "first": first,
            "last": last,
            "duration_s": round((self._last_ns - self._first_ns) / 1e9, 3),
            "rate_hz": round(usual_count / sum(map(self._steps_s.__getitem__, usual)), 2)
            if usual
            else None,
            "gaps": self._steps.total() - usual_count,
            "longest_step_s": self._longest_s,
            "repeated_or_out_of_order": self._count - 1 - self._steps.total(),
            "max_rate_rad_s": self._max_rate_rad_s,
            "mean_force_m_s2": (self._force_m_s2 / self._count).round(3).tolist(),
            "unusable_because": None,
        }

    def _add_time(self, time_ns: int) -> None:
        if not self._count:
            self._first_ns = self._last_ns = time_ns
        elif (step_s := (time_ns - self._before_ns) / 1e9) > 0:
            kind = float(f"{step_s:.1e}")
            self._steps[kind] += 1
            self._steps_s[kind] += step_s
            self._longest_s = max(self._longest_s, step_s)
        self._first_ns, self._last_ns = min(self._first_ns, time_ns), max(self._last_ns, time_ns)
        self._before_ns = time_ns
        self._count += 1

    def _usual_steps(self) -> list[float]:
        """Return the kinds of step that are no gaps."""
        kinds = sorted(self._steps)
        counts = np.cumsum([self._steps[kind] for kind in kinds])
        middle = int(np.searchsorted(counts, self._steps.total() / 2))
        return [kind for kind in kinds if kind <= _GAP_INTERVALS * kinds[middle]]
