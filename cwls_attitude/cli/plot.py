"""Draw a result of `solve`: heading, pitch, roll, their sigmas, status and satellites over time.

Examples:
  cwls-attitude plot attitude.csv -o attitude.png
  cwls-attitude plot attitude.csv --fused fused.csv -o drive.png
"""

from __future__ import annotations

import argparse
from pathlib import Path

from cwls_attitude.cli.console import Progress, say, warn
from cwls_attitude.formats.files.output import replacing
from cwls_attitude.formats.results import Results, read_results
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import WEEK_S

_FORMATS = ("png", "svg")
_LONG_BYTES = 2_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("result", metavar="RESULT.csv", type=Path, help="a table of `solve`: epochs or samples")
    add("--fused", metavar="FUSED.csv", type=Path, help="the IMU samples to draw over the epochs")
    add("-o", "--output", metavar="PICTURE", type=Path, required=True, help="a .png or .svg file")
    add("--title", metavar="TEXT", help="default: the table's file name")


def run(arguments: argparse.Namespace) -> int:
    """Write the picture, and then the summary."""
    source, kind = arguments.result, arguments.output.suffix[1:].lower()
    if kind not in _FORMATS:
        raise InputError(f"{arguments.output}: expected a name that ends in .png or .svg")
    try:
        from cwls_attitude.report.plots import picture
    except ImportError as error:
        raise InputError(f"plot needs matplotlib ({error}): pip install matplotlib") from None
    sources = [source] if arguments.fused is None else [source, arguments.fused]
    is_long = any(each.is_file() and each.stat().st_size > _LONG_BYTES for each in sources)
    with replacing(arguments.output, sources) as draft, Progress("plot", is_long) as progress:
        tables = [_read(each) for each in sources]
        if len(tables) > 1:
            _check_pair(sources, tables)
        progress.show(0.8)
        title = source.name if arguments.title is None else arguments.title
        picture.save(picture.draw(tables[0], title, *tables[1:]), draft, kind)
    say(f"{arguments.output}: {'; '.join(map(picture.summary, tables))}")
    return 0


def _read(source: Path) -> Results:
    results = read_results(source)
    if not len(results):
        raise InputError(f"{source}: holds no epochs")
    if results.incomplete:
        warn(f"{source}: the last row is cut short, and left out")
    return results


def _check_pair(sources: list[Path], tables: list[Results]) -> None:
    if tables[0].is_fused:
        raise InputError(f"{sources[0]}: holds IMU samples; with --fused, expected the epochs")
    if not tables[1].is_fused:
        raise InputError(f"{sources[1]}: holds epochs; expected the table of `solve --fused`")
    first_s, second_s = (each["gps_week"] * WEEK_S + each["gps_tow_s"] for each in tables)
    if first_s.max() < second_s.min() or second_s.max() < first_s.min():
        raise InputError(f"{sources[0]} and {sources[1]} are of different times and do not overlap")
