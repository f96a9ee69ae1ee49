"""The rival methods, and the commands behind the figures of docs/performance.md."""

import os

# Before NumPy loads, so that every method is timed on one core.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
