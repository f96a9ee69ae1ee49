"""The body's position and velocity: on a drive through Hong Kong, and turning on the spot.

The drive has no receiver's fixes, so its positions are single-point ones. Its reference is of the
antenna `a`, which is the body's origin; with `b` first, the lever arm is 1.5 m. An error is within
three sigmas if it is so on each of east, north and up.

The turning body is simulated, with its antennas 3 m and 4 m from the origin and exact fixes.

Example:
  tools/run python -m benchmarks.pose
"""

from __future__ import annotations

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.integrity.drives import HONG_KONG_M, epochs_of, orbits_of
from benchmarks.output import CHECKOUT, Check, exit_with, parser_for, print_checks, print_table
from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.positioner import Positioner
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.earth import ecef_from_geodetic
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import Position, PositionSource
from cwls_attitude.sim import Motion, Scenario, Simulator
from cwls_attitude.sim.motion import Platform

RIGS = ("a", "b"), ("b", "a"), ("a-novatel", "b"), ("c", "a")
TURNS = (1, 1), (5, 1), (5, 5)  # Epochs a second, and epochs to a fix.
_TURNING_M = np.array([[3.0, 0.0, 0.0], [4.0, 0.0, 0.0]])
_MAX_OFF_M, _MIN_WITHIN = 0.03, 0.95


class Errors(NamedTuple):
    """Errors (n, 3) in east, north and up, and the sigmas that were given with them."""

    values: Floats
    sigmas: Floats

    @property
    def within(self) -> float:
        """The share within three sigmas."""
        return float((np.abs(self.values) <= 3 * self.sigmas).all(axis=1).mean())

    def cells(self, digits: int) -> list[object]:
        """Return a row's count, errors, sigma and share."""
        level, up = np.hypot(*self.values.T[:2]), np.abs(self.values[:, 2])
        sigma = np.median(np.hypot(*self.sigmas.T[:2]))
        figures = *np.percentile(level, [50, 95]), *np.percentile(up, [50, 95]), sigma
        return [len(level), *(f"{x:.{digits}f}" for x in figures), f"{100 * self.within:.1f} %"]


def hong_kong(data: Path, rig: tuple[str, str], every: int = 1) -> tuple[Errors, Errors]:
    """Return the errors of position and of velocity."""
    with open(data / "drives" / "hong-kong" / "reference.csv", newline="") as table:
        reference = {int(row["gps_tow_s"]): row for row in csv.DictReader(table)}
    settings = Settings(tuple(Antenna(name, HONG_KONG_M[name]) for name in rig))
    compass, positioner = Compass(settings, None, orbits_of(data, "hong-kong")), Positioner()
    places, speeds = [], []
    for epoch in epochs_of(data, "hong-kong", rig)[::every]:
        solution = compass.process(epoch)
        pose, row = (
            positioner.pose(compass.moment(solution)),
            reference.get(round(solution.time.tow_s)),
        )
        if pose is None or row is None:
            continue
        found = pose.position
        angles_rad = (math.radians(float(row[f"{name}_deg"])) for name in ("latitude", "longitude"))
        off_m = found.ecef_m - ecef_from_geodetic(*angles_rad, float(row["height_m"]))
        places.append((pose.enu_from_ecef @ off_m, found.covariance_m2.diagonal() ** 0.5))
        if found.velocity_m_s is not None and found.velocity_covariance_m2_s2 is not None:
            true_m_s = [float(row[f"{axis}_m_s"]) for axis in ("east", "north", "up")]
            sigmas_m_s = found.velocity_covariance_m2_s2.diagonal() ** 0.5
            speeds.append((found.velocity_m_s - true_m_s, sigmas_m_s))
    return Errors(*np.swapaxes(places, 0, 1)), Errors(*np.swapaxes(speeds, 0, 1))


def turning_off_m(rate_hz: float, epochs_a_fix: int, duration_s: float = 36.0) -> Iterator[float]:
    """Yield how far from its spot each epoch puts a body that turns at 10 degrees a second."""
    motion = Motion(roll_pitch_yaw_rate_deg_s=(0.0, 0.0, 10.0))
    scenario = Scenario(duration_s=duration_s, rate_hz=rate_hz, motion=motion)
    simulator = Simulator(_TURNING_M, scenario)
    settings = Settings(tuple(Antenna(f"a{n}", tuple(each)) for n, each in enumerate(_TURNING_M)))
    compass, positioner = Compass(settings, None, Orbits(simulator.ephemerides)), Positioner()
    platform = Platform(simulator.site_ecef_m, motion)
    for index, epoch in enumerate(simulator.epochs()):
        if index % epochs_a_fix == 0:
            antenna_m, _ = platform.antenna(_TURNING_M[0], epoch.time - scenario.start)
            exact = Position(antenna_m, 1e-6 * np.eye(3), PositionSource.RTK)
            positioner.fixes.add(epoch.time.to_unix_ns(), exact)
        pose = positioner.pose(compass.moment(compass.process(epoch.observations)))
        yield math.dist(pose.position.ecef_m, simulator.site_ecef_m) if pose else math.inf


def main() -> int:
    parser = parser_for("pose", __doc__)
    parser.add_argument("--data", type=Path, default=CHECKOUT.parent / "shared" / "data")
    options = parser.parse_args()
    drives = {", ".join(rig): hong_kong(options.data, rig) for rig in RIGS}
    header = ["Antennas", "Epochs", "Level: median", "95 %", "Up: median", "95 %", "Level sigma"]
    for index, (title, digits) in enumerate([("Position, in m", 1), ("Velocity, in m/s", 2)]):
        rows = [[name, *errors[index].cells(digits)] for name, errors in drives.items()]
        print_table(title, [*header, "Within 3 sigmas"], rows)
    least = min(velocity.within for _, velocity in drives.values())
    checks = [
        Check("Velocity within 3 sigmas in 95 %", f"{100 * least:.1f} %", least >= _MIN_WITHIN)
    ]
    for rate_hz, epochs_a_fix in TURNS:
        off_m = max(turning_off_m(rate_hz, epochs_a_fix))
        target = f"On the spot to 3 cm: {rate_hz} Hz, fixes at {rate_hz / epochs_a_fix:g} Hz"
        checks.append(Check(target, f"at most {100 * off_m:.1f} cm", off_m < _MAX_OFF_M))
    return print_checks(checks)


if __name__ == "__main__":
    exit_with(main)
