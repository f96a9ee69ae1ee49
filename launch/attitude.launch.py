"""Starts the attitude node, and a receiver node for each device, or else the demo's receivers."""

import dataclasses
import re
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cwls_attitude.settings.config import NODE_NAME, RECEIVER_NAME, read_config
from cwls_attitude.settings.keys import ignored
from cwls_attitude.settings.origin import full_namespace, locate_settings

EXAMPLES = Path(__file__).parents[1] / "config"
RESPAWN_DELAY_S = 2.0
ARGUMENTS = (
    ("config", "", "The settings file, or an example's name; if not given, two_antennas."),
    ("params_file", "", "Another name for config, which wins if both are given."),
    ("namespace", "", "The namespace of the node and of its relative topics."),
    ("use_sim_time", "", "true to follow /clock; if not given, the settings file decides."),
    ("demo", "false", "true to simulate the receivers, and print the truth beside the attitude."),
    ("respawn", "false", "true to start a node again when it dies; false ends the launch."),
)
NO_SETTINGS = (
    "No settings file was given, so this is the example two_antennas. Add config:=FILE for your "
    "own rig, or demo:=true to see simulated receivers."
)


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in ARGUMENTS
    ]
    # The group keeps these defaults from a parent launch file's arguments of the same names.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_actions)])])


def _actions(context):
    given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in ARGUMENTS}
    is_demo, respawn = (IfCondition(given[name]).evaluate(context) for name in ("demo", "respawn"))
    chosen = given["config"] or given["params_file"]
    path = str(locate_settings(chosen or "two_antennas", EXAMPLES))
    namespace = full_namespace(context.launch_configurations)
    # ROS's own parser refuses much that editors write, so the node gets what our loader read.
    config = read_config(path, namespace)
    notes = [] if chosen or is_demo else [NO_SETTINGS]
    notes += [f"{path}: {ignored(config.foreign)}"] if config.foreign else []
    config = config.for_demo() if is_demo else config

    # If neither the file nor the argument names a clock, a parent's SetParameter decides.
    clock = {key: value for key, value in config.ros.items() if key == "use_sim_time"}
    if given["use_sim_time"]:
        clock["use_sim_time"] = IfCondition(given["use_sim_time"]).evaluate(context)
    common = {"package": "cwls_attitude", "namespace": given["namespace"] or None}
    common |= {"output": "screen", **_on_death(respawn)}
    origin = {"settings_file": path, "simulated_inputs": is_demo}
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


def _on_death(respawn):
    return {"respawn": True, "respawn_delay": RESPAWN_DELAY_S} if respawn else {"on_exit": _end}


def _end(event, context):
    """End the launch with a node. Only an exception gives `ros2 launch` a failing exit status."""
    if context.is_shutdown:
        return None
    if event.returncode:
        raise RuntimeError(f"{event.process_name} died; respawn:=true would start it again")
    return Shutdown(reason=f"{event.process_name} ended")
