"""The settings as ROS parameters: declared with descriptors, and changed at run time."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.parameters import Parameter, parameters_of
from cwls_attitude.ros.rig_watch import RigWatch
from cwls_attitude.settings.config import Config, foreign_to_receiver, receiver_settings
from cwls_attitude.settings.keys import ignored
from cwls_attitude.settings.node_settings import ReceiverSettings
from cwls_attitude.settings.origin import Origin


def awaited_rig(node: Any, stop: threading.Event | None) -> RigWatch:
    """Wait for the TF frames that a node's parameters name, if any, or until `stop`."""
    watch = RigWatch(node, Config.from_parameters(_given(node)))
    watch.wait(stop)
    return watch


def declare_config(node: Any) -> Config:
    """Check the parameters given to a node, and declare every setting. InputError names a bad key.

    The node must have declared its overrides automatically: that is how unknown keys show.
    """
    config = Config.from_parameters(_given(node))
    _declare(node, [*config.entries(), *_entries(origin_of(node))])
    _log_foreign(node, config.foreign)
    return config


def origin_of(node: Any) -> Origin:
    """Return the attitude node's settings file, and whether it is an example."""
    given = _given(node)
    return Origin(**{p.name: given[p.name] for p in parameters_of(Origin) if p.name in given})


def declare_receiver_settings(node: Any) -> ReceiverSettings:
    """Do the same for a `receiver_node`."""
    settings = receiver_settings(_given(node))
    _declare(node, _entries(settings))
    _log_foreign(node, foreign_to_receiver(_given(node)))
    return settings


def follow_changes(node: Any, config: Config, apply: Callable[[Config], None]) -> None:
    """Call `apply` after each valid change of the live settings; refuse others with the cause."""
    values = {about.name: value for about, value in config.typed_in().entries()}

    def on_set(parameters: list[Any]) -> Any:
        changes = {p.name: _plain(p.value) for p in parameters if p.name in values}
        try:
            if changes:
                apply(Config.from_parameters(values | changes))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        values.update(changes)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)


def _log_foreign(node: Any, foreign: Sequence[str]) -> None:
    if foreign:
        node.get_logger().info(ignored(foreign))


def _entries(settings: object) -> list[tuple[Parameter, Any]]:
    return [(about, getattr(settings, about.name)) for about in parameters_of(settings)]


def _given(node: Any) -> dict[str, Any]:
    return {key: _plain(p.value) for key, p in node.get_parameters_by_prefix("").items()}


def _declare(node: Any, entries: Iterable[tuple[Parameter, Any]]) -> None:
    for about, value in entries:
        if node.has_parameter(about.name):
            node.undeclare_parameter(about.name)
        value = list(value) if isinstance(value, tuple) else value
        node.declare_parameter(about.name, value, _describe(about), ignore_override=True)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _describe(about: Parameter) -> Any:
    # Dynamic typing lets `ros2 param set` give 20 for 20.0; the settings check the type themselves.
    descriptor = ParameterDescriptor(
        description=about.description, read_only=not about.live, dynamic_typing=about.live
    )
    if about.limits and isinstance(about.default, float):
        low, high = map(float, about.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif about.limits and isinstance(about.default, int):
        first, last = map(int, about.limits)
        descriptor.integer_range = [IntegerRange(from_value=first, to_value=last, step=1)]
    return descriptor
