"""The demo with an IMU."""

import re

import pytest

SETTINGS = "imu_topic: gyro\nimu_rpy_deg: [180, 0, 90]"


@pytest.mark.parametrize("rate_hz", [0, 25])
def test_the_demo_feeds_a_turned_imu_and_finds_the_fused_attitude_right(bench, rate_hz):
    options = ["--duration", 2, "--speed", 2, "--namespace", bench.namespace, "--start-node"]
    settings = bench.settings(f"{SETTINGS}\nfused_rate_hz: {rate_hz}")
    process = bench.run("demo_node", "--config", settings, *options)
    assert process.wait() == 0, process.output
    fused = int(re.search(r"Fused (\d+) of 200 IMU samples", process.output)[1])
    assert "1.5 fused" in process.output and fused <= 2 * (rate_hz or 100) + 1
