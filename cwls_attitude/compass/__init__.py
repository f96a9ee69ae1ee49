"""The estimator and the gyro filter together, as the node and the command line drive them."""
