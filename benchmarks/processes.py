"""The time and memory of a whole process."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.output import CHECKOUT
from cwls_attitude.gnss.errors import InputError

# A child's peak memory starts at its parent's, so a bare interpreter is put in between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status != 0)
"""


class Usage(NamedTuple):
    """What one process took, from its start to its end."""

    wall_s: float
    cpu_s: float
    peak_mb: float


def measure(command: Sequence[str], folder: Path | None = None) -> Usage:
    """Run a command, which sees the checkout's package. A failure raises InputError."""
    paths = filter(None, [str(CHECKOUT), os.environ.get("PYTHONPATH")])
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *command],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise InputError(f"{' '.join(command)} failed:\n{done.stderr[-1000:]}")
    wall_s, cpu_s, peak = map(float, done.stdout.splitlines()[-1].split())
    return Usage(wall_s, cpu_s, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
