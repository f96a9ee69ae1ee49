"""The node's delay at 50 Hz, with four tumbling antennas and 40 satellites on two bands.

The node is pinned to one core, and this program to the others. The delay runs from publishing an
epoch's last message until its ~/solution, which the node publishes last, is back here over DDS.
All three outputs have a subscriber. The first seconds, in which the node warms up, are left out.

Example:
  tools/run python -m benchmarks.node_rate --seconds 30
"""

from __future__ import annotations

import argparse
import os
import struct
import time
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
from cwls_attitude.formats.config import NODE_NAME, Config
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

POSITIONS_M = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.1, 0.8, 0.05), (0.9, 0.7, -0.1))
_WARM_UP_S = 2
_MAX_DELAY_S = 0.1  # A node that falls behind passes this within seconds.
_FIRST_STAMP_S = 1  # An epoch's stamp is this plus its index; 0 would mean none.


class Run(NamedTuple):
    """The measured epochs' delays, NaN where no solution came, and what they cost and gave."""

    delays_s: Floats
    cpu_s: float
    fixed: int


def main() -> int:
    parser = parser_for("node_rate", __doc__)
    parser.add_argument("--seconds", type=positive, default=30, help="how long to measure")
    parser.add_argument("--rate", type=positive, default=50, metavar="HZ")
    parser.add_argument("--antennas", type=int, default=4, choices=range(2, 5))
    parser.add_argument("--satellites", type=positive, default=40)
    options = parser.parse_args()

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
        motion=MOTIONS["tumbling"],
    )
    simulator = Simulator(positions_m, scenario)
    epochs = [each.observations for each in simulator.epochs()]
    *others, core = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [core])
    alone_s, satellites = _estimator_alone(settings, simulator, epochs, _WARM_UP_S * options.rate)
    os.sched_setaffinity(0, others or [core])
    config = Config.for_settings(settings)
    with running_node(config, core) as node:
        run = _play(node, config, simulator, epochs, options.rate)
    return _report(options, run, alone_s, satellites)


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


def _play(
    node: NodeProcess, config: Config, simulator: Simulator, epochs: list[Epoch], rate_hz: int
) -> Run:
    from rclpy.serialization import serialize_message

    from cwls_attitude.ros.interfaces import make

    wire = [
        [
            serialize_message(messages.make_observations(make, header, seen))
            for seen in epoch
            if seen is not None
        ]
        for index, epoch in enumerate(epochs)
        for header in [messages.make_header(make, (_FIRST_STAMP_S + index) * 10**9)]
    ]
    sent_s, back_s, fixed_s = np.full((3, len(epochs)), np.nan)
    _subscribe(node, messages.SOLUTION, "solution", back_s)
    _subscribe(node, messages.IMU, "imu", fixed_s)
    _subscribe(node, messages.ORIENTATION, "orientation", fixed_s)
    publishers = _connect(node, config, simulator)
    warm_up, start_s, cpu_s = _WARM_UP_S * rate_hz, time.perf_counter(), 0.0
    for index, serialized in enumerate(wire):
        node.listen(start_s + index / rate_hz - time.perf_counter())
        if index == warm_up:
            cpu_s = node.cpu_s()
        for publisher, data in zip(publishers, serialized, strict=True):
            sent_s[index] = time.perf_counter()
            publisher.publish(data)
    node.listen(30.0, lambda: back_s[-1] > 0 or not node.is_running)
    node.listen(0.1)
    if not node.is_running or np.isnan(back_s[warm_up:]).all():
        raise InputError(f"the node ended or gave nothing; its log:\n{node.log}")
    fixed = int(np.isfinite(fixed_s[warm_up:]).sum())
    return Run((back_s - sent_s)[warm_up:], node.cpu_s() - cpu_s, fixed)


def _subscribe(node: NodeProcess, type_name: str, topic: str, times_s: Floats) -> None:
    from cwls_attitude.ros.interfaces import message_class

    def note(data: bytes) -> None:
        (seconds,) = struct.unpack_from("=i", data, 4)  # The stamp follows CDR's own header.
        times_s[seconds - _FIRST_STAMP_S] = time.perf_counter()

    kind = message_class(type_name)
    node.listener.create_subscription(kind, f"{NODE_NAME}/{topic}", note, 1000, raw=True)


def _connect(node: NodeProcess, config: Config, simulator: Simulator) -> list[Any]:
    from cwls_attitude.ros.interfaces import latched, make, message_class

    create = node.listener.create_publisher
    orbits = create(message_class(messages.EPHEMERIS), config.node.ephemeris_topic, latched())
    for ephemeris in simulator.ephemerides:
        orbits.publish(messages.make_ephemeris(make, messages.make_header(make, 0), ephemeris))
    antennas = [create(message_class(messages.OBSERVATIONS), i.topic, 1000) for i in config.inputs]
    node.await_match([orbits, *antennas])
    node.listen(1.0)
    return antennas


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
    print_table(f"The node on one core ({machine()})", list(cells), [list(cells.values())])
    return print_checks(
        [
            Check("Every epoch is answered", f"{answered:,} of {count:,}", answered == count),
            Check(
                f"It keeps up: 99 % within {_MAX_DELAY_S * 1e3:.0f} ms",
                f"{tail_s * 1e3:.1f} ms",
                bool(tail_s < _MAX_DELAY_S),
            ),
        ]
    )


if __name__ == "__main__":
    exit_with(main)
