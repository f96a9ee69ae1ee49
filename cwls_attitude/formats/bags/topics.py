"""Which of a bag's topics feed which antenna, and which give the orbits."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.drivers import ADAPTERS, PORT_BYTES, RTCM_MESSAGE
from cwls_attitude.formats.topics import messages, result_topics
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import NODE_NAME

_NOVATEL = "novatel_oem7_msgs/msg/Oem7RawMsg"
_SEVERAL_ANTENNAS = ("septentrio_gnss_driver/msg/MeasEpoch", _NOVATEL, PORT_BYTES)
_ORBITS_ONLY = (*messages.ORBIT_TYPES, "ublox_ubx_msgs/msg/UBXRxmSfrbx", "ublox_msgs/msg/RxmSFRBX")
_WITH_ORBITS = (*_ORBITS_ONLY, RTCM_MESSAGE, _NOVATEL, PORT_BYTES)
_BEHIND, _AHEAD = {"rear", "back", "aft"}, {"front", "fore", "forward"}
_MAX_LISTED = 20


class Content(NamedTuple):
    """What a topic holds. `why_none` is the cause of having no antennas, where that is known."""

    antennas: int = 1
    is_rtcm: bool = False
    why_none: str = ""
    is_gnss: bool = True


def full_name(topic: str, namespace: str = "") -> str:
    """Return a topic's name as the attitude node resolves it in this namespace."""
    if topic.startswith("/"):
        return topic
    words = f"{namespace}/{topic.replace('~', NODE_NAME)}".split("/")
    return "/" + "/".join(filter(None, words))


def choose_topics(
    types: Mapping[str, str], reading: BagReading, probe: Callable[[str], Content]
) -> tuple[list[str], list[str]]:
    """Return each antenna's topic, and the topics that are read for their orbits alone.

    `probe(topic)` looks into a topic whose type can carry several antennas, or none.
    """
    usable = {topic: kind for topic, kind in sorted(types.items()) if kind in ADAPTERS}
    if not usable:
        raise reading.error(f"holds no GNSS observations or ephemerides. {_listing(types)}")
    if reading.topics:
        namespace = _namespace(usable, reading)
        antennas = [full_name(topic, namespace) for topic in reading.topics]
        _check_named(antennas, types, reading)
    else:
        namespace = reading.namespace
        antennas = _own_topics(usable, reading, probe)
    reading.found_namespace = namespace
    named = [full_name(topic.strip(), namespace) for topic in reading.ephemeris_topic.split(",")]
    others = [topic for topic in _orbit_topics(usable, named) if topic not in antennas]
    return antennas, [t for t in others if usable[t] != PORT_BYTES or probe(t).is_gnss]


def imu_topics(types: Mapping[str, str], with_own: bool = True) -> list[str]:
    """Return the topics of the type Imu. Unless `with_own`, the attitude node's are left out."""
    own = tuple(map(full_name, (result_topics.IMU, result_topics.FUSED)))
    found = (topic for topic, kind in sorted(types.items()) if kind == messages.IMU)
    return [topic for topic in found if with_own or not topic.endswith(own)]


def has_only_imus(types: Mapping[str, str]) -> bool:
    """Tell a bag that has an IMU's topic, and none of GNSS."""
    gnss_types = ADAPTERS.keys() - {PORT_BYTES}  # Any device may have bytes.
    return bool(imu_topics(types, with_own=False)) and gnss_types.isdisjoint(types.values())


def _orbit_topics(usable: Mapping[str, str], named: list[str]) -> list[str]:
    """Return the named topics with their GLONASS topics; if none is there, all that have orbits."""
    if not any(topic in usable for topic in named):
        return [topic for topic, kind in usable.items() if kind in _WITH_ORBITS]
    wanted = (topic for each in named for topic in messages.orbit_topics(each).values())
    return [topic for topic in dict.fromkeys(wanted) if topic in usable]


def _namespace(usable: Mapping[str, str], reading: BagReading) -> str:
    """Return the namespace asked for, or the root, or else the only one that has the topics."""

    def matches(namespace: str) -> int:
        return sum(full_name(topic, namespace) in usable for topic in reading.topics)

    candidates = [reading.namespace, ""]
    if not reading.namespace:
        ends = [full_name(topic) for topic in reading.topics]
        candidates += sorted({t.removesuffix(e) for t in usable for e in ends if t.endswith(e)})
    best = max(candidates, key=matches)
    rivals = [each for each in candidates if matches(each) == matches(best)]
    if best and best != reading.namespace:
        if len(rivals) > 1:
            found = ", ".join(rivals)
            raise reading.error(f"has these topics in {found}; choose one with --namespace")
        reading.notes.append(f"{reading.path}: the topics are taken from the namespace {best}")
    return best


def _check_named(antennas: list[str], types: Mapping[str, str], reading: BagReading) -> None:
    for topic in filter(types.__contains__, antennas):
        kind = types[topic]
        if kind not in ADAPTERS or kind in _ORBITS_ONLY:
            raise _refusal(reading, f"{topic} has the type {kind}: no observations", types)
        if antennas.count(topic) > 1 and kind not in _SEVERAL_ANTENNAS:
            cause = f"several antennas name {topic}, but {kind} carries only one"
            raise _refusal(reading, cause, types)
    absent = [topic for topic in antennas if topic not in types]
    cause = f"holds no message on {', '.join(dict.fromkeys(absent))}"
    if len(antennas) - len(absent) < min(2, len(antennas)):
        raise _refusal(reading, cause, types)
    if absent:  # The node, too, carries on with the other antennas.
        reading.notes.append(f"{reading.path}: {cause}")


def _own_topics(
    usable: Mapping[str, str], reading: BagReading, probe: Callable[[str], Content]
) -> list[str]:
    """Return the antennas' topics in the order of their names, but rear before front."""
    within = full_name("", reading.namespace).rstrip("/") + "/"
    topics = [t for t, kind in usable.items() if kind not in _ORBITS_ONLY and t.startswith(within)]
    contents = {
        topic: probe(topic) if usable[topic] in (*_SEVERAL_ANTENNAS, RTCM_MESSAGE) else Content()
        for topic in sorted(topics, key=_place)
    }
    antennas = [topic for topic, content in contents.items() for _ in range(content.antennas)]
    wanted = reading.antennas_wanted
    # Beside enough receivers, RTCM is a base station's. Beside enough messages, bytes are a copy.
    receivers = [topic for topic in antennas if not contents[topic].is_rtcm]
    typed = [topic for topic in antennas if usable[topic] != PORT_BYTES]
    choices = [topic for topic in receivers if topic in typed], receivers, typed
    antennas = next((each for each in choices if len(each) >= (wanted or 2)), antennas)
    if len(set(antennas)) == 1:
        antennas = antennas[:wanted]
    if wanted not in (None, len(antennas)):
        whys = [f"on {topic}, {each.why_none}" for topic, each in contents.items() if each.why_none]
        remedy = (
            whys[0] if whys and len(antennas) < (wanted or 0) else "name the topics with --config"
        )
        cause = f"holds {len(antennas)} antennas, expected {wanted}; {remedy}"
        raise _refusal(reading, cause, usable)
    if antennas:
        reading.notes.append(f"{reading.path}: {_assignment(antennas)}")
    return antennas


def _place(topic: str) -> int:
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", topic).lower()))
    return bool(words & _AHEAD) - bool(words & _BEHIND)


def _assignment(antennas: Sequence[str]) -> str:
    names = [
        f"antenna {antennas[:index].count(topic)} of {topic}"
        if antennas.count(topic) > 1
        else topic
        for index, topic in enumerate(antennas)
    ]
    if len(names) == 2:
        return f"the first antenna (rear) is {names[0]}, the second (front) is {names[1]}"
    return f"the antennas are, in order: {', '.join(names)}"


def _refusal(reading: BagReading, cause: str, types: Mapping[str, str]) -> InputError:
    usable = {topic: kind for topic, kind in types.items() if kind in ADAPTERS}
    return reading.error(f"{cause}. {_listing(usable)}")


def _listing(types: Mapping[str, str]) -> str:
    lines = [f"\n  {topic}  {kind}" for topic, kind in sorted(types.items())]
    more = f"\n  and {len(lines) - _MAX_LISTED} more" if len(lines) > _MAX_LISTED else ""
    return f"Topics found:{''.join(lines[:_MAX_LISTED])}{more}" if lines else "It has no messages."
