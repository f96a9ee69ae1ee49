"""What goes wrong with an IMU, done to its samples from some time on."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.priors import GRAVITY_M_S2
from cwls_attitude.gnss.arrays import Floats, Ints


class Readings(NamedTuple):
    """Stamps (n,), rates and forces (n, 3), and the true vertical in the IMU's frame (n, 3)."""

    stamps_ns: Ints
    rates: Floats
    forces: Floats
    up: Floats

    @classmethod
    def of(cls, samples: Iterable[ImuSample], up_at: Callable[[int], Floats]) -> Readings:
        stamps_ns, rates, forces = zip(*samples, strict=True)
        return cls(*map(np.array, (stamps_ns, rates, forces, list(map(up_at, stamps_ns)))))

    def since(self, elapsed_s: float) -> Readings:
        """Return views of those from this time on, through which they can be changed."""
        first = self.stamps_ns.searchsorted(self.stamps_ns[0] + round(elapsed_s * 1e9))
        return Readings(*(column[first:] for column in self))

    def samples(self) -> list[ImuSample]:
        return list(map(ImuSample, self.stamps_ns.tolist(), self.rates, self.forces))


class ImuFault(NamedTuple):
    """`spoil` takes readings and a size from 0 to 1. `words` are in the reason that names it.

    A fault without words is to be borne, and not named.
    """

    spoil: Callable[[Readings, float], object]
    words: str = ""


def _scaled(rates: object = 1.0, forces: object = 1.0) -> Callable[[Readings, float], None]:
    def spoil(readings: Readings, _: float) -> None:
        readings.rates[:] *= rates
        readings.forces[:] *= forces

    return spoil


def _flipped_bit(readings: Readings, size: float) -> None:
    readings.rates[0, 2] += np.radians(16 * 128**size)  # From 16 to 2,048°/s.


def _ramp(readings: Readings, size: float) -> None:
    minutes = (readings.stamps_ns - readings.stamps_ns[0]) / 60e9
    readings.rates[:] += np.radians(0.2 * size) * minutes[:, None]


def _late(readings: Readings, size: float) -> None:
    readings.stamps_ns[:] += round((0.45 + 0.5 * size) * 1e9)


def _vibration(readings: Readings, size: float) -> None:
    readings.forces[:] += np.random.default_rng(0).normal(0, 1 + 4 * size, readings.forces.shape)


def _swapped(readings: Readings, _: float) -> None:
    readings.rates[:] = readings.rates[:, [0, 2, 1]]


def _without_gravity(readings: Readings, _: float) -> None:
    readings.forces[:] -= GRAVITY_M_S2 * readings.up


def _too_heavy(readings: Readings, size: float) -> None:
    readings.forces[:, 2] *= 1.27 + 0.3 * size


IMU_FAULTS = {
    "gyro reads 0, 0, 0": ImuFault(_scaled(rates=0.0), "dead"),
    "gyro's z reads 0": ImuFault(_scaled(rates=[1, 1, 0]), "dead"),
    "a flipped bit": ImuFault(_flipped_bit),
    "the bias ramps": ImuFault(_ramp),
    "late stamps": ImuFault(_late, "one clock"),
    "vibration": ImuFault(_vibration),
    "yaw rate reversed": ImuFault(_scaled(rates=[1, 1, -1]), "imu_gyro_scale to [1, 1, -1]"),
    "gyro's y and z swapped": ImuFault(_swapped, "gyro's y and z axes are swapped"),
    "gyro in degrees": ImuFault(_scaled(rates=np.degrees(1)), "imu_gyro_scale to [0.0174533,"),
    "acceleration reversed": ImuFault(_scaled(forces=-1.0), "imu_accel_scale to [-1, -1, -1]"),
    "gravity removed": ImuFault(_without_gravity, "gravity removed"),
    "z reads too much": ImuFault(_too_heavy, "times the force"),
    "acceleration in g": ImuFault(_scaled(forces=1 / GRAVITY_M_S2), "9.80665"),
}
