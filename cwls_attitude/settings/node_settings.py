"""The settings that only the nodes need: topics, devices, files and frames."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from typing import Any

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.parameters import check_parameters, parameter
from cwls_attitude.settings.addresses import network_address
from cwls_attitude.settings.orbit_topics import orbit_topic_names

_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_MAX_DEVICE_ANTENNAS = 3  # The most that any protocol carries.
_MAX_HEIGHT_M = 100_000.0  # Where space begins.

OUTPUT_TOPICS = (
    "~/orientation", "~/imu", "~/solution", "~/fused", "/tf", "/diagnostics", "~/fix", "~/odometry",
)  # fmt: skip
# In the order in which they are sent. ArduPilot and PX4 report as soon as they have GGA and RMC.
NMEA_SENTENCES = ("THS", "HDT", "ROT", "PASHR", "XDR", "ZDA", "GST", "GGA", "VTG", "RMC", "PAOGI")
MAKES = ("ublox", "septentrio", "unicore", "novatel")


def _baud_rate() -> Any:
    return parameter(
        115_200,
        "The speed of a serial device; USB ignores it. configure raises a slower port to it.",
        (1200, 12_000_000),
    )


def _configure() -> Any:
    return parameter(
        False,
        "Switch the device's raw output on, in its RAM only: true, which finds the make, or one "
        f"of {', '.join(MAKES)}. A Bynav is a novatel.",
    )


def _rate_hz() -> Any:
    return parameter(5.0, "The rate of the raw output that configure switches on.", (0.1, 100.0))


@dataclass(frozen=True)
class NodeSettings:
    """What only the node needs to know."""

    ephemeris_topic: str = parameter(
        "gnss/ephemeris", "The topic that carries the ephemerides, or a list of such topics."
    )
    nav_file: str = parameter(
        "", "A file of ephemerides, used besides the topics, and read again when it changes."
    )
    ephemeris_cache: str = parameter(
        "", "A file in which the node keeps the ephemerides that it hears, for its next start."
    )
    frame_id: str = parameter("base_link", "The body frame, in which the positions are given.")
    stamp: str = parameter(
        "measurement",
        "The outputs' stamp: measurement (its instant on the clock of the inputs' stamps), input "
        "(that of the observations) or gnss (GNSS time as UTC).",
    )
    publish_tf: bool = parameter(
        False, "Broadcast every fixed attitude on /tf, or the fused one while there is one."
    )
    tf_parent_frame_id: str = parameter("enu", "The east, north, up frame of that transform.")
    tf_child_frame_id: str = parameter("", "The child frame of that transform; empty: frame_id.")
    silence_s: float = parameter(
        2.0,
        "An input is reported silent after this time, or an antenna's three intervals if longer.",
        (0.1, 3600.0),
    )
    rate_hz: float = _rate_hz()
    corrections_topic: str = parameter(
        "", "A topic of RTCM corrections, which are written to the first antenna's device."
    )
    nmea_output: str = parameter(
        "",
        "Where nmea_sentences go: udp://HOST:PORT, tcp://HOST:PORT or a serial PATH@BAUD.",
    )
    imu_topic: str = parameter(
        "", "A sensor_msgs/Imu with angular velocity and acceleration; empty: no IMU."
    )
    fused_rate_hz: float = parameter(
        0.0, "The most ~/fused messages a second. 0 gives one for each sample.", (0.0, 10_000.0)
    )
    fix_topic: str = parameter(
        "", "A driver's NavSatFix of the first antenna; empty: that antenna's gnss/NAME/fix."
    )
    datum: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0),
        "The origin of ~/odometry: latitude, longitude, and height above the WGS 84 ellipsoid. "
        "All zero: the body's first position that has an attitude.",
    )
    odometry_frame_id: str = parameter("map", "The east, north, up frame at the datum.")
    odometry_tf: bool = parameter(False, "Broadcast the pose of ~/odometry on /tf.")
    nmea_sentences: tuple[str, ...] = parameter(
        NMEA_SENTENCES[:3], f"What is sent to nmea_output, of {', '.join(NMEA_SENTENCES)}."
    )
    nmea_coasting: bool = parameter(
        True, "HDT, PASHR and PAOGI carry a coasting heading too, although they cannot mark it."
    )
    geoid_height_m: float = parameter(
        0.0,
        "The sea level's height above the ellipsoid at your site. NMEA's altitudes count from it.",
        (-120.0, 120.0),
    )

    def __post_init__(self) -> None:
        given: Any = self.ephemeris_topic
        if isinstance(given, (list, tuple)):
            object.__setattr__(self, "ephemeris_topic", ", ".join(map(str, given)))
        check_parameters(self)
        object.__setattr__(self, "stamp", self.stamp.lower())
        if self.stamp not in ("measurement", "input", "gnss"):
            raise InputError(f"stamp: expected input or gnss or measurement, got {self.stamp!r}")
        for topic in self.ephemeris_topics:
            _check_topic("ephemeris_topic", topic)
        for key in ("corrections_topic", "imu_topic", "fix_topic"):
            if topic := getattr(self, key):
                _check_topic(key, topic)
        files = {os.path.realpath(name) for name in (self.nav_file, self.ephemeris_cache)}
        if self.nav_file and self.ephemeris_cache and len(files) == 1:
            raise InputError("ephemeris_cache: would overwrite nav_file; name another file")
        for key in ("frame_id", "tf_parent_frame_id", "odometry_frame_id"):
            if not getattr(self, key):
                raise InputError(f"{key}: expected a frame's name, got none")
        if self.publish_tf and self.tf_parent_frame_id == (self.tf_child_frame_id or self.frame_id):
            raise InputError("tf_parent_frame_id: a frame cannot be its own parent")
        self._check_pose()
        self._check_sentences()

    def _check_sentences(self) -> None:
        names = tuple(name.upper() for name in self.nmea_sentences)
        if not names or not set(names) <= set(NMEA_SENTENCES):
            raise InputError(
                f"nmea_sentences: expected one or more of {', '.join(NMEA_SENTENCES)}, got "
                f"{list(self.nmea_sentences)}"
            )
        object.__setattr__(self, "nmea_sentences", names)

    def _check_pose(self) -> None:
        latitude_deg, longitude_deg, height_m = self.datum
        if abs(latitude_deg) > 90 or abs(longitude_deg) > 180 or abs(height_m) > _MAX_HEIGHT_M:
            raise InputError(
                "datum: expected latitude (-90 to 90), longitude (-180 to 180) and height in "
                f"metres, got {list(self.datum)}"
            )
        if self.fix_topic in OUTPUT_TOPICS:
            raise InputError(f"fix_topic: {self.fix_topic} is an output; name the driver's topic")
        if self.odometry_tf and self.odometry_frame_id == self.frame_id:
            raise InputError("odometry_frame_id: a frame cannot be its own parent")
        if self.odometry_tf and self.publish_tf and self.tf_child_frame_id in ("", self.frame_id):
            raise InputError(
                f"odometry_tf: publish_tf gives {self.frame_id} a parent too; switch one off"
            )

    @property
    def ephemeris_topics(self) -> tuple[str, ...]:
        """The topics that `ephemeris_topic` names. Our own publishers use the first."""
        return tuple(topic.strip() for topic in self.ephemeris_topic.split(","))


@dataclass(frozen=True)
class AntennaInput:
    """Where the observations of the antenna `name` come from."""

    name: str
    topic: str = parameter("", "The topic of its observations; empty: gnss/NAME/observations.")
    device: str = parameter(
        "", "Its receiver's serial port or tcp://HOST:PORT, if the launch file is to read it."
    )
    baud_rate: int = _baud_rate()
    configure: bool | str = _configure()

    def __post_init__(self) -> None:
        _check_with_configure(self, f"{self.name}.")
        if not self.topic:
            object.__setattr__(self, "topic", self._own_topic("observations"))
        _check_topic(f"{self.name}.topic", self.topic)
        if self.device:
            _check_device(f"{self.name}.device", self.device)

    @property
    def fix_topic(self) -> str:
        """Where the position of its device goes, if this is the device's first antenna."""
        return self._own_topic("fix")

    def _own_topic(self, last: str) -> str:
        token = re.sub(r"\W|^(?=\d)", "_", self.name, flags=re.ASCII)
        return f"gnss/{token}/{last}"


@dataclass(frozen=True)
class ReceiverSettings:
    """The parameters of one `receiver_node`."""

    device: str = parameter("", "A serial port, such as /dev/ttyACM0, or tcp://HOST:PORT.")
    baud_rate: int = _baud_rate()
    topics: tuple[str, ...] = parameter(
        ("observations",), "The topic of each of the receiver's antennas, the main one first."
    )
    frame_ids: tuple[str, ...] = parameter(
        ("gnss",), "The frame in each topic's headers; the last serves the rest."
    )
    ephemeris_topic: str = parameter("gnss/ephemeris", "Where the ephemerides are published.")
    nav_file: str = parameter(
        "",
        "A file of ephemerides, read only for the week and GLONASS channels that a stream lacks.",
    )
    timeout_s: float = parameter(
        10.0, "The connection is opened anew after so long without a byte.", (0.5, 3600.0)
    )
    configure: bool | str = _configure()
    rate_hz: float = _rate_hz()
    corrections_topic: str = parameter(
        "", "A topic of RTCM corrections, which are written to the device."
    )
    fix_topic: str = parameter("fix", "Where the receiver's own position goes; empty: nowhere.")

    def __post_init__(self) -> None:
        _check_with_configure(self)
        if not self.device:
            raise InputError("device: missing; expected a serial port or tcp://HOST:PORT")
        _check_device("device", self.device)
        if not 0 < len(set(self.topics)) == len(self.topics) <= _MAX_DEVICE_ANTENNAS:
            raise InputError(
                f"topics: expected 1 to {_MAX_DEVICE_ANTENNAS} different topics, one for each "
                f"antenna of {self.device}, got {list(self.topics)}"
            )
        for topic in self.topics:
            _check_topic("topics", topic)
        _check_topic("ephemeris_topic", self.ephemeris_topic)
        if set(orbit_topic_names(self.ephemeris_topic)) & set(self.topics):
            raise InputError("ephemeris_topic: expected a topic other than the antennas'")
        taken = {*self.topics, *orbit_topic_names(self.ephemeris_topic)}
        for key in ("fix_topic", "corrections_topic"):
            if topic := getattr(self, key):
                _check_topic(key, topic)
                if topic in taken:
                    raise InputError(f"{key}: {topic} already carries something else")
                taken.add(topic)


def _check_with_configure(settings: AntennaInput | ReceiverSettings, prefix: str = "") -> None:
    """Do `check_parameters` for settings whose `configure` may name a make, as in `u-blox`."""
    given = settings.configure
    chosen = given.lower().replace("-", "") if isinstance(given, str) else given
    if not isinstance(chosen, bool) and chosen not in MAKES:
        raise InputError(
            f"{prefix}configure: expected true, false or one of {', '.join(MAKES)}, got {given!r}"
        )
    object.__setattr__(settings, "configure", bool(chosen))
    check_parameters(settings, prefix)
    object.__setattr__(settings, "configure", chosen)


def _check_device(key: str, device: str) -> None:
    is_path = os.path.isabs(device) and "\0" not in device
    if not (is_path or network_address(device, "tcp")):
        raise InputError(
            f"{key}: expected a serial port's full path or tcp://HOST:PORT, got {device!r}"
        )


def _check_topic(key: str, topic: str) -> None:
    if not _TOPIC.fullmatch(topic):
        raise InputError(
            f"{key}: expected a ROS topic name (letters, digits, _ and /), got {topic!r}"
        )
