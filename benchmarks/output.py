"""What the commands share: options, Markdown, checks and the machine's description."""

from __future__ import annotations

import argparse
import platform
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cwls_attitude.cli.console import INTERRUPTED, say
from cwls_attitude.gnss.errors import InputError

CHECKOUT = Path(__file__).resolve().parents[1]


class Check(NamedTuple):
    """A target, what was measured, and whether that meets it; None if it was not measured."""

    target: str
    measured: str
    met: bool | None


def parser_for(name: str, description: str | None) -> argparse.ArgumentParser:
    """Return the parser of `python -m benchmarks.NAME`."""
    layout = argparse.RawDescriptionHelpFormatter
    program = f"python -m benchmarks.{name}"
    return argparse.ArgumentParser(program, description=description, formatter_class=layout)


def positive(text: str) -> int:
    """Parse a count."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, got {text!r}")
    return int(text)


def exit_with(main: Callable[[], int]) -> None:
    """Run a command; bad input and Ctrl-C end it with a message."""
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        say("Interrupted.")
        sys.exit(INTERRUPTED)
    except (InputError, OSError) as error:
        say(f"error: {error}")
        sys.exit(2)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table under a heading."""
    lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    print(f"### {title}", "", *lines, "", sep="\n", flush=True)


def print_checks(checks: Sequence[Check]) -> int:
    """Print the checks, and return the exit status: 1 if one failed."""
    words = {True: "met", False: "**missed**", None: "not measured"}
    rows = [(check.target, check.measured, words[check.met]) for check in checks]
    print_table("Targets", ("Target", "Measured", "Result"), rows)
    return int(any(words[check.met] == words[False] for check in checks))


def machine() -> str:
    """Name the processor and the versions that timing depends on."""
    processor, listing = platform.machine(), Path("/proc/cpuinfo")
    if listing.exists():
        names = [line for line in listing.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{processor}, {platform.system()}, {versions}"
