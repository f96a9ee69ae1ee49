"""Result tables as a picture. This module needs matplotlib.

Epochs are dots, never joined. IMU samples are a line, which crosses neither a gap nor a wrap. Of
the points that fall on one pixel only one is drawn: a long table costs little, and a single stray
epoch still shows.
"""

from __future__ import annotations

import os
import warnings
from collections import Counter
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator, NullFormatter

from cwls_attitude.formats.bags.results import PublishedSamples
from cwls_attitude.formats.results import Results
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.gnss.time import WEEK_S, GpsTime
from cwls_attitude.report.plots import marks

_ANGLES = {  # The sigma's column, the colour, and where the circle of values begins.
    "heading": ("yaw_sigma_deg", "#0072b2", 0.0),
    "pitch": ("pitch_sigma_deg", "#d55e00", -180.0),
    "roll": ("roll_sigma_deg", "#009e73", -180.0),
}
_UNSEEN_SIGMA_DEG = 30.0
_LEAST_SIGMA_DEG = 0.001
_MIN_FREE_ARC_DEG = 60.0
_UNITS = ((3 * 86400, 86400, "days"), (3 * 3600, 3600, "hours"), (180, 60, "minutes"))
_GAP_STEPS = 10  # Samples further apart than so many usual steps are not joined.
_MAX_STATUSES = 12
_MAX_WORD = 20
_MAX_TITLE = 90
_GREY, _LIGHT_GREY, _RED, _PURPLE = "#444444", "#8c8c8c", "#c1272d", "#8e3a9d"
_GOOD_STATUSES = {"fixed": _GREY, "fused": _ANGLES["heading"][1], "coasting": _PURPLE}
_ABOVE_PANEL: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncol": 3,
    "fontsize": 8,
    "frameon": False,
    "borderaxespad": 0,
    "borderpad": 0,
}


class _Layer:
    """A table on the picture's time axis. `seen` has the rows in which each angle is known."""

    def __init__(self, results: Results, time: Floats, is_beneath: bool) -> None:
        self.results, self.time, self.is_beneath = results, time, is_beneath
        self.is_fused, self.fixed, self.coasting = results.is_fused, results.fixed, results.coasting
        self.seen = {
            name: self.fixed & (results[of[0]] < _UNSEEN_SIGMA_DEG) for name, of in _ANGLES.items()
        }

    def starts(self, rows: Bools) -> Bools:
        """Return which of these rows do not follow closely on another of them."""
        steps = np.diff(self.time)
        limit = _GAP_STEPS * np.median(np.abs(steps)) if len(steps) else 0.0
        follows = np.append(False, rows[:-1] & (steps >= 0) & (steps <= limit))
        return np.asarray(~follows[rows])


def summary(results: Results) -> str:
    """Return the share of rows that have an attitude, and the count of each other status."""
    if isinstance(results, PublishedSamples):
        return f"{len(results)} IMU samples with an attitude, fused or coasting"
    counts, good = Counter(results.status), int(results.fixed.sum())
    share = np.floor(1000 * good / len(results)) / 10  # Never 100 % if one is missing.
    del counts["fixed"], counts["fused"]
    what = "IMU samples have an attitude" if results.is_fused else "epochs fixed"
    coasting = f", {counts.pop('coasting')} of them coasting" if "coasting" in counts else ""
    rest = "".join(f", {count} {word or 'blank'}" for word, count in counts.most_common(5))
    return f"{good} of {len(results)} {what} ({share:g} %){coasting}{rest}"


def draw(results: Results, title: str, fused: Results | None = None) -> Figure:
    """Draw a table of one or more rows, and over it the `fused` one of the same recording.

    The axes are labelled with the names of their panels.
    """
    tables = [results] if fused is None else [results, fused]
    times, time_label = _time_axis(tables)
    layers = [_Layer(t, at, t is not tables[-1]) for t, at in zip(tables, times, strict=True)]
    counts = sum((Counter(table.status) for table in tables), Counter[str]())
    words = [word for word, _ in counts.most_common(_MAX_STATUSES)]
    heights = {name: 1.6 if any(e.seen[name].any() for e in layers) else 0.45 for name in _ANGLES}
    sigma_height = 1.4 if layers[-1].is_fused else 0.9
    heights["sigma"] = sigma_height if any(layer.fixed.any() for layer in layers) else 0.45
    heights |= {"status": 0.2 + 0.2 * len(words), "satellites": 0.8}

    figure, panels = _panels(heights, max(time.max() for time in times), time_label)
    for name in _ANGLES:
        _draw_angle(panels[name], layers)
    _draw_sigmas(panels["sigma"], layers[-1])
    _draw_status(panels["status"], layers, words)
    _draw_satellites(panels["satellites"], times[0], results["satellites"])
    if layers[-1].is_fused:
        _mark_coasting(panels, layers[-1], with_epochs=fused is not None)
    lines = [_literal(title, _MAX_TITLE), *(_literal(summary(table), 120) for table in tables)]
    figure.suptitle("\n".join(lines).strip(), fontsize=10)
    figure.align_ylabels()
    return figure


def save(figure: Figure, path: str | os.PathLike[str], kind: str) -> None:
    """Write a figure as `png` or `svg`. The same table always gives the same bytes."""
    style = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cwls"})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, format=kind, dpi=110, metadata={"Date": None} if kind == "svg" else {})


def _panels(
    heights: dict[str, float], end: float, time_label: str
) -> tuple[Figure, dict[str, Axes]]:
    figure = Figure(figsize=(9.0, 1.5 + sum(heights.values())), constrained_layout=True)
    grid = figure.subplots(
        len(heights), sharex=True, gridspec_kw={"height_ratios": [*heights.values()]}
    )
    panels = dict(zip(heights, grid, strict=True))
    for name, axes in panels.items():
        axes.set_label(name)
        axes.grid(color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
        unit = "\n(°)" if name in (*_ANGLES, "sigma") else ""
        axes.set_ylabel(name + unit, rotation=0, ha="right", va="center")
    margin = 0.01 * end or 1.0
    grid[-1].set(xlim=(-margin, end + margin), xlabel=time_label)
    return figure, panels


def _time_axis(tables: list[Results]) -> tuple[list[Floats], str]:
    """Return each table's times since the earliest row of all, and the axis's label."""
    earliest = ((table, table.elapsed_s.argmin()) for table in tables)
    week, tow_s = min((int(t["gps_week"][i]), float(t["gps_tow_s"][i])) for t, i in earliest)
    elapsed_s = [(t["gps_week"] - week) * WEEK_S + (t["gps_tow_s"] - tow_s) for t in tables]
    try:
        start = f"{GpsTime(week, tow_s).to_datetime():%Y-%m-%d %H:%M:%S} GPS time"
    except (OverflowError, ValueError):
        start = "the first epoch"
    fitting = (unit[1:] for unit in _UNITS if max(map(np.max, elapsed_s)) > unit[0])
    unit_s, unit = next(fitting, (1, "seconds"))
    return [each / unit_s for each in elapsed_s], f"{unit} since {start}"


def _draw_angle(axes: Axes, layers: list[_Layer]) -> None:
    name, top = str(axes.get_label()), layers[-1]
    start_deg = _ANGLES[name][2]
    fixes, unseen = int(top.fixed.sum()), int((top.fixed & ~top.seen[name]).sum())
    layers = [layer for layer in layers if layer.seen[name].any()]
    if not layers:
        cause = f"unseen: the antennas' layout does not show {name}" if fixes else "no fix"
        return _say_instead(axes, cause)
    if unseen:
        what = "samples" if top.is_fused else "fixes"
        axes.set_title(f"unseen in {unseen} of {fixes} {what}", loc="right", fontsize=8, pad=2)
    each_deg = [layer.results[f"{name}_deg"][layer.seen[name]] for layer in layers]
    angle_deg, all_round = _unwrapped(np.concatenate(each_deg), start_deg)
    for layer, own_deg in zip(layers, np.split(angle_deg, [len(each_deg[0])]), strict=False):
        _draw_track(axes, layer, own_deg)
    if all_round:
        axes.set_ylim(start_deg - 8, start_deg + 368)
        axes.yaxis.set_major_locator(MultipleLocator(90))
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda at, _: _on_circle(at, start_deg)))


def _draw_track(axes: Axes, layer: _Layer, angle_deg: Floats) -> None:
    """Draw one table's values of the panel's angle, at the rows where it is seen."""
    name = str(axes.get_label())
    (sigma_column, colour, _), seen = _ANGLES[name], layer.seen[name]
    time, sigma_deg = layer.time[seen], layer.results[sigma_column][seen]
    if layer.is_beneath:
        return marks.dots(axes, time, angle_deg, _LIGHT_GREY)
    if not layer.is_fused:
        return marks.dots(axes, time, angle_deg, colour, sigma=sigma_deg)
    wraps = np.abs(np.diff(angle_deg, prepend=angle_deg[0])) > 180
    for rows, own_colour in ((~layer.coasting, colour), (layer.coasting, _PURPLE)):
        if (own := rows[seen]).any():
            starts = layer.starts(rows & seen) | wraps[own]
            marks.line(axes, time[own], angle_deg[own], starts, own_colour, sigma=sigma_deg[own])


def _mark_coasting(panels: dict[str, Axes], layer: _Layer, with_epochs: bool) -> None:
    """Shade where the gyro alone carries the heading, and say what the marks are."""
    for axes in panels.values():
        rows = layer.coasting
        marks.shade(axes, layer.time[rows], layer.starts(rows), marks.pale(_PURPLE, 0.08))
    words = ["fused"] if isinstance(layer.results, PublishedSamples) else ["fused", "coasting"]
    keys = [Line2D([], [], color=_GOOD_STATUSES[word], label=word) for word in words]
    if with_epochs:
        keys.insert(0, Line2D([], [], color=_LIGHT_GREY, marker=".", linestyle="", label="epochs"))
    place = {**_ABOVE_PANEL, "loc": "lower left", "bbox_to_anchor": (0, 1)}
    panels["heading"].legend(handles=keys, **place)


def _unwrapped(angle_deg: Floats, start_deg: float) -> tuple[Floats, bool]:
    """Cut the circle in its widest empty arc. Also tell if the angles go all the way round."""
    angle_deg = (angle_deg - start_deg) % 360 + start_deg
    ordered = np.sort(angle_deg)
    free_deg = np.diff(ordered, prepend=ordered[-1] - 360)
    if free_deg.max() < _MIN_FREE_ARC_DEG:
        return angle_deg, True
    return np.where(angle_deg < ordered[free_deg.argmax()], angle_deg + 360, angle_deg), False


def _on_circle(angle_deg: float, start_deg: float) -> str:
    return f"{round((round(angle_deg, 6) - start_deg) % 360 + start_deg, 6) + 0.0:.8g}"


def _draw_sigmas(axes: Axes, layer: _Layer) -> None:
    if not any(rows.any() for rows in layer.seen.values()):
        return _say_instead(axes, "unseen" if layer.fixed.any() else "no fix")
    for name, (column, colour, _) in _ANGLES.items():
        seen = layer.seen[name]
        time, sigma_deg = layer.time[seen], layer.results[column][seen]
        if seen.any() and layer.is_fused:
            marks.line(axes, time, sigma_deg, layer.starts(seen), colour, name)
        elif seen.any():
            marks.dots(axes, time, sigma_deg, colour, name)
    if layer.is_fused:
        _scale_by_decades(axes)
    else:
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.legend(markerscale=2, handletextpad=0.8 if layer.is_fused else 0, **_ABOVE_PANEL)


def _scale_by_decades(axes: Axes) -> None:
    """The filter's first sigmas are so large that they would flatten the growth in an outage."""
    low_deg, high_deg = np.maximum(axes.dataLim.intervaly, _LEAST_SIGMA_DEG)
    axes.set_ylim(min(low_deg, 0.1) / 1.5, max(high_deg, 1.0) * 1.5)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda at, _: f"{at:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _draw_status(axes: Axes, layers: list[_Layer], words: list[str]) -> None:
    good = [word for word in _GOOD_STATUSES if word in words]
    words = good + [word for word in words if word not in good]
    rank = {word: index for index, word in enumerate(words)}
    time = np.concatenate([layer.time for layer in layers])
    level = np.array([rank.get(s, len(words)) for layer in layers for s in layer.results.status])
    labels = [_literal(word or "blank", _MAX_WORD) for word in words]
    labels += ["other"] * bool(level.max() == len(words))
    for index, label in enumerate(labels):
        at = time[level == index]
        at = at[marks.one_a_cell(axes, at, np.zeros(len(at)))]
        colour = _GOOD_STATUSES.get(label, _RED)
        axes.plot(at, np.full(len(at), index), "|", color=colour, markersize=8, markeredgewidth=2)
    axes.set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.3, -0.7))


def _draw_satellites(axes: Axes, time: Floats, count: Floats) -> None:
    known = np.isfinite(count)
    if not known.any():
        return _say_instead(axes, "not given")
    marks.dots(axes, time[known], count[known], _GREY)
    top = max(count[known].max(), 4)
    axes.set_ylim(-0.08 * top, 1.2 * top)
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))


def _say_instead(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=_GREY)
    axes.set_yticks([])
    axes.grid(False)


def _literal(text: str, limit: int) -> str:
    """Keep a user's text from being read as a formula, and from crowding out the panels."""
    text = text if len(text) <= limit else text[: limit - 1] + "…"
    return "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")
