"""Run `cwls-attitude solve` beside RTKLIB's `rnx2rtkp` on the real drives, as in `real_pairs`.

In Auburn a fix is wrong if it is further from the references than they can be off. In Hong Kong it
is judged by its own sigmas, against the reference attitude.
"""

from __future__ import annotations

import math
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import real_pairs
from benchmarks.integrity import drives
from benchmarks.integrity.scoring import DEFAULT_DATA
from benchmarks.output import Check, exit_with, parser_for, print_checks, print_table
from benchmarks.real_pairs import MODES, Fixes, Pair
from cwls_attitude.gnss.errors import InputError


def wrong_fixes(data: Path, name: str, fixes: Fixes) -> int:
    if name in drives.AUBURN_M:
        cases = zip(fixes.tow_s, fixes.enu_m, strict=True)
        return sum(drives.is_wrong_in_auburn(data, name, *each) for each in cases)
    if not len(fixes.tow_s):
        return 0
    truths_m = drives.hong_kong_attitudes(data)(fixes.tow_s).apply(drives.HONG_KONG_M["b"])
    return int(real_pairs.is_wrong(fixes, truths_m).sum())


def main() -> int:
    """Print the table. Fail if one of our fixes is wrong."""
    parser = parser_for("real_drives", __doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    data = parser.parse_args().data
    if not shutil.which("rnx2rtkp"):
        raise InputError("rnx2rtkp is not installed: apt install rtklib")
    rows, our_wrong = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for name in drives.DRIVES:
            length_m = drives.AUBURN_M.get(name, math.hypot(*drives.HONG_KONG_M["b"]))
            pair = Pair(data / "drives" / name, np.zeros(3), length_m)
            pair, scratch = real_pairs.as_rinex(pair, Path(folder)), Path(folder)
            ours = real_pairs.run_ours(pair, MODES["continuous"], sys.executable, scratch)
            theirs = (real_pairs.run_rtklib(pair, MODES[m], scratch) for m in ("continuous", "all"))
            counts = [
                (len(run.fixes.enu_m), wrong_fixes(data, name, run.fixes))
                for run in (ours, *theirs)
            ]
            rows.append([name, ours.epochs, *(f"{fixed} ({wrong})" for fixed, wrong in counts)])
            our_wrong += counts[0][1]
    header = (
        "Drive",
        "Epochs",
        "cwls-attitude",
        "rnx2rtkp, continuous",
        "rnx2rtkp, each epoch alone",
    )
    print_table("Fixes, and of those the wrong ones", header, rows)
    return print_checks([Check("None of ours is wrong", str(our_wrong), not our_wrong)])


if __name__ == "__main__":
    exit_with(main)
