"""What is known beforehand of a consumer IMU. The filters, its health and `calibrate` share it."""

from __future__ import annotations

import math

GRAVITY_M_S2 = 9.80665  # The standard value. The accelerometer's scales take up the local one.

# Sigmas, when it is switched on.
GYRO_BIAS_RAD_S = math.radians(5.0)  # Most have half of it, and some three times as much.
FORCE_BIAS_M_S2 = 0.15
SCALE = 0.015
MISALIGNMENT_RAD = 0.02  # Of the axes, among themselves and as mounted.
OFFSET_S = 0.1  # Of its stamps from the epochs'.
PLACE_M = 1.0  # From the antennas' centre.

MAX_SIGMAS = 6.0  # No sound IMU is so far from any of these.
MAX_OFFSET_S = 0.35  # The 0.2 s that the manual allows, and a margin.
MIN_UP = 0.5  # Of the body's z axis: antennas that are tilted by over 60° lose the sky.
