"""A command's settings file, with the frames that it names taken from the bags among the inputs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cwls_attitude.formats import bags
from cwls_attitude.formats.bags.files import can_be_read_twice
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.frame_tree import TF_STATIC, FrameTree
from cwls_attitude.settings.rig_frames import what_moved

_HEAD_BYTES = 16  # Enough for each storage's magic.


def with_rig_from_bags(config: Config, inputs: Iterable[Path], namespace: str = "") -> Config:
    """Return the settings with every frame placed. InputError says why the inputs cannot do so."""
    messages = list(static_transforms(inputs, namespace))
    if not messages:
        raise config.needs_frames(f"no input is a bag with {TF_STATIC}")
    tree, first = FrameTree(), None
    for message in messages:
        tree.add(message)
        try:
            found = config.frames.look_up(tree, config.node.frame_id)
        except InputError:
            continue  # The chain may come in several messages.
        first = first or found
        if change := what_moved(config.frames, first, found):
            raise InputError(f"{change} within the recording; type in the rig that is right")
    return config.placed(tree)


def static_transforms(inputs: Iterable[Path], namespace: str = "") -> Iterator[Any]:
    """Yield the TFMessages of those inputs that are bags, in files or folders."""
    for path in filter(_is_bag, inputs):
        with bags.needing_rosbags(path):
            from cwls_attitude.formats.bags.transforms import read_static_transforms
        yield from read_static_transforms(path, namespace)


def _is_bag(path: Path) -> bool:
    if not can_be_read_twice(path):
        return False
    try:
        if path.is_dir():
            return bags.recognises(path, b"")
        with open(path, "rb") as file:
            return bags.recognises(path, file.read(_HEAD_BYTES))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
