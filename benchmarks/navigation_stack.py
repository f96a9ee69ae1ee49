"""Drive a simulated robot through localization.launch.py, and score odometry/global.

It needs the real `ros2 launch` and robot_localization, and takes a minute a run. The robot starts
cold and parked, with exact fixes of an antenna 1.3 m from its origin, and then drives in bends.
With an IMU, all GNSS is gone for 10 s.
"""

from __future__ import annotations

import argparse
import math
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import navigation_drive as drive
from benchmarks.output import Check, exit_with, parser_for, print_checks, print_table
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.parameter_file import format_sections

_CASES = {"wheels": (True, False), "bare": (False, False), "imu": (False, True)}
_CASES["wheels+imu"] = True, True
_LATENCY_S = 0.05  # Of the receivers' messages, which are stamped at their instant.
_RECOVERY_S = 2.0  # After the outage, until positions count again.
_PATIENCE_S = 90.0
# Each figure's heading, and its target.
_TARGETS = {
    "Yaw, RMS (deg)": 0.3,
    "Position, RMS (m)": 0.1,
    "Position, largest (m)": 0.1,
    "Slide while parked (m)": 0.05,
    "Yaw in the outage, largest (deg)": 0.5,
}


def main() -> int:
    """Run each case, and print the figures and the checks."""
    parser = parser_for("navigation_stack", __doc__)
    parser.add_argument("--cases", nargs="+", choices=_CASES, default=list(_CASES))
    parser.add_argument("--filters", type=Path, help="the filters' settings (default: as shipped)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if not shutil.which("ros2"):
        raise InputError("this needs the ros2 command and robot_localization: source ROS 2 first")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A launch would inherit "ignore".
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(60 + os.getpid() % 40)
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    found = {c: figures(run(*_CASES[c], options), _CASES[c][1]) for c in options.cases}
    rows = [(case, *(f"{value:.3f}" for value in values)) for case, values in found.items()]
    print_table("odometry/global", ("Case", *_TARGETS), rows)
    checks = [
        Check(f"{case}: {name} within {limit}", f"{value:.3f}", bool(value <= limit))
        for case, values in found.items()
        for (name, limit), value in zip(_TARGETS.items(), values, strict=True)
        if not math.isnan(value)
    ]
    return print_checks(checks)


def figures(track: Floats, has_outage: bool) -> list[float]:
    """Return those of `_TARGETS`, from rows of time, east, north and yaw."""
    elapsed_s = track[:, 0]
    errors = track[:, 1:] - drive.truth(elapsed_s).T
    off_m = np.hypot(errors[:, 0], errors[:, 1])
    yaw_deg = np.abs((np.degrees(errors[:, 2]) + 180) % 360 - 180)
    first_s, last_s = drive.OUTAGE_S
    is_out = has_outage & (elapsed_s >= first_s) & (elapsed_s < last_s + _RECOVERY_S)
    is_parked = elapsed_s < drive.PARKED_S
    counts = ~is_parked & ~is_out
    return [
        math.sqrt(np.mean(yaw_deg[counts] ** 2)),
        math.sqrt(np.mean(off_m[counts] ** 2)),
        off_m[counts].max(),
        off_m[is_parked].max(),
        yaw_deg[is_out].max() if has_outage else math.nan,
    ]


def run(has_wheels: bool, has_imu: bool, options: argparse.Namespace) -> Floats:
    """Play the drive in real time, and return the filter's time, east, north and yaw."""
    from cwls_attitude.ros.interfaces import make, message_class
    from cwls_attitude.ros.orbit_publisher import OrbitPublisher
    from cwls_attitude.ros.player import standalone_node

    receivers = drive.simulator(has_imu, options.seed)
    readings = [
        *drive.gnss_readings(make, receivers),
        *(drive.imu_readings(make, receivers) if has_imu else ()),
        *(drive.wheel_readings(make, options.seed) if has_wheels else ()),
    ]
    with standalone_node("robot") as node, _launched(has_imu, options.filters) as launch:
        heard: list[Any] = []
        odometry = message_class(drive.TOPICS["odometry/wheel"])
        node.create_subscription(odometry, "odometry/global", heard.append, 100)
        orbits = OrbitPublisher(node, "gnss/ephemeris")
        for ephemeris in receivers.ephemerides:
            orbits.hold(ephemeris)
        orbits.publish_due(receivers.scenario.start, time.time_ns())
        start_ns = _play(node, launch, readings)
    if not heard:
        raise InputError("ekf_map published nothing")
    return np.array([_row(message, start_ns) for message in heard])


def _play(node: Any, launch: subprocess.Popen[bytes], readings: list[drive.Reading]) -> int:
    """Publish each reading when it is due, once all listen. Return the start on the ROS clock."""
    from rclpy.executors import SingleThreadedExecutor

    from cwls_attitude.ros.interfaces import make, message_class

    topics = {each.topic for each in readings}
    senders = {t: node.create_publisher(message_class(drive.TOPICS[t]), t, 100) for t in topics}
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    end_s = time.monotonic() + _PATIENCE_S
    while not all(sender.get_subscription_count() for sender in senders.values()):
        if launch.poll() is not None or time.monotonic() > end_s:
            raise InputError("localization.launch.py did not start; run it by hand to see why")
        time.sleep(0.1)
    start_ns = time.time_ns() + 2_000_000_000  # The nodes may learn of the match later.

    def due_s(reading: drive.Reading) -> float:
        return reading.elapsed_s + _LATENCY_S * reading.topic.startswith("gnss")

    for reading in sorted(readings, key=due_s):
        while (left_s := due_s(reading) - (time.time_ns() - start_ns) / 1e9) > 0:
            executor.spin_once(timeout_sec=left_s)
        stamp_ns = start_ns + round(reading.elapsed_s * 1e9)
        reading.message.header.stamp = messages.make_header(make, stamp_ns).stamp
        senders[reading.topic].publish(reading.message)
    return start_ns


@contextmanager
def _launched(has_imu: bool, filters: Path | None) -> Iterator[subprocess.Popen[bytes]]:
    rig = {f"{name}.position": position_m for name, position_m in drive.RIG_M.items()}
    rig |= {"antennas": list(drive.RIG_M), "tilt_sigma_deg": 5.0, "fix_topic": "gnss/rear/fix"}
    rig |= {"imu_topic": "imu/data"} if has_imu else {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.yaml").write_text(format_sections({"/**": rig}))
        command = ["ros2", "launch", "cwls_attitude", "localization.launch.py", "config:=rig.yaml"]
        command += [f"filters:={filters.absolute()}"] if filters else []
        with subprocess.Popen(command, cwd=folder, stdout=2, start_new_session=True) as launch:
            try:
                yield launch
            finally:
                if launch.poll() is None:
                    launch.send_signal(signal.SIGINT)


def _row(message: Any, start_ns: int) -> tuple[float, float, float, float]:
    place, turn = message.pose.pose.position, message.pose.pose.orientation
    elapsed_s = (messages.stamp_ns_of(message) - start_ns) / 1e9
    return elapsed_s, place.x, place.y, 2 * math.atan2(turn.z, turn.w)


if __name__ == "__main__":
    exit_with(main)
