"""The ways out for sentences. None keeps what it could not send, since that would come late."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import socket
import struct
import time
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from cwls_attitude.settings.destination import Destination

_CONNECT_S = 2.0
_UNACKNOWLEDGED_MS = 1000  # After this, TCP would only deliver old headings.
_MAX_CLIENTS = 32
_SEND_BUFFER_BYTES = 4096
_READ_BYTES = 1 << 16
_BITS_A_BYTE = 10  # With the start and stop bits.


class Heading(NamedTuple):
    """A result's sentences, and the invalid ones for after `expiry_s` of `time.monotonic`."""

    data: bytes
    invalid: bytes
    expiry_s: float = math.inf

    def now(self) -> bytes:
        """Return what may be sent. Ask just before sending: a starved process stalls anywhere."""
        return self.data if time.monotonic() <= self.expiry_s else self.invalid


class Channel(Protocol):
    """An open way out."""

    def write(self, epochs: Sequence[Heading]) -> None:
        """Send the sentences of one or more epochs, the newest last. OSError: open it anew."""

    def close(self) -> None:
        """Release the port."""


def open_channel(destination: Destination, may_serve: bool = True) -> Channel:
    """Open a destination, which may take seconds. OSError: try again later.

    TCP serves at a free port of this computer, if it may, and connects to any other.
    """
    if destination.kind == "serial":
        return _Serial(destination.path, destination.baud_rate)
    found = socket.getaddrinfo(destination.host, destination.port, type=socket.SOCK_STREAM)
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if destination.kind == "udp":
        return _Udp(family, address)
    if may_serve:
        try:
            return _TcpServer(socket.create_server(address, family=family))
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EADDRNOTAVAIL):
                raise
    return TcpPeer(socket.create_connection((destination.host, destination.port), _CONNECT_S))


class _Udp:
    def __init__(self, family: int, address: tuple[object, ...]) -> None:
        self._address = address
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)

    def write(self, epochs: Sequence[Heading]) -> None:
        for each in epochs:
            lines = (text.splitlines(keepends=True) for text in (each.data, each.invalid))
            for data, invalid in zip(*lines, strict=True):  # Some read one sentence a datagram.
                self._socket.sendto(Heading(data, invalid, each.expiry_s).now(), self._address)

    def close(self) -> None:
        self._socket.close()


class TcpPeer:
    """One TCP connection, which is broken off when the other end falls behind."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        connection.setblocking(False)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):  # Only Linux has it.
            connection.setsockopt(socket.IPPROTO_TCP, option, _UNACKNOWLEDGED_MS)

    def write(self, epochs: Sequence[Heading]) -> None:
        """Send it all at once, or raise OSError."""
        with contextlib.suppress(BlockingIOError):
            self._socket.recv(_READ_BYTES)  # Plotters send their own sentences back.
        data, sent = b"".join(each.now() for each in epochs), 0
        with contextlib.suppress(BlockingIOError):
            sent = self._socket.send(data)
        if sent < len(data):  # With no lingering, closing discards what waits.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            raise OSError("the listener does not keep up")

    def close(self) -> None:
        """End the connection."""
        self._socket.close()


class _TcpServer:
    def __init__(self, listening: socket.socket) -> None:
        listening.setblocking(False)
        self._socket = listening
        self._clients: list[TcpPeer] = []

    def write(self, epochs: Sequence[Heading]) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionError):
            while len(self._clients) < _MAX_CLIENTS:
                self._clients.append(TcpPeer(self._socket.accept()[0]))
        for client in list(self._clients):
            try:
                client.write(epochs)
            except OSError:
                self._clients.remove(client)
                client.close()

    def close(self) -> None:
        for client in self._clients:
            client.close()
        self._socket.close()


class _Serial:
    def __init__(self, path: str, baud_rate: int) -> None:
        try:
            from serial import Serial
        except ImportError:
            raise OSError("a serial port needs pyserial: sudo apt install python3-serial") from None
        import termios

        try:
            self._port = Serial(path, baud_rate, exclusive=True)
        except (ValueError, termios.error) as error:
            raise OSError(f"cannot be set to {baud_rate} baud: {error}") from None
        self._byte_s = _BITS_A_BYTE / baud_rate

    def write(self, epochs: Sequence[Heading]) -> None:
        """Send only the newest epoch, and return when the line is free again."""
        import termios

        is_free = self._port.out_waiting <= len(epochs[-1].data)
        data, sent = epochs[-1].now(), 0
        if is_free:
            with contextlib.suppress(BlockingIOError):  # pyserial's own write would wait.
                sent = os.write(self._port.fileno(), data)
        if sent < len(data):
            with contextlib.suppress(termios.error):
                self._port.reset_output_buffer()
            raise OSError("the port does not take the sentences")
        time.sleep(sent * self._byte_s)

    def close(self) -> None:
        self._port.close()
