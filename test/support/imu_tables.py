"""One IMU's samples under the headers that loggers and data sets write."""

import datetime
import math

G = 9.80665
START_NS = 1_736_942_382 * 10**9  # 2025-01-15 11:59:42 UTC, which is second 302,400 of week 2349.
# Unix time, rates in rad/s and forces in m/s^2.
SAMPLES = [
    (START_NS + k * 10**7, [0.01 * k, -0.02, 0.3], [0.4, -0.5 - k / 100, 9.81]) for k in range(20)
]


def fields(time_ns, rate, force):
    """Return all the ways in which `table`'s rows may write a sample."""
    elapsed_ns = time_ns - START_NS
    utc = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=time_ns // 1000)
    return {
        "ns": time_ns, "ms": time_ns // 10**6, "sec": time_ns // 10**9, "nsec": time_ns % 10**9,
        "unix": f"{time_ns // 10**9}.{time_ns % 10**9:09d}", "elapsed": elapsed_ns / 1e9,
        "us": elapsed_ns // 1000, "tow": 302_400 + elapsed_ns / 1e9, "utc": utc,
        "local": utc + datetime.timedelta(hours=2), "gpst": utc + datetime.timedelta(seconds=18),
        "gps": f"{2349 * 604_800 + 302_400 + elapsed_ns / 1e9:.3f}",
        "rad": _cells(rate, 1), "deg": _cells(rate, math.pi / 180), "si": _cells(force, 1),
        "g": _cells(force, G), "mg": _cells(force, G / 1000),
    }  # fmt: skip


def table(header, row, delimiter=","):
    """Return the samples under a header. In both, a comma stands for the delimiter."""
    rows = (row.format(**fields(*sample)) for sample in SAMPLES)
    return "".join(f"{line}\n".replace(",", delimiter) for line in (header, *rows))


def xyz(pattern, axes="xyz"):
    """Return the names of three columns."""
    return ",".join(pattern.format(axis) for axis in axes)


def lines(samples):
    """Yield any samples as a logger's table, with ISO 8601, degrees and g."""
    yield f"{_HEADER}\n"
    for sample in samples:
        yield _ROW.format(**fields(*sample)) + "\n"


def _cells(values, unit):
    return ",".join(f"{value / unit:.12g}" for value in values)


_HEADER = f"Time,{xyz('Gyroscope {} (deg/s)', 'XYZ')},{xyz('Accelerometer {} (g)', 'XYZ')}"
_ROW = "{utc:%Y-%m-%dT%H:%M:%S.%f}Z,{deg},{g}"
_SI = f"{xyz('g{}_rad_s')},{xyz('a{}_m_s2')}"
# Each header tells all.
TABLES = {
    "ISO 8601": table(_HEADER, _ROW),
    "EuRoC": table(
        f"#timestamp [ns],{xyz('w_RS_S_{} [rad s^-1]')},{xyz('a_RS_S_{} [m s^-2]')}",
        "{ns},{rad},{si}",
    ),
    "UrbanNav": table(
        f"GPS TOW (s),GPS Week,{xyz('Acceleration {} (m/s^2)', 'XYZ')},"
        f"{xyz('Angular rate {} (rad/s)', 'XYZ')},Wheel velocity (m/s)",
        "{tow},2349,{si},{rad},3.5",
        ", ",
    ),
    "rostopic": table(
        f"%time,field.header.seq,field.header.stamp,field.header.frame_id,"
        f"{xyz('field.orientation.{}', 'xyzw')},{xyz('field.angular_velocity.{}')},"
        f"field.angular_velocity_covariance0,{xyz('field.linear_acceleration.{}')}",
        "{sec}999999999,7,{ns},xy_imu,0,0,0,1,{rad},0,{si}",
    ),
    "ROS 2": table(
        f"header.stamp.sec,header.stamp.nanosec,{xyz('angular_velocity.{}')},"
        f"{xyz('linear_acceleration.{}')}",
        "{sec},{nsec},{rad},{si}",
    ),
    "SensorLog": table(
        f"loggingTime(txt),accelerometerTimestamp_sinceReboot(s),"
        f"{xyz('accelerometerAcceleration{}(G)', 'XYZ')},{xyz('gyroRotation{}(rad/s)', 'XYZ')},"
        f"{xyz('motionRotationRate{}(rad/s)', 'XYZ')},{xyz('motionUserAcceleration{}(G)', 'XYZ')}",
        "{local:%Y-%m-%d %H:%M:%S.%f} +0200,{elapsed},{g},{rad},9,9,9,0,0,0",
    ),
    "spaces": table(
        f"UTC,{xyz('Gyro {} (deg/s)', 'XYZ')},{xyz('Acc {} (mg)', 'XYZ')}",
        " {utc:%Y-%m-%d %H:%M:%S.%f},{deg},{mg}",
        " ",
    ),
    "spaces in all names": table(
        f"Unix time (s),{xyz('Angular rate {} (rad/s)')},{xyz('Specific force {} (g)')}",
        "{unix},{rad},{g}",
        " ",
    ),
    "bare units": table(f"t_ns,{xyz('acc_{} m/s^2')},{xyz('gyro_{} deg/s')}", "{ns},{si},{deg}"),
    "signs": table(
        f"timestamp_ms,{xyz('Acc{}(m/s²)', 'XYZ')},{xyz('As{}(°/s)', 'XYZ')},AngleX(°)",
        "{ms},{si},{deg},3",
        "\t",
    ),
    "row of units": table(
        f"unix_time,{xyz('{}gyro')},{xyz('{}acc')}\ns,dps,dps,dps,g,g,g", "{unix},{deg},{g}", ";"
    ),
    "GPS seconds": table(f"gps_time_s,{_SI}", "{gps},{rad},{si}"),
    "date and time": table(f"Date,Time (GPST),{_SI}", "{gpst:%Y/%m/%d,%H:%M:%S.%f},{rad},{si}"),
}
