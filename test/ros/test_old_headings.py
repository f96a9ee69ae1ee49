"""The node as a process in real time: overloaded, and behind a slow link."""

import time

import pytest
from support.turning import Plotter, Throttle, TurningRig

from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.formats.topics import messages

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

from cwls_attitude.ros.interfaces import make, message_class


def connect(bench, rig):
    """Let the rig publish as drivers do, which stamp a message when it arrives."""
    kind = message_class(messages.OBSERVATIONS)
    topics = [f"gnss/{name}/observations" for name in ("rear", "front")]
    antennas = [bench.node.create_publisher(kind, topic, 100) for topic in topics]
    bench.until(lambda: bench.reports() and all(p.get_subscription_count() for p in antennas))

    def send(epoch):
        for publisher, seen in zip(antennas, epoch, strict=True):
            header = messages.make_header(make, time.time_ns())
            publisher.publish(messages.make_observations(make, header, seen))

    rig.send = send


def test_no_valid_sentence_is_old_under_overload_or_behind_a_slow_link(bench):
    rig = TurningRig()
    write_ephemerides(bench.folder / "nav.rnx", rig.simulator.ephemerides)
    with Plotter(rig) as plotter:
        node = bench.start_node(bench.settings(f"nav_file: nav.rnx\nnmea_output: {plotter.target}"))
        connect(bench, rig)
        with rig:
            bench.until(lambda: len(plotter.valid()) > 5)
            with Throttle(node.popen):
                level, _, values = bench.until_report("epochs were skipped")
                assert level == 1 and int(values["epochs_skipped"]) > 0
                since_s = time.time()
                bench.until(lambda: len(plotter.valid(since_s)) >= 2)

            rig.share = 0.7
            bench.until(lambda: rig.delay_s > 1.2)
            rig.share, since_s = 1.0, time.time()
            bench.heard["diagnostics"].clear()
            bench.until(lambda: plotter.invalid(since_s) > 10)
            level, _, values = bench.until_report("s old, too old for NMEA and TF")
            assert level == 1 and float(values["age_s"]) > 1 and values["source"] == "live"
        assert max(plotter.valid()) < 1 and min(plotter.valid()) > -0.2
