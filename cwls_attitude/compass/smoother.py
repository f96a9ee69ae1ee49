"""The best result for each epoch and sample of a recording, from the data before and after it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.replay import replay
from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.evidence import CORRELATION_S
from cwls_attitude.estimator.hindsight import NO_HINDSIGHT, Hindsight, Testimonies, carried, tighter
from cwls_attitude.estimator.joining import joined_solution
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime

# What is kept for one backward pass: the epochs of all antennas, some 200 MB, and the samples, 400.
_MAX_OBSERVATIONS, _MAX_SAMPLES = 10_000, 100_000
_RUN_UP = (
    0.2  # The last share of those. That pass only gets going there, and the next has it again.
)

_Tag = TypeVar("_Tag")
Result = Solution | Fused


class _Passed(NamedTuple):
    """An epoch, and what the forward pass had of it. `unaided` is set if that was a fix."""

    epoch: Epoch
    instant_ns: int
    testimony: Testimonies
    measured: Measurements | None
    unaided: Attitude | None


class Smoother(Compass):
    """A compass that keeps its inputs. Give `smoothed` all its results, as they come."""

    def __init__(
        self, settings: Settings, fusion: FusionSettings | None = None, orbits: Orbits | None = None
    ) -> None:
        super().__init__(settings, fusion, orbits)
        self._fusion_settings = fusion
        self._epochs: list[_Passed] = []
        self._samples: list[ImuSample] = []
        self._taken = self._smoothed = 0  # Epochs.

    def process(
        self, epoch: Epoch, instant_ns: int = 0, hindsight: Hindsight = NO_HINDSIGHT
    ) -> Solution:
        """Do as a compass does."""
        solution, estimator = super().process(epoch, instant_ns, hindsight), self.estimator
        unaided = estimator.unaided if solution.fixed else None
        instant_ns, self._taken = instant_ns or self.utc_ns(epoch), self._taken + 1
        self._epochs.append(
            _Passed(epoch, instant_ns, estimator.testimony(), estimator.measured, unaided)
        )
        return solution

    def take(self, sample: ImuSample) -> None:
        """Do as a compass does."""
        super().take(sample)
        self._samples.append(sample)

    def smoothed(
        self,
        results: Iterable[tuple[Result, _Tag]],
        progress: Callable[[float], None] = lambda share: None,
    ) -> Iterator[tuple[Result, _Tag]]:
        """Yield a better result for each, in the same order and with the same tag, some time later.

        `progress` is told the share of the epochs so far that have had their backward pass.
        """
        waiting: list[tuple[Result, _Tag]] = []
        antennas = len(self.estimator.settings.antennas)
        for each in results:
            waiting.append(each)
            if isinstance(each[0], Solution):
                progress(self._smoothed / self._taken)
            if (
                len(self._epochs) * antennas >= _MAX_OBSERVATIONS
                or len(self._samples) >= _MAX_SAMPLES
            ):
                yield from self._release(waiting, round(len(waiting) * (1 - _RUN_UP)), progress)
        yield from self._release(waiting, len(waiting), progress)

    def _release(
        self, waiting: list[tuple[Result, _Tag]], count: int, progress: Callable[[float], None]
    ) -> Iterator[tuple[Result, _Tag]]:
        """Go back over all that is kept, and give up the first `count` results."""
        solutions = [each for each, _ in waiting if isinstance(each, Solution)]
        fused = [each for each, _ in waiting if isinstance(each, Fused)]
        epochs = sum(isinstance(each, Solution) for each, _ in waiting[:count])
        for share in self._pass_backwards(solutions, fused):
            progress((self._smoothed + share * epochs) / self._taken)
        self._smoothed += epochs
        later_solutions, later_fused = iter(solutions), iter(fused)
        for each, tag in waiting[:count]:
            yield (next(later_solutions) if isinstance(each, Solution) else next(later_fused)), tag
        del waiting[:count], self._epochs[:epochs], self._samples[: count - epochs]

    def _pass_backwards(self, solutions: list[Solution], fused: list[Fused]) -> Iterator[float]:
        """Put the joined results in the place of the forward ones, and yield the share done.

        A new compass gets the inputs with time reversed, in which the rig turns the other way.
        """
        from cwls_attitude.fusion.two_filters import joined_fused  # `solve` need not load SciPy.

        settings, passed = self.estimator.settings, self._epochs[: len(solutions)]
        backward = Compass(settings, self._fusion_settings, self.orbits, backwards=True)
        from_before = list(_bounds(passed, settings.positions_body_m))
        neighbour = _Neighbour(settings.positions_body_m)

        def epochs() -> Iterator[tuple[Epoch, int, Hindsight]]:
            for each, before in zip(reversed(passed), reversed(from_before), strict=True):
                bounds = before, neighbour.bound_at(each.measured, is_needed=not each.unaided)
                yield each.epoch, -each.instant_ns, Hindsight(each.testimony, tighter(*bounds))

        samples = (
            ImuSample(-time_ns, -rate_rad_s, force_m_s2)
            for time_ns, rate_rad_s, force_m_s2 in reversed(self._samples[: len(fused)])
        )
        epoch, sample = len(solutions), len(fused)
        for result in replay(backward, epochs(), samples):
            if isinstance(result, Fused):
                sample -= 1
                fused[sample] = joined_fused(fused[sample], result)
                continue
            epoch -= 1
            forward, own = solutions[epoch], backward.estimator
            solutions[epoch] = joined_solution(forward, result, own.resolution)
            if solutions[epoch].fixed:
                neighbour.take(passed[epoch].unaided or own.unaided)
            yield 1 - epoch / len(solutions)


class _Neighbour:
    """Carries the last fix on from epoch to epoch, for as long as its errors stay much the same."""

    def __init__(self, positions_body_m: Floats) -> None:
        self._positions_body_m = positions_body_m
        self._measured: Measurements | None = None
        self._bound: Attitude | None = None
        self._fixed: GpsTime | None = None

    def bound_at(self, measured: Measurements | None, is_needed: bool) -> Attitude | None:
        """Go on to an epoch. One that has a fix needs no bound, and ends the last."""
        before, bound, self._measured, self._bound = self._measured, self._bound, measured, None
        is_recent = measured and self._fixed and abs(measured.time - self._fixed) <= CORRELATION_S
        if is_needed and is_recent and bound and before and measured:
            self._bound = carried(bound, before, measured, self._positions_body_m)
        return self._bound

    def take(self, unaided: Attitude | None) -> None:
        """Take that epoch's fix, with its own data's covariance, unless the bound is tighter."""
        if self._measured and unaided and tighter(unaided, self._bound) is unaided:
            self._bound, self._fixed = unaided, self._measured.time


def _bounds(passed: Sequence[_Passed], positions_body_m: Floats) -> Iterator[Attitude | None]:
    neighbour = _Neighbour(positions_body_m)
    for each in passed:
        yield neighbour.bound_at(each.measured, is_needed=not each.unaided)
        neighbour.take(each.unaided)
