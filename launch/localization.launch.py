"""An example: the attitude node, and robot_localization's nodes that fuse its outputs."""

import shlex
import sys
from pathlib import Path

from launch.actions import IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.ros import launching
from cwls_attitude.settings.config import NODE_NAME, read_config
from cwls_attitude.settings.origin import full_namespace, locate_settings

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "config"
ARGUMENTS = (
    ("config", "", "The rig's settings file, or an example's name; if not given, ground_vehicle."),
    ("filters", "", "The filters' settings; if not given, the example with or without an IMU."),
    (
        "fix_topic",
        "",
        "The NavSatFix to fuse; if not given, the attitude node's where it has the receiver's "
        "position, or else gps/fix.",
    ),
    *launching.SHARED_ARGUMENTS,
)
# navsat_transform ties the map to the first position that it gets. Before there is a heading, that
# is the antenna's, and the robot would later slide by the lever arm.
AFTER_FIRST_HEADING = shlex.join([sys.executable, str(HERE / "after_first_heading.py")])
# Each node's name and executable, the topic that stands for its odometry/filtered, and its prefix.
FILTERS = (
    ("ekf_odom", "ekf_node", "odometry/local", None),
    ("ekf_map", "ekf_node", "odometry/global", None),
    ("navsat_transform", "navsat_transform_node", "odometry/global", AFTER_FIRST_HEADING),
)


def generate_launch_description():
    return launching.described(ARGUMENTS, _actions)


def _actions(context, given):
    path = locate_settings(given["config"] or given["params_file"] or "ground_vehicle", EXAMPLES)
    config = read_config(path, full_namespace(context.launch_configurations))
    if config.node.odometry_tf:
        raise InputError(f"{path}: odometry_tf: the filters publish that transform; switch it off")
    options = launching.node_options(context, given)
    holder = next((source for source in config.inputs if source.device), None)
    fix_topic = given["fix_topic"] or _default_fix_topic(config, holder)
    inputs = {"imu": f"{NODE_NAME}/imu", "gps/fix": fix_topic}
    clock = launching.clock_parameters(context, given)
    parameters = [_filter_settings(given["filters"], config), *filter(None, [clock])]
    nodes = [_filter(*each, inputs, parameters=parameters, **options) for each in FILTERS]
    if holder and given["fix_topic"] in ("", holder.fix_topic):
        nodes += _antenna_transform(config, holder, options)
    source = PythonLaunchDescriptionSource(str(HERE / "attitude.launch.py"))
    attitude = IncludeLaunchDescription(source, launch_arguments=[("config", str(path))])
    return [LogInfo(msg=f"The filters take the position from {fix_topic}."), attitude, *nodes]


def _default_fix_topic(config, holder):
    if config.node.fix_topic or config.inputs[0].device:
        return f"{NODE_NAME}/fix"
    return holder.fix_topic if holder else "gps/fix"


def _filter_settings(given, config):
    if not given:
        return str(EXAMPLES / f"robot_localization{'_imu' if config.node.imu_topic else ''}.yaml")
    if not Path(given).is_file():  # ROS would only warn, and run the filters with no input.
        raise InputError(f"filters: {given}: no such file")
    return given


def _filter(name, executable, odometry, prefix, inputs, **options):
    topics = {"odometry/filtered": odometry, **inputs}
    return Node(
        package="robot_localization",
        executable=executable,
        name=name,
        remappings=list(topics.items()),
        exec_name=name,
        prefix=prefix,
        **options,
    )


def _antenna_transform(config, source, options):
    """Say where the frame of the receiver's own fix is, unless the robot's TF has it already."""
    parent = config.frames.of_antenna(source.name).frame
    if source.name in (parent.removeprefix("/"), config.node.frame_id):
        return []
    arguments = ["--frame-id", parent or config.node.frame_id, "--child-frame-id", source.name]
    if not parent:
        position_m = config.estimator.antennas[config.inputs.index(source)].position_m
        for axis, offset_m in zip("xyz", position_m, strict=True):
            arguments += [f"--{axis}", str(offset_m)]
    publisher = {"package": "tf2_ros", "executable": "static_transform_publisher"}
    return [Node(name="cwls_antenna_transform", arguments=arguments, **publisher, **options)]
