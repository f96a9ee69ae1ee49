"""The attitudes that remain possible, from epoch to epoch."""
