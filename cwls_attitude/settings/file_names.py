"""The files that settings name: found from the settings file, and named from a new one."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FILE_KEYS = ("nav_file", "ephemeris_cache")


def locate_files(values: Mapping[str, Any], settings_path: Path) -> dict[str, Any]:
    """Return the parameters with the files made independent of the working folder, if they can."""
    located = dict(values)
    for key in FILE_KEYS:
        if isinstance(name := values.get(key), str) and name:
            name = os.path.expanduser(name)
            beside = settings_path.absolute().parent / name
            located[key] = name if key == "nav_file" and not os.path.exists(beside) else str(beside)
    return located


def name_to_write(path: str, stated: str, folder: str | os.PathLike[str]) -> str:
    """Return a name that `locate_files` leads back to `path`, from a settings file in `folder`."""
    full = os.path.expanduser(stated)
    if os.path.isabs(full) and Path(full) == Path(path):
        return stated
    if not os.path.isabs(path) and not os.path.exists(path):
        return path  # It leads to no file yet, and will be sought in two places.
    try:
        name = os.path.relpath(path, folder)
        if os.path.realpath(Path(folder, name)) == os.path.realpath(path):
            return name
        # A linked folder is in the way, from which ".." leads elsewhere.
        real = Path(os.path.realpath(Path(path).parent), Path(path).name)
        return os.path.relpath(real, os.path.realpath(folder))
    except ValueError:  # No relative path leads to another of Windows's drives.
        return path
