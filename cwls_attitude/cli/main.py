"""Attitude from two to eight GNSS antennas, by constrained wrapped least squares.

Example:
  cwls-attitude solve rear.obs front.obs --nav nav.rnx --baseline 0.989 -o attitude.csv
"""

from __future__ import annotations

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from cwls_attitude.cli.console import INTERRUPTED, discard_output, say, signals_as_ctrl_c
from cwls_attitude.gnss.errors import InputError

PROGRAM = "cwls-attitude"
VERSION = "0.1.0"  # That of package.xml, which not every installation holds.

# Each is a module with `add_arguments(parser)` and `run(arguments)`; its docstring is its help.
_COMMANDS = {
    "live": "show the heading from receivers on serial ports or TCP, with no ROS",
    "solve": "compute attitude from recordings, as CSV",
    "play": "publish recordings on the antennas' ROS topics",
    "convert": "write recordings as a ROS 2 bag",
    "simulate": "make recordings of a simulated rig, with the truth",
    "info": "say what a recording or navigation file holds",
    "calibrate": "measure the antennas' positions from a recording",
    "plot": "draw a result of solve, as PNG or SVG",
    "report": "say why the heading was lost and what to move, as an HTML page",
}
_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS",
)  # fmt: skip


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for name in _THREAD_VARIABLES:  # Before NumPy loads: threads only slow small matrices down.
        os.environ.setdefault(name, "1")
    try:
        try:
            with signals_as_ctrl_c():
                return _run(list(sys.argv[1:] if argv is None else argv))
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except KeyboardInterrupt:
        say("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:  # The reader has all that it wants.
        discard_output(sys.stdout)
        return 0
    except InputError as error:
        say(f"{PROGRAM}: error: {error}")
    except MemoryError:
        say(f"{PROGRAM}: error: the memory has run out; give a shorter recording, or allow more")
    except OSError as error:
        say(f"{PROGRAM}: error: {error.filename or 'input or output'}: {error.strerror or error}")
        discard_output(sys.stdout)
    return 1


def _run(words: list[str]) -> int:
    if not words or words[0] not in _COMMANDS:
        overview = _overview()
        overview.parse_args(words[:1])
        overview.print_help(sys.stderr)
        return 2
    command = _load(words[0])
    parser = _parser(f"{PROGRAM} {words[0]}", command.__doc__)
    command.add_arguments(parser)
    return int(command.run(parser.parse_intermixed_args(words[1:])))


def _load(command: str) -> ModuleType:
    """Import a command. What that makes lives to the end, so the collector need not walk it."""
    name = f"cwls_attitude.cli.{command}"
    if name not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            importlib.import_module(name)
            gc.freeze()
        finally:
            gc.enable()
    return importlib.import_module(name)


def _overview() -> argparse.ArgumentParser:
    parser = _parser(PROGRAM, __doc__)
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _parser(name: str, description: str | None) -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    return argparse.ArgumentParser(name, description=description, formatter_class=layout)
