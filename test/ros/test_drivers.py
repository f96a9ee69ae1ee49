"""A simulated pair as each driver's own messages, over DDS, where its package is installed.

test/formats has the same adapters on real recordings, which needs no such package.
"""

import os
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import rtcm, sbf, ubx

from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.formats.topics import messages
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

from cwls_attitude.ros.interfaces import make, message_class

TWO_TOPICS = "rear.topic: raw_a\nfront.topic: raw_b\n"


@pytest.fixture(scope="module")
def pair():
    scenario = Scenario(duration_s=20, systems="GE", motion=MOTIONS["turning"])
    simulator = Simulator([[0, 0, 0], [1, 0, 0]], scenario)
    streams = list(zip(*(epoch.observations for epoch in simulator.epochs()), strict=True))
    latest = {each.satellite_id: each for each in simulator.ephemerides}
    return SimpleNamespace(streams=streams, ephemerides=list(latest.values()))


def need(package):
    return pytest.importorskip(package, reason=f"the driver's package {package} is not installed")


def driver_make(type_name, **fields):
    """Fixed-size arrays and byte sequences alike take a list."""
    plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}
    return message_class(type_name)(**plain)


def connect(bench, topics):
    """Return a publisher for each topic, once the node has changed over to its type."""
    create = bench.node.create_publisher
    publishers = {topic: create(type(items[0]), topic, 2000) for topic, items in topics.items()}
    bench.until(lambda: all(each.get_subscription_count() for each in publishers.values()))
    bench.until(bench.reports)
    bench.spin(0.3)
    return publishers


def send(publishers, topics, *names):
    for together in zip(*(topics[name] for name in names), strict=True):
        for name, message in zip(names, together, strict=True):
            publishers[name].publish(message)
        time.sleep(0.002)


def start(bench, pair, extra, logs):
    """Start the node, and return the words with which `solve` reads the same data as logs."""
    settings = bench.settings(extra, rear=[0, 0, 0], front=[1, 0, 0])
    bench.start_node(settings)
    paths = [bench.folder / f"log{index}" for index in range(len(logs))]
    for path, log in zip(paths, logs, strict=True):
        path.write_bytes(log)
    return [*paths, "--config", settings]


@pytest.mark.parametrize("package", ubx.DRIVERS)
def test_ublox_with_orbits_from_two_topics(bench, pair, solve, package):
    need(package)
    a, b = pair.streams
    logs = [ubx.encode(a, pair.ephemerides), ubx.encode(b)]
    words = start(bench, pair, TWO_TOPICS + "ephemeris_topic: [bits_a, bits_b]", logs)
    parts = {"raw_a": (a,), "raw_b": (b,)}
    parts |= {"bits_a": ([], pair.ephemerides[::2]), "bits_b": ([], pair.ephemerides[1::2])}
    topics = {
        topic: [m for _, m in ubx.driver_messages(ubx.encode(*part), package, driver_make)]
        for topic, part in parts.items()
    }
    publishers = connect(bench, topics)
    send(publishers, topics, "bits_a")
    send(publishers, topics, "bits_b")
    bench.until_held(len(pair.ephemerides))
    sent_s = time.time()
    send(publishers, topics, "raw_a", "raw_b")
    np.testing.assert_allclose(bench.quaternions(len(a)), solve(*words), atol=1e-6)

    stamp_s = messages.stamp_ns_of(bench.heard["orientation"][0]) / 1e9
    if package == "ublox_msgs":  # No header: the node's clock.
        assert sent_s <= stamp_s <= time.time()
    else:  # A stamp of zero: GNSS time.
        assert stamp_s == pytest.approx(a[0].time.to_unix_ns() / 1e9, abs=0.01)


def test_septentrio_feeds_two_antennas_from_one_topic(bench, pair, solve):
    need("septentrio_gnss_driver")
    epochs = list(zip(*pair.streams, strict=True))
    write_ephemerides(bench.folder / "nav.rnx", pair.ephemerides)
    extra = "rear.topic: measepoch\nfront.topic: measepoch\nnav_file: nav.rnx"
    words = start(bench, pair, extra, [sbf.encode(epochs)])

    class Store:
        types = {name: message_class(name) for name in sbf.DEFINITIONS}  # noqa: RUF012

    header = messages.make_header(make, 5 * 10**9)
    topics = {"measepoch": [sbf.typed(Store, m, header) for m in sbf.meas_epoch_messages(epochs)]}
    send(connect(bench, topics), topics, "measepoch")
    np.testing.assert_allclose(bench.quaternions(len(epochs)), solve(*words), atol=1e-6)
    assert {message.header.stamp.sec for message in bench.heard["orientation"]} == {5}


@pytest.mark.parametrize("orbits", ["own topic", "nav_file"])
def test_rtcm_gets_its_week_from_the_orbits(bench, pair, solve, orbits):
    need("rtcm_msgs")
    a, b = pair.streams
    write_ephemerides(bench.folder / "nav.rnx", pair.ephemerides)
    own = pair.ephemerides if orbits == "own topic" else []
    extra = TWO_TOPICS + ("" if own else "nav_file: nav.rnx")
    words = start(bench, pair, extra, [rtcm.encode(a, own), rtcm.encode(b)])
    topics = {
        topic: [driver_make(rtcm.MESSAGE, message=m.message) for m in rtcm.messages(*part)]
        for topic, part in {"raw_a": (a, own), "raw_b": (b,)}.items()
    }
    publishers = connect(bench, topics)
    send(publishers, topics, "raw_a")
    send(publishers, topics, "raw_b")
    np.testing.assert_allclose(bench.quaternions(len(a)), solve(*words), atol=1e-6)


def test_a_package_that_the_node_lacks_is_named(bench, monkeypatch):
    folder = Path(need("ublox_msgs").__file__).parents[1]
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if str(folder) not in paths or (folder / "rclpy").exists():
        pytest.skip("ublox_msgs is not in a workspace of its own, so it cannot be hidden")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(p for p in paths if p != str(folder)))
    node = bench.start_node(bench.settings(TWO_TOPICS))
    bench.node.create_publisher(message_class("ublox_msgs/msg/RxmRAWX"), "raw_a", 1)
    assert bench.until_report("needs the ROS package ublox_msgs")[0] == 2
    assert "needs the ROS package ublox_msgs" in node.output
