"""Measuring a rig's antenna positions from a recording."""

from cwls_attitude.estimator.calibration.calibrator import Calibration, Calibrator
from cwls_attitude.estimator.calibration.errors import CalibrationError

__all__ = ["Calibration", "CalibrationError", "Calibrator"]
