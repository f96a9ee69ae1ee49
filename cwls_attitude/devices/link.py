"""A receiver's serial port or TCP connection."""

from __future__ import annotations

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


class Link(Protocol):
    """An open connection. OSError from `read` or `write` says that it is lost."""

    def read(self, wait_s: float) -> bytes:
        """Return what has come, waiting up to `wait_s` for the first byte."""

    def write(self, data: bytes) -> int:
        """Send as many of the bytes as go without waiting, and return their number."""

    def close(self) -> None:
        """End the connection."""


def open_link(device: str, baud_rate: int) -> Link:
    """Open a serial port or `tcp://HOST:PORT`. OSError: try again later. InputError: do not."""
    if address := network_address(device, "tcp"):
        return _Descriptor(_connect(address), "the receiver closed the connection")
    return _Descriptor(_open_port(device, baud_rate), "the port is gone")


def explained(error: OSError) -> str:
    """Say why a link failed, with the remedy if there is a usual one."""
    text = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
    remedies = {
        errno.EACCES: " (join the group dialout, and log in again)",
        errno.EAGAIN: " (another program has the port)",
    }
    return text + remedies.get(error.errno or 0, "")


class _Descriptor:
    """The `Link` of a socket or port. `ended` says what the end of its input means."""

    def __init__(self, owner: Any, ended: str) -> None:
        self._owner, self._ended = owner, ended
        os.set_blocking(owner.fileno(), False)

    def read(self, wait_s: float) -> bytes:
        if not select.select([self._owner], [], [], wait_s)[0]:
            return b""
        try:
            data = os.read(self._owner.fileno(), _CHUNK_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionError(self._ended)
        return data

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._owner.fileno(), data)
        except BlockingIOError:
            return 0

    def close(self) -> None:
        self._owner.close()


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

    try:  # Exclusive, since two readers would each get half of the bytes.
        return Serial(path, baud_rate, exclusive=True)
    except (ValueError, termios.error) as error:
        raise OSError(f"cannot be set to {baud_rate} baud: {error}") from None
