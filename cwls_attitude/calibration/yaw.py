"""The former place of `mounting.Yaw`."""

from cwls_attitude.calibration.mounting import Yaw

__all__ = ["Yaw"]
