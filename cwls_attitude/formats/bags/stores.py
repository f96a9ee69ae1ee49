"""The type stores with which `rosbags` serializes messages."""

from __future__ import annotations

import functools
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from cwls_attitude.formats.bags.layouts import driver_definitions
from cwls_attitude.formats.topics import messages

OWN_PACKAGE = "cwls_attitude"

_IDL_SEPARATOR = "=" * 80 + "\nIDL: "


@functools.cache
def known_store(package: str = OWN_PACKAGE) -> Any:
    """Return ROS's standard types with ours, or with those of a driver's package."""
    texts = messages.definitions() if package == OWN_PACKAGE else driver_definitions(package)
    parsed: dict[str, Any] = {}
    for name, text in texts.items():
        parsed |= get_types_from_msg(text, name)
    return _store_with(parsed)


@functools.lru_cache(maxsize=32)
def described_store(type_name: str, definition: str) -> Any | None:
    """Return a store for a type as a bag describes it; None if the description is unusable."""
    try:
        if definition.startswith(_IDL_SEPARATOR):
            parsed: dict[str, Any] = {}
            for section in definition.split(_IDL_SEPARATOR)[1:]:
                parsed |= get_types_from_idl(section.partition("\n")[2])
        else:
            parsed = dict(get_types_from_msg(definition, type_name))
        store = _store_with(parsed)
        store.get_msgdef(type_name)
    except Exception:  # The library compiles the description, which can fail in any way.
        return None
    return store


def _store_with(parsed: dict[str, Any]) -> Any:
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(parsed)
    return store
