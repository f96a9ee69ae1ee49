"""A real pair's bytes, cut at random places, on topics over DDS."""

import gzip
import random
import time

import numpy as np
import pytest
from support import ports, ubx

from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.ubx.reader import FRAMING

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

from cwls_attitude.ros.interfaces import message_class

EPOCHS = 20
TOPICS = "rear/raw_data_stream", "front/raw_data_stream"
GGA = b"$GPGGA,120000.00,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*67\r\n"


def connect(bench, topics):
    kind = message_class(ports.PORT_BYTES)
    publishers = [bench.node.create_publisher(kind, topic, 2000) for topic in topics]
    return lambda index, data: publishers[index].publish(kind(data=data)), publishers


def until_heard(bench, send, index, name):
    """A subscription that a publisher sees may not see the publisher yet."""

    def is_heard():
        send(index, b"")
        return any(int(values["messages"]) for _, _, values in bench.reports(f"antenna {name}"))

    bench.until(is_heard)


def test_fault_d7_bytes_on_topics_give_what_solve_gives(bench, data, solve):
    """The orbits are sent first, since `solve` reads ahead for them."""
    logs = [gzip.decompress((data / f"cheap/roof-ubx/{n}.ubx.gz").read_bytes()) for n in "ab"]
    frames = [list(frames_in(FRAMING, log)) for log in logs]
    orbits = b"".join(each for each in frames[0] if each[2:4] == ubx.SFRBX)
    epochs = [[each for each in own if each[2:4] == b"\x02\x15"][:EPOCHS] for own in frames]
    paths = [bench.folder / name for name in "ab"]
    paths[0].write_bytes(orbits + b"".join(epochs[0]))
    paths[1].write_bytes(b"".join(epochs[1]))
    extra = f"rear.topic: {TOPICS[0]}\nfront.topic: {TOPICS[1]}"
    settings = bench.settings(extra, rear=[0, 0, 0], front=[1.661, 0, 0])
    bench.start_node(settings)
    bench.listen("sensor_msgs/msg/NavSatFix", "gnss/rear/fix")
    wanted = solve(*paths, "--config", settings)

    send, _ = connect(bench, TOPICS)
    until_heard(bench, send, 0, "rear")
    until_heard(bench, send, 1, "front")
    rng = random.Random(20)
    for piece in ports.cut(orbits, rng):
        send(0, piece)
        time.sleep(0.001)
    bench.until_report("UBX comes, but no observations", "antenna rear")
    for count, pair in enumerate(zip(*epochs, strict=True), start=1):
        for index, frame in enumerate(pair):
            for piece in ports.cut(frame, rng):
                send(index, piece)
        found = bench.quaternions(count)
    np.testing.assert_allclose(found, wanted, atol=1e-6)

    bench.until(lambda: send(0, GGA) or bench.heard["fix"])
    assert bench.heard["fix"][0].latitude == pytest.approx(48 + 7.038 / 60)


def test_an_unpublished_rxmraw_points_to_its_drivers_bytes(bench):
    connect(bench, TOPICS[:1])
    bench.start_node(bench.settings("rear.topic: rear/rxmraw\nfront.topic: front/rxmraw"))
    bench.until_report(f"has {bench.namespace}/{TOPICS[0]}; set rear.topic", "antenna rear")
    assert bench.until_report("timing receivers only", "antenna front")[0] == 2
