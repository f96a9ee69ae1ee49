"""An entry of the diagnostics, and a solution as the values of one."""

from __future__ import annotations

import math
from typing import NamedTuple

from cwls_attitude.devices.level import Level
from cwls_attitude.estimator.solution import Ambiguities, Solution
from cwls_attitude.gnss.signals import satellite_name, signal_name


class Report(NamedTuple):
    """One entry of the diagnostics."""

    subject: str
    level: Level
    message: str
    values: dict[str, object]


def solution_values(solution: Solution, names: list[str]) -> dict[str, object]:
    """Return what is shown of a solution. `names` are those of all the antennas, in order."""
    values: dict[str, object] = {
        "gps_time": solution.time,
        "satellites": solution.satellites,
        "probability": f"{solution.probability:.6f}",
        "phase_sigma_m": f"{solution.phase_sigma_m:.4f}",
        "code_sigma_m": f"{solution.code_sigma_m:.2f}",
    }
    if solution.attitude:
        roll, pitch, _ = map(math.degrees, solution.attitude.roll_pitch_yaw_rad)
        sigma = math.degrees(solution.attitude.roll_pitch_yaw_sigma_rad[2])
        angles = {"heading": solution.attitude.heading_deg, "heading_sigma": sigma}
        angles |= {"pitch": pitch, "roll": roll}
        values |= {f"{name}_deg": f"{angle:.3f}" for name, angle in angles.items()}
    values |= {f"warning {n}": text for n, text in enumerate(solution.warnings, start=1)}
    values["excluded"] = ", ".join(
        f"{names[e.antenna]} {satellite_name(e.system, e.prn)} "
        f"{signal_name(e.band, e.attribute)} ({e.cause})"
        for e in solution.exclusions
    )
    return values | _integers(solution.ambiguities, names)


def _integers(found: Ambiguities, names: list[str]) -> dict[str, str]:
    """Return a line for each baseline, with entries such as `G05-G13 1C: -4`."""
    columns = found.antenna, found.system, found.prn, found.pivot_prn, found.band, found.attribute
    lines: dict[str, list[str]] = {}
    for antenna, system, prn, pivot, band, attribute, integer in zip(
        *(column.tolist() for column in (*columns, found.integer)), strict=True
    ):
        pair = f"{satellite_name(system, prn)}-{satellite_name(system, pivot)}"
        key = f"integers {names[antenna]}-{names[found.reference_antenna]}"
        lines.setdefault(key, []).append(f"{pair} {signal_name(band, attribute)}: {integer}")
    return {key: ", ".join(entries) for key, entries in lines.items()}
