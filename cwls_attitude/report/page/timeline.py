"""The timeline. Its panels stretch with the window, and their labels are plain text beside them."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from cwls_attitude.estimator.solution import Status
from cwls_attitude.report.facts import Facts
from cwls_attitude.report.page import style
from cwls_attitude.report.page.markup import legend, tag
from cwls_attitude.report.trace import GAP, Piece

_WIDTH, _HEIGHT = 1000, 100  # Of a panel, in its own units.
_NARROW_DEG = 60.0  # Headings this close to their mean get an axis of their own.
_MAX_TICKS = 6  # So many labels fit a telephone.
_STATUS_COLOURS = {
    Status.FIXED.value: style.GREEN,
    Status.AMBIGUOUS.value: style.ORANGE,
    Status.IMPRECISE.value: style.YELLOW,
    Status.FEW_SATELLITES.value: style.RED,
    Status.UNPAIRED.value: style.PINK,
    Status.MISFIT.value: style.BLUE,
    Status.RIG_MISMATCH.value: style.SKY,
    GAP: style.GREY,
}
_Series = Sequence[float | None]  # One value for each piece.


def timeline(facts: Facts) -> Iterator[Element]:
    """Yield the panels, with their legends and the axis of time."""
    pieces, span_s = facts.timeline, facts.duration_s or 1.0
    places = [_WIDTH * each.start_s / span_s for each in pieces]
    statuses = dict.fromkeys(status for each in pieces for status in each.seconds)
    yield legend((_colour(each), each) for each in statuses)
    yield _panel("Status", list(_bands(pieces, span_s)), ("", ""), "panel band")
    if facts.fixed_epochs:
        headings_deg, limits_deg = _headings([each.heading_deg for each in pieces])
        labels = [f"{each if 0 <= each <= 360 else each % 360:.1f}" for each in limits_deg]
        yield _panel("Heading, °", [_dots(places, headings_deg, limits_deg, style.BLUE)], labels)
        yield _plot("Its sigma, °", places, [[each.heading_sigma_deg for each in pieces]], 0.1)
    yield _plot("Satellites in use", places, [[each.satellites for each in pieces]], 1)
    levels_dbhz = list(zip(*(each.cn0_dbhz for each in pieces), strict=True))
    yield _plot("Mean C/N0 on L1, dB-Hz", places, levels_dbhz, 5, from_zero=False)
    yield _times(span_s, facts.start)
    yield legend(zip(style.ANTENNA_COLOURS, (each.name for each in facts.antennas), strict=False))


def _colour(status: str) -> str:
    return _STATUS_COLOURS.get(status, style.BLACK)


def _bands(pieces: list[Piece], span_s: float) -> Iterator[Element]:
    """Stack each piece's statuses by their shares."""
    outlines: dict[str, list[str]] = {}
    for piece in pieces:
        total_s, top = sum(piece.seconds.values()), 0.0
        left, width = _WIDTH * piece.start_s / span_s, _WIDTH * (total_s or span_s) / span_s
        for status, duration_s in sorted(piece.seconds.items()):
            height = _HEIGHT * (duration_s / total_s if total_s else 1)
            outline = f"M{left:.2f} {top:.0f}h{width + 0.02:.2f}v{height:.0f}H{left:.2f}z"
            outlines.setdefault(status, []).append(outline)
            top += height
    for status, own in outlines.items():
        yield tag("path", tag("title", status), d="".join(own), fill=_colour(status))


def _headings(headings_deg: _Series) -> tuple[_Series, tuple[float, float]]:
    """Return them without a jump at north, if they lie close together, and the axis's limits."""
    known = (cmath.rect(1, math.radians(each)) for each in headings_deg if each is not None)
    cut_deg = math.degrees(cmath.phase(sum(known))) % 360 - 180
    near_deg = [None if each is None else (each - cut_deg) % 360 + cut_deg for each in headings_deg]
    low_deg, high_deg = _limits([near_deg], 0.1)
    if high_deg - low_deg > 2 * _NARROW_DEG:
        return headings_deg, (0.0, 360.0)
    return near_deg, (low_deg, high_deg)


def _limits(series: Sequence[_Series], step: float) -> tuple[float, float]:
    values = [each for own in series for each in own if each is not None] or [0.0]
    low, high = math.floor(min(values) / step), math.ceil(max(values) / step)
    return low * step, max(high, low + 1) * step


def _plot(
    title: str, places: list[float], series: Sequence[_Series], step: float, from_zero: bool = True
) -> Element:
    low, high = _limits(series, step)
    limits = 0 if from_zero else low, high
    coloured = zip(series, itertools.cycle(style.ANTENNA_COLOURS))
    marks = [_dots(places, own, limits, colour) for own, colour in coloured]
    return _panel(title, marks, [f"{each:g}" for each in limits])


def _dots(
    places: list[float], values: _Series, limits: tuple[float, float], colour: str
) -> Element:
    low, high = limits
    outline = "".join(
        f"M{x:.1f} {_HEIGHT * (high - value) / (high - low):.1f}h0"
        for x, value in zip(places, values, strict=True)
        if value is not None
    )
    return tag("path", d=outline, stroke=colour, stroke_width=2.5, stroke_linecap="round")


def _panel(title: str, marks: list[Element], labels: Sequence[str], kind: str = "panel") -> Element:
    levels = tag("div", *(tag("span", each) for each in reversed(labels)), class_="levels")
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    chart = tag(
        "svg", *marks, viewBox=box, preserveAspectRatio="none", role="img", aria_label=title
    )
    return tag("figure", tag("figcaption", title), levels, chart, class_=kind)


def _times(span_s: float, start: str) -> Element:
    steps_s = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    step_s = next(each for each in steps_s if span_s / each < _MAX_TICKS)
    ticks = (
        tag("span", str(at_s), style=f"left:{100 * at_s / span_s:.2f}%")
        for at_s in range(0, int(0.97 * span_s) + 1, step_s)  # The last label keeps off the edge.
    )
    caption = tag("figcaption", f"Seconds since {start}")
    return tag("figure", tag("div", *ticks, class_="times"), caption, class_="panel")
