"""The arguments that several commands share, and the settings that they make."""

from __future__ import annotations

import argparse
import dataclasses
import datetime
import functools
import os
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from cwls_attitude.cli.imu_options import add_table_arguments
from cwls_attitude.cli.sources.excerpt import FORMS, parse_mark
from cwls_attitude.cli.sources.rig import with_rig_from_bags
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.formats import bags
from cwls_attitude.formats.files.output import open_output
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.parameters import parameters_of
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.settings.config import Config, load_config

if TYPE_CHECKING:
    from cwls_attitude.formats.bags.writer import BagWriter

# The flags that override a setting: its name, and what stands for the value in the help.
_FLAGS = {
    "--systems": ("systems", "GECJR"),
    "--bands": ("bands", "L1,L2,L5"),
    "--elevation-mask": ("elevation_mask_deg", "DEG"),
    "--single-epoch": ("single_epoch", None),
    "--accept-all": ("accept_all", None),
}
_FIRST_YEAR, _LAST_YEAR = 1981, 2170  # Within GPS weeks 1 to 9999, which messages can hold.


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `inputs`, `nav`, `date`, `start` and `end`."""
    parser.add_argument(
        "inputs",
        metavar="INPUT",
        nargs="+",
        type=Path,
        help="one for each antenna, in the order of `antennas`, or one bag or log with them all; "
        "for a recording in several files, a folder, a zip file or a pattern in quotes",
    )
    add_nav_arguments(
        parser, "a file of ephemerides; may be repeated (default: nav_file of the settings)"
    )
    add = functools.partial(parser.add_argument, metavar="TIME", type=parse_mark)
    add("--start", help=f"leave out what comes before: {FORMS}")
    add("--end", help="leave out what comes after, given like --start")


def add_nav_arguments(parser: argparse.ArgumentParser, nav_help: str) -> None:
    """Add `nav` (a list) and `date` (a GpsTime at noon, or None)."""
    parser.add_argument(
        "--nav", metavar="FILE", action="append", default=[], type=Path, help=nav_help
    )
    parser.add_argument(
        "--date",
        metavar="YYYY-MM-DD",
        type=_parse_date,
        help="the day on which the recording begins, if it has no week number or a wrong one",
    )


def add_rig_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the choice between `config` and `baseline`."""
    rig = parser.add_mutually_exclusive_group(required=True)
    rig.add_argument("--config", metavar="FILE", type=Path, help="the rig's settings file")
    rig.add_argument(
        "--baseline",
        metavar="METRES",
        type=float,
        help="two antennas, the second so far ahead of the first",
    )


def add_estimator_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that override the settings file. Their help and defaults are the settings'."""
    group = parser.add_argument_group("overrides of the settings file")
    settings = {about.name: about for about in parameters_of(Settings)}
    for flag, (name, metavar) in _FLAGS.items():
        default, text = settings[name].default, settings[name].description.replace("%", "%%")
        if isinstance(default, bool):
            group.add_argument(flag, dest=name, action="store_const", const=True, help=text)
        else:
            kind = float if isinstance(default, float) else str
            text += f" Default: {','.join(default) if isinstance(default, tuple) else default}."
            group.add_argument(flag, dest=name, metavar=metavar, type=kind, help=text)


def add_imu_argument(parser: argparse.ArgumentParser) -> None:
    """Add `imu` (or None), and the flags that describe it."""
    parser.add_argument(
        "--imu",
        metavar="FILE",
        type=Path,
        help="a table of IMU samples, such as CSV (default: a bag's imu_topic)",
    )
    add_table_arguments(parser)


def add_imu_rpy_argument(parser: argparse.ArgumentParser) -> None:
    """Add `imu_rpy_deg` (or None), which overrides the settings file."""
    about = next(each for each in parameters_of(FusionSettings) if each.name == "imu_rpy_deg")
    text = f"{about.description} In degrees; overrides imu_rpy_deg."
    parser.add_argument(
        "--imu-rpy", dest=about.name, metavar=("R", "P", "Y"), nargs=3, type=float, help=text
    )


def add_bag_arguments(parser: argparse.ArgumentParser, storage_help: str) -> None:
    """Add `storage` (or None) and `namespace`."""
    parser.add_argument("--storage", choices=bags.STORAGES, help=storage_help)
    add_namespace_argument(parser)


def add_namespace_argument(parser: argparse.ArgumentParser) -> None:
    """Add `namespace`."""
    parser.add_argument(
        "--namespace", default="", metavar="NS", help="that of the attitude node, for the topics"
    )


def text_output(name: str, inputs: Iterable[Path | None]) -> AbstractContextManager[TextIO]:
    """Open a text file that replaces none of the inputs, or standard output for `-`."""
    if name != "-":
        return open_output(name, inputs)
    if sys.stdout is None:
        raise InputError("standard output is closed; name a file with -o")
    return nullcontext(sys.stdout)


def folder_of_output(name: str) -> Path:
    """Return where a `text_output` will lie. For a stream, the working folder is the best guess."""
    is_stream = name in ("-", "/dev/stdout") or (os.path.exists(name) and not os.path.isfile(name))
    return Path() if is_stream else Path(name).parent


def bag_from(
    arguments: argparse.Namespace, inputs: Iterable[Path | None] = ()
) -> AbstractContextManager[BagWriter]:
    """Create the bag `output`, which replaces neither the inputs nor the settings file."""
    if arguments.output == "-":
        raise InputError("a bag cannot go to standard output; name it with -o")
    with bags.needing_rosbags(arguments.output):
        from cwls_attitude.formats.bags.writer import create_bag
    kept = [*inputs, arguments.config]
    return create_bag(arguments.output, arguments.storage, kept, arguments.namespace)


def settings_file_from(arguments: argparse.Namespace) -> Config:
    """Return the settings of `--config`. Their TF frames come from a bag among the inputs."""
    namespace, inputs = getattr(arguments, "namespace", ""), getattr(arguments, "inputs", ())
    place = functools.partial(with_rig_from_bags, inputs=inputs, namespace=namespace)
    return load_config(arguments.config, namespace, place if inputs else None)


def config_from(arguments: argparse.Namespace) -> Config:
    """Return the settings of `--config` or `--baseline`, with the flags given laid over them."""
    if arguments.config is not None:
        config = settings_file_from(arguments)
    else:
        config = Config.for_settings(Settings.for_baseline(arguments.baseline))
    given = vars(arguments)
    if rpy_deg := given.get("imu_rpy_deg"):
        fusion = dataclasses.replace(config.fusion, imu_rpy_deg=tuple(rpy_deg))
        config = dataclasses.replace(config.typed_in(), fusion=fusion)
    flags = {name: given[name] for name, _ in _FLAGS.values() if given.get(name) is not None}
    return dataclasses.replace(config, estimator=dataclasses.replace(config.estimator, **flags))


def _parse_date(text: str) -> GpsTime:
    """Return noon of a day written as YYYY-MM-DD; for argparse's `type`."""
    try:
        day = datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected YYYY-MM-DD, got {text!r}") from None
    if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
        raise argparse.ArgumentTypeError(
            f"expected a year from {_FIRST_YEAR} to {_LAST_YEAR}, got {text!r}"
        )
    return GpsTime.from_calendar(day.year, day.month, day.day, 12)
