"""Measuring a rig's antenna positions from a recording."""

from cwls_attitude.calibration.calibrator import Calibration, Calibrator
from cwls_attitude.calibration.errors import CalibrationError

__all__ = ["Calibration", "CalibrationError", "Calibrator"]
