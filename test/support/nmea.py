"""A listener on loopback, and pynmea2 as the reader of what it hears."""

import contextlib
import socket
import time

import pynmea2


class THS(pynmea2.TalkerSentence):
    """pynmea2 1.19 checks the frame and checksum of THS once it is told the fields."""

    fields = (("Heading", "heading", float), ("Mode", "mode"))


def parse(data):
    assert data.count(b"\n") == data.count(b"\r\n") == data.count(b"$")
    return [pynmea2.parse(line, check=True) for line in data.decode("ascii").splitlines()]


def until(condition, limit_s=30.0):
    end_s = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < end_s, "it never happened"
        time.sleep(0.005)


class UdpListener(socket.socket):
    def __init__(self, host="127.0.0.1"):
        super().__init__(type=socket.SOCK_DGRAM)
        self.bind((host, 0))
        self.setblocking(False)
        self.target = f"udp://{host}:{self.getsockname()[1]}"
        self.data = b""

    def read(self):
        """Return all that has come since the start."""
        with contextlib.suppress(BlockingIOError):
            while True:
                self.data += self.recv(4096)
        return self.data
