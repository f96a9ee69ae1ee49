"""Mock receivers on pseudo-terminals or loopback sockets, in simulated or real time."""

import contextlib
import os
import select
import socket
import termios
import threading
import time

from support.receivers import Terminal, Time

from cwls_attitude.devices.device import Device
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.settings.node_settings import ReceiverSettings

_SPEEDS = {
    getattr(termios, name): int(name[1:])
    for name in dir(termios)
    if name[1:].isdigit() and name[0] == "B"
}


class Cable(Terminal):
    """Joins a mock to a pseudo-terminal. On a serial port, the two speeds must agree."""

    DELAY_S = 0.0

    def __init__(self, receiver, path):
        super().__init__(path)
        self.receiver = receiver
        self.plug()

    def serve(self, now_s):
        baud_rate = _SPEEDS[termios.tcgetattr(self.ends[1])[5]]
        data = self.receiver.exchange(now_s, self.read(), baud_rate)
        os.set_blocking(self.ends[0], False)
        with contextlib.suppress(BlockingIOError):  # Nobody reads the port.
            self.write(data)


class Network:
    """Joins a mock to a server on loopback."""

    DELAY_S = 0.005  # A busy kernel may deliver late, and simulated time must not run ahead.

    def __init__(self, receiver):
        self.receiver, self._client = receiver, None
        self._server = socket.create_server(("127.0.0.1", 0))
        self.device = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"

    def serve(self, now_s):
        if select.select([self._server], [], [], 0)[0]:
            self._hang_up()
            self._client = self._server.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._client:
            with contextlib.suppress(ConnectionError):
                is_readable = select.select([self._client], [], [], 0)[0]
                data = self._client.recv(65_536) if is_readable else b""
                self._client.sendall(self.receiver.exchange(now_s, data, None))

    def pull(self):
        self._hang_up()
        self._server.close()

    def _hang_up(self):
        if self._client:
            self._client.close()


def connect(receiver, path):
    return Network(receiver) if receiver.port.startswith("IP") else Cable(receiver, path)


class Rig(Time):
    """A mock and the device that holds its port, in a time of their own."""

    STEP_S = 0.05

    def __init__(self, receiver, path, **settings):
        super().__init__()
        self.receiver, self.cable = receiver, connect(receiver, path)
        self.settings = ReceiverSettings(str(self.cable.device), **settings)
        self.device = Device(self.settings, clock=self.clock)
        self.records, self.changes = [], []

    def run(self, seconds, each_step=lambda: None):
        for _ in range(round(seconds / self.STEP_S)):
            each_step()
            self.now_s = round(self.now_s + self.STEP_S, 6)
            self.cable.serve(self.now_s)
            for _ in range(2):  # A pseudo-terminal gives 4 kB at a time.
                self.records += [each.record for each in self.device.poll(self.cable.DELAY_S)]
        self.changes += self.device.take_changes()
        return self.device.state()

    def configured(self, each_step=lambda: None):
        """Run until the commands have ended and an epoch has had its time. Return the state."""
        while self.run(0.25, each_step).values["configuration"] == "in progress":
            assert self.now_s < 200
        return self.run(0.25, each_step)

    def reopen(self, **settings):
        """Start the program anew, and leave the receiver as it is."""
        self.device.close()
        self.settings = ReceiverSettings(**vars(self.settings) | settings)
        self.device, self.changes = Device(self.settings, clock=self.clock), []

    def epochs(self, antenna=0):
        found = (each for each in self.records if isinstance(each, AntennaObservations))
        return [each.observations for each in found if each.antenna == antenna]

    def close(self):
        self.device.close()
        self.cable.pull()


@contextlib.contextmanager
def in_real_time(cables):
    """Keep the mocks running within a `with` block, and unplug them after it."""
    ending, start_s = threading.Event(), time.monotonic()

    def serve():
        while not ending.wait(0.02):
            now_s = time.monotonic() - start_s
            for cable in cables:
                cable.serve(now_s)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()
        for cable in cables:
            cable.pull()
