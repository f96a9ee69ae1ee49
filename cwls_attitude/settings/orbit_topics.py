"""The topics that one `ephemeris_topic` stands for."""

from __future__ import annotations


def orbit_topic_names(ephemeris_topic: str) -> tuple[str, str]:
    """Return that of Keplerian orbits, and that of GLONASS's, which have a type of their own."""
    return ephemeris_topic, f"{ephemeris_topic}_glonass"
