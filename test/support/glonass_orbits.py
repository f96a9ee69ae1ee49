"""Made-up GLONASS ephemerides, and an MSM4 frame that can be read only with their channels."""

import math

from support import rtcm

from cwls_attitude.gnss import glonass

RANGE_MS = 70


def made_up(toe, slot, channel=None):
    angle = slot / 4
    position_m = [25_510e3 * math.cos(angle), 25_510e3 * math.sin(angle), 1000.0 * slot]
    state = [*position_m, 100.0, -200.0, 3500.0, 1e-6, -2e-6, 3e-6]
    channel = slot % 14 - 7 if channel is None else channel
    return glonass.ephemeris(slot, channel, slot % 2, toe, 1e-5 * slot, -1e-12, state)


def msm4_frame(time, slot):
    """Return message 1084 with one L1 signal, whose code and phase are both `RANGE_MS`."""
    day, moscow_ms = divmod(round((time.tow_s - time.leap_seconds + 3 * 3600) * 1000), 86_400_000)
    header = [(1084, 12), (0, 12), (day % 7, 3), (moscow_ms, 27), (0, 19)]
    masks = [(1 << 64 - slot, 64), (1 << 30, 32), (1, 1)]
    values = [(RANGE_MS, 8), (0, 10), (0, 15), (0, 22), (15, 4), (0, 1), (45, 6)]
    return rtcm.frame(rtcm.pack(header + masks + values))


def msm4_phase_cycles(channel):
    return RANGE_MS * (1_602_000 + 562.5 * channel)  # GLONASS ICD 5.1, section 3.3.1.1, in kHz.
