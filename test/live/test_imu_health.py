"""What the diagnostics say of an IMU and of a solution's warnings."""

import numpy as np
import pytest

from cwls_attitude.devices.level import Level
from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.gnss.pairing import PairingCounts
from cwls_attitude.live.health import Health, Situation
from cwls_attitude.live.imu_health import ImuHealth
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.sim import Scenario, Simulator

SLOPING = Settings((Antenna("rear", (0, 0, 0)), Antenna("front", (1, 0, 0.3))))


def imu_report(status, reason="", earlier=None, now_s=1.0):
    health = ImuHealth(TopicState("/imu", publishers=1), silence_s=2.0, now_s=0.0)
    health.saw_fused(Fused(0, earlier or status, "clipped"), 0.5)
    health.saw_fused(Fused(0, status, reason), now_s)
    return health.report(now_s, ImuReport(status, reason))


def summary(settings, warnings=(), imu=None):
    time, epoch, _ = next(Simulator(settings.positions_body_m, Scenario(duration_s=1)).epochs())
    health = Health(["rear", "front"], [TopicState("/raw", [0, 1], is_for_orbits=True)], 2.0)
    for antenna, seen in enumerate(epoch):
        health.saw_observations(antenna, seen, 0.0)
    attitude = Attitude(np.eye(3), 1e-6 * np.eye(3))
    health.saw_solution(
        epoch, Solution(time, Status.FIXED, attitude=attitude, warnings=warnings), 0
    )
    return health.report(0.0, Situation(settings, [PairingCounts()] * 2, 9, imu=imu))[0]


@pytest.mark.parametrize("status", FusedStatus)
def test_faults_and_the_end_of_coasting_warn_in_the_summary_once(status):
    is_warning = status.is_fault or status is FusedStatus.COASTING_LIMIT
    warnings = ("the cause",) * status.is_fault
    report = summary(SLOPING, warnings, imu_report(status, "the cause"))
    assert report.level == is_warning
    assert report.message == (f"fixed: {status}: the cause" if is_warning else "fixed")


def test_a_fault_between_two_reports_is_shown_for_a_while():
    soon, later = (
        imu_report(FusedStatus.FUSED, earlier=FusedStatus.IMU_SATURATED, now_s=now_s)
        for now_s in (1.0, 10.0)
    )
    assert (soon.level, soon.message) == (Level.WARN, "fused: a moment ago, imu_saturated: clipped")
    assert (later.level, later.message) == (Level.OK, "fused")


def test_no_stale_figure_is_shown_when_all_inputs_have_stopped():
    health = ImuHealth(TopicState("/imu", publishers=1), silence_s=2.0, now_s=0.0)
    health.saw_fused(Fused(0, FusedStatus.FUSED), 0.0)
    report = health.report(3.0, ImuReport(FusedStatus.FUSED, heading_sigma_rad=0.001))
    assert report.message.startswith("imu_silent: no samples come on /imu")
    assert "heading_sigma_deg" not in report.values


def test_a_solution_s_warning_raises_the_level():
    report = summary(Settings.for_baseline(1), ("may be swapped",))
    assert (report.level, report.message) == (Level.WARN, "fixed: may be swapped")
    assert report.values["warning 1"] == "may be swapped"
    assert "tilt_sigma_deg" in summary(SLOPING).message  # Which an IMU makes needless.
