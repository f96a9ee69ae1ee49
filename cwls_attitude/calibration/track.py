"""The former place of `mounting.DriveLog`."""

from cwls_attitude.calibration.mounting import DriveLog

__all__ = ["DriveLog"]
