"""Success against noise, one panel for each number of baselines and satellites."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.methods import TITLES
from benchmarks.table.checks import Results, by_baselines, rivals_in
from benchmarks.table.inference import interval_percent
from benchmarks.table.paper import PaperRates
from benchmarks.table.runs import SATELLITES, SIGMAS_MM, Scenario

# Colours that the colour-blind can tell apart, with a marker each.
_STYLES = {
    "ours": ("#000000", "o"),
    "printed": ("#0072B2", "s"),
    "printed-no-angle": ("#56B4E9", "D"),
    "mc-lambda": ("#D55E00", "^"),
    "lambda": ("#E69F00", "v"),
    "afm": ("#009E73", "P"),
}
_DODGE_MM = 0.11  # Rivals stand side by side, so that their intervals do not hide each other.


def save_plot(results: Results, paper: PaperRates, path: Path) -> None:
    """Draw the table; the file's ending chooses the format."""
    from matplotlib.figure import Figure

    counts = list(by_baselines(results))
    height_in = 2.1 * len(counts) + 1.1
    figure = Figure(figsize=(11, height_in), dpi=90)
    panels = figure.subplots(len(counts), len(SATELLITES), sharex=True, sharey=True, squeeze=False)
    for row, baselines in zip(panels, counts, strict=True):
        for panel, satellites in zip(row, SATELLITES, strict=True):
            _draw(panel, [Scenario(baselines, satellites, mm) for mm in SIGMAS_MM], results, paper)
        row[0].set_ylabel(f"{baselines} baseline{'s' * (baselines > 1)}\nsuccess, %")
    for top, bottom, satellites in zip(panels[0], panels[-1], SATELLITES, strict=True):
        top.set_title(f"{satellites} satellites", fontsize=10)
        bottom.set_xlabel("phase noise, mm")
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper center", ncol=4, frameon=False)
    figure.tight_layout(rect=(0, 0, 1, 1 - 0.5 / height_in), w_pad=0.5, h_pad=0.5)
    figure.savefig(path)


def _draw(panel: Any, scenarios: list[Scenario], results: Results, paper: PaperRates) -> None:
    for place, name in enumerate(("ours", *rivals_in(results))):
        colour, marker = _STYLES[name]
        rights = [results[scenario][name]["right"] for scenario in scenarios]
        sigmas_mm = np.array(SIGMAS_MM) + _DODGE_MM * ((place + 1) // 2) * (-1) ** place
        panel.vlines(sigmas_mm, *np.transpose([*map(interval_percent, rights)]), colour, lw=0.6)
        style = {"lw": 2, "zorder": 3} if name == "ours" else {"lw": 1}
        rates = [100 * right.mean() for right in rights]
        panel.plot(sigmas_mm, rates, color=colour, marker=marker, ms=3, label=TITLES[name], **style)
    if paper:
        rates = [paper["printed"][scenario] for scenario in scenarios]
        panel.plot(SIGMAS_MM, rates, "x", color="#CC79A7", zorder=4, label="The paper's C-WLS")
    panel.set(xticks=SIGMAS_MM, ylim=(-3, 103))
    panel.grid(alpha=0.25)
