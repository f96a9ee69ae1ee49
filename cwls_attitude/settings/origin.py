"""Where a node's settings came from, and whether that is one of the shipped examples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.parameters import check_parameters, parameter

EXAMPLES = (
    "agopengps",
    "autopilot",
    "boat",
    "bynav",
    "common_clock",
    "devices",
    "ground_vehicle",
    "imu",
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
    replayed_inputs: bool = parameter(False, "A bag's player is to publish the inputs.")

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    def is_example(self) -> bool:
        """Whether real receivers meet a shipped example, whose antenna positions are made up."""
        path = Path(self.settings_file)
        is_shipped = (path.parent.parent / "launch" / "attitude.launch.py").is_file()
        return is_shipped and path.stem in EXAMPLES and not self.simulated_inputs


def locate_settings(name: str, examples: Path) -> Path:
    """Return the full path of a settings file, or of the example of that name in `examples`."""
    path = Path(name).expanduser()
    if not path.is_file() and (stem := name.removesuffix(".yaml")) in EXAMPLES:
        return examples / f"{stem}.yaml"
    if not path.exists():
        raise InputError(f"{name}: no such file, nor one of the examples {', '.join(EXAMPLES)}")
    return path.absolute()


def full_namespace(launch_configurations: Mapping[str, str]) -> str:
    """Return a launch file's `namespace`, under any that an including launch file has pushed."""
    inner = launch_configurations["namespace"]
    outer = launch_configurations.get("ros_namespace", "")
    return (inner if inner.startswith("/") else f"{outer.rstrip('/')}/{inner}").rstrip("/")
