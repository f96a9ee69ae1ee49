"""The page's sections, in the order in which a reader needs them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, tostring

from cwls_attitude.gnss.account import in_words
from cwls_attitude.report.facts import Facts, Finding
from cwls_attitude.report.page.markup import Child, figure, note, table, tag
from cwls_attitude.report.page.sky import CN0_SCALE, RESIDUAL_SCALE, skies
from cwls_attitude.report.page.style import STYLE
from cwls_attitude.report.page.timeline import timeline
from cwls_attitude.report.texts import Cause, by_status, span_in_words

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"  # Nothing is fetched.
_OPEN_ROWS = 6  # Of a long table. The others unfold.


def headline(facts: Facts) -> str:
    """Return the share of fixes, which is rounded down: 100 % means all."""
    share = 1000 * facts.fixed_epochs // facts.epochs / 10
    return f"Fixed {facts.fixed_epochs} of {facts.epochs} epochs ({share:.1f} %)."


def page_of(facts: Facts) -> str:
    """Return the whole page."""
    sheet = tag("style")
    sheet.text = STYLE
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Child-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"Attitude report: {facts.title}"),
        tag("link", rel="icon", href="data:,"),
        sheet,
    )
    extent = f"{span_in_words(facts.duration_s)} from {facts.start}."
    body = tag("body", tag("h1", facts.title), tag("p", f"{headline(facts)} {extent}"))
    for title, section in _SECTIONS.items():
        if parts := list(section(facts)):
            body.append(tag("section", tag("h2", title), *parts))
    markup = tostring(tag("html", head, body, lang="en"), encoding="unicode", method="html")
    return f"<!DOCTYPE html>\n{markup}\n"


def _findings(facts: Facts) -> Iterator[Element]:
    nothing = tag("li", tag("p", tag("strong", "Nothing to mend.")), class_="good")
    yield tag("ul", *(list(map(_finding, facts.findings)) or [nothing]), class_="findings")


def _finding(finding: Finding) -> Element:
    text = tag("p", tag("strong", finding.text))
    return tag("li", text, note(finding.evidence), tag("p", finding.remedy))


def _outages(facts: Facts) -> Iterator[Element]:
    if not facts.outages:
        yield tag("p", "None.")
        return
    yield from _causes(facts.causes)
    some = "" if len(facts.outages) == facts.outage_count else f" of {facts.outage_count}"
    yield tag("h3", f"Each outage, the longest first ({len(facts.outages)}{some})")
    rows: list[Sequence[Child]] = [
        (span_in_words(each.duration_s), f"{round(each.start_s, 1):.10g} s", _brief(each.causes))
        for each in sorted(facts.outages, key=lambda each: -each.duration_s)
    ]
    yield from _folded(("Lasted", "From", "Causes"), rows)


def _brief(causes: list[Cause]) -> Element:
    """Each status comes with its commonest cause. The remedies stand in the table above."""
    lines = (
        f"{span_in_words(each.duration_s)} {each.status}: {each.reason.partition(': ')[0]}"
        for each in by_status(causes)
    )
    return tag("div", *(tag("p", each) for each in lines))


def _causes(causes: list[Cause]) -> list[Element]:
    rows: list[Sequence[Child]] = [
        (span_in_words(each.duration_s), tag("p", tag("strong", each.status), " ", each.reason))
        for each in causes
    ]
    return _folded(("Time", "Status, cause and remedy"), rows)


def _folded(header: Sequence[str], rows: list[Sequence[Child]], kind: str = "") -> list[Element]:
    shown, rest = table(header, rows[:_OPEN_ROWS], kind), rows[_OPEN_ROWS:]
    more = tag("details", tag("summary", f"{len(rest)} more"), table(header, rest, kind))
    return [shown, more] if rest else [shown]


def _antennas(facts: Facts) -> Iterator[Element]:
    yield note(
        "C/N0 on L1 by direction, seen from above. The rings are the horizon, 30° and 60°. The "
        "body frame has only the epochs whose integers were sure."
    )
    yield CN0_SCALE.key()
    parts = []
    for each in facts.antennas:
        level = "no C/N0" if each.cn0_dbhz is None else f"{each.cn0_dbhz:.1f} dB-Hz"
        account = table(("System", "Signals an epoch"), in_words(each.signals).items())
        signals = tag("details", tag("summary", "What became of its signals"), account)
        plots = skies(each.sky_cn0_dbhz, CN0_SCALE)
        parts.append(tag("div", tag("h3", f"{each.name}: {level}"), plots, signals))
    yield tag("div", *parts, class_="antennas")


def _residuals(facts: Facts) -> Iterator[Element]:
    residuals = facts.phase_residuals
    if residuals.rms_m is None:
        yield tag("p", "None, as the integers were never sure.")
        return
    yield note(
        f"{1000 * residuals.rms_m:.1f} mm RMS, excluded signals included. A patch that "
        "shows only in the body frame turns with the vehicle. Without turns, a patch shows in both."
    )
    yield RESIDUAL_SCALE.key()
    yield skies(residuals.sky_rms_m, RESIDUAL_SCALE)


def _satellites(facts: Facts) -> Iterator[Element]:
    limit_mm = 1000 * facts.phase_residuals.fault_limit_m
    header = ["Name", "Phase RMS, mm", f"Over {limit_mm:.0f} mm, %", "Faulty code, %"]
    header += ["Azimuth, °", "Elevation, °", *(f"{each.name}, dB-Hz" for each in facts.antennas)]
    rows: list[Sequence[Child]] = [
        (
            each.name,
            figure(each.phase_rms_m, 1, 1000),
            *(figure(share, 0, 100) for share in (each.phase_fault_share, each.code_fault_share)),
            *map(figure, (each.azimuth_deg, each.elevation_deg, *each.cn0_dbhz)),
        )
        for each in facts.satellites
    ]
    yield from _folded(header, rows, "figures") if rows else [tag("p", "None could be placed.")]


def _distances(facts: Facts) -> Iterator[Element]:
    rows = (
        (
            " to ".join(each.antennas),
            *(figure(length_m, 3) for length_m in (each.configured_m, each.measured_m)),
            figure(each.sigma_m, 0, 1000),
        )
        for each in facts.distances
    )
    yield table(("Antennas", "Configured, m", "Measured, m", "Sigma, mm"), rows, "figures")


def _imu(facts: Facts) -> Iterator[Element]:
    if (imu := facts.imu) is None:
        return
    yield tag("p", f"{imu.samples} samples, of which {imu.passed_over} were passed over.")
    if imu.gyro_bias_deg_s:
        bias = ", ".join(f"{each:+.3f}" for each in imu.gyro_bias_deg_s)
        yield tag("p", f"The gyro's bias about forward, left and up is {bias} °/s.")
    if imu.clock_offset_s is not None:
        offset, sigma = (figure(s, 1, 1000) for s in (imu.clock_offset_s, imu.clock_offset_sigma_s))
        yield tag("p", f"Its times less the epochs' are {offset} ms, with a sigma of {sigma} ms.")
    yield from _causes(imu.statuses)


def _warnings(facts: Facts) -> Iterator[Element]:
    yield from (tag("p", each) for each in facts.input_warnings)
    if facts.warnings:
        yield from _causes(facts.warnings)


_SECTIONS = {
    "Findings": _findings,
    "Timeline": timeline,
    "Outages": _outages,
    "Antennas": _antennas,
    "Phase residuals by direction": _residuals,
    "Satellites, the worst first": _satellites,
    "Distances": _distances,
    "IMU": _imu,
    "Warnings": _warnings,
}
