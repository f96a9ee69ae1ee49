"""Recorded epochs and IMU samples through a `Compass`, in the order of their times."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from cwls_attitude.compass.compass import Compass
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.observations import Epoch


def replay(
    compass: Compass, epochs: Iterable[tuple[Epoch, int]], samples: Iterable[ImuSample]
) -> Iterator[Solution | Fused]:
    """Yield a result for each epoch and each sample, as if no epoch had arrived late.

    An epoch comes with its instant on the samples' clock, as `Compass.process` takes it. Its
    solution is yielded before the next epoch is asked for. One sample is read ahead.
    """
    remaining = iter(samples)
    sample = next(remaining, None)
    for epoch, instant_ns in epochs:
        until_ns = compass.sample_time_ns(instant_ns or _utc_ns(epoch))
        while sample is not None and sample.time_ns <= until_ns:
            yield compass.add(sample)
            sample = next(remaining, None)
        yield compass.process(epoch, instant_ns)
    if sample is not None:
        yield compass.add(sample)
        yield from map(compass.add, remaining)


def _utc_ns(epoch: Epoch) -> int:
    return next(seen.time for seen in epoch if seen is not None).to_unix_ns()
