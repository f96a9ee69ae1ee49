"""How a calibration is refused."""

from cwls_attitude.gnss.errors import InputError

STRONGER_DATA = (
    "record for longer under open sky, with more systems and bands, and turn the rig if you can"
)


class CalibrationError(InputError):
    """The data cannot tell the rig's shape, or contradict the settings."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}: {remedy}" if remedy else cause)
