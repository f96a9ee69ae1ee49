"""The heading as NMEA 0183, for chart plotters and autopilots."""
