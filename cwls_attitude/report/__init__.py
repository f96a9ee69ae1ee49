"""A recording in, findings out; and the plots."""
