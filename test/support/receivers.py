"""A pseudo-terminal, and a line with a clock of its own."""

import os
import select
import tty
from collections import deque

from cwls_attitude.devices.device import Clock, Device
from cwls_attitude.settings.node_settings import ReceiverSettings


class Terminal:
    """A serial port that can be plugged in and pulled out, under a lasting name as udev gives."""

    def __init__(self, path):
        self.device = path

    def plug(self):
        self.ends = os.openpty()
        tty.setraw(self.ends[1])
        self.device.symlink_to(os.ttyname(self.ends[1]))

    def pull(self):
        self.device.unlink()
        for end in self.ends:
            os.close(end)

    def write(self, data):
        while data:
            data = data[os.write(self.ends[0], data[:777]) :]

    def read(self, wait_s=0.0):
        return (
            os.read(self.ends[0], 65536) if select.select(self.ends[:1], [], [], wait_s)[0] else b""
        )


class Time:
    """A clock that moves only when it is told to."""

    def __init__(self):
        self.now_s = 0.0
        self.clock = Clock(lambda: self.now_s, lambda: round((1000 + self.now_s) * 1e9), self.sleep)

    def sleep(self, seconds):
        self.now_s += seconds


class ScheduledLink(Time):
    """Gives pieces of bytes at their times, as (seconds, bytes)."""

    def __init__(self, pieces):
        super().__init__()
        self.pieces = deque(pieces)

    def read(self, wait_s):
        due_s = self.pieces[0][0] if self.pieces else float("inf")
        self.now_s = max(self.now_s, min(due_s, self.now_s + wait_s))
        data = b""
        while self.pieces and self.pieces[0][0] <= self.now_s:
            data += self.pieces.popleft()[1]
        return data

    def close(self):
        pass

    def play(self, busy_s=0.0, **settings):
        """Return the device and its arrivals, in seconds. It looks away for `busy_s` each time."""
        settings = ReceiverSettings(**{"device": "/dev/gnss", **settings})
        device, found = Device(settings, clock=self.clock, connect=lambda *_: self), []
        while self.pieces:
            found += device.poll()
            self.sleep(busy_s)
        return device, [(record, stamp_ns / 1e9 - 1000) for record, stamp_ns in found]


def paced(start_s, data, byte_s, size=64):
    """Return the pieces in which bytes come over a line, the first byte at `start_s`."""
    pieces = [(at, data[at : at + size]) for at in range(0, len(data), size)]
    return [(start_s + (at + len(piece) - 1) * byte_s, piece) for at, piece in pieces]
