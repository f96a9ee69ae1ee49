"""The position that a receiver works out itself, in each maker's message and in NMEA."""
