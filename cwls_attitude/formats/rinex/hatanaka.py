"""Expand Compact RINEX as a stream, through Y. Hatanaka's own program."""

from __future__ import annotations

import importlib.util
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from cwls_attitude.formats.files.programs import filtered
from cwls_attitude.formats.reading import Reading


def expand(blocks: Iterable[bytes], reading: Reading) -> Iterator[bytes]:
    """Yield the RINEX text. The epochs after a damaged one are lost until the file starts anew."""
    program = _find_program()
    if program is None:
        raise reading.error(
            "is Hatanaka-compressed; run `pip install hatanaka`, or put crx2rnx on the PATH"
        )
    command = [program, "-", "-s"]  # With -s, it resumes after damage where it can.
    return filtered(command, blocks, reading, "damaged or incomplete Hatanaka data")


def _find_program() -> str | None:
    """The package's functions hold a whole file in memory, so use the program that it ships."""
    package = importlib.util.find_spec("hatanaka")
    shipped = package and package.origin and str(Path(package.origin).parent / "bin")
    found = shutil.which("crx2rnx", path=shipped) if shipped else None
    return found or shutil.which("crx2rnx") or shutil.which("CRX2RNX")
