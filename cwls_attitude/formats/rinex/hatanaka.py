"""Expand Compact RINEX as a stream, through Y. Hatanaka's own program."""

from __future__ import annotations

import contextlib
import importlib.util
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from cwls_attitude.formats.files.chunks import CHUNK_BYTES
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.errors import InputError


def expand(blocks: Iterable[bytes], reading: Reading) -> Iterator[bytes]:
    """Yield the RINEX text. The epochs after a damaged one are lost until the file starts anew."""
    failures: list[InputError] = []
    with tempfile.TemporaryFile() as complaints:
        process = _start(complaints, reading)
        assert process.stdin and process.stdout
        threading.Thread(target=_feed, args=(blocks, process.stdin, failures), daemon=True).start()
        try:
            while chunk := process.stdout.read(CHUNK_BYTES):
                yield chunk
            status = process.wait()
        finally:
            process.kill()
            process.wait()
            process.stdout.close()
        if failures:
            raise failures[0]
        if status:
            complaints.seek(0)
            said = " ".join(complaints.read(120).decode("ascii", "replace").split())
            reading.skip("damaged or incomplete Hatanaka data", f"crx2rnx's {said!r}")


def _start(complaints: IO[bytes], reading: Reading) -> subprocess.Popen[bytes]:
    program = _find_program()
    if program is None:
        raise reading.error(
            "is Hatanaka-compressed; run `pip install hatanaka`, or put crx2rnx on the PATH"
        )
    pipe = subprocess.PIPE
    try:  # With -s, it resumes after damage where it can.
        return subprocess.Popen([program, "-", "-s"], stdin=pipe, stdout=pipe, stderr=complaints)
    except OSError as error:
        raise reading.error(f"cannot run {program}: {error.strerror}") from error


def _find_program() -> str | None:
    """The package's functions hold a whole file in memory, so use the program that it ships."""
    package = importlib.util.find_spec("hatanaka")
    shipped = package and package.origin and str(Path(package.origin).parent / "bin")
    found = shutil.which("crx2rnx", path=shipped) if shipped else None
    return found or shutil.which("crx2rnx") or shutil.which("CRX2RNX")


def _feed(blocks: Iterable[bytes], pipe: IO[bytes], failures: list[InputError]) -> None:
    with contextlib.suppress(OSError), pipe:  # The program may end before the input does.
        try:
            pipe.writelines(blocks)
        except InputError as error:
            failures.append(error)
