"""What our nodes share of rclpy: a context, message classes by name, and qualities of service."""

from __future__ import annotations

import array
import functools
import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from rclpy.context import Context
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from cwls_attitude.gnss.errors import InputError

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

OBSERVATIONS_DEPTH = 1000
IMU_DEPTH = 4096  # Fast DDS holds 5000 at most, and with more depth it drops the newest.
EPHEMERIS_DEPTH = 4096  # Half a day of all systems' ephemerides.

# The nodes of `play`, `simulate --publish`, the demo and `ros2 bag play`.
PLAYER, SIMULATOR, DEMO = "cwls_player", "cwls_simulator", "cwls_demo"
PLAYERS = PLAYER, SIMULATOR, DEMO, "rosbag2_player"

_TYPE_CODES = {np.uint8: "B", np.int64: "q", np.float64: "d"}


@contextmanager
def ros_context(arguments: Sequence[str] = ()) -> Iterator[Any]:
    """Give an rclpy context of its own, which leaves signals to the caller."""
    context = Context()
    try:
        context.init(list(arguments))
    except RuntimeError as error:
        raise InputError(f"ROS could not start: {error}") from None
    try:
        yield context
    finally:
        context.try_shutdown()


@functools.cache
def message_class(type_name: str) -> Any:
    """Import a type such as `std_msgs/msg/Header`. InputError names a missing package."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        package = module.partition(".")[0]
        raise InputError(
            f"{type_name} needs the ROS package {package}: install it, source its workspace, and "
            "start the node again"
        ) from None


def make(type_name: str, **fields: Any) -> Any:
    """Build a message, for the writers in `formats.topics.messages`."""
    kind = message_class(type_name)
    for name in _numeric_sequences(kind):
        if isinstance(values := fields.get(name), np.ndarray):
            # rclpy takes an array.array as it is, but goes through anything else item by item.
            fields[name] = array.array(_TYPE_CODES[values.dtype.type], values.tobytes())
    return kind(**fields)


def best_effort(depth: int) -> Any:
    """Return the profile of a subscription that matches any publisher."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched() -> Any:
    """Return the profile with which ephemerides reach a node that starts late."""
    return QoSProfile(depth=EPHEMERIS_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def subscription_options(warn: bool) -> dict[str, Any]:
    """Return the options of a subscription whose quality of service the settings may override.

    The handlers that `warn` of a mismatch slow down every wait of the executor.
    """
    events = SubscriptionEventCallbacks(use_default_callbacks=warn)
    return {"event_callbacks": events, "qos_overriding_options": _overrides()}


def publisher_options(warn: bool) -> dict[str, Any]:
    """Return the same for a publisher."""
    events = PublisherEventCallbacks(use_default_callbacks=warn)
    return {"event_callbacks": events, "qos_overriding_options": _overrides()}


def _overrides() -> Any:
    return QoSOverridingOptions.with_default_policies()


@functools.cache
def _numeric_sequences(kind: Any) -> list[str]:
    types = kind.get_fields_and_field_types()
    return [name for name, text in types.items() if text.startswith("sequence<")]
