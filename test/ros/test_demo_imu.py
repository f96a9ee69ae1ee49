"""The demo with an IMU."""

SETTINGS = "imu_topic: gyro\nimu_rpy_deg: [180, 0, 90]"


def test_the_demo_feeds_a_turned_imu_and_finds_the_fused_attitude_right(bench):
    options = ["--duration", 4, "--speed", 4, "--namespace", bench.namespace, "--start-node"]
    process = bench.run("demo_node", "--config", bench.settings(SETTINGS), *options)
    assert process.wait() == 0, process.output
    assert "3.5 fused" in process.output and "of 400 IMU samples" in process.output
