"""An example: the attitude node, and robot_localization's nodes that fuse its heading."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

HERE = Path(__file__).parent
ARGUMENTS = (
    ("config", str(HERE.parent / "config" / "ground_vehicle.yaml"), "The rig's settings file."),
    ("filters", str(HERE.parent / "config" / "robot_localization.yaml"), "The filters' settings."),
    ("namespace", "", "The namespace of all nodes and of their relative topics."),
    ("use_sim_time", "false", "true to follow /clock."),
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
    clock = {"use_sim_time": LaunchConfiguration("use_sim_time")}
    filters = [
        Node(
            package="robot_localization",
            executable=executable,
            name=name,
            namespace=LaunchConfiguration("namespace"),
            parameters=[LaunchConfiguration("filters"), clock],
            remappings=[("odometry/filtered", odometry), ("imu", "cwls_attitude/imu")],
            output="screen",
        )
        for name, executable, odometry in FILTERS
    ]
    attitude = PythonLaunchDescriptionSource(str(HERE / "attitude.launch.py"))
    return LaunchDescription([*declared, *filters, IncludeLaunchDescription(attitude)])
