"""What to simulate. Times are seconds since the start, and antennas are counted from 0."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.signals import BAND_NAMES, KEPLERIAN_SYSTEMS
from cwls_attitude.gnss.time import DAY_S, GpsTime
from cwls_attitude.sim.motion import MOTIONS, Trajectory

# A whole run stays within weeks 1 to 9999, which files and messages can hold.
_EARLIEST, _LATEST = GpsTime(1, 0.0), GpsTime.from_calendar(2171, 1, 1)


class ClockJump(NamedTuple):
    """A step of one receiver's clock, which its code and phase both follow."""

    time_s: float
    antenna: int
    step_s: float = 1e-3


class Outage(NamedTuple):
    """A span in which an antenna (None: all) lacks a satellite such as `G05` (None: the epoch)."""

    start_s: float
    end_s: float
    antenna: int | None = None
    satellite: str | None = None


@dataclass(frozen=True)
class Clocks:
    """The receivers' clocks. Each samples when its own clock shows the epoch's time.

    The tuples have one entry an antenna. Offsets not given are drawn within 0.25 ms either way, and
    drifts within 2e-8. A `steered` clock steps back each time it has drifted by a millisecond. With
    `common`, all share the first clock and its carrier phase, so that single differences hold whole
    cycles plus `line_biases_m`, the cables' delays.
    """

    offsets_s: tuple[float, ...] = ()
    drifts_s_s: tuple[float, ...] = ()
    steered: bool = True
    jumps: tuple[ClockJump, ...] = ()
    common: bool = False
    line_biases_m: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_limits(
            self, offsets_s=(-0.1, 0.1), drifts_s_s=(-1e-4, 1e-4), line_biases_m=(-1e3, 1e3)
        )


@dataclass(frozen=True)
class Noise:
    """White noise of one receiver, with variance sigma² (1 + 1 / sin² elevation).

    C/N0 falls from `cn0_zenith_dbhz` to `cn0_horizon_dbhz` with the sine of the elevation.
    """

    phase_sigma_m: float = 0.0012
    code_sigma_m: float = 0.2
    doppler_sigma_m_s: float = 0.01
    cn0_zenith_dbhz: float = 50.0
    cn0_horizon_dbhz: float = 35.0

    def __post_init__(self) -> None:
        check_limits(self, phase_sigma_m=(0, 1), code_sigma_m=(0, 1e3), doppler_sigma_m_s=(0, 1e2))
        check_limits(self, cn0_zenith_dbhz=(0, 70), cn0_horizon_dbhz=(0, 70))


@dataclass(frozen=True)
class Faults:
    """What goes wrong; by default nothing.

    Multipath is a Gauss-Markov process for each antenna and signal, scaled with elevation like the
    noise. `outlier_share` of the satellites in view carry, on all bands of one antenna each, the
    code error and one of the phase errors. `half_cycle_share` of the signals are half a cycle off,
    and `blocked_share` of each antenna's satellites are missing. Those three are drawn anew every
    `spell_s`. Each signal slips by whole cycles `slips_per_s` times a second. `flagged_share` of
    slips and half cycles are flagged. A signal that returns has new integers, and says so.
    """

    multipath_phase_m: float = 0.0
    multipath_code_m: float = 0.0
    multipath_time_s: float = 120.0
    outlier_share: float = 0.0
    outlier_code_m: float = 25.0
    outlier_phase_cycles: tuple[float, ...] = (0.25, 0.5)
    half_cycle_share: float = 0.0
    blocked_share: float = 0.0
    spell_s: float = 60.0
    slips_per_s: float = 0.0
    flagged_share: float = 0.5
    outages: tuple[Outage, ...] = ()

    def __post_init__(self) -> None:
        share, span = (0, 1), (1e-3, math.inf)
        check_limits(
            self, multipath_phase_m=(0, 1), multipath_code_m=(0, 1e3), multipath_time_s=span
        )
        check_limits(self, outlier_share=share, half_cycle_share=share, blocked_share=share)
        check_limits(self, outlier_code_m=(-1e7, 1e7), outlier_phase_cycles=(-1e6, 1e6))
        check_limits(self, spell_s=span, slips_per_s=(0, 1e3), flagged_share=share)
        if not self.outlier_phase_cycles:
            raise InputError("outlier_phase_cycles: expected one or more numbers; 0 for no error")
        for outage in self.outages:
            if not re.fullmatch(f"[{KEPLERIAN_SYSTEMS}][0-9]{{2}}", outage.satellite or "G01"):
                raise InputError(f"outages: expected a name such as G05, got {outage.satellite!r}")


@dataclass(frozen=True)
class Scenario:
    """A run. The same scenario and rig always give the same observations.

    `satellites` limits those in view to so many, picked at random; 0 keeps all above the mask.
    `motion` is a `Motion`, or any function from seconds to a `Pose`. An invalid value raises
    InputError.
    """

    start: GpsTime = field(default_factory=lambda: GpsTime.from_calendar(2025, 1, 15, 12))
    duration_s: float = 60.0
    rate_hz: float = 1.0
    latitude_deg: float = 22.3
    longitude_deg: float = 114.2
    height_m: float = 50.0
    systems: str = KEPLERIAN_SYSTEMS
    bands: tuple[str, ...] = ("L1", "L2")
    elevation_mask_deg: float = 10.0
    satellites: int = 0
    doppler: bool = True
    motion: Trajectory = MOTIONS["rest"]
    clocks: Clocks = field(default_factory=Clocks)
    noise: Noise = field(default_factory=Noise)
    faults: Faults = field(default_factory=Faults)
    seed: int = 0

    def __post_init__(self) -> None:
        check_limits(
            self, duration_s=(1e-3, 100 * DAY_S), rate_hz=(1e-4, 1e3), height_m=(-1e3, 5e4)
        )
        check_limits(
            self, latitude_deg=(-90, 90), longitude_deg=(-180, 360), elevation_mask_deg=(0, 89)
        )
        check_limits(self, satellites=(0, 200), seed=(0, math.inf))
        if not _EARLIEST <= self.start < _LATEST:
            raise InputError("start: expected a time after 1980-01-13 and before 2171")
        for name, known in (("systems", KEPLERIAN_SYSTEMS), ("bands", BAND_NAMES)):
            chosen = getattr(self, name)
            if not chosen or not set(chosen) <= set(known):
                got = ", ".join(chosen) or "none"
                raise InputError(f"{name}: expected one or more of {', '.join(known)}, got {got}")

    @property
    def epoch_count(self) -> int:
        """The number of epochs: those at or after the start and before its end."""
        return instants_within(self.duration_s, self.rate_hz)


def instants_within(duration_s: float, rate_hz: float) -> int:
    """Count the instants at this rate from a span's start to just before its end."""
    return max(1, math.ceil(duration_s * rate_hz - 1e-6))


def check_limits(owner: object, **limits: tuple[float, float]) -> None:
    """Raise InputError if a named field of `owner`, or an entry of it, is outside its limits."""
    for name, (low, high) in limits.items():
        given = getattr(owner, name)
        for value in given if hasattr(given, "__len__") else (given,):
            if not low <= value <= high:
                raise InputError(f"{name}: expected {low:g} to {high:g}, got {value}")
