"""Dots, lines and shades on a time axis, thinned to what a panel can show. Needs matplotlib."""

from __future__ import annotations

import matplotlib.colors
import numpy as np
from matplotlib.axes import Axes

from cwls_attitude.gnss.arrays import Bools, Floats, Ints

_COLUMNS, _ROWS = 1000, 200  # The cells of a panel, about one a pixel.
_MAX_VECTOR_DOTS = 3000


def pale(colour: str, strength: float = 0.25) -> str:
    """Return a colour mixed with white."""
    red, green, blue = strength * np.array(matplotlib.colors.to_rgb(colour)) + 1 - strength
    return matplotlib.colors.to_hex((red, green, blue))


def dots(
    axes: Axes,
    time: Floats,
    values: Floats,
    colour: str,
    label: str = "",
    sigma: Floats | None = None,
) -> None:
    """Draw values, each with a bar of its `sigma` either way."""
    shown = one_a_cell(axes, time, values)
    size = 7.0 if len(time) < 60 else 3.5 if len(time) < 1500 else 2.0
    (drawn,) = axes.plot(
        time[shown], values[shown], ".", color=colour, markersize=size, label=label
    )
    drawn.set(markeredgewidth=0.4, rasterized=len(shown) > _MAX_VECTOR_DOTS)
    if sigma is not None:
        low, high = (values - sigma)[shown], (values + sigma)[shown]
        width = float(np.clip(550 / len(shown), 1.0, 4.0))
        bars = axes.vlines(time[shown], low, high, colors=[pale(colour)], linewidth=width, zorder=1)
        bars.set_rasterized(len(shown) > _MAX_VECTOR_DOTS)


def line(
    axes: Axes,
    time: Floats,
    values: Floats,
    starts: Bools,
    colour: str,
    label: str = "",
    sigma: Floats | None = None,
) -> None:
    """Join values, but none to one that `starts` a new piece. A band shows `sigma` either way."""
    piece = np.cumsum(starts)
    ends = np.flatnonzero(np.diff(piece, prepend=-1) | np.diff(piece, append=-1))
    shown = np.union1d(one_a_cell(axes, time, values), ends)
    breaks = np.flatnonzero(np.diff(piece[shown])) + 1
    at, middle = (np.insert(each[shown], breaks, np.nan) for each in (time, values))
    is_dense = len(shown) > 10 * _MAX_VECTOR_DOTS
    axes.plot(at, middle, color=colour, linewidth=1.3, label=label, zorder=3, rasterized=is_dense)
    lone = np.bincount(piece)[piece] == 1
    if lone.any():  # A line of one point would not show.
        axes.plot(time[lone], values[lone], ".", color=colour, markersize=2.5, rasterized=is_dense)
    if sigma is not None:
        reach = np.insert(sigma[shown], breaks, np.nan)
        band = axes.fill_between(at, middle - reach, middle + reach, color=colour, linewidth=0)
        band.set(alpha=0.25, zorder=2, rasterized=is_dense)


def shade(axes: Axes, time: Floats, starts: Bools, colour: str) -> None:
    """Tint the panel's whole height along each piece, as in `line`. Close pieces become one."""
    starts = starts & (np.abs(np.diff(time, prepend=-np.inf)) > axes.get_xlim()[1] / _COLUMNS)
    for piece in filter(len, np.split(time, np.flatnonzero(starts))):
        axes.axvspan(piece.min(), piece.max(), color=colour, linewidth=0, zorder=0)


def one_a_cell(axes: Axes, time: Floats, values: Floats) -> Ints:
    """Return the indices of one value for each pixel that any falls on, in their order."""
    column = np.floor(time / axes.get_xlim()[1] * _COLUMNS)
    row = np.floor((values - values.min()) / (np.ptp(values) or 1.0) * _ROWS)
    return np.sort(np.unique(column * (_ROWS + 1) + row, return_index=True)[1])
