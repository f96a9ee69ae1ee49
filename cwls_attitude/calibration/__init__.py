"""Measuring a rig from a recording: its shape here, and in `mounting` how it sits on a vehicle."""

from cwls_attitude.calibration.calibrator import Calibration, Calibrator
from cwls_attitude.calibration.errors import CalibrationError

__all__ = ["Calibration", "CalibrationError", "Calibrator"]
