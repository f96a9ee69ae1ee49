"""The demo, and the launch file under the real `ros2 launch` where that is installed."""

import os
import re
import signal
from pathlib import Path

import pytest
from support.factory import sky
from support.factory.bench import in_real_time
from support.factory.examples import EXAMPLES, plug_in

LAUNCH = ("launch", "cwls_attitude", "attitude.launch.py")
ROOT = Path(__file__).resolve().parents[2]
PARENT = """\
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace, SetParameter, SetParametersFromFile

def generate_launch_description():
    return LaunchDescription([
        PushRosNamespace({namespace!r}),
        SetParametersFromFile("robot.yaml"),
        *(SetParameter(*each) for each in {parameters!r}.items()),
        IncludeLaunchDescription({child!r}, launch_arguments={arguments!r}.items()),
        DeclareLaunchArgument("params_file", default_value="the parent's"),
        LogInfo(msg=["params_file is ", LaunchConfiguration("params_file")]),
    ])
"""


def demo(bench, settings):
    options = ["--duration", 6, "--speed", 6, "--namespace", bench.namespace]
    return bench.run("demo_node", "--config", settings, *options, "--start-node")


def include(ros2, bench, parameters, **arguments):
    """Start our launch file from a parent's, which sets parameters for all its nodes."""
    (bench.folder / "robot.yaml").write_text("/**:\n  ros__parameters:\n    wheel_base: 0.4\n")
    child = str(ROOT / "launch" / "attitude.launch.py")
    parent = bench.folder / "parent.launch.py"
    parent.write_text(
        PARENT.format(
            namespace=bench.namespace, parameters=parameters, child=child, arguments=arguments
        )
    )
    return bench.start(ros2, "launch", parent)


def kill_attitude_node(launch):
    pids = re.findall(r"attitude_node-\d+\]: process started with pid \[(\d+)", launch.output)
    os.kill(int(pids[-1]), signal.SIGKILL)


def test_demo_agrees(bench):
    rig = {"n": [0, 0, 0], "e": [0.8, 0.1, 0], "w": [0.2, 0.7, 0.1]}
    process = demo(bench, bench.settings("ephemeris_cache: real.rnx", **rig))
    assert process.wait() == 0, process.output
    assert "agrees with the truth" in process.output
    assert not (bench.folder / "real.rnx").exists()


def test_demo_agrees_on_a_common_clock_and_on_a_shared_topic(bench):
    extra = "common_clock: true\nfront.line_bias_m: 0.042\nrear.topic: raw\nfront.topic: raw"
    process = demo(bench, bench.settings(extra))
    assert process.wait() == 0, process.output


def test_demo_fails_when_the_node_does_not_fix(bench):
    process = demo(bench, bench.settings("elevation_mask_deg: 85"))
    assert process.wait() == 1
    assert "DOES NOT agree" in process.output


@pytest.mark.parametrize("with_demo", [False, True])
def test_launch_ends_cleanly_on_ctrl_c(ros2, bench, with_demo):
    launch = bench.start(ros2, *LAUNCH, f"namespace:={bench.namespace}", f"demo:={with_demo}")
    bench.until_report("fixed" if with_demo else "rear is silent")
    assert launch.ctrl_c() == 0
    assert launch.output.count("finished cleanly") == 1 + with_demo
    assert "Traceback" not in launch.output and "ERROR" not in launch.output
    assert ("Add config:=FILE" in launch.output) is not with_demo


def test_launch_reads_a_file_as_windows_saves_it(ros2, bench):
    settings = bench.settings("bands: [l1]\nframe_id: '007'", aft=[0, 0, 0], bow=[1, 0, 0.5])
    text = settings.read_text().replace("/**", "cwls_attitude").replace("\n", "\r\n")
    settings.write_bytes(text.encode("utf-16"))
    arguments = f"config:={settings.name}", f"namespace:={bench.namespace[1:]}"
    launch = bench.start(ros2, *LAUNCH, *arguments, "demo:=true", "use_sim_time:=true")
    assert bench.until(lambda: bench.heard["imu"])[0].header.frame_id == "007"
    assert bench.until(lambda: bench.heard["diagnostics"])[0].header.stamp.sec == 0
    assert launch.ctrl_c() == 0


def test_launch_starts_a_receiver_node_for_each_device(ros2, bench):
    extra = f"rear.device: {bench.folder}/tty0\nfront.device: {bench.folder}/tty0\n"
    extra += f"left.device: {bench.folder}/tty1"
    settings = bench.settings(extra, rear=[0, 0, 0], front=[1, 0, 0], left=[0, 1, 0])
    launch = bench.start(ros2, *LAUNCH, f"config:={settings}", f"namespace:={bench.namespace}")
    values = bench.until_report("tty0: No such file", "receiver", "cwls_receiver_rear")[2]
    assert "epochs on gnss/front/observations" in values
    bench.until_report("tty1: No such file", "receiver", "cwls_receiver_left")
    bench.until_report("left is silent: no observations come")
    assert launch.ctrl_c() == 0
    assert launch.output.count("finished cleanly") == 3 and "Traceback" not in launch.output


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_gives_the_heading_from_factory_mocks(ros2, bench, monkeypatch, example):
    monkeypatch.setenv("HOME", str(bench.folder))  # For the cache of orbits.
    cables = plug_in(example, bench.folder)
    with in_real_time(cables):
        launch = bench.start(ros2, *LAUNCH, "config:=rig.yaml", f"namespace:={bench.namespace}")
        bench.quaternions(3)
        assert launch.ctrl_c() == 0
    fixed_deg = [m.heading_deg for m in bench.heard["solution"] if m.status == "fixed"]
    assert fixed_deg and fixed_deg == pytest.approx([sky.HEADING_DEG] * len(fixed_deg), abs=1.0)
    assert "gnss0: sent " in launch.output and "Traceback" not in launch.output
    assert not any(cable.receiver.saved for cable in cables)


def test_launch_names_a_misspelt_key(ros2, bench):
    launch = bench.start(ros2, *LAUNCH, f"config:={bench.settings('sistems: G')}")
    assert launch.wait() != 0
    assert "did you mean systems?" in launch.output and "Traceback" not in launch.output


def test_nodes_pass_foreign_parameters_with_one_line_each(bench):
    foreign = ["-p", "robot_name:=r2", "-p", "frame_id:=base", "-p", f"device:={bench.folder}/tty"]
    attitude = bench.start_node(bench.settings("wheel_base: 0.4"), *foreign)
    receiver = bench.run("receiver_node", "--ros-args", "-r", f"__ns:={bench.namespace}", *foreign)
    bench.until_report("rear is silent")
    bench.until_report("No such file", "receiver", "cwls_receiver")
    assert attitude.output.count("robot_name") == receiver.output.count("robot_name") == 1


def test_a_parent_s_parameters_pass_and_its_clock_reaches_every_node(ros2, bench):
    settings = bench.settings(f"rear.device: {bench.folder}/tty\nlidar.range: 30")
    parameters = {"robot_name": "r2", "frame_id": "base", "baudrate": 9600, "use_sim_time": True}
    launch = include(ros2, bench, parameters, config=str(settings))
    bench.until_report("rear is silent")
    bench.until_report("No such file", "receiver", "cwls_receiver_rear")
    assert {array.header.stamp.sec for array in bench.heard["diagnostics"]} == {0}
    assert launch.ctrl_c() == 0
    assert launch.output.count("wheel_base") == 2 and launch.output.count("lidar.range") == 1
    assert "params_file is the parent's" in launch.output


def test_a_parent_s_near_miss_ends_the_launch(ros2, bench):
    launch = include(ros2, bench, {"elevation_mask": 20.0}, config="ground_vehicle", demo="true")
    assert launch.wait() != 0
    assert "did you mean elevation_mask_deg?" in launch.output


def test_launch_ends_when_the_node_dies(ros2, bench):
    settings = bench.settings(f"rear.device: {bench.folder}/tty")
    launch = bench.start(ros2, *LAUNCH, f"params_file:={settings}", f"namespace:={bench.namespace}")
    bench.until_report("No such file", "receiver", "cwls_receiver_rear")
    kill_attitude_node(launch)
    assert launch.wait() != 0
    assert launch.output.count("finished cleanly") == 1 and "Traceback" not in launch.output


def test_launch_respawns_the_node_if_asked(ros2, bench):
    launch = include(ros2, bench, {}, config="septentrio", demo="true", respawn="true")
    bench.until_report("fixed")
    kill_attitude_node(launch)
    bench.until(lambda: launch.output.count("process started") == 3)
    bench.heard["imu"].clear()
    bench.until(lambda: bench.heard["imu"])
    assert launch.ctrl_c() == 0
