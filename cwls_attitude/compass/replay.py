"""Recorded epochs and IMU samples through a `Compass`, in the order of their times."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

from cwls_attitude.compass.compass import Compass
from cwls_attitude.estimator.hindsight import Hindsight
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.observations import Epoch

_MAX_STEP_NS = 200_000_000  # After a longer gap, a sample is of no use to those before it.


def replay(
    compass: Compass,
    epochs: Iterable[tuple[Epoch, int] | tuple[Epoch, int, Hindsight]],
    samples: Iterable[ImuSample],
) -> Iterator[Solution | Fused]:
    """Yield a result for each epoch and each sample, as if nothing had arrived late.

    An epoch comes with its instant on the samples' clock, as `Compass.process` takes it. Its
    solution is yielded before the next epoch is asked for. If the IMU's stamps are late, each
    sample's result waits for the sample that was taken at its time.
    """
    waiting: deque[int] = deque()

    def flush() -> Iterator[Fused]:
        while waiting:
            yield compass.fused_at(waiting.popleft())

    def take(sample: ImuSample) -> Iterator[Fused]:
        if waiting and not 0 < sample.time_ns - waiting[-1] < _MAX_STEP_NS:
            yield from flush()
        compass.take(sample)
        waiting.append(sample.time_ns)
        while waiting and compass.sample_time_ns(waiting[0]) <= sample.time_ns:
            yield compass.fused_at(waiting.popleft())

    remaining = iter(samples)
    sample = next(remaining, None)
    for epoch, given_ns, *hindsight in epochs:
        instant_ns = given_ns or compass.utc_ns(epoch)
        while sample is not None and sample.time_ns <= compass.sample_time_ns(instant_ns):
            yield from take(sample)
            sample = next(remaining, None)
        if sample is None:
            yield from flush()
        yield compass.process(epoch, instant_ns, *hindsight)
    while sample is not None:
        yield from take(sample)
        sample = next(remaining, None)
    yield from flush()
