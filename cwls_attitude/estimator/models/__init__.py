"""What the estimator assumes, each with its alternatives, and when they are tested."""
