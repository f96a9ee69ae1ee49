"""Tells a misspelt setting from another node's parameter.

A launch file's `SetParameter` and a file's `/**` section reach every node, so a key that we do not
know may be another's. Only one that is close to a name of ours is taken for a mistake.
"""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Sequence

from cwls_attitude.gnss.errors import InputError

ROS_KEYS = ("use_sim_time", "start_type_description_service", "qos_overrides")

_UNITS = ("m", "s", "hz", "deg", "dbhz")
_LONG_NAME = 12  # From this length on, two wrong letters still leave no doubt which name was meant.


def is_ros_key(key: str) -> bool:
    """Tell whether a parameter is one that ROS gives every node."""
    return key.split(".")[0] in ROS_KEYS


def is_near_miss(key: str, known: Iterable[str]) -> bool:
    """Tell whether a key is one of these names or ROS's with a typo, or one of these cut short."""
    key = key.lower()
    names = [name.lower() for name in known if name.count(".") == key.count(".")]
    is_cut = "_" in key and any(name.startswith(key) or _unit_differs(key, name) for name in names)
    return is_cut or any(_is_typo(key, name) for name in (*names, *ROS_KEYS))


def unknown(key: str, known: Iterable[str]) -> InputError:
    """Return the error for a key that was meant for us, with the nearest of our names."""
    near = difflib.get_close_matches(key.lower(), [*known, *ROS_KEYS], n=1)
    return InputError(f"{key}: unknown setting" + (f"; did you mean {near[0]}?" if near else ""))


def ignored(keys: Sequence[str]) -> str:
    """Return the log line for the parameters that were taken for other nodes'."""
    return f"ignoring parameters that are not ours: {', '.join(keys)}"


def foreign_keys(
    keys: Iterable[str], known: Collection[str], antennas: Sequence[str], own: Collection[str]
) -> tuple[str, ...]:
    """Return the keys that are other nodes'. InputError names a wrong one that was meant for us.

    `own` holds the keys that stood in this node's own section, where none is foreign.
    """
    strangers = tuple(key for key in keys if key not in known and not is_ros_key(key))
    for key in strangers:
        owner, _, last = key.rpartition(".")
        is_ours = key in own or key.split(".")[0] in antennas or owner in antennas
        if not (is_ours or is_near_miss(key, known) or (owner and last == "position")):
            continue
        if key in antennas:
            raise InputError(f"{key}: expected its position, indented under it")
        if owner and f"{antennas[0]}.{last}" in known:
            raise InputError(f"{key}: {owner} is not among the antennas ({', '.join(antennas)})")
        if last in known:
            raise InputError(f"{key}: unknown setting; {last} belongs at the level of antennas")
        raise unknown(key, known)
    return strangers


def _is_typo(key: str, name: str) -> bool:
    blocks = difflib.SequenceMatcher(None, key, name).get_matching_blocks()
    wrong = max(len(key), len(name)) - sum(block.size for block in blocks)
    return wrong <= (2 if len(name) >= _LONG_NAME else 1)


def _unit_differs(key: str, name: str) -> bool:
    """Tell `tilt_sigma_rad` from `tilt_sigma_deg`. A single word, such as `rate`, is anyone's."""
    stem, _, unit = name.rpartition("_")
    return unit in _UNITS and "_" in stem and key.rpartition("_")[0] == stem
