"""From observations, as they arrive, to solutions."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from cwls_attitude.compass.compass import Compass
from cwls_attitude.estimator.pairing import Pairer
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.config import Config
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.topics.stamps import Arrival, Stamper, arrivals_of
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.live.health import Health
from cwls_attitude.live.timeliness import age_s

_UNLOCATED = (Status.NO_EPHEMERIS, Status.NO_POSITION)


class StampedEpoch(NamedTuple):
    """An epoch with the times that `Stamper` gives it."""

    epoch: Epoch
    arrivals: list[Arrival]
    stamp_ns: int
    instant_ns: int
    imu_instant_ns: int


class Pipeline:
    """Pairs, stamps and solves epochs, and tells `health` and `date` of them.

    `now_ns` reads the clock of the stamps. `on_failure` is called while the exception is handled.
    """

    def __init__(
        self,
        config: Config,
        compass: Compass,
        health: Health,
        date: SharedDate,
        now_ns: Callable[[], int],
        on_failure: Callable[[Exception], None],
    ) -> None:
        self.pairer = Pairer(len(config.inputs))
        self._stamper = Stamper(config.node.stamp)
        self._stamps_ns: WeakKeyDictionary[Observations, int] = WeakKeyDictionary()
        self._compass, self._health, self._date = compass, health, date
        self._now_ns, self._on_failure = now_ns, on_failure

    def pair(self, antenna: int, observations: Observations, stamp_ns: int) -> list[Epoch]:
        """Take an antenna's message, and return the epochs that it completes."""
        now_s = time.monotonic()
        self._health.saw_observations(antenna, observations, now_s)
        self._stamps_ns[observations] = stamp_ns
        return self.pairer.add(antenna, observations, arrival_s=now_s)

    def stamp(self, epoch: Epoch) -> StampedEpoch:
        """Return the next epoch with its times."""
        arrivals, stamper = arrivals_of(epoch, self._stamps_ns.__getitem__), self._stamper
        stamp_ns = stamper.stamp_ns(arrivals)
        return StampedEpoch(epoch, arrivals, stamp_ns, stamper.instant_ns, stamper.imu_instant_ns)

    def solve(self, stamped: StampedEpoch, nmea: NmeaOutput) -> Solution | None:
        """Return an epoch's solution, having sent it to `nmea`; None after an internal error."""
        try:
            solution = self._compass.process(stamped.epoch, stamped.imu_instant_ns)
        except Exception as error:  # One epoch must not cost a vehicle its heading for good.
            self._on_failure(error)
            return None
        nmea.send(solution, age_s(stamped.arrivals[0], stamped.instant_ns, self._now_ns()))
        self._health.saw_solution(stamped.epoch, solution, time.monotonic())
        if solution.status is not Status.UNPAIRED:
            self._date.is_confirmed = solution.status not in _UNLOCATED
        return solution
