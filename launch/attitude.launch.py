"""Starts the attitude node, and a receiver node for each device, or else the demo's receivers."""

import dataclasses
import re
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cwls_attitude.formats.config import NODE_NAME, load_config

EXAMPLE = Path(__file__).parents[1] / "config" / "two_antennas.yaml"
ARGUMENTS = (
    ("config", str(EXAMPLE), "The settings file."),
    ("namespace", "", "The namespace of the node and of its relative topics."),
    ("use_sim_time", "", "true to follow /clock; if not given, the settings file decides."),
    ("demo", "false", "true to simulate the receivers, and print the truth beside the attitude."),
)


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in ARGUMENTS
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])


def _nodes(context):
    given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in ARGUMENTS}
    path = str(Path(given["config"]).expanduser().absolute())
    # An including launch file may have pushed a namespace.
    outer = context.launch_configurations.get("ros_namespace", "")
    inner = given["namespace"]
    namespace = inner if inner.startswith("/") else f"{outer}/{inner}"
    # ROS's own parser refuses much that editors write, so the node gets what our loader read.
    config = load_config(path, namespace)
    parameters = config.to_parameters()
    if given["use_sim_time"]:
        parameters["use_sim_time"] = IfCondition(given["use_sim_time"]).evaluate(context)
    is_demo = IfCondition(given["demo"]).evaluate(context)
    parameters |= {"settings_file": path, "simulated_inputs": is_demo}
    if is_demo:  # Simulated orbits must not displace the real ones.
        parameters["ephemeris_cache"] = ""
    common = {"package": "cwls_attitude", "namespace": inner or None, "output": "screen"}
    node = Node(executable="attitude_node", name=NODE_NAME, parameters=[parameters], **common)
    if is_demo:
        arguments = ["--config", path, "--namespace", namespace.rstrip("/")]
        return [node, Node(executable="demo_node", arguments=arguments, **common)]
    clock = {"use_sim_time": parameters.get("use_sim_time", False)}
    return [node, *(_receiver(settings, clock, common) for settings in config.receivers())]


def _receiver(settings, clock, common):
    name = "cwls_receiver_" + re.sub(r"\W", "_", settings.frame_ids[0], flags=re.ASCII)
    parameters = dataclasses.asdict(settings) | clock
    return Node(executable="receiver_node", name=name, parameters=[parameters], **common)
