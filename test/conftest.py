"""Fixtures that every test folder shares."""

import csv
import os
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings

# For benchmarks/, which is not installed. Last, so that it does not hide the built package.
sys.path.append(str(Path(__file__).resolve().parents[1]))
sys.path.append(str(Path(__file__).resolve().parent))  # For support/.

# A shell starts background jobs with Ctrl-C ignored, and tests send it to us and to our children.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("CWLS_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


class Pair(NamedTuple):
    """A recording of two antennas, and RTKLIB's static vector from the first to the second."""

    a: Path
    b: Path
    nav: Path
    baseline_enu_m: np.ndarray
    length_m: float
    epochs: int


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"no recordings at {DATA}")
    return DATA


@pytest.fixture(scope="session")
def cases(data):
    """Small inputs that a release got wrong. They lie beside the recordings."""
    if not (data.parent / "cases").is_dir():
        pytest.skip(f"no cases at {data.parent / 'cases'}")
    return data.parent / "cases"


@pytest.fixture(scope="session")
def pairs(data):
    with open(data / "pairs" / "truth.csv", newline="") as table:
        return {
            row["pair"]: Pair(
                *(data / "pairs" / row["pair"] / name for name in ("a.obs", "b.obs", "nav.rnx")),
                np.array([float(row[axis]) for axis in ("east_m", "north_m", "up_m")]),
                float(row["length_m"]),
                int(row["epochs"]),
            )
            for row in csv.DictReader(table)
        }
