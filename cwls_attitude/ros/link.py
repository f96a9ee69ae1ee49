"""A receiver's serial port or TCP connection, which is only ever read. Needs no ROS."""

from __future__ import annotations

import socket
from typing import Protocol

from cwls_attitude.formats.settings.node_settings import tcp_address
from cwls_attitude.gnss.errors import InputError

WAIT_S = 0.1
_CONNECT_S = 2.0
_CHUNK_BYTES = 1 << 16


class Link(Protocol):
    """An open connection."""

    def read(self) -> bytes:
        """Return what has come, waiting up to `WAIT_S` for the first byte. OSError: it is lost."""

    def close(self) -> None:
        """End the connection."""


def open_link(device: str, baud_rate: int) -> Link:
    """Open a serial port or `tcp://HOST:PORT`. OSError: try again later. InputError: do not."""
    address = tcp_address(device)
    return _Tcp(address) if address else _Serial(device, baud_rate)


class _Tcp:
    def __init__(self, address: tuple[str, int]) -> None:
        self._socket = socket.create_connection(address, _CONNECT_S)
        self._socket.settimeout(WAIT_S)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_CHUNK_BYTES)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the receiver closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class _Serial:
    def __init__(self, path: str, baud_rate: int) -> None:
        try:
            from serial import Serial
        except ImportError:
            remedy = "sudo apt install python3-serial"
            raise InputError(f"device: a serial port needs pyserial: {remedy}") from None
        import termios

        try:  # Exclusive, since two readers would each get half of the bytes.
            self._port = Serial(path, baud_rate, timeout=WAIT_S, exclusive=True)
        except (ValueError, termios.error) as error:
            raise OSError(f"cannot be set to {baud_rate} baud: {error}") from None

    def read(self) -> bytes:
        data: bytes = self._port.read(1)
        return data + bytes(self._port.read(self._port.in_waiting))

    def close(self) -> None:
        self._port.close()
