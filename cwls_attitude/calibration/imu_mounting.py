"""The former place of `mounting.ImuMounting`."""

from cwls_attitude.calibration.mounting import ImuMounting

__all__ = ["ImuMounting"]
