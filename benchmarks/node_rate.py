"""The node's delay at 50 Hz, with four tumbling antennas and 40 satellites on two bands.

The node is pinned to one core, and this program to the others. The delay runs from publishing an
epoch's last message until its ~/solution, which the node publishes last, is back here over DDS.
All three outputs have a subscriber. The first seconds, in which the node warms up, are left out.

With --imu the rig drives at 10 Hz with two antennas, and has an IMU of 200 Hz. ~/fused then has a
subscriber too, and the node must need less than half of its core. With --fused-rate it must take no
more processor time than a bare rclpy node, which passes the same samples on, meanwhile and on the
same core.

With --pose a second node runs meanwhile on that core, and hears the same. It also gets a fix for
each epoch, and has subscribers to ~/fix and ~/odometry. With --sentences both send NMEA to this
computer, the second these sentences. That may add a fifth to the processor time.

Examples:
  tools/run python -m benchmarks.node_rate --seconds 30
  tools/run python -m benchmarks.node_rate --imu
  tools/run python -m benchmarks.node_rate --imu --fused-rate 50
  tools/run python -m benchmarks.node_rate --imu --pose
"""

from __future__ import annotations

import argparse
import contextlib
import os
import socket
import struct
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.node_process import NodeProcess, running_node
from benchmarks.output import (
    Check,
    exit_with,
    machine,
    parser_for,
    positive,
    print_checks,
    print_table,
)
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.formats.positions.fix import Quality, ReceiverFix
from cwls_attitude.formats.positions.message import NAV_SAT_FIX, make_fix
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.odometry import ODOMETRY_TYPE
from cwls_attitude.formats.topics.result_topics import FIX, ResultTopics
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.settings.config import NODE_NAME, Config
from cwls_attitude.settings.node_settings import NMEA_SENTENCES
from cwls_attitude.sim import MOTIONS, Imu, Scenario, Simulator

POSITIONS_M = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.1, 0.8, 0.05), (0.9, 0.7, -0.1))
_WARM_UP_S = 2
_MAX_DELAY_S = 0.1  # A node that falls behind passes this within seconds.
_MAX_LOAD_WITH_IMU = 0.5
_IMU_TOPIC, _PASSED_TOPIC = "imu/data_raw", "passed_on"
_BARE_NODE = f"""
import sys, rclpy, rclpy.qos, sensor_msgs.msg
rclpy.init(args=["--ros-args", *sys.argv[-2:]])
node, kind = rclpy.create_node("bare"), sensor_msgs.msg.Imu
publish = node.create_publisher(kind, "{NODE_NAME}/{_PASSED_TOPIC}", 100).publish
node.create_subscription(kind, "{_IMU_TOPIC}", publish, 100)
rclpy.spin(node)
"""
_POSED, _FIX_TOPIC, _MAX_POSE_RATIO = "posed", "driver/fix", 1.2
_ANY_FIX = ReceiverFix(Quality.GROUND_BASED, 22.3, 114.2, 50.0, (0.01, 0.01, 0.02))
_POSED_NODE = f"""
import sys, cwls_attitude.ros.main
sys.argv += ["-r", "__node:={_POSED}"]
sys.exit(cwls_attitude.ros.main.attitude_main())
"""


class Run(NamedTuple):
    """The measured epochs' delays, NaN where no solution came, and what they cost and gave."""

    delays_s: Floats
    cpu_s: float
    fixed: int
    sample_delays_s: Floats
    rival_cpu_s: float


class Wire(NamedTuple):
    """An epoch's or a sample's serialized messages, for as many of the publishers from `first`."""

    stamp_ns: int
    first: int
    data: list[bytes]


def main() -> int:
    parser = parser_for("node_rate", __doc__)
    parser.add_argument("--seconds", type=positive, default=30, help="how long to measure")
    parser.add_argument("--rate", type=positive, metavar="HZ", help="default: 50; 10 with --imu")
    parser.add_argument(
        "--antennas", type=int, choices=range(2, 5), help="default: 4; 2 with --imu"
    )
    parser.add_argument("--imu", type=positive, nargs="?", const=200, default=0, metavar="HZ")
    parser.add_argument("--fused-rate", type=positive, default=0, metavar="HZ")
    parser.add_argument("--pose", action="store_true", help="measure the pose's outputs")
    parser.add_argument("--sentences", nargs="+", choices=NMEA_SENTENCES, metavar="NAME")
    parser.add_argument("--satellites", type=positive, default=40)
    options = parser.parse_args()
    if options.fused_rate and not options.imu:
        raise InputError("--fused-rate needs --imu")
    if options.sentences and not options.pose:
        raise InputError("--sentences needs --pose")
    options.rate = options.rate or (10 if options.imu else 50)
    options.antennas = options.antennas or (2 if options.imu else 4)

    positions_m = POSITIONS_M[: options.antennas]
    settings = Settings(
        tuple(Antenna(f"a{index}", each) for index, each in enumerate(positions_m)),
        elevation_mask_deg=5.0,
    )
    scenario = Scenario(
        duration_s=_WARM_UP_S + options.seconds,
        rate_hz=options.rate,
        satellites=options.satellites,
        elevation_mask_deg=6.0,
        motion=MOTIONS["driving" if options.imu else "tumbling"],
    )
    simulator = Simulator(positions_m, scenario)
    epochs = [each.observations for each in simulator.epochs()]
    *others, core = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [core])
    alone_s, satellites = _estimator_alone(settings, simulator, epochs, _WARM_UP_S * options.rate)
    os.sched_setaffinity(0, others or [core])
    config = Config.for_settings(settings)
    node_settings = replace(config.node, stamp="input", imu_topic=_IMU_TOPIC if options.imu else "")
    config = replace(config, node=replace(node_settings, fused_rate_hz=options.fused_rate))
    samples = simulator.imu_samples(Imu(rate_hz=options.imu)) if options.imu else ()
    wires = _serialized(epochs, samples, options.pose)
    with socket.socket(type=socket.SOCK_DGRAM) as plotter:
        plotter.bind(("127.0.0.1", 0))
        target = f"udp://127.0.0.1:{plotter.getsockname()[1]}" if options.sentences else ""
        config = replace(config, node=replace(config.node, nmea_output=target))
        with running_node(config, core) as node, _rival(options, config, core) as rival:
            run = _play(node, rival, config, simulator, wires, options.pose)
    return _report(options, run, alone_s, satellites)


def _rival(
    options: argparse.Namespace, config: Config, core: int
) -> contextlib.AbstractContextManager[NodeProcess | None]:
    """Start the node whose processor time is compared, if there is one."""
    if options.pose:
        sentences = options.sentences or config.node.nmea_sentences
        posed = replace(config.node, fix_topic=_FIX_TOPIC, nmea_sentences=sentences)
        return running_node(replace(config, node=posed), core, _POSED_NODE)
    return (
        running_node(config, core, _BARE_NODE) if options.fused_rate else contextlib.nullcontext()
    )


def _estimator_alone(
    settings: Settings, simulator: Simulator, epochs: list[Epoch], warm_up: int
) -> tuple[float, int]:
    """Return the processor time of an epoch without ROS, and the satellites used."""
    estimator = Estimator(settings, Orbits(simulator.ephemerides))
    for epoch in epochs[:warm_up]:
        estimator.process(epoch)
    start_s = time.process_time()
    satellites = [estimator.process(epoch).satellites for epoch in epochs[warm_up:]]
    return (time.process_time() - start_s) / len(satellites), round(np.median(satellites))


def _serialized(epochs: list[Epoch], samples: Iterable[ImuSample], with_fixes: bool) -> list[Wire]:
    """Return all that is to be sent, in the order of its stamps, which are GNSS time as UTC."""
    from rclpy.serialization import serialize_message

    from cwls_attitude.ros.interfaces import make

    wires = []
    for sample in samples:
        message = messages.make_raw_imu(make, messages.make_header(make, sample.time_ns), sample)
        wires.append(
            Wire(sample.time_ns, len(epochs[0]) + with_fixes, [serialize_message(message)])
        )
    for epoch in epochs:
        present = [seen for seen in epoch if seen is not None]
        header = messages.make_header(make, stamp_ns := present[0].time.to_unix_ns())
        made = [messages.make_observations(make, header, seen) for seen in present]
        made += [make_fix(make, header, _ANY_FIX)] * with_fixes
        wires.append(Wire(stamp_ns, 0, list(map(serialize_message, made))))
    return sorted(wires, key=lambda wire: wire.stamp_ns)


def _play(
    node: NodeProcess,
    rival: NodeProcess | None,
    config: Config,
    simulator: Simulator,
    wires: list[Wire],
    with_pose: bool,
) -> Run:
    solved_s = _subscribe(node, messages.SOLUTION, "solution")
    fixed_s = _subscribe(node, messages.IMU, "imu")
    _subscribe(node, messages.ORIENTATION, "orientation")
    fused_s = _subscribe(node, messages.IMU, "fused")
    if with_pose:
        for topic, type_name in (ResultTopics(dict, config).types | {FIX: NAV_SAT_FIX}).items():
            _subscribe(node, type_name, topic.removeprefix("~/"), _POSED)
        rivals_s = _subscribe(node, ODOMETRY_TYPE, "odometry", _POSED)
    else:
        rivals_s = _subscribe(node, messages.IMU, _PASSED_TOPIC)
    publishers = _connect(node, config, simulator, with_pose)
    epochs_s: dict[int, float] = {}
    samples_s: dict[int, float] = {}
    start_s, cpu_s, rival_s = time.perf_counter(), None, 0.0
    for stamp_ns, first, data in wires:
        elapsed_s = (stamp_ns - wires[0].stamp_ns) / 1e9
        node.listen(start_s + elapsed_s - time.perf_counter())
        if cpu_s is None and elapsed_s > _WARM_UP_S - 0.001:
            cpu_s, rival_s = node.cpu_s(), rival.cpu_s() if rival else 0.0
        for publisher, each in zip(publishers[first:], data, strict=False):
            if cpu_s is not None:
                (samples_s if first else epochs_s)[stamp_ns] = time.perf_counter()
            publisher.publish(each)
    last_ns = max(epochs_s)
    node.listen(30.0, lambda: last_ns in solved_s or not node.is_running)
    node.listen(0.2)
    if cpu_s is None or not node.is_running or not epochs_s.keys() & solved_s.keys():
        raise InputError(f"the node ended or gave nothing; its log:\n{node.log}")
    cpu_s, fixed = node.cpu_s() - cpu_s, len(epochs_s.keys() & fixed_s.keys())
    if rival and len(rivals_s) < 0.99 * len(epochs_s if with_pose else samples_s):
        raise InputError(f"the second node gave too little; its log:\n{rival.log}")
    rival_s = rival.cpu_s() - rival_s if rival else 0.0
    return Run(_delays_s(epochs_s, solved_s), cpu_s, fixed, _delays_s(samples_s, fused_s), rival_s)


def _delays_s(sent_s: dict[int, float], back_s: dict[int, float]) -> Floats:
    return np.array([back_s.get(stamp_ns, np.nan) - at_s for stamp_ns, at_s in sent_s.items()])


def _subscribe(
    node: NodeProcess, type_name: str, topic: str, name: str = NODE_NAME
) -> dict[int, float]:
    """Return a table that will hold when each of the topic's messages came, by its stamp."""
    from cwls_attitude.ros.interfaces import message_class

    times_s = {}

    def note(data: bytes) -> None:
        seconds, nanoseconds = struct.unpack_from("=iI", data, 4)  # After CDR's own header.
        times_s[seconds * 10**9 + nanoseconds] = time.perf_counter()

    kind = message_class(type_name)
    node.listener.create_subscription(kind, f"{name}/{topic}", note, 1000, raw=True)
    return times_s


def _connect(
    node: NodeProcess, config: Config, simulator: Simulator, with_fixes: bool
) -> list[Any]:
    from cwls_attitude.ros.interfaces import latched, make, message_class

    create = node.listener.create_publisher
    orbits = create(message_class(messages.EPHEMERIS), config.node.ephemeris_topic, latched())
    for ephemeris in simulator.ephemerides:
        orbits.publish(messages.make_ephemeris(make, messages.make_header(make, 0), ephemeris))
    inputs = [create(message_class(messages.OBSERVATIONS), i.topic, 1000) for i in config.inputs]
    if with_fixes:
        inputs.append(create(message_class(NAV_SAT_FIX), _FIX_TOPIC, 1000))
    if config.node.imu_topic:
        inputs.append(create(message_class(messages.IMU), config.node.imu_topic, 1000))
    node.await_match([orbits, *inputs])
    node.listen(1.0)
    return inputs


def _report(options: argparse.Namespace, run: Run, alone_s: float, satellites: int) -> int:
    count, answered = len(run.delays_s), int(np.isfinite(run.delays_s).sum())
    median_s, tail_s, worst_s = np.nanpercentile(run.delays_s, [50, 99, 100])
    cpu_s = run.cpu_s / count
    cells = {
        "Rate": f"{options.rate} Hz",
        "Antennas": options.antennas,
        "Satellites": satellites,
        "Fixed": f"{run.fixed:,} of {count:,}",
        "Median delay": f"{median_s * 1e3:.1f} ms",
        "99th percentile": f"{tail_s * 1e3:.1f} ms",
        "Longest": f"{worst_s * 1e3:.1f} ms",
        "Processor time an epoch": f"{cpu_s * 1e3:.1f} ms",
        "The estimator alone": f"{alone_s * 1e3:.1f} ms",
        "Load of the core": f"{100 * cpu_s * options.rate:.0f} %",
    }
    checks = []
    if options.imu:
        delays_s, load = run.sample_delays_s, cpu_s * options.rate
        fused = int(np.isfinite(delays_s).sum())
        due = min(len(delays_s), (options.fused_rate or options.imu) * options.seconds)
        median_ms, tail_ms = 1e3 * np.nanpercentile(delays_s, [50, 99])
        cells |= {"IMU": f"{options.imu} Hz", "Delay of ~/fused": f"{median_ms:.1f} ms"}
        cells["Its 99th percentile"] = f"{tail_ms:.1f} ms"
        checks = [
            Check(
                "Every sample that is due has an attitude", f"{fused:,} of {due:,}", fused >= due
            ),
            Check("It needs under half a core", f"{100 * load:.0f} %", load < _MAX_LOAD_WITH_IMU),
        ]
    if options.pose:
        ratio = run.rival_cpu_s / run.cpu_s
        is_met = ratio <= _MAX_POSE_RATIO
        checks.append(Check("The pose adds at most a fifth", f"{ratio:.2f} times", is_met))
    elif options.fused_rate:
        cells["Load of a bare node"] = f"{100 * run.rival_cpu_s / options.seconds:.0f} %"
        ratio = run.cpu_s / run.rival_cpu_s
        checks.append(Check("It takes no more than a bare node", f"{ratio:.2f} times", ratio <= 1))
    print_table(f"The node on one core ({machine()})", list(cells), [list(cells.values())])
    return print_checks(
        [
            Check("Every epoch is answered", f"{answered:,} of {count:,}", answered == count),
            Check(
                f"It keeps up: 99 % within {_MAX_DELAY_S * 1e3:.0f} ms",
                f"{tail_s * 1e3:.1f} ms",
                bool(tail_s < _MAX_DELAY_S),
            ),
            *checks,
        ]
    )


if __name__ == "__main__":
    exit_with(main)
