"""Simulate receivers and an IMU on a moving rig, as files or a bag with the truth, or on topics.

Example:
  cwls-attitude simulate --baseline 1 --motion turning --duration 120 -o run
  cwls-attitude solve run/rear.obs run/front.obs --nav run/nav.rnx --config run/rig.yaml
"""

from __future__ import annotations

import argparse
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cwls_attitude.cli.console import Progress, interruption, say
from cwls_attitude.cli.options import add_bag_arguments, add_rig_arguments, bag_from, config_from
from cwls_attitude.cli.simulate_options import add_scenario_arguments, imu_from, scenario_from
from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.formats.bags import storage_for
from cwls_attitude.formats.bags.recorders import InputRecorder
from cwls_attitude.formats.files.output import open_output, refuse_overwriting
from cwls_attitude.formats.imu_table import write_imu_table
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.imu_topic import imu_topic_of
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.settings.config import Config, format_config
from cwls_attitude.sim import Imu, SimulatedEpoch, Simulator

if TYPE_CHECKING:
    from cwls_attitude.formats.bags.writer import BagWriter

_TRUTH_TOPIC = "truth/orientation"
_TRUTH_HEADER = "gps_week,gps_tow_s,qx,qy,qz,qw,roll_deg,pitch_deg,yaw_deg,heading_deg\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_rig_arguments(parser)
    output = parser.add_mutually_exclusive_group(required=True).add_argument
    about = "write RINEX, truth.csv and rig.yaml here; a name in .mcap or .db3 makes a bag"
    output("-o", "--output", metavar="FOLDER", help=about)
    output("--publish", action="store_true", help="publish on the node's input topics (needs ROS)")
    add = parser.add_argument
    add("--speed", type=float, default=1.0, metavar="FACTOR", help="of publishing (default: 1)")
    add_bag_arguments(parser, "make the folder a bag in this storage")
    add_scenario_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run the command and return its exit status."""
    # Only the rig: here, the flags for systems, bands and mask describe the receivers.
    rig = {name: getattr(arguments, name) for name in ("config", "baseline", "namespace")}
    config = config_from(argparse.Namespace(**rig))
    simulator = Simulator(config.estimator.positions_body_m, scenario_from(arguments))
    if imu := imu_from(arguments, config):
        config = _with_imu(config, imu)
    if arguments.publish:
        _publish(arguments, config, simulator, imu)
    elif storage_for(arguments.output, arguments.storage):
        _write_bag(arguments, config, simulator, imu)
        held = f"the IMU on {config.node.imu_topic} and the truth" if imu else "the truth"
        say(f"{len(simulator)} epochs in {arguments.output}, with {held} on {_TRUTH_TOPIC}")
    else:
        names = _write_folder(Path(arguments.output), config, simulator, imu, arguments.config)
        say(f"{len(simulator)} epochs in {arguments.output}: {', '.join(names)}")
    return 0


def _with_imu(config: Config, imu: Imu) -> Config:
    """Return the settings that suit this IMU."""
    node = replace(config.node, imu_topic=imu_topic_of(config))
    return replace(config, node=node, fusion=replace(config.fusion, imu_rpy_deg=imu.rpy_deg))


def _publish(
    arguments: argparse.Namespace, config: Config, simulator: Simulator, imu: Imu | None
) -> None:
    if not 0 < arguments.speed < math.inf:
        raise InputError(f"--speed: expected a factor above 0, got {arguments.speed:g}")
    try:
        from cwls_attitude.ros.interfaces import SIMULATOR
        from cwls_attitude.ros.player import Player, standalone_node
    except ImportError as error:
        raise InputError(f"--publish needs ROS 2 and the built package: {error}") from None
    say(f"Waiting for a subscriber to {', '.join(source.topic for source in config.inputs)}")
    inputs = (
        item if isinstance(item, ImuSample) else item.observations
        for item in simulator.measurements(imu)
    )
    with standalone_node(SIMULATOR, arguments.namespace) as node:
        player = Player(node, config, arguments.speed)
        player.wait_for_subscriber()
        count = player.play(itertools.chain(simulator.ephemerides, inputs))
    say(f"Published {count} epochs.")


def _write_bag(
    arguments: argparse.Namespace, config: Config, simulator: Simulator, imu: Imu | None
) -> None:
    start, duration_s = simulator.scenario.start, simulator.scenario.duration_s
    with interruption() as stop, bag_from(arguments) as bag, Progress("simulate") as progress:
        recorder = InputRecorder(bag, config)
        bag.advertise(_TRUTH_TOPIC, messages.ORIENTATION)
        for ephemeris in simulator.ephemerides:
            recorder.add_ephemeris(ephemeris)
        for item in simulator.measurements(imu):
            if isinstance(item, SimulatedEpoch):
                recorder.add_epoch(item.observations)
                _write_truth(bag, item, config.node.frame_id)
                progress.show((item.time - start) / duration_s)
            elif imu:
                recorder.add_sample(item, received_ns=imu.true_ns(item))
            if stop.is_set():
                raise KeyboardInterrupt
        recorder.finish()


def _write_truth(bag: BagWriter, epoch: SimulatedEpoch, frame_id: str) -> None:
    time_ns, truth = epoch.time.to_unix_ns(), Attitude(epoch.enu_from_body, np.zeros((3, 3)))
    header = messages.make_header(bag.make, time_ns, frame_id)
    bag.write(_TRUTH_TOPIC, time_ns, messages.make_orientation(bag.make, header, truth))


def _write_folder(
    folder: Path, config: Config, simulator: Simulator, imu: Imu | None, settings_file: Path | None
) -> list[str]:
    """Write a run's files and return their names."""
    antennas = [antenna.name for antenna in config.estimator.antennas]
    names = [
        *_file_names(antennas),
        "nav.rnx",
        *(["imu.csv"] if imu else []),
        "truth.csv",
        "rig.yaml",
    ]
    for name in names:
        refuse_overwriting(folder / name, [settings_file])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    for index, antenna in enumerate(antennas):
        epochs = _observations(simulator, index)
        write_observations(folder / names[index], epochs, antenna, simulator.site_ecef_m)
    write_ephemerides(folder / "nav.rnx", simulator.ephemerides)
    if imu:
        with open_output(folder / "imu.csv") as file:
            write_imu_table(file, simulator.imu_samples(imu))
    with open_output(folder / "truth.csv") as file:
        file.writelines(_truth_lines(simulator))
    config = replace(config, node=replace(config.node, nav_file=str(folder / "nav.rnx")))
    with open_output(folder / "rig.yaml") as file:
        file.write(format_config(config, folder))
    return names


def _file_names(antennas: list[str]) -> list[str]:
    """Name each file after its antenna, or number them if those names cannot serve."""
    is_distinct = len({name.lower() for name in antennas}) == len(antennas)
    if is_distinct and all(re.fullmatch(r"\w[\w-]{0,63}", name) for name in antennas):
        return [f"{name}.obs" for name in antennas]
    return [f"antenna{number}.obs" for number in range(1, len(antennas) + 1)]


def _observations(simulator: Simulator, antenna: int) -> Iterator[Observations]:
    with Progress(f"Antenna {antenna + 1}") as progress:
        for index, epoch in enumerate(simulator.epochs()):
            progress.show(index / len(simulator))
            if observations := epoch.observations[antenna]:
                yield observations


def _truth_lines(simulator: Simulator) -> Iterator[str]:
    yield _TRUTH_HEADER
    for time, _, enu_from_body in simulator.epochs():
        attitude = Attitude(enu_from_body, 0 * enu_from_body)
        angles_deg = [*map(math.degrees, attitude.roll_pitch_yaw_rad), attitude.heading_deg]
        cells = [f"{part:.9f}" for part in attitude.quaternion_xyzw]
        cells += [f"{angle:.6f}" for angle in angles_deg]
        yield f"{time.week},{time.tow_s:.3f},{','.join(cells)}\n"
