"""Say why the heading was lost, and what to move: one HTML page that opens offline.

It takes the inputs of `solve`. The page begins with the findings, each with its remedy.

Examples:
  cwls-attitude report rear.obs front.obs --nav nav.rnx --baseline 0.989 -o report.html
  cwls-attitude report my_bag --config rig.yaml -o report.html --json report.json
"""

from __future__ import annotations

import argparse
import contextlib
import os

from cwls_attitude.cli import options
from cwls_attitude.cli.console import Progress, say, warn
from cwls_attitude.cli.solving import open_timeline, results_of
from cwls_attitude.cli.sources.timeline import Timeline
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.report.facts import Facts
from cwls_attitude.report.logbook import Inspector
from cwls_attitude.report.page.document import headline, page_of
from cwls_attitude.settings.rig_notes import tilt_advice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_input_arguments(parser)
    options.add_rig_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="PAGE.html", required=True, help="where to write; - is stdout")
    add("--json", metavar="FILE", help="where to write the same facts for programs")
    add("--title", metavar="TEXT", help="default: the inputs' file names")
    options.add_namespace_argument(parser)
    options.add_imu_argument(parser)
    options.add_imu_rpy_argument(parser)
    options.add_estimator_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the page and the JSON, and then the findings."""
    names = _output_names(arguments)
    config = options.config_from(arguments)
    timeline = open_timeline(arguments, config)
    inspector = Inspector(config.estimator, config.fusion if timeline.imu else None)
    title = arguments.title or ", ".join(each.name or str(each) for each in arguments.inputs)
    advice = config.fusion.doubt if timeline.imu else tilt_advice(config.estimator)
    with contextlib.ExitStack() as stack:
        inputs = [*timeline.paths, arguments.config]
        files = [stack.enter_context(options.text_output(name, inputs)) for name in names]
        _inspect(timeline, inspector)
        facts = inspector.logbook.facts(title, [*filter(None, [advice]), *timeline.warnings()])
        for file, form in zip(files, (page_of, Facts.to_json), strict=False):
            file.write(form(facts))
            file.flush()  # A full disk shows while neither has replaced a file.
    lines = [f"  {each.text} {each.remedy}" for each in facts.findings] or ["Nothing to mend."]
    say("\n".join([headline(facts), *lines]))
    return 0


def _output_names(arguments: argparse.Namespace) -> list[str]:
    names = [arguments.output] if arguments.json is None else [arguments.output, arguments.json]
    places = [os.path.realpath("/dev/stdout" if name == "-" else name) for name in names]
    if len(set(places)) < len(places) and places[0] != os.devnull:
        where = "standard output" if arguments.output == "-" else arguments.output
        raise InputError(f"-o and --json would both write to {where}; name two files")
    return names


def _inspect(timeline: Timeline, inspector: Inspector) -> None:
    try:
        with Progress("report") as progress:
            for result in results_of(timeline, inspector):
                if isinstance(result, Fused):
                    inspector.logbook.add_fused(result)
                else:
                    progress.show(timeline.recording.share_read)
    finally:
        warn(*timeline.warnings())
