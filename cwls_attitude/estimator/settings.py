"""The rig and the estimator's settings. Their defaults are defined here and nowhere else."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.frontend import Frontend
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.parameters import check_parameters, is_number, parameter
from cwls_attitude.gnss.selection import Masks
from cwls_attitude.gnss.signals import BAND_NAMES, USED_SYSTEMS, carrier_table

MAX_ANTENNAS = 8
MIN_SEPARATION_M = 0.02
MAX_SEPARATION_M = 100.0


@dataclass(frozen=True)
class Antenna:
    """A named antenna. `position_m` is its phase centre in the body frame (forward, left, up)."""

    name: str
    position_m: tuple[float, float, float]
    line_bias_m: float = parameter(
        0.0,
        "With common_clock: the length that cable and receiver add to this antenna's phases.",
        (-1000.0, 1000.0),
    )

    def __post_init__(self) -> None:
        given: Any = self.position_m
        position = given.tolist() if isinstance(given, np.ndarray) else given
        is_triple = isinstance(position, (list, tuple)) and len(position) == 3
        if not is_triple or not all(map(is_number, position)):
            raise InputError(f"{self.name}.position: expected [x, y, z] in metres, got {given!r}")
        object.__setattr__(self, "position_m", tuple(map(float, position)))
        check_parameters(self, prefix=f"{self.name}.")


@dataclass(frozen=True)
class Settings:
    """All that the estimator is told. An invalid value raises InputError, naming its key."""

    antennas: tuple[Antenna, ...]
    systems: str = parameter(
        USED_SYSTEMS,
        "Systems to use: G (GPS), E (Galileo), C (BeiDou), J (QZSS), R (GLONASS).",
        live=True,
    )
    bands: tuple[str, ...] = parameter(
        BAND_NAMES,
        "Bands to use: L1 (with E1, B1I, B1C), L2 (E5b, B2I, B2b), L5 (E5a, B2a, AltBOC), "
        "L6 (E6, B3I).",
        live=True,
    )
    elevation_mask_deg: float = parameter(
        10.0, "Satellites below this elevation are left out.", (0.0, 89.0), live=True
    )
    cn0_mask_dbhz: float = parameter(
        25.0, "Signals weaker than this are left out.", (0.0, 60.0), live=True
    )
    min_probability: float = parameter(
        0.999, "An attitude is published only at or above this probability.", (0.5, 1.0), live=True
    )
    max_baseline_sigma_m: float = parameter(
        0.1,
        "An attitude is published only if it places every antenna to this sigma or better.",
        (0.001, 1.0),
        live=True,
    )
    tilt_sigma_deg: float = parameter(
        0.0,
        "For ground vehicles and boats: the usual size of pitch and roll. 0 allows any attitude.",
        (0.0, 45.0),
        live=True,
    )
    phase_sigma_m: float = parameter(
        0.002,
        "Where the learning of phase noise starts. One receiver's variance is this squared, "
        "times 1 + 1/sin^2(elevation).",
        (0.0002, 0.02),
    )
    code_sigma_m: float = parameter(
        0.3, "Where the learning of code noise starts, in the same sense.", (0.02, 20.0)
    )
    common_clock: bool = parameter(
        False,
        "The receivers share one clock and each antenna's line_bias_m is known, so single "
        "differences are used.",
    )
    work_limit: int = parameter(
        200_000,
        "The most candidates that one epoch's search may examine.",
        (100, 100_000_000),
        live=True,
    )
    single_epoch: bool = parameter(
        False, "Carry no attitude or integer from one epoch to the next.", live=True
    )
    accept_all: bool = parameter(
        False, "Call the best candidate fixed whatever its probability. For studies only."
    )
    position_sigma_m: float = parameter(
        0.005,
        "How well each antenna's position is known, on each axis. The default suits a tape "
        "measure; calibrate writes what it achieved.",
        (0.0002, 0.05),
    )
    travel_check: bool = parameter(
        True,
        "Warn if the heading stays far from the direction of travel, as with swapped antennas. "
        "Switch it off on boats and drones.",
        live=True,
    )

    def __post_init__(self) -> None:
        check_parameters(self)
        object.__setattr__(self, "antennas", tuple(self.antennas))
        object.__setattr__(self, "systems", "".join(self.systems.upper().replace(",", " ").split()))
        object.__setattr__(self, "bands", tuple(band.strip().upper() for band in self.bands))
        _check_choice("systems", tuple(self.systems), tuple(USED_SYSTEMS))
        _check_choice("bands", self.bands, BAND_NAMES)
        _check_rig(self.antennas)

    @classmethod
    def for_baseline(cls, length_m: float, **others: Any) -> Settings:
        """Return settings for two antennas, `front` being `length_m` ahead of `rear`."""
        if not MIN_SEPARATION_M <= length_m <= MAX_SEPARATION_M:
            raise InputError(
                f"baseline: expected {MIN_SEPARATION_M} to {MAX_SEPARATION_M:g} m, got {length_m}"
            )
        rig = Antenna("rear", (0.0, 0.0, 0.0)), Antenna("front", (length_m, 0.0, 0.0))
        return cls(rig, **others)

    @property
    def masks(self) -> Masks:
        """The choice of signals."""
        carriers = carrier_table(self.systems, self.bands)
        return Masks(carriers, self.elevation_mask_deg, self.cn0_mask_dbhz)

    @property
    def names(self) -> list[str]:
        """The antennas' names."""
        return [antenna.name for antenna in self.antennas]

    @property
    def max_risk(self) -> float:
        """What all the risks of a fix may add up to."""
        return 1 - self.min_probability

    @property
    def min_log_odds(self) -> float:
        """Those of `min_probability`."""
        return math.log(self.min_probability / self.max_risk) if self.max_risk else math.inf

    def frontend(self, orbits: Orbits) -> Frontend:
        """Return a new front end for these antennas and masks."""
        return Frontend(self.names, self.positions_body_m, self.masks, orbits)

    @property
    def positions_body_m(self) -> Floats:
        """The antennas' positions, one row each."""
        return np.array([antenna.position_m for antenna in self.antennas])


def _check_choice(key: str, chosen: tuple[str, ...], known: tuple[str, ...]) -> None:
    if not chosen or not set(chosen) <= set(known):
        got = ", ".join(chosen) or "none"
        raise InputError(f"{key}: expected one or more of {', '.join(known)}, got {got}")


def _check_rig(antennas: tuple[Antenna, ...]) -> None:
    if not 2 <= len(antennas) <= MAX_ANTENNAS:
        raise InputError(f"antennas: expected 2 to {MAX_ANTENNAS} antennas, got {len(antennas)}")
    for one, other in itertools.combinations(antennas, 2):
        if one.name == other.name:
            raise InputError(f"antennas: {one.name} is listed twice")
        apart_m = math.dist(one.position_m, other.position_m)
        if not MIN_SEPARATION_M <= apart_m <= MAX_SEPARATION_M:
            raise InputError(
                f"{other.name}.position: {apart_m:.3f} m from {one.name}.position, expected "
                f"{MIN_SEPARATION_M} to {MAX_SEPARATION_M:g} m"
            )
