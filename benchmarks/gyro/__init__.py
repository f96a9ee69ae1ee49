"""The commands behind docs/imu.md: what a gyro adds, on real and on simulated IMUs."""
