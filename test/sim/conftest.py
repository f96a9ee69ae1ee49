"""RTKLIB as the judge of simulated and moved observations."""

import shutil
import subprocess

import numpy as np
import pytest

from cwls_attitude.formats.rinex import write_observations


@pytest.fixture
def rtklib_baselines(tmp_path):
    """Give a function: RTKLIB's fixed ENU vectors from antenna 0 to another, with epochs."""
    if not shutil.which("rnx2rtkp"):
        pytest.skip("rnx2rtkp is not installed")

    def solve(epochs, antenna, nav, systems="G,E,C,J"):
        for index in (0, antenna):
            write_observations(tmp_path / f"{index}.obs", (e.observations[index] for e in epochs))
        flags = ["-p", "4", "-f", "2", "-m", "15", "-a", "-sys", systems, "-i"]
        command = ["rnx2rtkp", *flags, f"{antenna}.obs", "0.obs", str(nav)]
        text = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        rows = [row.split()[:6] for row in text.stdout.splitlines() if not row.startswith("%")]
        table = np.array(rows, dtype=float).reshape(-1, 6)
        fixed = table[table[:, 5] == 1]
        tags_s = np.array([epoch.time.tow_s for epoch in epochs])
        return fixed[:, 2:5], [epochs[np.abs(tags_s - tow_s).argmin()] for tow_s in fixed[:, 1]]

    return solve
