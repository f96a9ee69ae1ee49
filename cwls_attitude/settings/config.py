"""The one settings file: a ROS parameter file, read alike by the node and the command line."""

from __future__ import annotations

import difflib
import logging
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.parameters import Parameter, parameters_of
from cwls_attitude.settings import keys
from cwls_attitude.settings.destination import parse_destination
from cwls_attitude.settings.file_names import FILE_KEYS, locate_files, name_to_write
from cwls_attitude.settings.frame_tree import FrameTree
from cwls_attitude.settings.node_settings import (
    OUTPUT_TOPICS,
    AntennaInput,
    NodeSettings,
    ReceiverSettings,
)
from cwls_attitude.settings.orbit_topics import orbit_topic_names
from cwls_attitude.settings.origin import Origin
from cwls_attitude.settings.rig_frames import (
    AntennaFrame,
    RigFrames,
    placed_antennas,
    placed_imu,
    rounded,
)

NODE_NAME = "cwls_attitude"
RECEIVER_NAME = "cwls_receiver"

_ANTENNAS = Parameter(
    "antennas", (), "The names of two to eight antennas, in the order of the inputs.", None, False
)
_POSITION = Parameter(
    "position", (), "The phase centre in the body frame: metres forward, left, up.", None, False
)


@dataclass(frozen=True)
class Config:
    """A whole settings file. `inputs` follows the antennas' order; `ros` holds ROS's own keys.

    `stated` holds the keys that the user gave, with their values as given. `foreign` names those
    that were taken for other nodes' and ignored. While it `awaits_frames`, the parts of the rig
    that `frames` names hold stand-ins, and nothing may be solved with it: see `placed`.
    """

    estimator: Settings
    node: NodeSettings
    inputs: tuple[AntennaInput, ...]
    ros: Mapping[str, Any] = field(default_factory=dict)
    stated: Mapping[str, Any] = field(default_factory=dict, compare=False)
    foreign: tuple[str, ...] = field(default=(), compare=False)
    fusion: FusionSettings = field(default_factory=FusionSettings)
    frames: RigFrames = field(default_factory=RigFrames)
    awaits_frames: bool = False

    def __post_init__(self) -> None:
        self.receivers()
        self.check_imu_topic(lambda topic: _for_another_node(topic).lstrip("/"))
        port = self.node.nmea_output and parse_destination(self.node.nmea_output).path
        devices = {os.path.realpath(source.device) for source in self.inputs if source.device}
        if port and os.path.realpath(port) in devices:
            raise InputError(f"nmea_output: {port} is a receiver's device; name another port")

    @classmethod
    def for_settings(cls, settings: Settings) -> Config:
        """Return these settings with the default topics and node settings."""
        return cls(settings, NodeSettings(), tuple(AntennaInput(a.name) for a in settings.antennas))

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any], own: Collection[str] = ()) -> Config:
        """Build it from dotted keys, such as `rear.position`. InputError names a bad key.

        An unknown key is another node's, unless it is among `own` or close to one of ours.
        """
        names = _antenna_names(values)
        ros = {key: value for key, value in values.items() if keys.is_ros_key(key)}
        foreign = keys.foreign_keys(values, _keys_to_expect(values, names, own), names, own)
        frames = _frames(values, names)
        inputs = tuple(AntennaInput(n, **_given(AntennaInput, values, f"{n}.")) for n in names)
        estimator = Settings(_antennas(values, names), **_given(Settings, values))
        node = NodeSettings(**_given(NodeSettings, values))
        fusion = FusionSettings(**_given(FusionSettings, values))
        awaits = bool(frames.by_key)
        return cls(estimator, node, inputs, ros, dict(values), foreign, fusion, frames, awaits)

    def placed(self, tree: FrameTree) -> Config:
        """Return the settings with the rig that TF gives. InputError names a frame at fault."""
        found = self.frames.look_up(tree, self.node.frame_id)
        positions_m = {a.name: found[f"{a.name}.frame"][:3, 3] for a in self.frames.antennas}
        try:
            estimator = placed_antennas(self.estimator, positions_m)
        except InputError as error:
            raise InputError(f"as TF places the antennas, {error}") from None
        fusion, frames = self.fusion, self.frames
        if (imu := found.get("imu_frame")) is not None:
            fusion = placed_imu(fusion, imu)
            frames = replace(frames, imu_position_m=rounded(imu[:3, 3]))
        return replace(self, estimator=estimator, fusion=fusion, frames=frames, awaits_frames=False)

    def needs_frames(self, cause: str) -> InputError:
        """Return the error of a caller that has no TF, for this cause."""
        key = next(iter(self.frames.by_key))
        typed = "imu_rpy_deg" if key == "imu_frame" else f"{key.removesuffix('frame')}position"
        return InputError(f"{key}: {cause}; give {typed} instead")

    def typed_in(self) -> Config:
        """Return settings that were `placed` as if the user had typed in what TF gave."""
        return replace(self, frames=RigFrames())

    def entries(self) -> Iterator[tuple[Parameter, Any]]:
        """Yield every setting, named by its dotted key, with its value, unless TF gives that."""
        yield _ANTENNAS, tuple(antenna.name for antenna in self.estimator.antennas)
        for antenna, source in zip(self.estimator.antennas, self.inputs, strict=True):
            mount = self.frames.of_antenna(antenna.name)
            if not mount.frame:
                yield replace(_POSITION, name=f"{antenna.name}.position"), antenna.position_m
            yield from _entries(mount, f"{antenna.name}.")
            yield from _entries(antenna, f"{antenna.name}.")
            yield from _entries(source, f"{antenna.name}.")
        yield from _entries(self.estimator)
        from_tf = "imu_rpy_deg" if self.frames.imu_frame else ""
        yield from (entry for entry in _entries(self.fusion) if entry[0].name != from_tf)
        yield from _entries(self.frames)
        yield from _entries(self.node)

    @property
    def fusion_in_use(self) -> FusionSettings | None:
        """The filter's settings if there is an `imu_topic`, as a node gives them to `Compass`."""
        return self.fusion if self.node.imu_topic else None

    def check_imu_topic(self, resolve: Callable[[str], str]) -> None:
        """Raise InputError if `imu_topic` is another of our topics, once both are resolved."""
        if not self.node.imu_topic:
            return
        uses = dict.fromkeys(OUTPUT_TOPICS, "an output of this node")
        uses[self.node.corrections_topic] = "corrections_topic"
        for topic in self.node.ephemeris_topics:
            uses |= dict.fromkeys(orbit_topic_names(topic), "a topic of ephemerides")
        for source in self.inputs:
            uses[source.topic] = f"{source.name}.topic"
            uses[source.fix_topic] = f"the topic of {source.name}'s position"
        for topic, use in uses.items():
            if topic and resolve(topic) == resolve(self.node.imu_topic):
                raise InputError(
                    f"imu_topic: {self.node.imu_topic} is {use}; name the IMU driver's topic"
                )

    def receivers(self) -> list[ReceiverSettings]:
        """Return the settings of a `receiver_node` for each device that the antennas name.

        Every field of `ReceiverSettings` is a parameter of that node, so a launch file passes
        `dataclasses.asdict` of each. A device gets `rate_hz`, the `configure` of any of its
        antennas, and its first antenna's `gnss/NAME/fix` as `fix_topic`. Only the device of the
        rig's first antenna gets `corrections_topic`.
        """
        if self.node.corrections_topic and not (first := self.inputs[0]).device:
            raise InputError(f"corrections_topic: needs {first.name}.device, to write them to")
        sharing: dict[str, list[AntennaInput]] = {}
        for source in self.inputs:
            if source.device:
                if sum(other.topic == source.topic for other in self.inputs) > 1:
                    raise InputError(f"{source.name}.topic: with a device, it must be its own")
                sharing.setdefault(source.device, []).append(source)
            elif source.configure:
                raise InputError(f"{source.name}.configure: needs {source.name}.device")
        return [self._receiver(sources) for sources in sharing.values()]

    def _receiver(self, sources: list[AntennaInput]) -> ReceiverSettings:
        rates = {source.baud_rate for source in sources} - {AntennaInput.baud_rate}
        if len(rates) > 1:
            raise InputError(f"{sources[-1].name}.baud_rate: one device cannot have two speeds")
        makes = {source.configure for source in sources if isinstance(source.configure, str)}
        if len(makes) > 1:
            raise InputError(f"{sources[-1].name}.configure: one device cannot have two makes")
        is_first = sources[0] is self.inputs[0]
        return ReceiverSettings(
            device=sources[0].device,
            baud_rate=rates.pop() if rates else AntennaInput.baud_rate,
            topics=tuple(_for_another_node(source.topic) for source in sources),
            frame_ids=tuple(source.name for source in sources),
            ephemeris_topic=_for_another_node(self.node.ephemeris_topics[0]),
            nav_file=self.node.nav_file,
            configure=makes.pop() if makes else any(source.configure for source in sources),
            rate_hz=self.node.rate_hz,
            corrections_topic=_for_another_node(self.node.corrections_topic) if is_first else "",
            fix_topic=sources[0].fix_topic,
        )

    def for_demo(self) -> Config:
        """Return the same rig and estimator, with inputs that simulated sensors can feed.

        No port is opened: a simulated heading must not reach an autopilot on `nmea_output`.
        """
        topics = [source.topic for source in self.inputs]
        inputs = tuple(
            AntennaInput(source.name, source.topic if topics.count(source.topic) == 1 else "")
            for source in self.inputs
        )
        node = replace(  # Simulated and real orbits must not displace each other.
            self.node,
            ephemeris_topic=self.node.ephemeris_topics[0],
            nav_file="",
            ephemeris_cache="",
            corrections_topic="",
            nmea_output="",
            fix_topic="",
        )
        return replace(self, inputs=inputs, node=node)

    def for_replay(self) -> Config:
        """Return the same rig and topics for a bag, which must reach no port and no cache."""
        inputs = tuple(AntennaInput(source.name, source.topic) for source in self.inputs)
        node = replace(self.node, ephemeris_cache="", corrections_topic="", nmea_output="")
        return replace(self, inputs=inputs, node=node)

    def to_parameters(self) -> dict[str, Any]:
        """Return what `from_parameters` takes, with every setting in it."""
        return {**{about.name: value for about, value in self.entries()}, **self.ros}

    def chosen_parameters(self) -> dict[str, Any]:
        """Return the rig, the settings that were stated, and those that differ from the default."""
        topics = {f"{each.name}.topic": AntennaInput(each.name).topic for each in self.inputs}
        chosen = {
            about.name: value
            for about, value in self.entries()
            if about.name in self.stated or value != topics.get(about.name, about.default)
        }
        return {**chosen, **self.ros}


def load_config(
    path: str | os.PathLike[str],
    namespace: str = "",
    place: Callable[[Config], Config] | None = None,
) -> Config:
    """Read a settings file. InputError names the file and the line or key at fault.

    The settings may stand under `/**` or under a node's name. `namespace` chooses among several
    rigs in one file. A relative `nav_file` is sought beside the file, then in the working folder;
    a relative `ephemeris_cache` lies beside the file.

    Other nodes' keys under `/**` are ignored, with one line to Python's `logging`. Settings that
    name TF frames need `place`, such as `lambda config: config.placed(tree)`.
    """
    config = read_config(path, namespace)
    if config.foreign:
        logging.getLogger(__name__).warning("%s: %s", path, keys.ignored(config.foreign))
    if not config.awaits_frames:
        return config
    if place is None:
        raise InputError(f"{path}: {config.needs_frames('there is no TF to take it from')}")
    return place(config)


def read_config(path: str | os.PathLike[str], namespace: str = "") -> Config:
    """Do what `load_config` does, but leave `foreign` and `awaits_frames` to the caller."""
    from cwls_attitude.settings.parameter_file import read_sections, rig_parameters

    sections = read_sections(Path(path))
    try:
        namespace = "/".join(["", *filter(None, namespace.split("/"))])
        values, own = rig_parameters(sections, NODE_NAME, namespace)
        config = Config.from_parameters(locate_files(values, Path(path)), own)
        return replace(config, stated=values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def format_config(config: Config, folder: str | os.PathLike[str] = os.curdir) -> str:
    """Return the text of a settings file that will lie in `folder`, for a node of any name.

    It holds only `chosen_parameters`, so that the others follow the defaults of later releases.
    Files are named relative to `folder`, unless the user stated their full path.
    """
    from cwls_attitude.settings.parameter_file import format_sections

    values = config.chosen_parameters()
    for key in FILE_KEYS:
        if path := values.get(key):
            values[key] = name_to_write(path, config.stated.get(key, ""), folder)
    return format_sections({"/**": values})


def receiver_settings(values: Mapping[str, Any]) -> ReceiverSettings:
    """Return a `receiver_node`'s settings from its parameters. InputError names a bad key.

    An unknown key is another node's, unless it is close to a setting that was not given.
    """
    lacking = [name for name in _names(ReceiverSettings) if name not in values]
    for key in foreign_to_receiver(values):
        if key not in _known_keys([]) and keys.is_near_miss(key, lacking):
            raise keys.unknown(key, lacking)
    return ReceiverSettings(**_given(ReceiverSettings, values))


def foreign_to_receiver(given: Collection[str]) -> list[str]:
    """Return the keys that mean nothing to a `receiver_node`."""
    known = _names(ReceiverSettings)
    return [key for key in given if key not in known and not keys.is_ros_key(key)]


def text_for_ros(path: Path, node_name: str = NODE_NAME) -> str:
    """Return a parameter file as ROS's own parser must see it to read what `load_config` reads.

    ROS does not tell a node which section a key stood in, so the node's own are checked here.
    """
    from cwls_attitude.settings.parameter_file import (
        format_sections,
        read_sections,
        rig_parameters,
    )

    sections = read_sections(path)
    rigs = [node for node, values in sections.items() if "antennas" in values]
    try:
        if node_name == RECEIVER_NAME:
            _check_receiver_sections(sections)
        else:
            _check_attitude_sections(sections)
            for node in rigs:
                sections[node] = {"settings_file": str(path.absolute()), **sections[node]}
            if len(rigs) == 1:
                sections = {"/**": rig_parameters(sections, NODE_NAME, "")[0]}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return format_sections({node: locate_files(v, path) for node, v in sections.items()})


def _check_attitude_sections(sections: dict[str, dict[str, Any]]) -> None:
    """Check the keys of each section that is the attitude node's alone.

    Those under a name, such as `rear.topic`, wait if the antennas are listed in another file.
    """
    rigs = [values for values in sections.values() if "antennas" in values]
    for node, values in sections.items():
        if node.endswith(f"/{NODE_NAME}") or ("antennas" in values and not node.endswith("*")):
            names = _antenna_names(values if "antennas" in values else rigs[0]) if rigs else []
            own = [key for key in values if names or "." not in key]
            keys.foreign_keys(own, _known_keys(names), names, own)


def _check_receiver_sections(sections: dict[str, dict[str, Any]]) -> None:
    for node, values in sections.items():
        is_own = node.rpartition("/")[2].startswith(RECEIVER_NAME)
        if is_own and (strangers := foreign_to_receiver(values)):
            raise keys.unknown(strangers[0], _names(ReceiverSettings))


def _for_another_node(topic: str) -> str:
    return topic.replace("~", NODE_NAME)


def _antenna_names(values: Mapping[str, Any]) -> list[str]:
    if "antennas" not in values:
        near = difflib.get_close_matches("antennas", values, n=1, cutoff=0.75)
        hint = f"found {near[0]} instead" if near else "expected a list such as [rear, front]"
        raise InputError(f"antennas: missing; {hint}")
    names = values["antennas"]
    if not isinstance(names, (list, tuple)) or not all(
        type(n) in (str, int) and n != "" for n in names
    ):
        raise InputError(f"antennas: expected a list of names such as [rear, front], got {names!r}")
    if len(names) < 2:
        raise InputError(f"antennas: expected at least 2 antennas, got {len(names)}")
    return [str(name) for name in names]


def _frames(values: Mapping[str, Any], names: list[str]) -> RigFrames:
    mounts = [AntennaFrame(name, **_given(AntennaFrame, values, f"{name}.")) for name in names]
    frames = RigFrames(tuple(each for each in mounts if each.frame), **_given(RigFrames, values))
    for name, frame in ((each.name, each.frame) for each in mounts):
        if frame and f"{name}.position" in values:
            raise InputError(f"{name}.frame: stands beside {name}.position; keep one of them")
        if not frame and f"{name}.position" not in values:
            raise InputError(
                f"{name}.position: missing; expected [x, y, z] in metres, or {name}.frame"
            )
    if frames.imu_frame and "imu_rpy_deg" in values:
        raise InputError("imu_frame: stands beside imu_rpy_deg; keep one of them")
    return frames


def _antennas(values: Mapping[str, Any], names: list[str]) -> tuple[Antenna, ...]:
    """Those that TF is to place stand in a column above the others, so that the rig is valid."""
    typed = {
        name: Antenna(name, values[f"{name}.position"]).position_m
        for name in names
        if f"{name}.position" in values
    }
    x, y, z = max(typed.values(), key=lambda position_m: position_m[2], default=(0.0, 0.0, 0.0))
    return tuple(
        Antenna(name, typed.get(name, (x, y, z + up)), **_given(Antenna, values, f"{name}."))
        for up, name in enumerate(names, start=1)
    )


def _known_keys(antennas: list[str]) -> list[str]:
    each = [_POSITION.name, *_names(Antenna, AntennaFrame, AntennaInput)]
    common = [_ANTENNAS.name, *_names(Settings, FusionSettings, RigFrames, NodeSettings, Origin)]
    return [*common, *(f"{name}.{key}" for name in antennas for key in each)]


def _keys_to_expect(
    values: Mapping[str, Any], antennas: list[str], own: Collection[str]
) -> list[str]:
    """With no IMU, a key such as `gyro_noise` is another node's, and no near miss of ours."""
    is_shared = not values.get("imu_topic") and not own
    unused = set(_names(FusionSettings, RigFrames)) - set(values) if is_shared else set()
    return [key for key in _known_keys(antennas) if key not in unused]


def _names(*settings_classes: type) -> list[str]:
    return [about.name for each in settings_classes for about in parameters_of(each)]


def _given(settings_class: type, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    names = _names(settings_class)
    return {name: values[prefix + name] for name in names if prefix + name in values}


def _entries(settings: object, prefix: str = "") -> Iterator[tuple[Parameter, Any]]:
    for about in parameters_of(settings):
        yield replace(about, name=prefix + about.name), getattr(settings, about.name)
