"""Time, signals, observations, orbits, position and double differences."""
