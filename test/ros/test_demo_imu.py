"""The demo with an IMU."""

SETTINGS = "imu_topic: gyro\nimu_rpy_deg: [180, 0, 90]"


def test_the_demo_feeds_a_turned_imu_and_finds_the_fused_attitude_right(bench):
    options = ["--duration", 2, "--speed", 2, "--namespace", bench.namespace, "--start-node"]
    process = bench.run("demo_node", "--config", bench.settings(SETTINGS), *options)
    assert process.wait() == 0, process.output
    assert "1.5 fused" in process.output and "of 200 IMU samples" in process.output
