"""Runs the compass against a truth, and measures the errors of its fused attitudes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.integrity.scoring import Score, rig_settings
from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.replay import replay
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import SimulatedEpoch

Truth = Callable[
    [Floats], Floats
]  # From seconds since the start (n,) to `enu_from_body` (n, 3, 3).


@dataclass(frozen=True)
class Errors:
    """Of n attitudes, in degrees: about the vertical, and about the antennas' line.

    `sigmas` is the largest of the errors about east, north, up and the line, each in its own sigma.
    """

    elapsed_s: Floats
    heading_deg: Floats
    unseen_deg: Floats
    heading_sigma_deg: Floats
    sigmas: Floats

    @property
    def misleads(self) -> Bools:
        """Whether each heading is off by more than 1° and five of its sigmas."""
        return np.abs(self.heading_deg) > np.maximum(1.0, 5 * self.heading_sigma_deg)

    @classmethod
    def of(cls, results: Iterable[Fused], start_ns: int, truth: Truth, line_body: Floats) -> Errors:
        """Compare the results that have an attitude with the truth."""
        given = [(each.time_ns - start_ns, each.attitude) for each in results if each.attitude]
        if not given:
            return cls(*np.zeros((5, 0)))
        elapsed_s = np.array([time_ns for time_ns, _ in given]) / 1e9
        found = np.array([attitude.enu_from_body for _, attitude in given])
        covariance = np.array([attitude.covariance_enu_rad2 for _, attitude in given])
        error_rad = Rotation.from_matrix(found @ truth(elapsed_s).transpose(0, 2, 1)).as_rotvec()
        axes = np.concatenate(
            [np.tile(np.eye(3), (len(found), 1, 1)), [[r @ line_body] for r in found]], axis=1
        )
        parts_deg = np.degrees(np.einsum("nai,ni->na", axes, error_rad))
        sigma_deg = np.degrees(np.sqrt(np.einsum("nai,nij,naj->na", axes, covariance, axes)))
        sigmas = np.abs(parts_deg / sigma_deg).max(axis=1)
        return cls(elapsed_s, parts_deg[:, 2], parts_deg[:, 3], sigma_deg[:, 2], sigmas)


@dataclass(frozen=True)
class Run:
    """The epochs' score, and the result of each sample."""

    score: Score
    fused: list[Fused]

    @property
    def statuses(self) -> Counter[str]:
        return Counter(str(each.status) for each in self.fused)

    @property
    def available(self) -> float:
        """The share of the samples from the first fix on that have an attitude."""
        first_ns = next(each.time for each in self.score.solutions if each.fixed).to_unix_ns()
        since = [each.attitude is not None for each in self.fused if each.time_ns >= first_ns]
        return float(np.mean(since))


def compass_for(positions_body_m: Floats, orbits: Orbits) -> Compass:
    """Return a compass with an IMU, and default settings."""
    return Compass(rig_settings(positions_body_m), FusionSettings(), orbits)


def run(
    compass: Compass, body_m: Floats, epochs: Sequence[SimulatedEpoch], samples: Iterable[ImuSample]
) -> Run:
    """Replay the epochs of a rig with the baselines `body_m` together with the samples."""
    epochs = [each for each in epochs if any(seen is not None for seen in each.observations)]
    result, truths = Run(Score(), []), iter(epochs)
    for each in replay(compass, ((epoch.observations, 0) for epoch in epochs), samples):
        if isinstance(each, Solution):
            result.score.add(each, body_m, body_m @ next(truths).enu_from_body.T)
        else:
            result.fused.append(each)
    return result


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
