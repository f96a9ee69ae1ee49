"""Input messages, ours and the drivers', as records. Any object with their fields will do."""

from __future__ import annotations

import importlib
from typing import Any, Protocol, cast

from cwls_attitude.formats.reading import Reading, Record

PORT_BYTES, RTCM_MESSAGE = "std_msgs/msg/UInt8MultiArray", "rtcm_msgs/msg/Message"
# Each message type, and its adapter's module in this package and class. Imported on use.
ADAPTERS = {
    "cwls_attitude/msg/Observations": "own:ObservationsAdapter",
    "cwls_attitude/msg/Ephemeris": "own:EphemerisAdapter",
    "cwls_attitude/msg/GlonassEphemeris": "own:EphemerisAdapter",
    "ublox_ubx_msgs/msg/UBXRxmRawx": "ublox:DgnssRawx",
    "ublox_ubx_msgs/msg/UBXRxmSfrbx": "ublox:DgnssSfrbx",
    "ublox_msgs/msg/RxmRAWX": "ublox:KumarRawx",
    "ublox_msgs/msg/RxmSFRBX": "ublox:KumarSfrbx",
    "septentrio_gnss_driver/msg/MeasEpoch": "septentrio:MeasEpochAdapter",
    "novatel_oem7_msgs/msg/Oem7RawMsg": "novatel:RawAdapter",
    RTCM_MESSAGE: "rtcm:MessageAdapter",
    PORT_BYTES: "port:PortAdapter",
}


class Adapter(Protocol):
    """Converts the messages of one topic, in their order. Made as `Class(reading)`.

    Damaged content is counted in `reading.skipped`; a message that is malformed as a whole may
    raise InputError. Records that lack a full week number wait for `reading.near`: keep it at the
    time of the latest observations, whichever topic gave them.
    """

    def convert(self, message: Any) -> list[Record]:
        """Return what this message completes, and what has become datable since the last one."""

    def finish(self) -> list[Record]:
        """Return what is still held when the topic ends."""


def adapter_for(type_name: str, reading: Reading) -> Adapter | None:
    """Return a new adapter for a type such as `ublox_msgs/msg/RxmRAWX`; None if there is none."""
    if type_name not in ADAPTERS:
        return None
    module, name = ADAPTERS[type_name].split(":")
    return cast(Adapter, getattr(importlib.import_module(f"{__name__}.{module}"), name)(reading))
