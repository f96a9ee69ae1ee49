"""Our ROS messages, to and from the package's own types, with no ROS import.

Readers take any object with the message's fields. Writers take a `make(type_name, **fields)` that
builds one message of a type such as `cwls_attitude/msg/Observations`. Numeric arrays reach it as
NumPy arrays of the field's own type, so for `rosbags` it is `store.types[type_name](**fields)`.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude
from cwls_attitude.estimator.solution import Ambiguities, Solution
from cwls_attitude.fusion.fused import Inertial
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss import glonass
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.signals import GLONASS
from cwls_attitude.gnss.time import WEEK_S, GpsTime
from cwls_attitude.settings.orbit_topics import orbit_topic_names

Make = Callable[..., Any]

OBSERVATIONS = "cwls_attitude/msg/Observations"
EPHEMERIS = "cwls_attitude/msg/Ephemeris"
GLONASS_EPHEMERIS = "cwls_attitude/msg/GlonassEphemeris"
ORBIT_TYPES = (EPHEMERIS, GLONASS_EPHEMERIS)
SOLUTION = "cwls_attitude/msg/Solution"
IMU = "sensor_msgs/msg/Imu"
ORIENTATION = "geometry_msgs/msg/QuaternionStamped"
TF = "tf2_msgs/msg/TFMessage"

_MAX_WEEK = 9999
_NS = 1_000_000_000
_COLUMNS = [field.name for field in dataclasses.fields(Observations) if field.name != "time"]
_MEASUREMENTS = ("pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz")
_WHOLE = [field.name for field in dataclasses.fields(Ephemeris) if field.type == "int"]
_ELEMENTS = [field.name for field in dataclasses.fields(Ephemeris) if field.type == "float"]
_CLOCK = ("clock_bias_s", "clock_drift_s_s")
_STATE = ("position_ecef_m", "velocity_ecef_m_s", "acceleration_ecef_m_s2")
_LABELS = ("antenna", "system", "prn", "pivot_prn", "band", "attribute")
_UNKNOWN, _ABSENT = np.zeros((3, 3)), np.diag([-1.0, 0.0, 0.0])  # As sensor_msgs/Imu has them.
_NO_TURN_XYZW = np.array([0.0, 0.0, 0.0, 1.0])
_NOWHERE_M = np.zeros(3)
_NO_RATES = Inertial(np.zeros(3), _ABSENT, np.zeros(3), _ABSENT)


def definitions() -> dict[str, str]:
    """Return the text of each of our .msg files, by the name of its type."""
    package = Path(__file__).parents[2]
    installed = package / "definitions"
    folder = installed if installed.is_dir() else package.parent / "msg"
    files = sorted(folder.glob("*.msg"))
    return {f"cwls_attitude/msg/{file.stem}": file.read_text("utf-8") for file in files}


def ros_time(stamp_ns: int) -> tuple[int, int]:
    """Return seconds and nanoseconds. ROS has 32 signed bits for the first, which wrap in 2038."""
    seconds, nanoseconds = divmod(stamp_ns, _NS)
    return (seconds + 2**31) % 2**32 - 2**31, nanoseconds


def make_header(make: Make, stamp_ns: int, frame_id: str = "") -> Any:
    """Return a header."""
    seconds, nanoseconds = ros_time(stamp_ns)
    stamp = make("builtin_interfaces/msg/Time", sec=seconds, nanosec=nanoseconds)
    return make("std_msgs/msg/Header", stamp=stamp, frame_id=frame_id)


def stamp_ns_of(message: Any) -> int:
    """Return a message's stamp in nanoseconds; 0 if it has none."""
    header = getattr(message, "header", None)
    return int(header.stamp.sec) * _NS + int(header.stamp.nanosec) if header else 0


def read_observations(message: Any) -> Observations:
    """Convert an Observations message. InputError says what is wrong with a malformed one."""
    time = _read_time(message, "")
    columns: dict[str, Any] = {name: getattr(message, name) for name in _COLUMNS}
    for name in _MEASUREMENTS:
        column = np.asarray(columns[name], dtype=np.float64)
        columns[name] = np.where(np.isfinite(column), column, np.nan)
    observations = Observations(time, **columns)
    if not len(observations):
        raise InputError("the message is empty: it holds no signal")
    if np.isnan(observations.pseudorange_m).all():
        raise InputError("every pseudorange_m is NaN")
    return observations


def make_observations(make: Make, header: Any, observations: Observations) -> Any:
    """Return an Observations message."""
    columns = {name: np.ascontiguousarray(getattr(observations, name)) for name in _COLUMNS}
    return make(OBSERVATIONS, header=header, **_time_fields(observations.time), **columns)


def orbit_topics(ephemeris_topic: str) -> dict[str, str]:
    """Return the topic of each of `ORBIT_TYPES`, for one `ephemeris_topic`."""
    return dict(zip(ORBIT_TYPES, orbit_topic_names(ephemeris_topic), strict=True))


def orbit_type(ephemeris: Ephemeris) -> str:
    """Return the type of the message that carries an ephemeris."""
    return GLONASS_EPHEMERIS if isinstance(ephemeris, GlonassEphemeris) else EPHEMERIS


def read_ephemeris(message: Any) -> Ephemeris:
    """Convert a message of either of `ORBIT_TYPES`. InputError says what is wrong with it."""
    if hasattr(message, "slot"):
        return _read_glonass_ephemeris(message)
    if message.system == GLONASS:
        raise InputError(f"system: a GLONASS orbit needs the type {GLONASS_EPHEMERIS}")
    fields: dict[str, Any] = {name: _finite(name, getattr(message, name)) for name in _ELEMENTS}
    fields |= {name: int(getattr(message, name)) for name in _WHOLE}
    return Ephemeris(toe=_read_time(message, "toe_"), toc=_read_time(message, "toc_"), **fields)


def make_ephemeris(make: Make, header: Any, ephemeris: Ephemeris) -> Any:
    """Return a message of the ephemeris's `orbit_type`."""
    if isinstance(ephemeris, GlonassEphemeris):
        return _make_glonass_ephemeris(make, header, ephemeris)
    return make(
        EPHEMERIS,
        header=header,
        **{name: _int32(getattr(ephemeris, name)) for name in _WHOLE},
        **_time_fields(ephemeris.toe, "toe_"),
        **_time_fields(ephemeris.toc, "toc_"),
        **{name: float(getattr(ephemeris, name)) for name in _ELEMENTS},
    )


def make_solution(make: Make, header: Any, solution: Solution, names: Sequence[str]) -> Any:
    """Return a Solution message. `names` are those of all the antennas, in order."""
    position_m = solution.position_ecef_m
    return make(
        SOLUTION,
        header=header,
        **_time_fields(solution.time),
        status=solution.status.value,
        reason=solution.reason,
        warnings=list(solution.warnings),
        **_attitude_fields(make, solution.attitude),
        probability=float(solution.probability),
        satellites=int(solution.satellites),
        antenna_names=list(names),
        antennas=np.array(solution.antennas, dtype=np.uint8),
        has_position=position_m is not None,
        position_ecef_m=_make_xyzw(
            make, "Point", np.zeros(3) if position_m is None else position_m
        ),
        phase_sigma_m=float(solution.phase_sigma_m),
        code_sigma_m=float(solution.code_sigma_m),
        ambiguities=_make_ambiguities(make, solution.ambiguities),
        exclusions=[
            make(
                "cwls_attitude/msg/Exclusion",
                **{name: int(getattr(left_out, name)) for name in _LABELS if name != "pivot_prn"},
                cause=left_out.cause,
            )
            for left_out in solution.exclusions
        ],
    )


def make_orientation(make: Make, header: Any, attitude: Attitude) -> Any:
    """Return a QuaternionStamped message."""
    quaternion = _make_xyzw(make, "Quaternion", attitude.quaternion_xyzw)
    return make(ORIENTATION, header=header, quaternion=quaternion)


def require_rates(sample: ImuSample, rate_variance: float, force_variance: float) -> ImuSample:
    """Return a sample, or raise InputError if its covariances mark a part of it as absent.

    Some drivers put that mark, -1, beside real data. So it counts only with zeros, and beside a
    real force with the same mark, not for a gyro that reads zero at rest.
    """
    if -1 in (rate_variance, force_variance):
        lacks_force = force_variance == -1 and not sample.force_m_s2.any()
        may_lack_rate = rate_variance == -1 and (lacks_force or force_variance != -1)
        if may_lack_rate and not sample.rate_rad_s.any():
            raise InputError("angular_velocity is marked as absent, by a covariance of -1")
        if lacks_force:
            raise InputError("linear_acceleration is marked as absent, by a covariance of -1")
    return sample


def read_imu(message: Any) -> ImuSample:
    """Convert an Imu message; its stamp is the time. InputError says what the message lacks."""
    rate, force = message.angular_velocity, message.linear_acceleration
    rate_rad_s = np.array((rate.x, rate.y, rate.z))
    sample = ImuSample(stamp_ns_of(message), rate_rad_s, np.array((force.x, force.y, force.z)))
    marks = message.angular_velocity_covariance[0], message.linear_acceleration_covariance[0]
    return require_rates(sample, *marks)


def make_raw_imu(make: Make, header: Any, sample: ImuSample) -> Any:
    """Return an Imu message as a driver gives it: no orientation, and covariances unknown."""
    inertial = Inertial(sample.rate_rad_s, _UNKNOWN, sample.force_m_s2, _UNKNOWN)
    return _make_imu(make, header, _NO_TURN_XYZW, _ABSENT, inertial)


def make_imu(make: Make, header: Any, attitude: Attitude, inertial: Inertial | None = None) -> Any:
    """Return an Imu message with an attitude. Without `inertial` the rest is marked as absent."""
    covariance_rad2 = attitude.roll_pitch_yaw_covariance_rad2
    return _make_imu(make, header, attitude.quaternion_xyzw, covariance_rad2, inertial or _NO_RATES)


def make_tf(
    make: Make, header: Any, attitude: Attitude, child_frame_id: str, place_m: Floats = _NOWHERE_M
) -> Any:
    """Return a TFMessage. The header names the parent frame."""
    transform = make(
        "geometry_msgs/msg/Transform",
        translation=_make_xyzw(make, "Vector3", place_m),
        rotation=_make_xyzw(make, "Quaternion", attitude.quaternion_xyzw),
    )
    stamped = make(
        "geometry_msgs/msg/TransformStamped",
        header=header,
        child_frame_id=child_frame_id,
        transform=transform,
    )
    return make(TF, transforms=[stamped])


def _read_glonass_ephemeris(message: Any) -> GlonassEphemeris:
    slot, channel, health = int(message.slot), int(message.channel), int(message.health)
    bias_s, drift = (_finite(name, getattr(message, name)) for name in _CLOCK)
    state = [_finite(name, value) for name in _STATE for value in getattr(message, name)]
    toe = _read_time(message, "toe_")
    return glonass.ephemeris(slot, channel, health, toe, bias_s, drift, state)


def _make_glonass_ephemeris(make: Make, header: Any, ephemeris: GlonassEphemeris) -> Any:
    return make(
        GLONASS_EPHEMERIS,
        header=header,
        slot=int(ephemeris.prn),
        channel=int(ephemeris.channel),
        health=_int32(ephemeris.health),
        **_time_fields(ephemeris.toe, "toe_"),
        **{name: float(getattr(ephemeris, name)) for name in _CLOCK},
        **{name: np.array(getattr(ephemeris, name), dtype=np.float64) for name in _STATE},
    )


def _int32(value: int) -> int:
    """RINEX can hold any number as an issue or a health. An absurd health stays a bad one."""
    return min(max(int(value), -(2**31)), 2**31 - 1)


def _finite(name: str, value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"{name}: expected a number, got {value}")
    return float(value)


def _read_time(message: Any, prefix: str) -> GpsTime:
    week, tow_s = getattr(message, f"{prefix}gps_week"), getattr(message, f"{prefix}gps_tow_s")
    if not 0 < week <= _MAX_WEEK:
        raise InputError(f"{prefix}gps_week: expected 1 to {_MAX_WEEK}, got {week}")
    if not -1 <= tow_s <= WEEK_S + 1:  # A tag may lie just outside its week.
        raise InputError(f"{prefix}gps_tow_s: expected 0 to {WEEK_S}, got {tow_s}")
    return GpsTime(week, tow_s)


def _time_fields(time: GpsTime, prefix: str = "") -> dict[str, Any]:
    return {f"{prefix}gps_week": time.week, f"{prefix}gps_tow_s": time.tow_s}


def _make_imu(
    make: Make, header: Any, xyzw: Floats, covariance_rad2: Floats, inertial: Inertial
) -> Any:
    return make(
        IMU,
        header=header,
        orientation=_make_xyzw(make, "Quaternion", xyzw),
        orientation_covariance=covariance_rad2.flatten(),
        angular_velocity=_make_xyzw(make, "Vector3", inertial.rate_rad_s),
        angular_velocity_covariance=inertial.rate_covariance.flatten(),
        linear_acceleration=_make_xyzw(make, "Vector3", inertial.force_m_s2),
        linear_acceleration_covariance=inertial.force_covariance.flatten(),
    )


def _make_xyzw(make: Make, kind: str, values: Any) -> Any:
    return make(f"geometry_msgs/msg/{kind}", **dict(zip("xyzw", values.tolist(), strict=False)))


def _attitude_fields(make: Make, attitude: Attitude | None) -> dict[str, Any]:
    unknown_rad2 = UNKNOWN_ANGLE_VARIANCE_RAD2 * np.eye(3)
    roll, pitch, yaw = attitude.roll_pitch_yaw_rad.tolist() if attitude else (0.0, 0.0, 0.0)
    quaternion = attitude.quaternion_xyzw if attitude else np.zeros(4)
    angles_rad2 = attitude.roll_pitch_yaw_covariance_rad2 if attitude else unknown_rad2
    enu_rad2 = attitude.covariance_enu_rad2 if attitude else unknown_rad2
    return {
        "orientation": _make_xyzw(make, "Quaternion", quaternion),
        "roll_rad": roll,
        "pitch_rad": pitch,
        "yaw_rad": yaw,
        "heading_deg": attitude.heading_deg if attitude else 0.0,
        "roll_pitch_yaw_covariance_rad2": angles_rad2.flatten(),
        "covariance_enu_rad2": enu_rad2.flatten(),
    }


def _make_ambiguities(make: Make, ambiguities: Ambiguities) -> Any:
    return make(
        "cwls_attitude/msg/Ambiguities",
        reference_antenna=int(ambiguities.reference_antenna),
        **{name: np.array(getattr(ambiguities, name), dtype=np.uint8) for name in _LABELS},
        integer=np.array(ambiguities.integer, dtype=np.int64),
        residual_cycles=np.array(ambiguities.residual_cycles, dtype=np.float64),
    )
