"""Draw a result of `solve`: heading, pitch, roll, their sigmas, status and satellites over time.

Examples:
  cwls-attitude plot attitude.csv -o attitude.png
  cwls-attitude plot attitude.csv --fused fused.csv -o drive.png
  cwls-attitude plot attitude.mcap -o attitude.svg
"""

from __future__ import annotations

import argparse
from pathlib import Path

from cwls_attitude.cli.console import Progress, say, warn
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.results import is_bag, read_result_bag
from cwls_attitude.formats.files.output import replacing
from cwls_attitude.formats.results import Results, read_results
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import WEEK_S

_FORMATS = ("png", "svg")
_LONG_BYTES = 2_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("result", metavar="RESULT", type=Path, help="a table of epochs or samples, or a bag")
    add("--fused", metavar="FUSED.csv", type=Path, help="the IMU samples to draw over the epochs")
    add("-o", "--output", metavar="PICTURE", type=Path, required=True, help="a .png or .svg file")
    add("--title", metavar="TEXT", help="default: the result's file name")
    add("--topic", default="", help="a bag's ~/solution topic, if it holds several")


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
        tables = _read_bag(source, arguments.topic) if is_bag(source) else [_read(source)]
        if arguments.fused is not None:  # It takes the place of a bag's own samples.
            tables[1:] = [_read(arguments.fused)]
            _check_pair(sources, tables)
        progress.show(0.8)
        title = source.name if arguments.title is None else arguments.title
        picture.save(picture.draw(tables[0], title, *tables[1:]), draft, kind)
    say(f"{arguments.output}: {'; '.join(map(picture.summary, tables))}")
    return 0


def _read_bag(source: Path, topic: str) -> list[Results]:
    reading = BagReading(source)
    tables = read_result_bag(reading, topic)
    if not len(tables[0]):
        raise reading.error("holds no epochs" + reading.skipped_text())
    warn(*reading.warnings())
    return tables


def _read(source: Path) -> Results:
    if is_bag(source):
        raise InputError(f"{source}: is a bag; give it as RESULT, and its ~/fused is drawn too")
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
