"""An example: the attitude node, and robot_localization's nodes that fuse its heading."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cwls_attitude.settings.config import read_config
from cwls_attitude.settings.origin import full_namespace, locate_settings

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "config"
ARGUMENTS = (
    ("config", "", "The rig's settings file, or an example's name; if not given, ground_vehicle."),
    ("params_file", "", "Another name for config, which wins if both are given."),
    ("filters", "", "The filters' settings; if not given, the example with or without an IMU."),
    ("fix_topic", "", "The NavSatFix to fuse; if not given, the first device's, or else gps/fix."),
    ("namespace", "", "The namespace of all nodes and of their relative topics."),
    ("use_sim_time", "", "true to follow /clock; if not given, the settings files decide."),
)
# Each node's name and executable, and the topic that stands for its odometry/filtered.
FILTERS = (
    ("ekf_odom", "ekf_node", "odometry/local"),
    ("ekf_map", "ekf_node", "odometry/global"),
    ("navsat_transform", "navsat_transform_node", "odometry/global"),
)


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in ARGUMENTS
    ]
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_actions)])])


def _actions(context):
    given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in ARGUMENTS}
    path = locate_settings(given["config"] or given["params_file"] or "ground_vehicle", EXAMPLES)
    config = read_config(path, full_namespace(context.launch_configurations))
    common = {"namespace": given["namespace"] or None, "output": "screen"}
    fix_topic, transforms = given["fix_topic"] or "gps/fix", []
    holder = next((source for source in config.inputs if source.device), None)
    if holder and given["fix_topic"] in ("", holder.fix_topic):
        fix_topic, transforms = holder.fix_topic, [_antenna_transform(config, holder, common)]
    example = f"robot_localization{'_imu' if config.node.imu_topic else ''}.yaml"
    inputs = {"imu": "cwls_attitude/imu", "gps/fix": fix_topic}
    parameters = [given["filters"] or str(EXAMPLES / example)]
    if given["use_sim_time"]:
        parameters.append({"use_sim_time": IfCondition(given["use_sim_time"]).evaluate(context)})
    filters = [_filter(*each, inputs, parameters=parameters, **common) for each in FILTERS]
    source = PythonLaunchDescriptionSource(str(HERE / "attitude.launch.py"))
    attitude = IncludeLaunchDescription(source, launch_arguments=[("config", str(path))])
    return [*filters, *transforms, attitude]


def _filter(name, executable, odometry, inputs, **options):
    topics = {"odometry/filtered": odometry, **inputs}
    return Node(
        package="robot_localization",
        executable=executable,
        name=name,
        remappings=list(topics.items()),
        **options,
    )


def _antenna_transform(config, source, common):
    """Say where the fix's frame is, so that navsat_transform can take the lever arm out."""
    position_m = config.estimator.antennas[config.inputs.index(source)].position_m
    arguments = ["--frame-id", config.node.frame_id, "--child-frame-id", source.name]
    for axis, offset_m in zip("xyz", position_m, strict=True):
        arguments += [f"--{axis}", str(offset_m)]
    return Node(
        package="tf2_ros",
        executable="static_transform_publisher",
        name="cwls_antenna_transform",
        arguments=arguments,
        **common,
    )
