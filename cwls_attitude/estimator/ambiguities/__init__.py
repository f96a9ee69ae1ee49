"""The candidate attitudes of an epoch, and the hypotheses that last from epoch to epoch."""
