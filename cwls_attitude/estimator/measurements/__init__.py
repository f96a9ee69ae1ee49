"""From the antennas' observations to weighted single differences."""
