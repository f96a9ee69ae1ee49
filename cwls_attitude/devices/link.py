"""A receiver's serial port or TCP connection."""

from __future__ import annotations

import abc
import contextlib
import errno
import os
import select
import socket
from typing import Any, Protocol

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.addresses import network_address

_CONNECT_S = 2.0
_CHUNK_BYTES = 1 << 16
_SEND_BUFFER_BYTES = 1 << 13  # Left to grow, it would hold minutes of stale corrections.
_SHARED = (
    "the port is shared with another program: stop it; gpsd and ModemManager open receivers' "
    "ports by themselves"
)


class SharedPort(Exception):
    """Another program has read what came. The link is still open."""

    def __init__(self) -> None:
        super().__init__(_SHARED)


class Link(Protocol):
    """An open connection. OSError from `read` or `write` says that it is lost."""

    def read(self, wait_s: float) -> bytes:
        """Return what has come, waiting up to `wait_s` for the first byte. May raise SharedPort."""

    def write(self, data: bytes) -> int:
        """Send as many of the bytes as go without waiting, and return their number."""

    def set_baud_rate(self, baud_rate: int) -> None:
        """Change our end's speed, if the link has one and offers this."""

    def close(self) -> None:
        """End the connection."""


def open_link(device: str, baud_rate: int) -> Link:
    """Open a serial port or `tcp://HOST:PORT`. OSError: try again later. InputError: do not."""
    if address := network_address(device, "tcp"):
        return _Socket(_connect(address))
    return _Port(_open_port(device, baud_rate))


def explained(error: OSError) -> str:
    """Say why a link failed, with the remedy if there is a usual one."""
    if error.errno in (errno.EAGAIN, errno.EBUSY):  # Its lock is taken, or it is held exclusively.
        return _SHARED
    text = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
    return text + " (join the group dialout, and log in again)" * (error.errno == errno.EACCES)


class _Descriptor(abc.ABC):
    """What the `Link` of a socket and of a port have in common."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner
        os.set_blocking(owner.fileno(), False)

    def read(self, wait_s: float) -> bytes:
        if not select.select([self._owner], [], [], wait_s)[0]:
            return b""
        try:
            return os.read(self._owner.fileno(), _CHUNK_BYTES) or self._found_empty(is_end=True)
        except BlockingIOError:
            return self._found_empty(is_end=False)

    @abc.abstractmethod
    def _found_empty(self, is_end: bool) -> bytes:
        """Deal with a read that got nothing, though there was said to be something."""

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._owner.fileno(), data)
        except BlockingIOError:
            return 0

    def close(self) -> None:
        self._owner.close()


class _Socket(_Descriptor):
    def set_baud_rate(self, baud_rate: int) -> None:
        pass

    def _found_empty(self, is_end: bool) -> bytes:
        if is_end:
            raise ConnectionError("the receiver closed the connection")
        return b""


class _Port(_Descriptor):
    def set_baud_rate(self, baud_rate: int) -> None:
        import termios

        with contextlib.suppress(ValueError, termios.error):
            self._owner.baudrate = baud_rate

    def _found_empty(self, is_end: bool) -> bytes:
        """A port that was unplugged reads as empty too, but is no terminal any more."""
        raise SharedPort if os.isatty(self._owner.fileno()) else ConnectionError("the port is gone")


def _connect(address: tuple[str, int]) -> socket.socket:
    connection = socket.create_connection(address, _CONNECT_S)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    return connection


def _open_port(path: str, baud_rate: int) -> Any:
    try:
        from serial import Serial
    except ImportError:
        remedy = "sudo apt install python3-serial"
        raise InputError(f"device: a serial port needs pyserial: {remedy}") from None
    import termios

    try:  # Two readers would each get a part of the bytes. Only some programs heed this lock.
        return Serial(path, baud_rate, exclusive=True)
    except (ValueError, termios.error) as error:
        raise OSError(f"cannot be set to {baud_rate} baud: {error}") from None
