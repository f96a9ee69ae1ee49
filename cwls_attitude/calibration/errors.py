"""How a calibration is refused."""

from cwls_attitude.estimator.settings import MAX_SEPARATION_M, MIN_SEPARATION_M
from cwls_attitude.gnss.errors import InputError

FASTEN = "fasten the antennas, move away from walls, and record again"
STRONGER_DATA = "record for longer under open sky, and turn the rig if you can"


class CalibrationError(InputError):
    """The data cannot tell the rig's shape, or contradict the settings."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}: {remedy}" if remedy else cause)
        self.wants_signals = STRONGER_DATA in remedy


def not_one_rig(pair: str, apart_m: float) -> CalibrationError:
    """Return the refusal of two antennas that no settings file could describe."""
    return CalibrationError(
        f"{pair} are {apart_m:.3f} m apart, not {MIN_SEPARATION_M} to {MAX_SEPARATION_M:g} m",
        "give the recordings of separate antennas on one rig",
    )
