"""Commands behind docs/performance.md: what a gyro adds, on real and on simulated IMUs."""
