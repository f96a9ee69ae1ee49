"""The findings of a report, in the order in which to mend them."""

from __future__ import annotations

from collections.abc import Iterator

from cwls_attitude.estimator.solution import Status
from cwls_attitude.fusion.fused import FusedStatus
from cwls_attitude.report import sky_findings
from cwls_attitude.report.facts import Facts, Finding
from cwls_attitude.report.sightings import Rows
from cwls_attitude.report.texts import by_status, percent, span_in_words
from cwls_attitude.report.trace import GAP

_WRONG_M, _WRONG_SIGMAS = 0.015, 3.0  # As for the estimator's own warning.
_START_S = 30.0  # A cold start may need so long for its orbits and its first fix.
_STARTING = {Status.AMBIGUOUS.value, Status.NO_EPHEMERIS.value, Status.NO_VELOCITY.value}
_LONG_S, _MUCH_SHARE = 3.0, 0.02  # One outage so long, or so much of the time, is worth a word.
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
        *_outages(facts),
        *sky_findings.phase_faults(rows, has_travelled),
        *sky_findings.shades(rows, names, has_travelled),
    ]


def _of_reason(kind: str, reason: str, evidence: str) -> Finding:
    """A reason reads `cause: remedy`. The cause may begin with a name, which keeps its case."""
    cause, _, remedy = reason.partition(": ")
    text = _sentence(cause) if cause.startswith(("the ", "a ", "an ", "no ")) else f"{cause}."
    return Finding(kind, text, evidence, _sentence(remedy))


def _sentence(text: str) -> str:
    return text and f"{text[0].upper()}{text[1:]}."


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


def _outages(facts: Facts) -> Iterator[Finding]:
    if not facts.outages or _is_trifling(facts):
        return
    main = by_status(facts.causes)[0]
    cause, _, remedy = main.reason.partition(": ")
    what = "the recording has a gap" if main.status == GAP else f"the status is {main.status}"
    evidence = f"For {span_in_words(main.duration_s)} {what}. The commonest cause: {cause}."
    text = _loss_in_words(facts) if facts.fixed_epochs else "No epoch has a heading."
    yield Finding("outage", text, evidence, _sentence(remedy))


def _is_trifling(facts: Facts) -> bool:
    """The wait for the first fix is no fault, and nor are a few short outages."""
    first, lost_s = facts.outages[0], sum(each.duration_s for each in facts.causes)
    is_start = first.start_s == 0 and first.duration_s <= _START_S
    is_start &= all(each.status in _STARTING for each in first.causes)
    longest_s = max((each.duration_s for each in facts.outages[is_start:]), default=0.0)
    is_little = lost_s - is_start * first.duration_s <= _MUCH_SHARE * facts.duration_s
    return facts.fixed_epochs > 0 and longest_s < _LONG_S and is_little


def _loss_in_words(facts: Facts) -> str:
    lost_s = sum(each.duration_s for each in facts.causes)
    longest = max(facts.outages, key=lambda each: each.duration_s)
    share = percent(lost_s / facts.duration_s)
    text = f"The heading was lost for {span_in_words(lost_s)}, {share} of the time, in"
    if facts.outage_count == 1:
        return f"{text} one outage from second {longest.start_s:.0f}."
    lasted = span_in_words(longest.duration_s)
    return f"{text} {facts.outage_count} outages of up to {lasted}."
