"""What our launch files share: their arguments, and what happens when a node dies."""

# ROS's launch is absent where the types are checked, and our folder of that name is not it.
# mypy: disable-error-code="attr-defined,import-not-found,import-untyped"

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration

from cwls_attitude.gnss.errors import InputError

_RESPAWN_DELAY_S = 2.0  # A node that dies at once must not take a whole core.

# Each argument's name, default and description.
SHARED_ARGUMENTS = (
    ("params_file", "", "Another name for config, which wins if both are given."),
    ("namespace", "", "The namespace of the nodes and of their relative topics."),
    ("use_sim_time", "", "true to follow /clock; if not given, the settings decide."),
    ("replay", "false", "true for a bag: follow /clock, and use no device, NMEA output or cache."),
    ("respawn", "false", "true to start a node again when it dies; false ends the launch."),
)


def described(
    arguments: Sequence[tuple[str, str, str]], actions: Callable[[Any, dict[str, str]], list[Any]]
) -> Any:
    """Return a launch description whose `actions` get the context and the arguments' values."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in arguments
    ]

    def act(context: Any) -> list[Any]:
        given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in arguments}
        return actions(context, given)

    # The group keeps these defaults from a parent launch file's arguments of the same names.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=act)])])


def is_on(context: Any, value: str) -> bool:
    """Read an argument's truth value as ROS does."""
    return bool(IfCondition(value).evaluate(context))


def clock_parameters(context: Any, given: Mapping[str, str]) -> dict[str, bool]:
    """Return `use_sim_time` as the arguments set it; nothing if they leave it open."""
    chosen = is_on(context, given["use_sim_time"]) if given["use_sim_time"] else None
    if not is_on(context, given["replay"]):
        return {} if chosen is None else {"use_sim_time": chosen}
    if chosen is False:
        raise InputError("replay:=true follows /clock; leave use_sim_time:=false out")
    return {"use_sim_time": True}


def node_options(context: Any, given: Mapping[str, str]) -> dict[str, Any]:
    """Return the options of every `launch_ros.actions.Node` that we start."""
    options: dict[str, Any] = {"namespace": given["namespace"] or None, "output": "screen"}
    if is_on(context, given["respawn"]):
        return options | {"respawn": True, "respawn_delay": _RESPAWN_DELAY_S}
    return options | {"on_exit": _end}


def _end(event: Any, context: Any) -> Any:
    """End the launch with a node. Only an exception gives `ros2 launch` a failing exit status."""
    if context.is_shutdown:
        return None
    if event.returncode:
        raise RuntimeError(f"{event.process_name} died; respawn:=true would start it again")
    return Shutdown(reason=f"{event.process_name} ended")
