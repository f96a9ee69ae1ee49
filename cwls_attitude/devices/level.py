"""How well a device, or any part of a node, is doing."""

from __future__ import annotations

import enum


class Level(enum.IntEnum):
    """The levels of diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2
