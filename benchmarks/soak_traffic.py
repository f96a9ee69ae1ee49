"""What the soak sends: a simulation's messages, some of them missing, damaged or sent twice."""

from __future__ import annotations

import itertools
import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.sim import Imu, SimulatedEpoch, Simulator

Fields = dict[str, Any]  # Of an Observations message.
_COLUMNS = ("pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz")
_IMU_DROPOUTS_S = (0.02, 0.1, 1.0, 20.0)


def _all_nan(name: str) -> Callable[[Fields], Fields]:
    return lambda fields: {name: fields[name] * math.nan}


_DAMAGE: dict[str, Callable[[Fields], Fields]] = {
    "time NaN": lambda f: {"gps_tow_s": math.nan},
    "no week": lambda f: {"gps_week": 0},
    "wild week": lambda f: {"gps_week": f["gps_week"] + 9},
    "empty": lambda f: {k: v[:0] for k, v in f.items() if isinstance(v, np.ndarray)},
    "unequal lengths": lambda f: {"phase_cycles": f["phase_cycles"][1:]},
    **{f"{name} NaN": _all_nan(name) for name in _COLUMNS},
    "some infinite": lambda f: {n: np.where(f["prn"] % 3, f[n], math.inf) for n in _COLUMNS},
}


class Step(NamedTuple):
    """An epoch's truth, the IMU's samples since the epoch before, and its antennas' messages."""

    enu_from_body: Floats
    samples: list[ImuSample]
    batch: list[tuple[int, Fields]]


def traffic(simulator: Simulator, imu: Imu | None, events: Counter[str]) -> Iterator[Step]:
    """Yield a step for each epoch, and count in `events` what was done to the messages.

    The antennas' messages are the same with and without an IMU.
    """
    seed = simulator.scenario.seed
    receivers = _Receivers(len(simulator.positions_body_m), random.Random(seed), events)
    driver, samples = _ImuDriver(random.Random(f"imu {seed}"), events), []
    for item in simulator.measurements(imu):
        if isinstance(item, ImuSample):
            samples += driver.messages_of(item)
        else:
            yield Step(item.enu_from_body, samples, receivers.messages_of(item))
            samples = []


class _Receivers:
    def __init__(self, count: int, chance: random.Random, events: Counter[str]) -> None:
        self._chance, self._events = chance, events
        self._back_at, self._indices = [0] * count, itertools.count()

    def messages_of(self, epoch: SimulatedEpoch) -> list[tuple[int, Fields]]:
        chance, back_at, index = self._chance, self._back_at, next(self._indices)
        if chance.random() < 1 / 500:
            self._events["dropouts"] += 1
            silent = chance.choice([1, 1, 2, len(back_at)])
            for antenna in chance.sample(range(len(back_at)), silent):
                back_at[antenna] = index + chance.choice([1, 3, 20, 150])
        batch = []
        for antenna, seen in enumerate(epoch.observations):
            if seen is None or index < back_at[antenna]:
                continue
            fields = messages.make_observations(lambda _, **given: given, None, seen)
            if chance.random() < 1 / 200:
                self._events["malformed messages"] += 1
                fields |= chance.choice(list(_DAMAGE.values()))(fields)
            batch += [(antenna, fields)] * (2 if chance.random() < 1 / 500 else 1)
        chance.shuffle(batch)
        self._events["epochs with two antennas or more"] += len({a for a, _ in batch}) > 1
        return batch


class _ImuDriver:
    def __init__(self, chance: random.Random, events: Counter[str]) -> None:
        self._chance, self._events = chance, events
        self._back_at_ns = 0

    def messages_of(self, sample: ImuSample) -> list[ImuSample]:
        chance, events = self._chance, self._events
        if chance.random() < 1 / 100_000:
            events["dropouts of the IMU"] += 1
            self._back_at_ns = sample.time_ns + round(chance.choice(_IMU_DROPOUTS_S) * 1e9)
        if sample.time_ns < self._back_at_ns:
            return []
        if chance.random() < 1 / 2000:
            events["malformed IMU messages"] += 1
            name = chance.choice(["rate_rad_s", "force_m_s2"])
            return [sample._replace(**{name: np.full(3, chance.choice([math.nan, math.inf]))})]
        copies = 2 if chance.random() < 1 / 2000 else 1
        events["usable IMU messages"] += copies
        return [sample] * copies
