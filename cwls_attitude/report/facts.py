"""All that a report says. The page and the JSON are two forms of it."""

from __future__ import annotations

import dataclasses
import enum
import json
import math
from dataclasses import dataclass
from typing import Any

from cwls_attitude.report.blame import Blame
from cwls_attitude.report.outages import FixOutage
from cwls_attitude.report.reception import SatelliteFacts, SkyPlots
from cwls_attitude.report.texts import Cause
from cwls_attitude.report.trace import Piece

_DECIMALS = 5  # A hundredth of a millimetre.


@dataclass(frozen=True)
class Finding:
    """Something to mend. `kind` is one word for programs; `blame` is set for a part of the sky."""

    kind: str
    text: str
    evidence: str
    remedy: str
    blame: Blame | None = None


@dataclass(frozen=True)
class AntennaFacts:
    """An antenna's mean C/N0 on L1, that by direction, and its signals an epoch by use."""

    name: str
    cn0_dbhz: float | None
    sky_cn0_dbhz: SkyPlots
    signals: dict[str, dict[str, float]]


@dataclass(frozen=True)
class PhaseFacts:
    """The residuals where the integers were sure. One beyond `fault_limit_m` counts as a fault."""

    rms_m: float | None
    fault_limit_m: float
    sky_rms_m: SkyPlots


@dataclass(frozen=True)
class DistanceFacts:
    """The distance between two antennas. It has no measured value if the data left it open."""

    antennas: tuple[str, str]
    configured_m: float
    measured_m: float | None
    sigma_m: float | None


@dataclass(frozen=True)
class ImuFacts:
    """The samples' statuses, and what the filter has learned, as in `ImuReport`."""

    samples: int
    passed_over: int
    statuses: list[Cause]
    gyro_bias_deg_s: list[float] | None
    clock_offset_s: float | None
    clock_offset_sigma_s: float | None


@dataclass(frozen=True)
class Facts:
    """Times count from `start`. `outages` has the longest of `outage_count`, and `causes` all."""

    title: str
    start: str
    duration_s: float
    epochs: int
    fixed_epochs: int
    findings: list[Finding]
    outage_count: int
    outages: list[FixOutage]
    causes: list[Cause]
    satellites: list[SatelliteFacts]
    antennas: list[AntennaFacts]
    phase_residuals: PhaseFacts
    distances: list[DistanceFacts]
    imu: ImuFacts | None
    warnings: list[Cause]
    input_warnings: list[str]
    timeline: list[Piece]

    def to_json(self) -> str:
        """Return the facts under their own names. What is unknown is null."""
        return json.dumps(_plain(dataclasses.asdict(self)), indent=1) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return round(float(value), _DECIMALS) if math.isfinite(value) else None
    return value.value if isinstance(value, enum.Enum) else value
