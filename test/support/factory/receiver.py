"""What all mock receivers share: ports whose bytes take time, and buffers that fill."""

import re

from support.factory.sky import TICK_MS


class Port:
    """One of a receiver's ports. USB and TCP have no `baud_rate`."""

    def __init__(self, baud_rate=None):
        self.baud_rate, self.queue, self.sent, self.dropped_bytes = baud_rate, b"", b"", 0
        self._owed_bytes, self._switch = 0.0, None

    def switch_to(self, baud_rate):
        """Take a new speed once the queue has gone out, and the reply that will follow it."""
        self._switch = baud_rate, None

    def drain(self, seconds):
        """Return what goes out in this time."""
        if self._switch and self._switch[1] is None:
            self._switch = self._switch[0], len(self.sent) + len(self.queue)
        if self._switch and len(self.sent) >= self._switch[1]:
            self.baud_rate, self._switch = self._switch[0], None
        count = len(self.queue)
        if self.baud_rate:
            self._owed_bytes = self._owed_bytes % 1 + seconds * self.baud_rate / 10
            count = int(self._owed_bytes)
        data, self.queue = self.queue[:count], self.queue[count:]
        self.sent += data
        return data


class Receiver:
    """Starts as from the factory, with the host on `port` and the sky of its `antennas`.

    It keeps the `commands` that it understood as such, and in `saved` those that would outlast a
    restart. It refuses those in which `refuses` is found, and accepts without effect those in
    which `ignores` is. One that `is_deaf` has no wire to its input.
    """

    BUFFER_BYTES = 16_384  # Of each port.
    ANTENNAS = 2  # The most that it has.

    def __init__(self, port, antennas=(0,), refuses=rb"(?!)", ignores=rb"(?!)", is_deaf=False):
        self.port, self.antennas = port, antennas
        self.refuses, self.ignores, self.is_deaf = refuses, ignores, is_deaf
        self.commands, self.saved, self.received = [], [], b""
        self.epochs_made, self._tick, self._now_s = [], 0, 0.0
        self.restart()

    def restart(self):
        """Lose all settings, as with the power."""
        self.held = b""
        self.start()

    @property
    def own(self):
        return self.ports[self.port]

    def exchange(self, now_s, data, host_baud_rate):
        """Take the host's bytes, run until `now_s`, and return what the host reads."""
        if not self.is_deaf and self.own.baud_rate in (None, host_baud_rate):
            self.received += data
            self.held += data
            while command := self.next_command():
                self.commands.append(command)
                self.obey(command)
        heard = b""
        while self._now_s < now_s:
            if self._tick * TICK_MS / 1000 <= self._now_s:
                self.on_tick(self._tick)
                self._tick += 1
            until_s = min(now_s, self._tick * TICK_MS / 1000)
            sent = {name: port.drain(until_s - self._now_s) for name, port in self.ports.items()}
            heard += _as_read(sent[self.port], self.own.baud_rate, host_baud_rate)
            self._now_s = until_s
        return heard

    def send(self, data, port=None):
        """Queue a message. What does not fit is cut off, and a reply is then lost."""
        to = self.ports[port or self.port]
        room = self.BUFFER_BYTES - len(to.queue) if to.baud_rate else len(data)
        to.queue += data[:room]
        to.dropped_bytes += max(len(data) - room, 0)

    def next_command(self):
        found = re.match(rb"[\r\n]*([^\r\n]+)[\r\n]", self.held)
        self.held = self.held[found.end() if found else 0 :]
        return found and found[1]

    def is_refused(self, command):
        return bool(re.search(self.refuses, command))

    def is_ignored(self, command):
        return bool(re.search(self.ignores, command))


def is_due(tick, period_ms):
    return period_ms > 0 and tick * TICK_MS % period_ms == 0


def _as_read(data, baud_rate, host_baud_rate):
    """At another speed, the bits make other bytes, and another number of them."""
    if baud_rate in (None, host_baud_rate):
        return data
    count = round(len(data) * min(host_baud_rate / baud_rate, 4))
    return bytes(each * 37 % 256 | 0x80 for each in (data * 4)[:count])
