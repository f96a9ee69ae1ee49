"""Observations in a form that can be set against another program's."""

import numpy as np

from cwls_attitude.gnss.signals import satellite_name, signal_name

_GPS_ORIGIN_UNIX_S = 315_964_800


def gps_seconds(time):
    """Return the seconds since the GPS origin of one of our times, or of RTKLIB's."""
    if hasattr(time, "week"):
        return time.week * 604_800 + time.tow_s
    return time.time - _GPS_ORIGIN_UNIX_S + time.sec


def signal_table(epochs, time_key):
    """Map (time, satellite, signal) to code, phase, Doppler, strength and flags; 0 for missing."""
    table = {}
    for each in epochs:
        values = each.pseudorange_m, each.phase_cycles, each.doppler_hz, each.cn0_dbhz, each.flags
        labels = np.stack([each.system, each.prn, each.band, each.attribute], axis=1).tolist()
        for label, row in zip(labels, np.nan_to_num(values).T.tolist(), strict=True):
            table[time_key(each.time), satellite_name(*label[:2]), signal_name(*label[2:])] = row
    return table
