"""The body's position and velocity, against the simulator's truth, sampling, and a real drive."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.placed import SITE, antenna_geodetic, axes_at, ecef_m

from benchmarks.pose import hong_kong, turning_off_m
from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.fix_store import FixStore
from cwls_attitude.compass.lever_arm import arm_of
from cwls_attitude.compass.positioner import Positioner
from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.formats.topics.odometry import Datum
from cwls_attitude.fusion.fused import Fused, FusedStatus, Inertial
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import Position, PositionSource
from cwls_attitude.sim import Motion, Scenario, Simulator

RIG_M = (3.0, 0.0, 0.0), (4.0, 0.0, 0.0)
SPIRAL = Motion((0, 0, 30), (0, 0, 20), (2, -1, 0))  # The antennas circle the origin at 1 m/s.
MS = 1_000_000


@pytest.fixture(scope="module")
def moments():
    """Three seconds at 5 Hz, each epoch with the exact fix of its first antenna."""
    scenario = Scenario(duration_s=3, rate_hz=5, motion=SPIRAL, systems="GE")
    simulator = Simulator(RIG_M, scenario)
    settings = Settings((Antenna("a", RIG_M[0]), Antenna("b", RIG_M[1])))
    compass = Compass(settings, None, Orbits(simulator.ephemerides))
    return [compass.moment(compass.process(each.observations)) for each in simulator.epochs()]


def exact(index):
    antenna_m = ecef_m(antenna_geodetic(SPIRAL, index / 5, RIG_M[0]))
    return Position(antenna_m, 1e-4 * np.eye(3), PositionSource.RTK)


def poses(moments, fixed=range(15), expects_fixes=False):
    positioner = Positioner()
    positioner.expects_fixes = expects_fixes
    for index in fixed:
        positioner.fixes.add(moments[index].utc_ns, exact(index))
    return [positioner.pose(each) for each in moments], positioner


def error_m(pose, elapsed_s):
    return axes_at(SITE) @ (pose.position.ecef_m - ecef_m(SITE)) - SPIRAL(elapsed_s)[1]


@pytest.mark.parametrize("epochs_a_fix", [1, 5])
def test_a_body_that_turns_on_the_spot_keeps_its_position(epochs_a_fix):
    assert max(turning_off_m(5, epochs_a_fix, duration_s=4)) < 0.03


def test_the_velocity_is_the_origins_once_there_is_a_rate(moments):
    (first, *later), _ = poses(moments)
    assert first.position.velocity_covariance_m2_s2.trace() > 1  # The antenna's, and it says so.
    errors_m_s = np.array([pose.position.velocity_m_s - (2, -1, 0) for pose in later])
    sigmas_m_s = np.sqrt([pose.position.velocity_covariance_m2_s2.diagonal() for pose in later])
    assert (np.abs(errors_m_s) < 3 * sigmas_m_s).all() and sigmas_m_s.max() < 0.15
    assert later[-1].rate.body_rad_s == pytest.approx([0, 0, math.radians(20)], abs=0.03)


def test_a_fix_is_carried_on_for_a_moment_and_then_the_position_is_our_own(moments):
    found, _ = poses(moments, fixed=[0])
    assert [pose.position.source.value for pose in found] == ["rtk"] * 8 + ["single_point"] * 7
    sigmas_m = np.sqrt([pose.position.covariance_m2.diagonal() for pose in found])
    errors_m = np.abs([error_m(pose, index / 5) for index, pose in enumerate(found)])
    assert (errors_m < 3 * sigmas_m).all() and errors_m[:8].max() < 0.05
    assert sigmas_m[7].min() > 1.5 * sigmas_m[0].min() and sigmas_m[8:].min() > 2


def test_an_expected_receiver_is_given_time_before_our_own_position_stands_in(moments):
    found, _ = poses(moments, fixed=[], expects_fixes=True)
    assert [pose is None for pose in found] == [True] * 8 + [False] * 7


def test_without_an_attitude_the_whole_arm_is_in_the_covariance(moments):
    [pose], _ = poses([moments[0]._replace(attitude=None)], fixed=[0])
    assert np.linalg.norm(error_m(pose, 0)) == pytest.approx(3, abs=0.01)
    assert pose.position.covariance_m2 == pytest.approx(9 * np.eye(3), abs=1e-3)


def test_a_sample_gets_the_epochs_position_carried_on_but_not_for_long(moments):
    _, positioner = poses(moments)
    inertial = Inertial(np.zeros(3), np.eye(3), np.zeros(3), np.eye(3))
    near, far = (
        positioner.carried(
            Fused(
                moments[-1].instant_ns + ms * MS,
                FusedStatus.FUSED,
                "",
                moments[0].attitude,
                inertial,
            )
        )
        for ms in (300, 1600)
    )
    assert far is None and np.abs(error_m(near, 3.1)).max() < 0.05
    assert near.utc_ns == moments[-1].utc_ns + 300 * MS and near.attitude is moments[0].attitude


def test_far_from_the_datum_the_pose_is_in_the_datums_frame(moments):
    datum, pose = (22.0, 115.0, 10.0), poses(moments)[0][-1]
    found, map_from_enu = Datum(*datum).map_pose(pose), axes_at(datum) @ axes_at(SITE).T
    way_m = axes_at(datum) @ (pose.position.ecef_m - ecef_m(datum))
    assert found.place_m == pytest.approx(way_m, abs=1e-3)
    expected = map_from_enu @ pose.attitude.enu_from_body
    assert found.attitude.enu_from_body == pytest.approx(expected, abs=1e-5)
    assert found.velocity_body_m_s == pytest.approx((2, -1, 0) @ SPIRAL(2.8)[0], abs=0.1)
    assert min(np.linalg.eigvalsh([found.pose_covariance, found.twist_covariance]).flat) > 0


@given(st.tuples(*[st.floats(-3, 3)] * 3), st.integers(0, 999), st.sampled_from([0.003, 0.1, 0.3]))
def test_the_arms_covariance_is_that_of_sampled_attitudes(place_m, seed, unseen_rad):
    random = np.random.default_rng(seed)
    turn = Rotation.from_rotvec(random.normal(size=3))
    line = turn.apply([1.0, 0, 0])
    covariance_rad2 = 0.003**2 * np.eye(3) + unseen_rad**2 * np.outer(line, line)
    arm_m, covariance_m2 = arm_of(
        np.array(place_m), Attitude(turn.as_matrix(), covariance_rad2, line)
    )
    errors = Rotation.from_rotvec(random.multivariate_normal(np.zeros(3), covariance_rad2, 3000))
    off_m = (errors * turn).apply(np.array(place_m)) - arm_m
    assert (
        np.abs(off_m.T @ off_m / 3000 - covariance_m2).max() <= 0.2 * covariance_m2.trace() + 1e-12
    )


def test_an_unknown_roll_moves_a_high_antenna_by_no_more_than_its_height():
    unknown = Attitude(np.eye(3), np.diag([UNKNOWN_ANGLE_VARIANCE_RAD2, 0, 0]), np.eye(3)[0])
    sigmas_m = np.sqrt(arm_of(np.array([5.0, 0, 2]), unknown)[1].diagonal())
    assert sigmas_m == pytest.approx([0, 2, 1.73], abs=0.01)


@given(
    st.sampled_from([0, 40, 130, 190, 10**9]),
    st.sampled_from([None, -30, 0, 45]),
    st.sampled_from([50, 200, 1000]),
)
def test_each_epoch_gets_its_own_fix_or_none(stamps_late_ms, fix_late_ms, fix_gap_ms):
    """Observations at 5 Hz are stamped on arrival. Fixes are too, or with UTC (None)."""
    store, start_ms = FixStore(), 1_700_000_000_000
    late_ms = 0 if fix_late_ms is None else stamps_late_ms + fix_late_ms
    assume(fix_gap_ms > 50 or not fix_late_ms)  # Or another fix would be nearer.
    for ms in range(0, 3000, fix_gap_ms):
        store.add((start_ms + ms + late_ms) * MS, ms)
    for ms in range(0, 3000, 200):
        match = store.take((start_ms + ms) * MS, (start_ms + ms + stamps_late_ms) * MS, 200 * MS)
        assert (match and match.position) == (None if ms % fix_gap_ms else ms)


def test_the_first_epoch_does_not_take_the_second_ones_fix():
    store = FixStore()
    store.add(1200 * MS, "second")
    assert store.take(1000 * MS, 1000 * MS, 0) is None
    assert store.take(1200 * MS, 1200 * MS, 200 * MS).position == "second"


def test_a_fix_from_before_the_clock_was_set_back_is_not_taken_again():
    store, utc_ns = FixStore(), 10**18
    for second in range(1, 9):
        store.add(second * 1000 * MS, "before")
    store.add(3010 * MS, "after")
    assert store.take(utc_ns, 3010 * MS, 1000 * MS).position == "after"
    assert [store.take(utc_ns, ms * MS, 1000 * MS) for ms in (2000, 3010, 4000)] == [None] * 3


def test_a_citys_velocities_and_positions_are_within_their_sigmas(data):
    position, velocity = hong_kong(data, ("a", "b"), every=5)
    assert len(velocity.values) > 150 and min(position.within, velocity.within) >= 0.95
    assert np.median(np.hypot(*velocity.sigmas.T[:2])) < 0.25
    assert np.median(np.hypot(*position.values.T[:2])) < 12
