"""A GLONASS ephemeris as the integers that the satellite sends, for the encoders."""

import datetime


def _signed(value, size):
    return (value < 0) << size - 1 | round(abs(value))


def glonass_fields(e):
    """Return the fields by the names of the product's layout, as sent at toe."""
    moscow = (e.toe + (3 * 3600 - e.toe.leap_seconds)).to_datetime()
    cycle = (moscow.year - 1996) // 4
    fields = {
        "hour": moscow.hour, "minute": moscow.minute, "half_minute": 0, "bn": int(e.health > 0),
        "ln": 0, "tb": 4 * moscow.hour + moscow.minute // 15, "slot": e.prn, "cycle": cycle + 1,
        "day": (moscow - datetime.datetime(1996 + 4 * cycle, 1, 1)).days + 1,
        "tau": _signed(-e.clock_bias_s * 2**30, 22),
        "gamma": _signed(e.clock_drift_s_s * 2**40, 11),
    }  # fmt: skip
    for index, axis in enumerate("xyz"):
        fields[axis] = _signed(e.position_ecef_m[index] / 1000 * 2**11, 27)
        fields["v" + axis] = _signed(e.velocity_ecef_m_s[index] / 1000 * 2**20, 24)
        fields["a" + axis] = _signed(e.acceleration_ecef_m_s2[index] / 1000 * 2**30, 5)
    return fields
