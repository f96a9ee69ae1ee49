"""RINEX 2, 3 and 4. Read them through `formats.inputs`; the writers give RINEX 3.04."""

from cwls_attitude.formats.rinex.writer import write_ephemerides, write_observations

__all__ = ["write_ephemerides", "write_observations"]
