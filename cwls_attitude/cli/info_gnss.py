"""What `info` says of observations and ephemerides, gathered in bounded memory."""

from __future__ import annotations

import heapq
from collections import Counter
from typing import Any

from cwls_attitude.cli.sources.coverage import Span, widened
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.signals import satellite_name, signal_name
from cwls_attitude.gnss.time import GpsTime

_GAP_INTERVALS = 1.5  # A step of more than so many usual intervals is a gap.
_LISTED_GAPS = 5
_MAX_KINDS_OF_STEP = 10_000
_SAMPLES = 16


class AntennaInventory:
    """One antenna's epochs. `samples` holds a few that are spread evenly over all."""

    def __init__(self) -> None:
        self.epochs = 0
        self.samples: list[Observations] = []
        self.span: Span[GpsTime] | None = None
        self._stride = 1
        self._previous: GpsTime | None = None
        self._out_of_order = 0
        self._steps_ms: Counter[int] = Counter()
        self._longest: list[tuple[int, GpsTime]] = []
        self._signals: Counter[int] = Counter()
        self._satellites: set[int] = set()

    def add(self, observations: Observations) -> None:
        """Take the next epoch."""
        time, satellite_id = observations.time, observations.satellite_id
        self.span = widened(self.span, time)
        if self._previous is not None:
            self._add_step(round((time - self._previous) * 1000), self._previous)
        self._previous = time
        self._satellites.update(satellite_id.tolist())
        signals = (satellite_id & ~0xFF | observations.band) << 8 | observations.attribute
        self._signals.update(signals.tolist())
        if self.epochs % self._stride == 0:
            self.samples.append(observations)
            if len(self.samples) > 2 * _SAMPLES:
                self.samples, self._stride = self.samples[::2], 2 * self._stride
        self.epochs += 1

    def facts(self) -> dict[str, Any]:
        """Return the findings as plain data. `signals` counts measurements, by system and name."""
        interval_ms = self._steps_ms.most_common(1)[0][0] if self._steps_ms else 0
        limit_ms = _GAP_INTERVALS * interval_ms
        signals: dict[str, dict[str, int]] = {}
        for key, count in sorted(self._signals.items()):
            signals.setdefault(chr(key >> 16), {})[signal_name(key >> 8 & 255, key & 255)] = count
        return {
            "epochs": self.epochs,
            **span_facts(self.span),
            "interval_s": interval_ms / 1000 or None,
            "rate_hz": 1000 / interval_ms if interval_ms else None,
            "gaps": sum(count for step_ms, count in self._steps_ms.items() if step_ms > limit_ms),
            "longest_gaps": [
                {"after": str(time), "duration_s": step_ms / 1000}
                for step_ms, time in sorted(self._longest, reverse=True)
                if step_ms > limit_ms
            ],
            "repeated_or_out_of_order": self._out_of_order,
            "satellites": _names(self._satellites),
            "signals": signals,
        }

    def _add_step(self, step_ms: int, after: GpsTime) -> None:
        if step_ms <= 0:
            self._out_of_order += 1
            return
        has_room = step_ms in self._steps_ms or len(self._steps_ms) < _MAX_KINDS_OF_STEP
        self._steps_ms[step_ms if has_room else 1 << step_ms.bit_length()] += 1
        heapq.heappush(self._longest, (step_ms, after))
        if len(self._longest) > _LISTED_GAPS:
            heapq.heappop(self._longest)


class OrbitInventory:
    """The ephemerides. One that is sent again counts once."""

    def __init__(self) -> None:
        self._seen: set[tuple[int, GpsTime]] = set()
        self._span: Span[GpsTime] | None = None

    def __len__(self) -> int:
        return len(self._seen)

    def add(self, ephemeris: Ephemeris) -> None:
        """Take an ephemeris."""
        self._seen.add((ephemeris.satellite_id, ephemeris.toe))
        self._span = widened(self._span, ephemeris.toe)

    def facts(self) -> dict[str, Any]:
        """Return the findings as plain data."""
        satellites = _names({satellite_id for satellite_id, _ in self._seen})
        return {"count": len(self), **span_facts(self._span), "satellites": satellites}


def span_facts(span: Span[GpsTime] | None) -> dict[str, Any]:
    """Return a span as plain data."""
    if span is None:
        return {"first": None, "last": None, "duration_s": None}
    return {"first": str(span[0]), "last": str(span[1]), "duration_s": round(span[1] - span[0], 3)}


def _names(satellite_ids: set[int]) -> list[str]:
    return [satellite_name(each >> 8, each & 255) for each in sorted(satellite_ids)]
