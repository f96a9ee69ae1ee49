"""The executables: arguments, signals and exit status. Imports wait until signals are handled."""

from __future__ import annotations

import argparse
import functools
import gc
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from cwls_attitude.gnss.errors import InputError

_SPINS = 4  # Each takes one message. All receivers repeat their orbits, and each hears them all.


def attitude_main() -> int:
    """Run the attitude node until SIGINT or SIGTERM."""
    return _run("attitude_node", _spin_attitude_node)


def receiver_main() -> int:
    """Run the receiver node until SIGINT or SIGTERM."""
    return _run("receiver_node", _spin_receiver_node)


def demo_main() -> int:
    """Run simulated receivers, and compare the node's attitude with the truth."""
    return _run("demo_node", _play_demo)


def _run(name: str, work: Callable[[threading.Event], int]) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Threads only slow small matrices down.
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        return work(stop)
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    finally:  # Ctrl-C comes from the terminal, and may come again from `ros2 launch`.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def _spin_attitude_node(stop: threading.Event) -> int:
    from cwls_attitude.ros.node import AttitudeNode
    from cwls_attitude.ros.rig_watch import WaitEnded
    from cwls_attitude.settings.config import NODE_NAME

    attitude_node = functools.partial(AttitudeNode, stop=stop)
    with suppress(WaitEnded), _running(attitude_node, NODE_NAME) as (node, executor):
        while not stop.is_set():
            executor.spin_once(timeout_sec=0 if node.serve_imu() else 0.2)
    return 0


def _spin_receiver_node(stop: threading.Event) -> int:
    from cwls_attitude.ros.receiver import ReceiverNode
    from cwls_attitude.settings.config import RECEIVER_NAME

    with _running(ReceiverNode, RECEIVER_NAME) as (node, executor):
        while not stop.is_set():
            node.pump(0.05)  # A serial port wakes far too often to run the executor each time.
            for _ in range(_SPINS):
                executor.spin_once(timeout_sec=0)
    return 0


@contextmanager
def _running(node_class: Any, node_name: str) -> Iterator[tuple[Any, Any]]:
    """Give a node made from the command line's arguments, and its executor."""
    from rclpy.executors import SingleThreadedExecutor

    from cwls_attitude.ros.interfaces import ros_context

    with ExitStack() as stack:
        with tempfile.TemporaryDirectory() as folder:
            arguments = _with_clean_files(sys.argv, Path(folder), node_name)
            context = stack.enter_context(ros_context(arguments))
        node = node_class(context=context)
        stack.callback(node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        gc.freeze()  # Or each full collection walks all that was imported, between two epochs.
        yield node, executor


def _with_clean_files(arguments: list[str], folder: Path, node_name: str) -> list[str]:
    """Put in the place of each parameter file a copy that ROS's own parser can read."""
    from cwls_attitude.settings.config import text_for_ros

    cleaned = list(arguments)
    for index, flag in enumerate(arguments[:-1]):
        if flag == "--params-file":
            copy = folder / f"{index}.yaml"
            text = text_for_ros(Path(arguments[index + 1]), node_name)
            copy.write_text(text, encoding="utf-8")
            cleaned[index + 1] = str(copy)
    return cleaned


def _play_demo(stop: threading.Event) -> int:
    from rclpy.utilities import remove_ros_args

    from cwls_attitude.ros.demo import run_demo
    from cwls_attitude.ros.rig_watch import WaitEnded

    parser = argparse.ArgumentParser(prog="demo_node", description=demo_main.__doc__)
    parser.add_argument("--config", required=True, metavar="FILE", help="the settings file")
    parser.add_argument("--duration", type=float, default=86400.0, metavar="SECONDS")
    parser.add_argument("--speed", type=float, default=1.0, metavar="FACTOR")
    parser.add_argument("--namespace", default="", help="that of the attitude node")
    parser.add_argument("--start-node", action="store_true", help="start the attitude node too")
    with suppress(WaitEnded):
        return run_demo(parser.parse_args(remove_ros_args(sys.argv)[1:]), stop)
    return 0
