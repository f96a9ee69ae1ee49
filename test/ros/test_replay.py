"""A replay as `ros2 bag play --clock` gives it: paused, moved, looped and fast."""

import numpy as np
import pytest

from cwls_attitude.cli.main import main
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.formats.topics import messages
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

from rosgraph_msgs.msg import Clock

from cwls_attitude.ros.interfaces import make, message_class


def test_pause_seek_and_loop_at_full_speed(bench):
    scenario = Scenario(duration_s=100, rate_hz=2, motion=MOTIONS["turning"], satellites=16)
    simulator = Simulator([[0, 0, 0], [1, 0, 0]], scenario)
    epochs = list(simulator.epochs())
    write_ephemerides(bench.folder / "nav.rnx", simulator.ephemerides)
    settings = bench.settings("nav_file: nav.rnx\nsilence_s: 0.5\nuse_sim_time: true")
    bench.start_node(settings, "-r", "/clock:=clock")
    kind, create = message_class(messages.OBSERVATIONS), bench.node.create_publisher
    antennas = [create(kind, f"gnss/{name}/observations", 1000) for name in ("rear", "front")]
    clock = create(Clock, "clock", 10)
    bench.until(lambda: bench.reports() and all(p.get_subscription_count() for p in antennas))

    def send(index, *which):
        header = messages.make_header(make, (1000 + index) * 10**9)
        clock.publish(Clock(clock=header.stamp))
        for antenna in which:
            seen = epochs[index].observations[antenna]
            antennas[antenna].publish(messages.make_observations(make, header, seen))

    sent = []

    def play(indices):
        for index in indices:
            send(index, 0, 1)
        sent.extend(indices)
        bench.until(lambda: len(bench.heard["solution"]) >= len(sent))

    play(range(40))
    send(40, 0)  # The pause comes between the halves of an epoch.
    assert bench.until_report("paused")[0] == 1
    assert bench.heard["diagnostics"][-1].header.stamp.sec == 1040
    send(40, 1)
    sent.append(40)
    for indices in (range(41, 50), range(150, 200), range(100, 120), range(30), range(20, 40)):
        play(indices)

    solutions = bench.heard["solution"]
    assert [solution.header.stamp.sec - 1000 for solution in solutions] == sent
    assert [solution.status for solution in solutions] == ["fixed"] * len(sent)
    forward = np.array([epochs[index].enu_from_body[:2, 0] for index in sent])
    found = [(np.cos(s.yaw_rad), np.sin(s.yaw_rad)) for s in solutions]
    np.testing.assert_allclose(found, forward, atol=0.01)


def test_a_bag_played_gives_what_solve_gives(bench, mosaic, solve):
    pytest.importorskip("rosbags")
    paths, bag = [bench.folder / "a.obs", bench.folder / "b.obs"], bench.folder / "drive.mcap"
    for path, stream in zip(paths, mosaic.streams, strict=True):
        write_observations(path, stream)
    settings = bench.settings(rear=[0, 0, 0], front=[mosaic.pair.length_m, 0, 0])
    bench.start_node(settings, "-p", "use_sim_time:=true")
    write_ephemerides(nav_file := bench.folder / "nav.rnx", mosaic.ephemerides)
    words = ["convert", *paths, "--nav", nav_file, "--config", settings, "-o", bag]
    assert main(list(map(str, words))) == 0
    solved = solve(bag, "--config", settings)
    bench.until(bench.reports)
    options = ["--config", settings, "--speed", 1000, "--namespace", bench.namespace]
    play = bench.run("cwls-attitude", "play", bag, *options)
    np.testing.assert_allclose(bench.quaternions(len(solved)), solved, atol=1e-6)
    assert play.wait() == 0
