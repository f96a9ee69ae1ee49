"""Write outputs so that an existing file is replaced whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TextIO

from cwls_attitude.gnss.errors import InputError

_PathLike = str | os.PathLike[str]


def refuse_overwriting(path: _PathLike, inputs: Iterable[_PathLike | None]) -> None:
    """Raise InputError if `path` is one of the inputs under any name, or a file inside one."""
    for source in inputs:
        if source and os.path.exists(source) and os.path.exists(path):
            inside = Path(source).resolve() in Path(path).resolve().parents
            if inside or os.path.samefile(path, source):
                raise InputError(f"{path}: the output would overwrite the input {source}")


@contextlib.contextmanager
def replacing(path: _PathLike, inputs: Iterable[_PathLike | None] = ()) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `path` if the block ends without error.

    The path given has the same suffix. A link is followed; a device or a pipe is written directly.
    A failure to write raises InputError.
    """
    refuse_overwriting(path, inputs)
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder; expected the name of a file to write")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            yield Path(path)
        else:
            with _draft_of(Path(os.path.realpath(path))) as draft:
                yield draft
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


@contextlib.contextmanager
def open_output(path: _PathLike, inputs: Iterable[_PathLike | None] = ()) -> Iterator[TextIO]:
    """Open a UTF-8 text file for writing, with the promises of `replacing`."""
    with replacing(path, inputs) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        yield file


@contextlib.contextmanager
def replacing_folder(
    path: _PathLike, check: Callable[[Path], None], inputs: Iterable[_PathLike | None] = ()
) -> Iterator[Path]:
    """Give an empty folder, which takes the place of `path` if the block ends without error.

    `check` raises InputError for an existing folder that must stay; it is asked before and after.
    """
    target, inputs = Path(os.path.realpath(path)), list(inputs)
    refuse_overwriting(path, inputs)
    for source in filter(None, inputs):
        if target in Path(source).resolve().parents:
            raise InputError(f"{path}: the output would overwrite the input {source}")
    try:
        _check_folder(Path(path), check)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=target.parent) as scratch:
            draft = Path(scratch, "new")
            draft.mkdir()
            yield draft
            _check_folder(Path(path), check)
            _swap(draft, target, Path(scratch, "old"))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def _check_folder(path: Path, check: Callable[[Path], None]) -> None:
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path}: is a file; expected the name of a folder to write")
    if os.path.samefile(path, os.curdir):
        raise InputError(f"{path}: is the working folder; choose another name")
    if not os.access(path, os.W_OK):
        raise PermissionError("the folder is read-only")
    check(path)


def _swap(draft: Path, target: Path, aside: Path) -> None:
    try:
        if target.exists():
            shutil.copymode(target, draft)
            target.rename(aside)
        draft.rename(target)
    finally:
        if aside.exists() and not target.exists():
            aside.rename(target)


@contextlib.contextmanager
def _draft_of(target: Path) -> Iterator[Path]:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("the file is read-only")
    draft = target.with_name(f".draft-{os.urandom(6).hex()}{target.suffix}")
    draft.touch(exist_ok=False)
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
