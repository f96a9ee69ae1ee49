"""The demo, and the launch file under the real `ros2 launch` where that is installed."""

import pytest

LAUNCH = ("launch", "cwls_attitude", "attitude.launch.py")


def demo(bench, settings):
    options = ["--duration", 6, "--speed", 6, "--namespace", bench.namespace]
    return bench.run("demo_node", "--config", settings, *options, "--start-node")


def test_demo_agrees(bench):
    rig = {"n": [0, 0, 0], "e": [0.8, 0.1, 0], "w": [0.2, 0.7, 0.1]}
    process = demo(bench, bench.settings("ephemeris_cache: real.rnx", **rig))
    assert process.wait() == 0, process.output
    assert "agrees with the truth" in process.output
    assert not (bench.folder / "real.rnx").exists()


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


def test_launch_names_a_misspelt_key(ros2, bench):
    launch = bench.start(ros2, *LAUNCH, f"config:={bench.settings('sistems: G')}")
    assert launch.wait() != 0
    assert "did you mean systems?" in launch.output and "Traceback" not in launch.output
