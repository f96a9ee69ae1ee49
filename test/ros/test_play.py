"""A real recording, played over DDS into the running node."""

import csv

import numpy as np
import pytest

from cwls_attitude.formats.rinex import write_observations


def xyzw(quaternion):
    return [quaternion.x, quaternion.y, quaternion.z, quaternion.w]


def test_node_gives_what_solve_gives_at_40_times_the_speed(bench, pairs):
    pair = pairs["mosaic"]
    settings = bench.settings(rear=[0, 0, 0], front=[pair.length_m, 0, 0])
    recording = [pair.a, pair.b, "--nav", pair.nav, "--config", settings]
    node = bench.start_node(settings)
    bench.run("cwls-attitude", "solve", *recording, "-o", "solved.csv").wait()
    with open(bench.folder / "solved.csv", newline="") as table:
        rows = list(csv.DictReader(table))
    fixed = [row for row in rows if row["status"] == "fixed"]
    assert len(rows) >= pair.epochs and len(fixed) >= 0.99 * pair.epochs

    bench.until(bench.reports)
    play = bench.run(
        "cwls-attitude", "play", *recording, "--speed", 40, "--namespace", bench.namespace
    )
    heard = bench.heard
    bench.until(lambda: len(heard["solution"]) >= len(rows))
    bench.until(lambda: min(len(heard["imu"]), len(heard["orientation"])) >= len(fixed))
    assert play.wait() == 0 and f"Published {len(rows)} epochs" in play.output

    assert [s.status for s in heard["solution"]] == [row["status"] for row in rows]
    tows_s = [float(row["gps_tow_s"]) for row in rows]
    assert [s.gps_tow_s for s in heard["solution"]] == pytest.approx(tows_s, abs=1e-3)
    solved = [[float(row[f"q{axis}"]) for axis in "xyzw"] for row in fixed]
    np.testing.assert_allclose(
        [xyzw(m.quaternion) for m in heard["orientation"]], solved, atol=1e-6
    )
    np.testing.assert_allclose([xyzw(m.orientation) for m in heard["imu"]], solved, atol=1e-6)
    sigmas_deg = np.degrees([m.orientation_covariance[8] ** 0.5 for m in heard["imu"]])
    np.testing.assert_allclose(
        sigmas_deg, [float(row["yaw_sigma_deg"]) for row in fixed], atol=1e-3
    )

    east_m, north_m, _ = pair.baseline_enu_m
    last = [s for s in heard["solution"] if s.status == "fixed"][-1]
    assert last.yaw_rad == pytest.approx(np.arctan2(north_m, east_m), abs=0.02)
    utc_s = 315_964_800 + 604_800 * last.gps_week + last.gps_tow_s - 18
    stamp = heard["imu"][-1].header.stamp
    assert stamp.sec + 1e-9 * stamp.nanosec == pytest.approx(utc_s, abs=1e-5)

    # The diagnostics show the integers of one of the solutions, each under its satellites' names.
    shown = bench.until_report("fixed")[2]["integers front-rear"].split(", ")
    assert len(shown) > 20 and shown in [described(s.ambiguities) for s in heard["solution"]]
    assert max(map(abs, last.ambiguities.residual_cycles)) < 0.25
    assert node.ctrl_c() == 0 and "Traceback" not in node.output


def described(found):
    columns = found.system, found.prn, found.pivot_prn, found.band, found.attribute, found.integer
    return [
        f"{system:c}{prn:02}-{system:c}{pivot:02} {band}{attribute:c}: {integer}"
        for system, prn, pivot, band, attribute, integer in zip(*columns, strict=True)
    ]


def test_play_waits_for_a_subscriber_until_ctrl_c(bench, pairs):
    pair = pairs["mosaic"]
    options = ["--config", bench.settings(), "--speed", 1000, "--namespace", bench.namespace]
    play = bench.run("cwls-attitude", "play", pair.a, pair.b, "--nav", pair.nav, *options)
    bench.until(lambda: bench.node.count_publishers("gnss/front/observations"))
    assert play.ctrl_c() == 130
    assert "Published 0 epochs" in play.output and "Traceback" not in play.output


def test_play_paces_an_imu_table_among_the_epochs(bench, mosaic, tmp_path):
    for name, stream in zip("ab", mosaic.streams, strict=True):
        write_observations(tmp_path / name, stream[:3], name, np.zeros(3))
    start = mosaic.streams[0][0].time
    steps_s = [-3600, *np.arange(-0.25, 2.5, 0.1), 3600]  # The outer two would take an hour each.
    rows = [f"{start.week},{start.tow_s + s:.3f},0,0,{s:.2f},0,0,9.8\n" for s in steps_s]
    header = "gps_week,gps_tow_s,gx_rad_s,gy_rad_s,gz_rad_s,ax_m_s2,ay_m_s2,az_m_s2\n"
    (tmp_path / "imu.csv").write_text(header + "".join(rows))
    bench.listen("sensor_msgs/msg/Imu", "imu/data")
    for topic in ("rear", "front"):
        bench.listen("cwls_attitude/msg/Observations", f"gnss/{topic}/observations")
    bench.listen("cwls_attitude/msg/Ephemeris", "gnss/ephemeris")
    options = ["--config", bench.settings(), "--speed", 10, "--namespace", bench.namespace]
    play = bench.run("cwls-attitude", "play", "a", "b", "--imu", "imu.csv", *options)
    bench.until(lambda: len(bench.heard["data"]) == 28)
    assert play.wait() == 0 and "Published 3 epochs and 28 IMU samples" in play.output
    assert "outside the recording: 2" in play.output
    stamps = [m.header.stamp for m in bench.heard["data"]]
    since_s = [(s.sec * 10**9 + s.nanosec - start.to_unix_ns()) / 1e9 for s in stamps]
    assert since_s == pytest.approx([m.angular_velocity.z for m in bench.heard["data"]], abs=1e-3)
