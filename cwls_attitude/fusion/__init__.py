"""The gyro filter. It knows attitudes, velocities and rates, and nothing of satellites."""
