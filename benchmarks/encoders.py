"""The tests' encoders of the receivers' formats, which the package itself only reads."""

from __future__ import annotations

import importlib
import sys
from typing import Any

from benchmarks.output import CHECKOUT


def support(name: str) -> Any:
    """Import `ubx`, `sbf`, `rtcm` or `oem` from test/support."""
    if (folder := str(CHECKOUT / "test")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(f"support.{name}")
