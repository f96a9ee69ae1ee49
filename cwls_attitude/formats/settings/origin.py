"""Where a node's settings came from, and whether that is one of the shipped examples."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from cwls_attitude.gnss.parameters import check_parameters, parameter

EXAMPLES = (
    "common_clock",
    "devices",
    "ground_vehicle",
    "novatel",
    "rtcm",
    "septentrio",
    "three_antennas",
    "two_antennas",
    "ublox_dgnss",
    "ublox_kumar",
    "unicore",
)


@dataclass(frozen=True)
class Origin:
    """Parameters that whoever starts the attitude node sets. They belong in no settings file."""

    settings_file: str = parameter("", "The file that the settings were read from, for the log.")
    simulated_inputs: bool = parameter(False, "The demo simulates the receivers for this rig.")

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    def is_example(self) -> bool:
        """Whether real receivers meet a shipped example, whose antenna positions are made up."""
        path = Path(self.settings_file)
        is_shipped = (path.parent.parent / "launch" / "attitude.launch.py").is_file()
        return is_shipped and path.stem in EXAMPLES and not self.simulated_inputs
