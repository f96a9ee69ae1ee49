"""Starts the attitude node, and a receiver node for each device, or else the demo's receivers."""

import dataclasses
import re
from pathlib import Path

from launch.actions import LogInfo
from launch_ros.actions import Node

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.ros import launching
from cwls_attitude.settings.config import NODE_NAME, RECEIVER_NAME, read_config
from cwls_attitude.settings.keys import ignored
from cwls_attitude.settings.origin import full_namespace, locate_settings

EXAMPLES = Path(__file__).parents[1] / "config"
ARGUMENTS = (
    ("config", "", "The settings file, or an example's name; if not given, two_antennas."),
    ("demo", "false", "true to simulate the receivers, and print the truth beside the attitude."),
    *launching.SHARED_ARGUMENTS,
)
NO_SETTINGS = (
    "No settings file was given, so this is the example two_antennas. Add config:=FILE for your "
    "own rig, or demo:=true to see simulated receivers."
)


def generate_launch_description():
    return launching.described(ARGUMENTS, _actions)


def _actions(context, given):
    is_demo, is_replay = (launching.is_on(context, given[name]) for name in ("demo", "replay"))
    if is_demo and is_replay:
        raise InputError("demo:=true and replay:=true would both feed the node; give one of them")
    chosen = given["config"] or given["params_file"]
    path = str(locate_settings(chosen or "two_antennas", EXAMPLES))
    namespace = full_namespace(context.launch_configurations)
    # ROS's own parser refuses much that editors write, so the node gets what our loader read.
    config = read_config(path, namespace)
    notes = [] if chosen or is_demo else [NO_SETTINGS]
    notes += [f"{path}: {ignored(config.foreign)}"] if config.foreign else []
    config = config.for_demo() if is_demo else config.for_replay() if is_replay else config

    # If neither the file nor an argument names a clock, a parent's SetParameter decides.
    clock = {key: value for key, value in config.ros.items() if key == "use_sim_time"}
    clock |= launching.clock_parameters(context, given)
    common = {"package": "cwls_attitude", **launching.node_options(context, given)}
    origin = {"settings_file": path, "simulated_inputs": is_demo, "replayed_inputs": is_replay}
    parameters = config.to_parameters() | origin | clock
    nodes = [Node(executable="attitude_node", name=NODE_NAME, parameters=[parameters], **common)]
    if is_demo:
        arguments = ["--config", path, "--namespace", namespace]
        nodes.append(Node(executable="demo_node", arguments=arguments, **common))
    nodes += [_receiver(settings, clock, common) for settings in config.receivers()]
    return [*(LogInfo(msg=note) for note in notes), *nodes]


def _receiver(settings, clock, common):
    name = f"{RECEIVER_NAME}_" + re.sub(r"\W", "_", settings.frame_ids[0], flags=re.ASCII)
    parameters = dataclasses.asdict(settings) | clock
    return Node(executable="receiver_node", name=name, parameters=[parameters], **common)
