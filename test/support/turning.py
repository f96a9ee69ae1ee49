"""A rig that turns steadily in real time, so that a heading tells its own age."""

import math
import signal
import socket
import struct
import threading
import time
from collections import deque

from support.nmea import UdpListener, parse

from cwls_attitude.sim import Motion, Scenario, Simulator

RATE_HZ, TURN_DEG_S, DURATION_S = 10, 2.0, 170
_SO_TIMESTAMP = 29  # Of Linux.


class TurningRig(threading.Thread):
    """Within a `with` block, gives `send` each epoch `delay_s` after its instant.

    While `share` is below 1, the link carries only that part of the data, and the delay grows.
    """

    def __init__(self):
        super().__init__(daemon=True)
        motion = Motion((0.0, 0.0, 85.0), (0.0, 0.0, -TURN_DEG_S))
        scenario = Scenario(duration_s=DURATION_S, rate_hz=RATE_HZ, systems="GE", motion=motion)
        self.simulator = Simulator([[0, 0, 0], [1, 0, 0]], scenario)
        self.delay_s, self.share, self.sent, self.send = 0.0, 1.0, 0, None
        self._ending = threading.Event()

    def __enter__(self):
        self.start_s, self._steady_s = time.time() + 0.1, time.monotonic() + 0.1
        self.start()
        return self

    def __exit__(self, *_):
        self._ending.set()
        self.join()

    def run(self):
        for index, epoch in enumerate(self.simulator.epochs()):
            self.delay_s += (1 / self.share - 1) / RATE_HZ
            due_s = self._steady_s + index / RATE_HZ + self.delay_s
            if self._ending.wait(max(due_s - time.monotonic(), 0)):
                return
            self.send(epoch.observations)
            self.sent += 1

    def age_s(self, heading_deg, heard_s):
        return heard_s - self.start_s - (heading_deg - 5) / TURN_DEG_S


class Plotter(UdpListener):
    """Keeps each THS with the kernel's time of its arrival, so that a busy test ages none."""

    def __init__(self, rig):
        super().__init__()
        self.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._rig, self._heard = rig, deque()

    def heard(self, since_s=0.0):
        """Return the ages of the sentences since a time; NaN for an invalid one."""
        try:
            while True:
                data, [(_, _, stamp)], *_ = self.recvmsg(4096, 64)
                seconds, microseconds = struct.unpack("ll", stamp)
                if (found := parse(data)[0]).sentence_type == "THS":
                    at_s = seconds + microseconds / 1e6
                    age_s = math.nan if found.mode == "V" else self._rig.age_s(found.heading, at_s)
                    self._heard.append((at_s, age_s))
        except BlockingIOError:
            return [age_s for at_s, age_s in self._heard if at_s >= since_s]

    def valid(self, since_s=0.0):
        return [age_s for age_s in self.heard(since_s) if not math.isnan(age_s)]

    def invalid(self, since_s):
        return sum(map(math.isnan, self.heard(since_s)))


class Throttle(threading.Thread):
    """Within a `with` block, lets a process run for 10 ms in every 410."""

    def __init__(self, process, running_s=0.01):
        super().__init__(daemon=True)
        self._process, self._running_s, self._ending = process, running_s, threading.Event()

    def __enter__(self):
        self.start()

    def __exit__(self, *_):
        self._ending.set()
        self.join()

    def run(self):
        while not self._ending.wait(self._running_s):
            self._process.send_signal(signal.SIGSTOP)
            self._ending.wait(0.4)
            self._process.send_signal(signal.SIGCONT)
