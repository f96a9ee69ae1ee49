"""Mock receivers on a pseudo-terminal, and a line with a clock of its own."""

import os
import re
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


class MockReceiver(Terminal):
    """Keeps the commands that it gets, and answers as its make does.

    It refuses those in which `refuses` is found, and those of other makes. `m8` is an older u-blox.
    """

    def __init__(self, path, make, refuses=rb"(?!)", is_silent=False):
        super().__init__(path)
        self.make, self.refuses, self.is_silent = make, refuses, is_silent
        self.commands, self._held = [], b""

    def serve(self, wait_s=0.0):
        self._held += self.read(wait_s)
        while command := self._next_command():
            self.commands.append(command)
            if not self.is_silent:
                self.write(self._reply(command))

    def _next_command(self):
        if self.make in ("ublox", "m8"):
            held = self._held[self._held.find(b"\xb5\x62") :]
            size = 8 + int.from_bytes(held[4:6], "little")
            if len(held) < size:
                return None
            self._held = held[size:]
            return held[:size]
        found = re.match(rb"[\r\n]*([^\r\n]+)[\r\n]", self._held)
        self._held = self._held[found.end() if found else 0 :]
        return found and found[1]

    def _reply(self, command):
        is_refused = bool(re.search(self.refuses, command))
        return getattr(self, f"_{self.make}")(command, is_refused)

    def _ublox(self, frame, is_refused):
        from pyubx2 import GET, UBXMessage

        kind = "ACK-NAK" if is_refused else "ACK-ACK"
        reply = UBXMessage("ACK", kind, GET, clsID=frame[2], msgID=frame[3])
        return reply.serialize() if frame[2] == 6 else b""

    def _m8(self, frame, is_refused):
        return self._ublox(frame, is_refused or frame[3] >= 0x8A)

    def _septentrio(self, line, is_refused):
        if line == b"S" * 10:
            return b"USB2>"
        if is_refused or not line.startswith((b"set", b"exe")):
            return b"$R? Invalid command!\r\nUSB2>"
        return b"$R: " + line + b"\r\n  Settings\r\nUSB2>"

    def _unicore(self, line, is_refused):
        is_known = re.match(rb"VERSIONA|\w+B (ONCHANGED|[\d.]+)$", line)
        verdict = b"OK" if is_known and not is_refused else b"PARSING FAILD NO MATCHING FUNC"
        return b"$command," + line + b",response: " + verdict + b"*00\r\n"

    def _novatel(self, line, is_refused):
        if is_refused or not line.startswith((b"LOG ", b"INTERFACEMODE ")):
            return b"\r\n<ERROR:Invalid Message ID\r\n[USB1]"
        return b"\r\n<OK\r\n[USB1]"
