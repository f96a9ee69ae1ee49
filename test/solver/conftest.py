"""Random problems for the solver, made without any of the package's code."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

WAVELENGTH_M = 0.1903


class Case(NamedTuple):
    design: np.ndarray
    phase: np.ndarray
    code: np.ndarray
    body: np.ndarray
    phase_cov: np.ndarray
    code_cov: np.ndarray
    rotation: np.ndarray
    integers: np.ndarray

    @property
    def arguments(self):
        return self[:6]

    def costs(self, baselines):
        """The C-WLS cost as the paper defines it, of a stack (n, 3, A) of baselines."""
        model = (self.design @ baselines).transpose(0, 2, 1).reshape(len(baselines), -1)
        total = 0
        for measured, cov, wraps in (self.phase, self.phase_cov, 1), (self.code, self.code_cov, 0):
            if measured is not None:
                used = np.isfinite(measured.T.ravel())
                residual = (measured.T.ravel() - model)[:, used]
                residual -= wraps * np.round(residual)
                total = total + (residual @ np.linalg.inv(cov[used][:, used]) * residual).sum(1)
        return total


def draw(seed, satellites, body, sigma_m):
    random = np.random.default_rng(seed)
    body = np.array(body, dtype=float).T
    count = body.shape[1]
    up = np.sort(random.uniform(0.17, 1, satellites))[::-1]
    azimuth, flat = random.uniform(0, 2 * np.pi, satellites), np.sqrt(1 - up**2)
    sight = np.column_stack([flat * np.sin(azimuth), flat * np.cos(azimuth), up])
    design = (sight[0] - sight[1:]) / WAVELENGTH_M
    rotation = Rotation.from_quat(random.normal(size=4)).as_matrix()
    integers = random.integers(-(10**7), 10**7, (satellites - 1, count))

    def noise():
        each = random.normal(0, sigma_m / WAVELENGTH_M, (satellites, count + 1))
        single = each[:, 1:] - each[:, :1]
        return single[1:] - single[0]

    geometry = design @ rotation @ body
    cov = np.kron(np.eye(count) + 1, np.eye(satellites - 1) + 1) * (sigma_m / WAVELENGTH_M) ** 2
    phase, code = geometry + integers + noise(), geometry + 100 * noise()
    return Case(design, phase, code, body, cov, 1e4 * cov, rotation, integers)


@pytest.fixture(scope="session", name="draw")
def draw_fixture():
    return draw
