"""Whether the IMU may be used: what its own values show, and how it compares with GNSS."""
