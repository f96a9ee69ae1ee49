"""The launch files with the real robot_localization and rosbag2, where those are installed."""

import os
import re
import signal
import socket

import pytest
from support.factory import sky
from support.factory.bench import in_real_time
from support.factory.examples import plug_in

from cwls_attitude.cli.main import main

BAG_HEADING_DEG, EPOCHS = 230.0, 20


def require(package):
    from ament_index_python.packages import get_packages_with_prefixes

    if package not in get_packages_with_prefixes():
        pytest.skip(f"{package} is not installed; there is no wheel of it")


def launch(ros2, bench, name, *arguments):
    words = "launch", "cwls_attitude", f"{name}.launch.py", f"namespace:={bench.namespace}"
    return bench.start(ros2, *words, *arguments)


def kill_ekf_map(process):
    pid = re.search(r"ekf_map-\d+\]: process started with pid \[(\d+)", process.output)[1]
    os.kill(int(pid), signal.SIGKILL)


def headings_deg(bench):
    return [each.heading_deg for each in bench.heard["solution"] if each.status == "fixed"]


@pytest.fixture
def robot(ros2, bench, monkeypatch):
    """Mock receivers that the settings `rig.yaml` name."""
    require("rosbag2_transport")
    monkeypatch.setenv("HOME", str(bench.folder))  # For the cache of orbits.
    cables = plug_in("devices", bench.folder)
    with in_real_time(cables):
        yield cables


@pytest.fixture
def bag(robot, bench, capsys):
    """A recording of the same robot, turned another way."""
    words = f"simulate --duration {EPOCHS / 5} --rate 5 --attitude 0 0 {90 - BAG_HEADING_DEG}"
    words += f" --storage sqlite3 --namespace {bench.namespace}"
    files = "--config", bench.folder / "rig.yaml", "-o", bench.folder / "bag"
    assert main([*words.split(), *map(str, files)]) == 0
    capsys.readouterr()
    return files[-1]


def test_a_replay_gives_the_bag_s_headings_alone_and_touches_nothing(ros2, bench, robot, bag):
    with socket.socket(type=socket.SOCK_DGRAM) as autopilot:
        autopilot.bind(("127.0.0.1", 0))
        with open(bench.folder / "rig.yaml", "a") as file:
            file.write(f"    nmea_output: udp://127.0.0.1:{autopilot.getsockname()[1]}\n")
        process = launch(ros2, bench, "attitude", "config:=rig.yaml", "replay:=true")
        bench.until_report("rear is silent")
        bench.start(ros2, "bag", "play", bag, "--clock", "--delay", 3)
        bench.until(lambda: len(bench.heard["solution"]) >= EPOCHS)
        assert process.ctrl_c() == 0
        with pytest.raises(BlockingIOError):
            autopilot.recv(100, socket.MSG_DONTWAIT)
    assert headings_deg(bench) == pytest.approx([BAG_HEADING_DEG] * EPOCHS, abs=1.0)
    assert "receiver_node" not in process.output and not list(bench.folder.rglob("*.rnx"))


def test_a_bag_beside_the_receivers_is_named_and_not_mixed_in(ros2, bench, robot, bag):
    process = launch(ros2, bench, "attitude", "config:=rig.yaml", "use_sim_time:=true")
    bench.quaternions(3)
    player = bench.start(ros2, "bag", "play", bag, "--clock")
    bench.until(lambda: player.popen.poll() == 0)
    bench.quaternions(len(bench.heard["orientation"]) + 3)
    assert f"sources, /rosbag2_player and {bench.namespace}/cwls_receiver_rear" in process.output
    assert headings_deg(bench) == pytest.approx([sky.HEADING_DEG] * len(headings_deg(bench)), abs=1)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("attitude", "replay:=true demo:=true", "give one of them"),
        ("attitude", "replay:=true use_sim_time:=false", "leave use_sim_time:=false out"),
        ("localization", "filters:=absent.yaml", "absent.yaml: no such file"),
    ],
)
def test_arguments_that_cannot_work_are_refused(ros2, bench, name, arguments, message):
    process = launch(ros2, bench, name, *arguments.split())
    assert process.wait() != 0
    assert message in process.output and "Traceback" not in process.output


@pytest.mark.parametrize("respawn", [False, True])
def test_a_filter_s_death_ends_the_launch_unless_it_is_to_respawn(ros2, bench, respawn):
    require("robot_localization")
    process = launch(ros2, bench, "localization", f"respawn:={respawn}")
    bench.until(lambda: "waiting for the first heading" in process.output)
    bench.until_report("rear is silent")
    kill_ekf_map(process)
    if respawn:
        bench.until(lambda: process.output.count("process started") == 5)
        bench.until(
            lambda: ("ekf_map", bench.namespace) in bench.node.get_node_names_and_namespaces()
        )
        assert process.ctrl_c() == 0
    else:
        assert process.wait() != 0 and "respawn:=true would start it again" in process.output
    assert "Traceback" not in process.output
