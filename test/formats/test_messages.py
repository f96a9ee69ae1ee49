"""Message conversion, through the CDR bytes that `rosbags` makes from our .msg files."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.solution import Ambiguities, Exclusion, Solution, Status
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import Scenario, Simulator

typesys = pytest.importorskip("rosbags.typesys")

STORE = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
for type_name, text in messages.definitions().items():
    STORE.register(typesys.get_types_from_msg(text, type_name))

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=1))
OBSERVATIONS = next(SIMULATOR.epochs()).observations[0]
TIME = GpsTime(2300, 1234.5)
FACING_NORTH = Attitude(np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]), np.diag([1e-4, 4e-4, 9e-4]))


def make(type_name, **fields):
    return STORE.types[type_name](**fields)


def sent(message):
    type_name = message.__msgtype__
    return STORE.deserialize_cdr(STORE.serialize_cdr(message, type_name), type_name)


HEADER = messages.make_header(make, 1_700_000_000_250_000_000, "base_link")


def test_observations_survive():
    message = sent(messages.make_observations(make, HEADER, OBSERVATIONS))
    np.testing.assert_equal(vars(messages.read_observations(message)), vars(OBSERVATIONS))
    assert messages.stamp_ns_of(message) == 1_700_000_000_250_000_000


def test_ephemerides_survive():
    for ephemeris in SIMULATOR.ephemerides[::10]:
        message = sent(messages.make_ephemeris(make, HEADER, ephemeris))
        assert messages.read_ephemeris(message) == ephemeris
    with pytest.raises(InputError, match="eccentricity"):
        messages.read_ephemeris(dataclasses.replace(message, eccentricity=math.nan))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gps_tow_s": math.nan}, "gps_tow_s"),
        ({"gps_week": 0}, "gps_week"),
        ({"phase_cycles": np.zeros(3)}, "phase_cycles has 3 entries"),
        ({"pseudorange_m": np.full(len(OBSERVATIONS), np.inf)}, "NaN"),
        ({name: [] for name in vars(OBSERVATIONS) if name != "time"}, "empty"),
    ],
)
def test_malformed_observations_are_named(change, cause):
    message = dataclasses.replace(messages.make_observations(make, HEADER, OBSERVATIONS), **change)
    with pytest.raises(InputError, match=cause):
        messages.read_observations(message)


@given(st.integers(0, 65535), st.floats())
def test_any_time_is_read_or_refused(week, tow_s):
    message = messages.make_observations(make, HEADER, OBSERVATIONS)
    message = dataclasses.replace(message, gps_week=week, gps_tow_s=tow_s)
    try:
        time = messages.read_observations(message).time
    except InputError as error:
        assert "gps_" in str(error)
    else:
        assert time - GpsTime(week, 0) == pytest.approx(tow_s, abs=1e-9)
        assert sent(messages.make_header(make, time.to_unix_ns())).stamp.nanosec < 10**9


def test_fixed_solution():
    labels = [np.array([value], np.uint8) for value in (1, 71, 5, 13, 2, 87)]
    solution = Solution(
        TIME,
        Status.FIXED,
        attitude=FACING_NORTH,
        antennas=(0, 1),
        ambiguities=Ambiguities(0, *labels, np.array([-(2**40)]), np.array([0.02])),
        position_ecef_m=np.array([1.0, 2.0, 3.0]),
        exclusions=(Exclusion(1, 69, 7, 5, 81, "code"),),
        warnings=("look",),
    )
    message = sent(messages.make_solution(make, HEADER, solution, ["a", "b"]))
    assert (message.status, message.warnings) == (message.STATUS_FIXED, ["look"])
    assert (message.heading_deg, message.yaw_rad) == pytest.approx((0, math.pi / 2))
    assert (message.orientation.z, message.orientation.w) == pytest.approx((0.5**0.5,) * 2)
    found = message.ambiguities
    assert [*found.prn, *found.pivot_prn, *found.integer] == [5, 13, -(2**40)]
    assert [(e.antenna, e.prn, e.cause) for e in message.exclusions] == [(1, 7, "code")]
    assert message.has_position and message.position_ecef_m.z == 3


def test_no_fix_cannot_pass_for_an_attitude():
    message = sent(messages.make_solution(make, HEADER, Solution(TIME, Status.MISFIT, "why"), []))
    q = message.orientation
    assert (message.status, message.reason, (q.x, q.y, q.z, q.w)) == ("misfit", "why", (0,) * 4)
    assert min(message.roll_pitch_yaw_covariance_rad2[::4]) > 3


def test_solution_message_has_every_field():
    spread = {"time", "attitude", "signals"}  # The message is frozen; /diagnostics has the last.
    for kind in (Solution, Ambiguities, Exclusion):
        message = STORE.types[f"cwls_attitude/msg/{kind.__name__}"]
        assert set(kind.__dataclass_fields__) - spread <= set(message.__dataclass_fields__)


def test_imu_has_the_orientation_alone():
    imu = sent(messages.make_imu(make, HEADER, FACING_NORTH))
    assert imu.orientation_covariance[::4] == pytest.approx([4e-4, 1e-4, 9e-4])
    assert imu.angular_velocity_covariance[0] == imu.linear_acceleration_covariance[0] == -1
