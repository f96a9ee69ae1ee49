"""Pass a stream of bytes through another program."""

from __future__ import annotations

import contextlib
import os
import subprocess
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.errors import InputError

_PIECE_BYTES = 1 << 18


def filtered(
    command: Sequence[str], chunks: Iterable[bytes], reading: Reading, cause: str
) -> Iterator[bytes]:
    """Yield what the program writes. If it fails, its complaint is counted under `cause`."""
    failures: list[InputError] = []
    with tempfile.TemporaryFile() as complaints:
        pipe = subprocess.PIPE
        try:
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=complaints)
        except OSError as error:
            raise reading.error(f"cannot run {command[0]}: {error.strerror}") from error
        assert process.stdin and process.stdout
        threading.Thread(target=_feed, args=(chunks, process.stdin, failures), daemon=True).start()
        try:
            while chunk := process.stdout.read(_PIECE_BYTES):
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
            reading.skip(cause, f"{os.path.basename(command[0])}'s {said!r}")


def _feed(chunks: Iterable[bytes], pipe: IO[bytes], failures: list[InputError]) -> None:
    with contextlib.suppress(OSError), pipe:  # The program may end before the input does.
        try:
            pipe.writelines(chunks)
        except InputError as error:
            failures.append(error)
