"""Sky plots, as seen from above: the zenith in the middle and the horizon at the rim."""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

from cwls_attitude.report.page.markup import legend, tag
from cwls_attitude.report.page.style import SCALE
from cwls_attitude.report.reception import CELL_DEG, SkyCell, SkyPlots

_LABEL_DEG = -11  # The elevation at which the directions are written.


class ColourScale(NamedTuple):
    """Colours with the rising limits between them, in `unit`: `factor` times a cell's value."""

    limits: tuple[int, ...]
    colours: tuple[str, ...]
    unit: str
    factor: float = 1.0

    def key(self) -> Element:
        """Return the legend."""
        texts = [f"below {self.limits[0]}", *(f"from {each}" for each in self.limits)]
        texts[-1] += f" {self.unit}"
        return legend(zip(self.colours, texts, strict=True))


CN0_SCALE = ColourScale((30, 35, 40, 45), SCALE[::-1], "dB-Hz")
RESIDUAL_SCALE = ColourScale((4, 8, 12, 20), SCALE, "mm", 1000.0)


def skies(plots: SkyPlots, scale: ColourScale) -> Element:
    """Return the plot in the body frame beside that in north and east."""
    body = _sky(plots.body, scale, ("ahead", "R", "behind", "L"), "Body frame")
    return tag(
        "div", body, _sky(plots.enu, scale, ("N", "E", "S", "W"), "North and east"), class_="skies"
    )


def _sky(cells: list[SkyCell], scale: ColourScale, sides: tuple[str, ...], title: str) -> Element:
    marks = [tag("circle", r=90, fill="#f6f6f6"), *(_cell(each, scale) for each in cells)]
    marks += [tag("circle", r=each, fill="none", stroke="#0003") for each in (30, 60, 90)]
    marks.append(tag("path", d="M-90 0H90M0-90V90", stroke="#0002"))
    for quarter, side in enumerate(sides):
        x, y = _place(90 * quarter, _LABEL_DEG)
        marks.append(tag("text", side, x=x, y=y))
    picture = tag("svg", *marks, viewBox="-110 -110 220 220", role="img", aria_label=title)
    return tag("figure", picture, tag("figcaption", title if cells else f"{title}: no data"))


def _cell(cell: SkyCell, scale: ColourScale) -> Element:
    start, low, value = cell.azimuth_deg, cell.elevation_deg, cell.value * scale.factor
    end, high = start + CELL_DEG[0], low + CELL_DEG[1]
    corners = (start, low), (end, low), (end, high), (start, high)
    points = " ".join(",".join(_place(*each)) for each in corners)
    hint = f"azimuth {start}°, elevation {low}°: {value:.1f} {scale.unit}, {cell.samples} samples"
    colour = scale.colours[bisect.bisect(scale.limits, value)]
    return tag("polygon", tag("title", hint), points=points, fill=colour)


def _place(azimuth_deg: float, elevation_deg: float) -> tuple[str, str]:
    radius, angle_rad = 90 - elevation_deg, math.radians(azimuth_deg)
    return f"{radius * math.sin(angle_rad):.1f}", f"{-radius * math.cos(angle_rad):.1f}"
