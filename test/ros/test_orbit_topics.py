"""Orbits over DDS: GLONASS's own topic, and the repeats that serve a subscriber who comes late."""

import socket
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from support import sbf
from support.glonass_orbits import made_up, msm4_frame, msm4_phase_cycles

from cwls_attitude.cli.main import main
from cwls_attitude.formats.inputs import read_ephemerides
from cwls_attitude.formats.results import read_results
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.ephemeris import GlonassEphemeris
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.live.orbit_supply import OrbitSupply
from cwls_attitude.settings.config import load_config
from cwls_attitude.settings.node_settings import NodeSettings
from cwls_attitude.sim import Scenario, Simulator

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

from rclpy.parameter import Parameter

from cwls_attitude.ros import orbit_publisher, player
from cwls_attitude.ros.interfaces import message_class
from cwls_attitude.ros.node import AttitudeNode
from cwls_attitude.ros.orbit_publisher import OrbitPublisher
from cwls_attitude.ros.receiver import ReceiverNode

TOPICS = {
    "gnss/ephemeris": messages.EPHEMERIS,
    "gnss/ephemeris_glonass": messages.GLONASS_EPHEMERIS,
    "gnss/rear/observations": messages.OBSERVATIONS,
    "gnss/front/observations": messages.OBSERVATIONS,
}


class Recorder:
    """Volatile subscriptions with queues of ten, which are read only by `drain`."""

    def __init__(self, bench):
        self.bench, self.heard = bench, []
        create = bench.node.create_subscription
        for topic, kind in TOPICS.items():
            create(message_class(kind), topic, lambda m, t=topic: self.heard.append((t, m)), 10)
        bench.spin(0.5)

    def drain(self):
        count = None
        while count != len(self.heard):
            count = len(self.heard)
            self.bench.executor.spin_once(timeout_sec=0.002)

    def orbits(self):
        return {messages.read_ephemeris(m) for topic, m in self.heard if "ephemeris" in topic}


class FakeTime:
    """Stands for the module `time`. Sleeping takes none, and calls `on_second` now and then."""

    def __init__(self, on_second=lambda: None):
        self.now_s, self.on_second = 0.0, on_second

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        before_s, self.now_s = self.now_s, self.now_s + max(seconds, 1e-6)
        if int(self.now_s) > int(before_s):
            self.on_second()


@contextmanager
def running(bench, node_class, *ros_arguments, **parameters):
    node = node_class(
        context=bench.node.context,
        namespace=bench.namespace,
        cli_args=["--ros-args", *map(str, ros_arguments)],
        parameter_overrides=[Parameter(key, value=value) for key, value in parameters.items()],
    )
    bench.executor.add_node(node)
    try:
        yield node
    finally:
        bench.executor.remove_node(node)
        node.destroy_node()


@contextmanager
def connected_receiver(bench, **parameters):
    with ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        device = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        node = stack.enter_context(running(bench, ReceiverNode, device=device, **parameters))
        node.pump(0.01)
        yield node, stack.enter_context(server.accept()[0])


@pytest.mark.parametrize("interval_s", [2, 30])
def test_a_late_recording_of_the_player_has_every_orbit_and_solves(bench, monkeypatch, interval_s):
    writer = pytest.importorskip("cwls_attitude.formats.bags.writer")
    simulator = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=31, rate_hz=1 / interval_s))
    start = simulator.scenario.start
    orbits = [*simulator.ephemerides, *(made_up(start, slot) for slot in range(1, 25))]
    epochs = [epoch.observations for epoch in simulator.epochs()]
    clock, settings, recorders = FakeTime(), bench.settings(), []
    monkeypatch.setattr(player, "time", clock)
    monkeypatch.setattr(orbit_publisher, "time", clock)

    def items():
        yield from [*orbits, epochs[0]]
        recorders.append(Recorder(bench))
        clock.on_second = recorders[0].drain
        yield from epochs[1:]

    player.Player(bench.node, load_config(settings)).play(items())
    [recorder] = recorders
    recorder.drain()
    assert clock.now_s < 31
    assert {e.satellite_id for e in recorder.orbits()} == {e.satellite_id for e in orbits}
    assert recorder.orbits() <= set(orbits)

    bag, table = bench.folder / "late.mcap", bench.folder / "late.csv"
    with writer.create_bag(bag) as recording:
        for topic, kind in TOPICS.items():
            recording.advertise(topic, kind)
        for order, (topic, message) in enumerate(recorder.heard):
            recording.write(topic, order, for_a_bag(recording.make, topic, message))
    assert main(list(map(str, ["solve", bag, "--config", settings, "-o", table]))) == 0
    assert read_results(table).status[-1] == "fixed"


def for_a_bag(make, topic, message):
    header = messages.make_header(make, messages.stamp_ns_of(message))
    if TOPICS[topic] == messages.OBSERVATIONS:
        return messages.make_observations(make, header, messages.read_observations(message))
    return messages.make_ephemeris(make, header, messages.read_ephemeris(message))


def test_the_receiver_repeats_the_orbits_that_it_has_decoded_once(bench, mosaic, monkeypatch):
    clock = FakeTime()
    monkeypatch.setattr(orbit_publisher, "time", clock)
    keplerian = [each for each in mosaic.ephemerides if not isinstance(each, GlonassEphemeris)]
    with connected_receiver(bench, timeout_s=600.0) as (receiver, line):
        line.sendall(sbf.encode([], keplerian))
        bench.until(
            lambda: (
                receiver.pump(0.05)
                or receiver._device.state().values["ephemerides"] == len(keplerian)
            )
        )
        bench.executor.remove_node(receiver)  # Its callbacks would end a `drain` early.
        recorder = Recorder(bench)
        assert not recorder.heard
        for _ in range(30):
            clock.sleep(1.0)
            receiver.pump(0.0)
            recorder.drain()
    assert {e.satellite_id for e in recorder.orbits()} == {e.satellite_id for e in keplerian}


def test_a_receiver_s_msm4_takes_the_channel_that_another_has_published(bench, mosaic):
    now = mosaic.streams[0][0].time
    ephemeris = made_up(now, 3)
    OrbitPublisher(bench.node, "gnss/ephemeris").publish(ephemeris, 0)
    bench.listen(messages.OBSERVATIONS, "observations")
    with connected_receiver(bench, timeout_s=600.0) as (receiver, line):
        bench.until(lambda: receiver._device._date.glonass_channels)
        line.sendall(b"".join(msm4_frame(now + second, 3) for second in range(3)))
        first, *_ = bench.until(lambda: receiver.pump(0.05) or bench.heard["observations"])
    np.testing.assert_allclose(
        first.phase_cycles, [msm4_phase_cycles(ephemeris.channel)], rtol=0, atol=1e-3
    )


@pytest.mark.parametrize("key", ["nav_file", "ephemeris_cache"])
def test_the_node_s_files_tell_the_channels(pairs, key):
    date = SharedDate()
    OrbitSupply(Orbits(), NodeSettings(**{key: str(pairs["mosaic"].nav)}), date)  # It only reads.
    assert len(date.glonass_channels) == 10
    assert (date.glonass_channels[1], date.glonass_channels[2]) == (1, -4)


def test_a_late_node_gets_the_glonass_orbits_of_a_rinex_file_on_a_remapped_topic(bench, pairs):
    expected = {e for e in read_ephemerides(pairs["mosaic"].nav) if isinstance(e, GlonassEphemeris)}
    publisher = OrbitPublisher(bench.node, "elsewhere")
    for ephemeris in expected:
        publisher.publish(ephemeris, 0)
    arguments = ["--params-file", bench.settings(), "-r", "gnss/ephemeris:=elsewhere"]
    with running(bench, AttitudeNode, *arguments) as node:
        bench.until_held(19)
        values = bench.reports("ephemerides")[-1][2]
        assert (values["messages"], values["type 2"]) == ("0", messages.GLONASS_EPHEMERIS)
        assert not any(map(node._compass.orbits.add, expected))  # Each is a repeat.
        channels = {each.prn: each.channel for each in expected}
        assert all(each._live.reading.glonass_channels == channels for each in node._intake.inputs)
