"""Observations in, attitude out: settings, pairing, noise, faults and tracking."""
