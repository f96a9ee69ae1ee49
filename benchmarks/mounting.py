"""What a drive shows of the mounting: swapped antennas, their yaw, and the IMU's rotation.

Run: python -m benchmarks.mounting [PART...] [--data FOLDER] [--runs 4] [--cars NAME...]
"""

from __future__ import annotations

import argparse
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.gyro import recordings
from benchmarks.integrity.hard_skies import PAIR_M, SKIES
from benchmarks.integrity.scoring import DEFAULT_DATA, real_pair, rig_settings
from benchmarks.manoeuvres import MANOEUVRES
from benchmarks.output import exit_with, parser_for, positive, print_table
from cwls_attitude.calibration.mounting import DriveLog, find_mounting
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import MOTIONS, Noise, Outage, Pose, Scenario, SimulatedEpoch, Simulator
from cwls_attitude.sim.imu import Imu, imu_samples
from cwls_attitude.sim.motion import Trajectory

PAIRS = ("mosaic", "lake-1m")  # Survey-grade receivers, and u-blox with patch antennas.
TURN_DEG, CLOCK_OFFSET_S = 3.0, 0.15
IMU_RPY_DEG = (170.0, -20.0, 115.0)
TRIANGLE_M = np.array([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.5, 0.8, 0.0]])
SIMULATED: dict[str, tuple[Floats, dict[str, Any]]] = {
    "pair, open sky": (PAIR_M, {}),
    "pair, no Doppler": (PAIR_M, {"doppler": False}),
    "pair, patch antennas": (PAIR_M, SKIES["patch"]),
    "pair, trees": (PAIR_M, SKIES["trees"]),
    "three, patch antennas": (TRIANGLE_M, SKIES["patch"]),
}
_CHEAP = SKIES["patch"] | {"noise": Noise(0.002, 0.5, doppler_sigma_m_s=0.05)}
_GAPS = tuple(Outage(start_s, start_s + 8) for start_s in range(10, 200, 20))
_RECEIVERS: dict[str, dict[str, Any]] = {
    "1 Hz": {},
    "20 Hz": {"rate_hz": 20},
    "no Doppler": {"doppler": False},
    "8 s lost in 20": {"faults": replace(_CHEAP["faults"], outages=_GAPS)},
}
_ROOF_M = np.array([1.0, 0.3, 1.2])  # The first antenna, from the simulated vehicle's rear axle.
_STRAIGHT_RAD_S, _DRIVING_M_S, _MOVING_M_S = math.radians(1.0), 2.0, 0.3


class Errors(NamedTuple):
    """Errors and their sigmas in degrees: the yaw, and the IMU about x, y and z. NaN: refused."""

    errors_deg: Floats
    sigmas_deg: Floats

    def cells(self) -> list[str]:
        parts = zip(self.errors_deg, self.sigmas_deg, strict=True)
        return ["refused" if math.isnan(e) else f"{e:+.2f} ± {s:.2f}" for e, s in parts]


def about_z(angle_deg: float) -> Floats:
    return np.asarray(Rotation.from_euler("z", angle_deg, degrees=True).as_matrix())


def measure(
    epochs: Iterable[SimulatedEpoch],
    orbits: Orbits,
    told_m: Floats,
    samples: Iterable[ImuSample],
    body_from_imu: Floats,
) -> Errors:
    """Score a rig that is turned by `TURN_DEG` from `told_m`. The IMU's truth is in that frame."""
    settings = rig_settings(told_m, position_sigma_m=0.002)
    log = DriveLog(settings, orbits)
    for epoch in epochs:
        log.add(epoch.observations)
    found = find_mounting(log, settings, samples)
    errors_deg, sigmas_deg = np.full((2, 4), math.nan)
    if not isinstance(found.yaw, str):
        errors_deg[0], sigmas_deg[0] = found.yaw.angle_deg - TURN_DEG, found.yaw.sigma_deg
    if found.imu is not None and not isinstance(found.imu, str):
        error = Rotation.from_matrix(found.imu.body_from_imu @ body_from_imu.T)
        errors_deg[1:] = np.degrees(error.as_rotvec())
        sigmas_deg[1:] = np.degrees(np.sqrt(found.imu.covariance_rad2.diagonal()))
    return Errors(errors_deg, sigmas_deg)


def body_from_vehicle(recording: recordings.ImuRecording) -> Floats:
    """Square a reference up by its own positions: x along its travel on straights, y level."""
    times_s = np.arange(1.0, recording.duration_s - 1.0, 0.5)
    before, after = (
        Pose(*map(np.array, zip(*map(recording.motion, times_s + step_s), strict=True)))
        for step_s in (-0.5, 0.5)
    )
    attitudes = recording.attitudes(times_s)
    ways_m = np.einsum("ni,nij->nj", np.subtract(after[1], before[1]), attitudes)
    turns_rad = Rotation.from_matrix(after[0] @ before[0].swapaxes(1, 2)).as_rotvec()[:, 2]
    is_straight = (np.abs(turns_rad) < _STRAIGHT_RAD_S) & (ways_m[:, 0] > _DRIVING_M_S)
    ahead = ways_m[is_straight].sum(axis=0)
    left = np.cross(attitudes[:, 2].mean(axis=0), ahead)
    axes = np.array([ahead, left, np.cross(ahead, left)])
    return np.asarray((axes / np.linalg.norm(axes, axis=1, keepdims=True)).T)


def measure_recorded(data: Path, car: str, pair_name: str) -> Errors:
    """Lay a real pair along a real drive, turned on the car, with the car's IMU turned as well."""
    recording, pair = recordings.load(data, car), real_pair(data, pair_name)
    body_from_told = body_from_vehicle(recording) @ about_z(TURN_DEG)
    epochs = recordings.laid_along(pair, recording, PAIR_M @ body_from_told.T)
    body_from_imu = Rotation.from_euler("xyz", IMU_RPY_DEG, degrees=True).as_matrix()
    samples = (
        ImuSample(time_ns, rate @ body_from_imu, force @ body_from_imu)
        for time_ns, rate, force in recording.samples(epochs[0].time, CLOCK_OFFSET_S)
    )
    return measure(epochs, pair.orbits, PAIR_M, samples, body_from_told.T @ body_from_imu)


def measure_simulated(case: str, seed: int, duration_s: float = 180.0) -> Errors:
    """Drive at a random site and time, with a consumer IMU at a random attitude and clock."""
    random, (told_m, sky) = np.random.default_rng(seed), SIMULATED[case]
    scenario = Scenario(
        start=GpsTime(2350, float(random.integers(600_000))),
        duration_s=duration_s,
        latitude_deg=random.uniform(-65, 65),
        longitude_deg=random.uniform(-180, 180),
        motion=MOTIONS["driving"],
        seed=seed,
        **sky,
    )
    simulator = Simulator(_ROOF_M + told_m @ about_z(TURN_DEG).T, scenario)
    mounting = Rotation.from_quat(random.normal(size=4))
    rpy_deg = tuple(mounting.as_euler("xyz", degrees=True))
    imu = Imu(25.0, rpy_deg, (0.5, -0.2, 0.3), clock_offset_s=random.uniform(-0.2, 0.2))
    samples = imu_samples(scenario.motion, scenario.start, duration_s, imu, seed)
    told_from_imu = about_z(TURN_DEG).T @ mounting.as_matrix()
    orbits = Orbits(simulator.ephemerides)
    return measure(simulator.epochs(), orbits, told_m, samples, told_from_imu)


def first_warning_s(epochs: Sequence[SimulatedEpoch], orbits: Orbits, told_m: Floats) -> str:
    """Return when the estimator first says "swapped"."""
    estimator = Estimator(rig_settings(told_m), orbits)
    for epoch in epochs:
        warnings = estimator.process(epoch.observations).warnings if any(epoch.observations) else ()
        if any("swapped" in text for text in warnings):
            return f"{epoch.time - epochs[0].time:.0f} s"
    return "never"


def _first_fix_in_motion_s(
    epochs: Sequence[SimulatedEpoch], orbits: Orbits, motion: Trajectory
) -> str:
    estimator = Estimator(rig_settings(PAIR_M), orbits)
    for epoch in epochs:
        time_s = epoch.time - epochs[0].time
        speed_m_s = math.dist(motion(time_s - 0.5)[1], motion(time_s + 0.5)[1])
        if estimator.process(epoch.observations).fixed and speed_m_s > _MOVING_M_S:
            return f"{time_s:.0f} s"
    return "never"


def swapped(arguments: argparse.Namespace) -> Iterator[Sequence[str]]:
    """The first warning, from the start of each real drive"""
    yield "Drive", "Noise", "Moving and fixed", "Right", "Swapped", "Turned by 90°"
    for car, name in itertools.product(arguments.cars, PAIRS):
        recording, pair = recordings.load(arguments.data, car), real_pair(arguments.data, name)
        epochs = recordings.laid_along(pair, recording, PAIR_M)
        told = (PAIR_M @ about_z(angle_deg) for angle_deg in (0, 180, 90))
        warned = (first_warning_s(epochs, pair.orbits, told_m) for told_m in told)
        yield car, name, _first_fix_in_motion_s(epochs, pair.orbits, recording.motion), *warned


def manoeuvres(arguments: argparse.Namespace) -> Iterator[Sequence[str]]:
    """The first warning in simulation with cheap receivers, the antennas 3 m off centre"""
    yield "Manoeuvre", "Receivers", "Right", "Swapped"
    for name, (label, receivers) in itertools.product(MANOEUVRES, _RECEIVERS.items()):
        motion = MANOEUVRES[name]
        if receivers.get("rate_hz", 1) == 1 or name == "slow robot":
            scenario = Scenario(duration_s=motion.duration_s, motion=motion, **_CHEAP | receivers)
            simulator = Simulator(PAIR_M + np.array([2.5, 1.5, 0.0]), scenario)
            epochs, orbits = list(simulator.epochs()), Orbits(simulator.ephemerides)
            yield name, label, *(first_warning_s(epochs, orbits, s * PAIR_M) for s in (1, -1))


def recorded(arguments: argparse.Namespace) -> Iterator[Sequence[str]]:
    """Real drives and IMUs with a real pair's noise: error ± reported sigma, in degrees"""
    yield "Drive", "Noise", "Yaw", "IMU about x", "y", "z"
    for car, name in itertools.product(arguments.cars, PAIRS):
        yield car, name, *measure_recorded(arguments.data, car, name).cells()


def simulated(arguments: argparse.Namespace) -> Iterator[Sequence[str]]:
    """Three simulated minutes: largest error / mean sigma in degrees (runs not refused)"""
    yield "Case", "Yaw", "IMU about x", "y", "z"
    for index, case in enumerate(SIMULATED):
        seeds = range(900_000 + 1000 * index, 900_000 + 1000 * index + arguments.runs)
        runs = np.array([measure_simulated(case, seed) for seed in seeds])
        cells = []
        for errors_deg, sigmas_deg in runs.transpose(2, 1, 0):
            done = np.isfinite(errors_deg)
            cells.append("refused")
            if done.any():
                sizes = f"{np.abs(errors_deg[done]).max():.2f} / {sigmas_deg[done].mean():.2f}"
                cells[-1] = f"{sizes} ({done.sum()})"
        yield case, *cells


def main() -> int:
    """Print the tables asked for, by default all."""
    parts = {part.__name__: part for part in (swapped, manoeuvres, recorded, simulated)}
    parser = parser_for("mounting", __doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--runs", type=positive, default=4, help="of each simulated case")
    parser.add_argument("--cars", nargs="+", choices=recordings.CARS, default=recordings.CARS)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"PART: expected {', '.join(parts)}")
    for name in arguments.parts or parts:
        header, *rows = parts[name](arguments)
        print_table(parts[name].__doc__ or name, header, rows)
    return 0


if __name__ == "__main__":
    exit_with(main)
