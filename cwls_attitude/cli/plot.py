"""Draw a result of `solve`: heading, pitch, roll, their sigmas, status and satellites over time.

Example:
  cwls-attitude plot attitude.csv -o attitude.png
"""

from __future__ import annotations

import argparse
from pathlib import Path

from cwls_attitude.cli.console import Progress, say, warn
from cwls_attitude.formats.files.output import replacing
from cwls_attitude.formats.results import read_results
from cwls_attitude.gnss.errors import InputError

_FORMATS = ("png", "svg")
_LONG_BYTES = 2_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("result", metavar="RESULT.csv", type=Path, help="a table that `solve` wrote")
    add("-o", "--output", metavar="PICTURE", type=Path, required=True, help="a .png or .svg file")
    add("--title", metavar="TEXT", help="default: the table's file name")


def run(arguments: argparse.Namespace) -> int:
    """Write the picture, and then the summary."""
    source, kind = arguments.result, arguments.output.suffix[1:].lower()
    if kind not in _FORMATS:
        raise InputError(f"{arguments.output}: expected a name that ends in .png or .svg")
    try:
        from cwls_attitude.formats.plots import picture
    except ImportError as error:
        raise InputError(f"plot needs matplotlib ({error}): pip install matplotlib") from None
    is_long = source.is_file() and source.stat().st_size > _LONG_BYTES
    with replacing(arguments.output, [source]) as draft, Progress("plot", is_long) as progress:
        results = read_results(source)
        if not len(results):
            raise InputError(f"{source}: holds no epochs")
        progress.show(0.8)
        title = source.name if arguments.title is None else arguments.title
        picture.save(picture.draw(results, title), draft, kind)
    if results.incomplete:
        warn(f"{source}: the last row is cut short, and left out")
    say(f"{arguments.output}: {picture.summary(results)}")
    return 0
