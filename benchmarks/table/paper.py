"""The paper's own success rates, from a file that is not part of the project."""

from __future__ import annotations

import csv
from pathlib import Path

from benchmarks.table.runs import SCENARIOS, Scenario
from cwls_attitude.gnss.errors import InputError

_KEY_COLUMNS = ("baselines", "satellites", "phase_sigma_mm")
_RATE_COLUMNS = {"printed": "cwls_percent", "mc-lambda": "lambda_percent", "afm": "afm_percent"}

# Success in percent, by method and scenario.
PaperRates = dict[str, dict[Scenario, float]]


def read_paper_rates(path: Path) -> PaperRates:
    """Read a CSV file with a row for each scenario."""
    rates: PaperRates = {name: {} for name in _RATE_COLUMNS}
    with open(path, newline="", encoding="utf-8-sig", errors="replace") as file:
        reader = csv.DictReader(file, restval="")
        try:
            for row in reader:
                scenario = Scenario(*(int(row[column]) for column in _KEY_COLUMNS))
                for name, column in _RATE_COLUMNS.items():
                    rates[name][scenario] = float(row[column])
        except (KeyError, ValueError, csv.Error):
            columns = ", ".join([*_KEY_COLUMNS, *_RATE_COLUMNS.values()])
            where = f"{path}: line {reader.line_num}"
            raise InputError(f"{where}: expected numbers under {columns}") from None
    if missing := [scenario for scenario in SCENARIOS if scenario not in rates["afm"]]:
        raise InputError(f"{path}: no row for {missing[0]}")
    return rates
