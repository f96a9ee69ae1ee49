"""Simulated epochs with their truth: GPS L1, white noise, random attitude."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.rivals.model import Estimate, Floats, Model, unit
from benchmarks.rivals.rotations import turns

WAVELENGTH_M = 299_792_458 / 1575.42e6
CODE_TO_PHASE_SIGMA = 100.0
MASK_DEG = 10.0
LATITUDE_DEG = 22.0

_ORBIT_RADIUS_M, _EARTH_RADIUS_M = 26_559_700.0, 6_371_000.0
_INCLINATION_RAD = math.radians(55.0)
# 31 satellites in six planes, evenly spaced in each, the planes staggered.
_NODES_RAD, _PHASES_RAD = math.tau * np.transpose(
    [
        (plane / 6, slot / count + plane / 30)
        for plane, count in enumerate((6, 5, 5, 5, 5, 5))
        for slot in range(count)
    ]
)


@dataclass(frozen=True, eq=False)
class Trial:
    """What a method is given, and the rotation and integers behind it."""

    model: Model
    truth: Estimate

    def fresh_model(self) -> Model:
        """Return the model with nothing cached, so that no method gains from another's work."""
        return replace(self.model)

    def is_right(self, estimate: Estimate) -> bool:
        """Tell whether all the integers are right, which is the paper's measure of success."""
        return bool((estimate.integers == self.truth.integers).all())

    def error_deg(self, estimate: Estimate) -> float:
        """Return the angle to the true attitude; for one baseline, to its true direction."""
        apart = estimate.rotation - self.truth.rotation
        if self.model.baselines == 1:
            chord = float(np.linalg.norm(apart @ unit(self.model.body_m[:, 0])))
        else:
            chord = float(np.linalg.norm(apart)) / math.sqrt(2)
        return math.degrees(2 * math.asin(min(chord / 2, 1.0)))


def gps_sky(random: np.random.Generator, satellites: int) -> Floats:
    """Draw lines of sight (east, north, up) from the GPS satellites above the mask at some time."""
    sin, cos = math.sin(math.radians(LATITUDE_DEG)), math.cos(math.radians(LATITUDE_DEG))
    enu_from_ecef = np.array([[0.0, 1.0, 0.0], [-sin, 0.0, cos], [cos, 0.0, sin]])
    for _ in range(1000):
        earth_rad = random.uniform(0, math.tau)  # Two orbits take one turn of the Earth.
        node, phase = _NODES_RAD - earth_rad, _PHASES_RAD + 2 * earth_rad
        along, aside = np.cos(phase), np.sin(phase) * math.cos(_INCLINATION_RAD)
        x = along * np.cos(node) - aside * np.sin(node)
        y = along * np.sin(node) + aside * np.cos(node)
        ecef_m = _ORBIT_RADIUS_M * np.column_stack([x, y, np.sin(phase) * np.sin(_INCLINATION_RAD)])
        sights = unit(ecef_m @ enu_from_ecef.T - [0.0, 0.0, _EARTH_RADIUS_M])
        visible = sights[sights[:, 2] > math.sin(math.radians(MASK_DEG))]
        if len(visible) >= satellites:
            return np.asarray(random.permutation(visible)[:satellites])
    raise ValueError(f"GPS does not show {satellites} satellites at once")


def even_sky(random: np.random.Generator, satellites: int) -> Floats:
    """Draw any number of lines of sight, evenly over the sky above the mask."""
    up = random.uniform(math.sin(math.radians(MASK_DEG)), 1.0, satellites)
    azimuth, level = random.uniform(0, math.tau, satellites), np.sqrt(1 - up**2)
    return np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), up])


def draw_trial(random: np.random.Generator, sky: Floats, body_m: Floats, sigma_m: float) -> Trial:
    """Double-difference noisy ranges, against the first antenna and the highest satellite.

    `sigma_m` is the noise of one undifferenced phase.
    """
    sky = sky[np.argsort(-sky[:, 2])]
    quaternion = unit(random.normal(size=4))
    rotation = turns(2 * math.acos(quaternion[0]) * unit(quaternion[None, 1:]))[0]
    ranges_m = -sky @ rotation @ np.column_stack([np.zeros(3), body_m])
    of_satellites, of_antennas = _differences(len(sky)), _differences(body_m.shape[1] + 1)

    def measured_cycles(noise_m: float) -> Floats:
        noisy_m = ranges_m + random.normal(0.0, noise_m, ranges_m.shape)
        return np.asarray(of_satellites @ noisy_m @ of_antennas.T / WAVELENGTH_M)

    phase, code = measured_cycles(sigma_m), measured_cycles(CODE_TO_PHASE_SIGMA * sigma_m)
    integers = random.integers(-50, 50, phase.shape).astype(np.float64)
    covariance = np.kron(of_antennas @ of_antennas.T, of_satellites @ of_satellites.T)
    phase_cov = np.asarray(covariance * (sigma_m / WAVELENGTH_M) ** 2)
    design = -of_satellites @ sky / WAVELENGTH_M
    code_cov = CODE_TO_PHASE_SIGMA**2 * phase_cov
    model = Model(design, phase + integers, code, body_m, phase_cov, code_cov)
    return Trial(model, Estimate(rotation, integers.T.ravel()))


def _differences(count: int) -> Floats:
    return np.asarray(np.eye(count)[1:] - np.eye(count)[0])
