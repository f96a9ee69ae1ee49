"""A result table as a picture. This module needs matplotlib.

Epochs are dots, never joined, so no line crosses a gap or a wrap. Of the dots that fall on one
pixel only one is drawn: a long table costs little, and a single stray epoch still shows.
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
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from cwls_attitude.formats.results import Results
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.time import GpsTime

_ANGLES = {  # The sigma's column, the colour, and where the circle of values begins.
    "heading": ("yaw_sigma_deg", "#0072b2", 0.0),
    "pitch": ("pitch_sigma_deg", "#d55e00", -180.0),
    "roll": ("roll_sigma_deg", "#009e73", -180.0),
}
_UNSEEN_SIGMA_DEG = 30.0
_MIN_FREE_ARC_DEG = 60.0
_UNITS = ((3 * 86400, 86400, "days"), (3 * 3600, 3600, "hours"), (180, 60, "minutes"))
_COLUMNS, _ROWS = 1000, 200  # The cells of a panel, about one a pixel.
_MAX_VECTOR_DOTS = 3000
_MAX_STATUSES = 12
_MAX_WORD = 20
_MAX_TITLE = 90
_GREY, _RED = "#444444", "#c1272d"


def summary(results: Results) -> str:
    """Return the share of epochs that are fixed, and the count of each other status."""
    counts = Counter(results.status)
    fixed = counts.pop("fixed", 0)
    share = np.floor(1000 * fixed / len(results)) / 10  # Never 100 % if one is missing.
    rest = "".join(f", {count} {word or 'blank'}" for word, count in counts.most_common(5))
    return f"{fixed} of {len(results)} epochs fixed ({share:g} %){rest}"


def draw(results: Results, title: str) -> Figure:
    """Draw a table of one or more rows. The axes are labelled with the names of their panels."""
    time, time_label = _time_axis(results)
    fixed = results.fixed
    seen = {name: fixed & (results[of[0]] < _UNSEEN_SIGMA_DEG) for name, of in _ANGLES.items()}
    words = [word for word, _ in Counter(results.status).most_common(_MAX_STATUSES)]
    heights = {name: 1.6 if rows.any() else 0.45 for name, rows in seen.items()}
    heights |= {"sigma": 0.9 if fixed.any() else 0.45, "status": 0.2 + 0.2 * len(words)}
    heights["satellites"] = 0.8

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
    margin = 0.01 * time.max() or 1.0
    grid[-1].set(xlim=(-margin, time.max() + margin), xlabel=time_label)
    for name in _ANGLES:
        _draw_angle(panels[name], time, results, seen[name], int(fixed.sum()))
    _draw_sigmas(panels["sigma"], time, results, seen)
    _draw_status(panels["status"], time, results, words)
    _draw_satellites(panels["satellites"], time, results["satellites"])
    heading = f"{_literal(title, _MAX_TITLE)}\n{_literal(summary(results), 120)}"
    figure.suptitle(heading.strip(), fontsize=10)
    figure.align_ylabels()
    return figure


def save(figure: Figure, path: str | os.PathLike[str], kind: str) -> None:
    """Write a figure as `png` or `svg`. The same table always gives the same bytes."""
    style = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cwls"})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, format=kind, dpi=110, metadata={"Date": None} if kind == "svg" else {})


def _time_axis(results: Results) -> tuple[Floats, str]:
    elapsed_s = results.elapsed_s
    first = int(elapsed_s.argmin())
    elapsed_s = elapsed_s - elapsed_s[first]
    week, tow_s = int(results["gps_week"][first]), float(results["gps_tow_s"][first])
    try:
        start = f"{GpsTime(week, tow_s).to_datetime():%Y-%m-%d %H:%M:%S} GPS time"
    except (OverflowError, ValueError):
        start = "the first epoch"
    fitting = (unit[1:] for unit in _UNITS if elapsed_s.max() > unit[0])
    unit_s, unit = next(fitting, (1, "seconds"))
    return elapsed_s / unit_s, f"{unit} since {start}"


def _draw_angle(axes: Axes, time: Floats, results: Results, seen: Bools, fixes: int) -> None:
    name = str(axes.get_label())
    sigma_column, colour, start_deg = _ANGLES[name]
    if not seen.any():
        cause = f"unseen: the antennas' layout does not show {name}" if fixes else "no fix"
        return _say_instead(axes, cause)
    if unseen := fixes - int(seen.sum()):
        axes.set_title(f"unseen in {unseen} of {fixes} fixes", loc="right", fontsize=8, pad=2)
    time, sigma_deg = time[seen], results[sigma_column][seen]
    angle_deg, all_round = _unwrapped(results[f"{name}_deg"][seen], start_deg)
    shown = _dots(axes, time, angle_deg, colour)
    low_deg, high_deg = (angle_deg - sigma_deg)[shown], (angle_deg + sigma_deg)[shown]
    width = float(np.clip(550 / len(shown), 1.0, 4.0))
    pale = 0.25 * np.array(matplotlib.colors.to_rgb(colour)) + 0.75
    bars = axes.vlines(time[shown], low_deg, high_deg, colors=[pale], linewidth=width, zorder=1)
    bars.set_rasterized(len(shown) > _MAX_VECTOR_DOTS)
    if all_round:
        axes.set_ylim(start_deg - 8, start_deg + 368)
        axes.yaxis.set_major_locator(MultipleLocator(90))
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda at, _: _on_circle(at, start_deg)))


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


def _draw_sigmas(axes: Axes, time: Floats, results: Results, seen: dict[str, Bools]) -> None:
    if not any(rows.any() for rows in seen.values()):
        return _say_instead(axes, "unseen" if results.fixed.any() else "no fix")
    for name, (column, colour, _) in _ANGLES.items():
        if seen[name].any():
            _dots(axes, time[seen[name]], results[column][seen[name]], colour, name)
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    above: dict[str, Any] = {
        "bbox_to_anchor": (1, 1),
        "borderaxespad": 0,
        "borderpad": 0,
        "handletextpad": 0,
    }
    axes.legend(loc="lower right", ncol=3, fontsize=8, frameon=False, markerscale=2, **above)


def _draw_status(axes: Axes, time: Floats, results: Results, words: list[str]) -> None:
    words = sorted(words, key=lambda word: word != "fixed")
    rank = {word: index for index, word in enumerate(words)}
    level = np.array([rank.get(status, len(words)) for status in results.status])
    labels = [_literal(word or "blank", _MAX_WORD) for word in words]
    labels += ["other"] * bool(level.max() == len(words))
    for index, label in enumerate(labels):
        at = time[level == index]
        at = at[_one_a_cell(axes, at, np.zeros(len(at)))]
        colour = _GREY if label == "fixed" else _RED
        axes.plot(at, np.full(len(at), index), "|", color=colour, markersize=8, markeredgewidth=2)
    axes.set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.3, -0.7))


def _draw_satellites(axes: Axes, time: Floats, count: Floats) -> None:
    known = np.isfinite(count)
    if not known.any():
        return _say_instead(axes, "not given")
    _dots(axes, time[known], count[known], _GREY)
    top = max(count[known].max(), 4)
    axes.set_ylim(-0.08 * top, 1.2 * top)
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))


def _dots(axes: Axes, time: Floats, values: Floats, colour: str, label: str = "") -> Ints:
    """Draw values, and return the indices of those that it took to do so."""
    shown = _one_a_cell(axes, time, values)
    size = 7.0 if len(time) < 60 else 3.5 if len(time) < 1500 else 2.0
    (line,) = axes.plot(time[shown], values[shown], ".", color=colour, markersize=size, label=label)
    line.set(markeredgewidth=0.4, rasterized=len(shown) > _MAX_VECTOR_DOTS)
    return shown


def _one_a_cell(axes: Axes, time: Floats, values: Floats) -> Ints:
    column = np.floor(time / axes.get_xlim()[1] * _COLUMNS)
    row = np.floor((values - values.min()) / (np.ptp(values) or 1.0) * _ROWS)
    return np.sort(np.unique(column * (_ROWS + 1) + row, return_index=True)[1])


def _say_instead(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=_GREY)
    axes.set_yticks([])
    axes.grid(False)


def _literal(text: str, limit: int) -> str:
    """Keep a user's text from being read as a formula, and from crowding out the panels."""
    text = text if len(text) <= limit else text[: limit - 1] + "…"
    return "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")
