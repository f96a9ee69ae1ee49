"""The findings of a report, in the order in which to mend them."""

from __future__ import annotations

from collections.abc import Iterator

from cwls_attitude.fusion.fused import FusedStatus
from cwls_attitude.report import sky_findings
from cwls_attitude.report.facts import Facts, Finding
from cwls_attitude.report.outage_findings import outage_findings
from cwls_attitude.report.sightings import Rows
from cwls_attitude.report.texts import sentence, span_in_words

_WRONG_M, _WRONG_SIGMAS = 0.015, 3.0  # As for the estimator's own warning.
_LASTING_SHARE = 0.05  # Of the time, for a warning.
_FAULT_S = 1.0  # An IMU may be silent for less at either end of a recording.
# Parts of the estimator's warnings on what has a finding of its own.
_COVERED = "has a measured length of", "dB below those at"


def findings_of(facts: Facts, rows: Rows, has_travelled: bool) -> list[Finding]:
    """Return what is wrong with the settings and the hardware, the outages, and then the sky."""
    names = [each.name for each in facts.antennas]
    return [
        *_lengths(facts),
        *sky_findings.weak_antennas(rows, names),
        *_imu_faults(facts),
        *_warnings(facts),
        *outage_findings(facts),
        *sky_findings.phase_faults(rows, has_travelled),
        *sky_findings.shades(rows, names, has_travelled),
    ]


def _of_reason(kind: str, reason: str, evidence: str) -> Finding:
    """A reason reads `cause: remedy`. The cause may begin with a name, which keeps its case."""
    cause, _, remedy = reason.partition(": ")
    text = sentence(cause) if cause.startswith(("the ", "a ", "an ", "no ")) else f"{cause}."
    return Finding(kind, text, evidence, sentence(remedy))


def _lengths(facts: Facts) -> Iterator[Finding]:
    for each in facts.distances:
        if each.measured_m is None or each.sigma_m is None:
            continue
        error_m = abs(each.measured_m - each.configured_m)
        if error_m > max(_WRONG_M, _WRONG_SIGMAS * each.sigma_m):
            yield Finding(
                "length",
                f"The length from {each.antennas[0]} to {each.antennas[1]} measures "
                f"{each.measured_m:.3f} m, but {each.configured_m:.3f} m is configured.",
                f"That is {1000 * error_m:.0f} mm off, with a sigma of "
                f"{1000 * each.sigma_m:.0f} mm.",
                "Correct the positions, or let `cwls-attitude calibrate` measure them.",
            )


def _imu_faults(facts: Facts) -> Iterator[Finding]:
    for each in facts.imu.statuses if facts.imu else ():
        if FusedStatus(each.status).is_fault and each.duration_s >= _FAULT_S and each.reason:
            evidence = f"The IMU's status was {each.status} for {span_in_words(each.duration_s)}."
            yield _of_reason("imu", each.reason, evidence)


def _warnings(facts: Facts) -> Iterator[Finding]:
    """An IMU's fault is a warning of the epochs too, which is left out if it has a finding."""
    said = {each.remedy for each in _imu_faults(facts)}
    for each in facts.warnings:
        is_lasting = each.duration_s >= _LASTING_SHARE * facts.duration_s
        if is_lasting and each.reason and not any(part in each.reason for part in _COVERED):
            evidence = f"This warning stood for {span_in_words(each.duration_s)}."
            if (finding := _of_reason("warning", each.reason, evidence)).remedy not in said:
                yield finding
