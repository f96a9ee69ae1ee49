"""The settings' devices, each read by a thread of its own, as one flow of records."""

from __future__ import annotations

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

from cwls_attitude.devices.device import Arrival, Device, DeviceState
from cwls_attitude.devices.link import Link, open_link
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.live.clock.model import Receipt
from cwls_attitude.live.clock.system import steady_ns
from cwls_attitude.settings.config import Config

_STATE_GAP_S = 0.2
_STOP_S = 2.5  # More than an attempt to connect. A thread that takes longer holds nothing.

Taken = tuple[int, Arrival, Receipt]  # A device's number, its record, and how that came.


def antennas_by_device(config: Config) -> list[list[int]]:
    """Return the antennas of each of `config.receivers()`. InputError if one has no device."""
    if lacking := [source for source in config.inputs if not source.device]:
        raise InputError(
            f"no device is named for {', '.join(each.name for each in lacking)}: live reads serial "
            f"ports and TCP, not ROS topics such as {lacking[0].topic}. Add a line such as "
            f"`device: /dev/ttyACM0` under {lacking[0].name}, or run the ROS node"
        )
    devices = [source.device for source in config.inputs]
    return [
        [index for index, device in enumerate(devices) if device == receiver.device]
        for receiver in config.receivers()
    ]


class Devices:
    """Reads within a `with` block. `record` is given each device's number and bytes.

    `states` says how each one is doing, and `changes` grows by each setting that is sent to one.
    """

    def __init__(
        self, config: Config, date: SharedDate, record: Callable[[int, bytes], None]
    ) -> None:
        devices = [
            Device(settings, date, connect=partial(_Recorded, partial(record, number)))
            for number, settings in enumerate(config.receivers())
        ]
        self.states: list[DeviceState] = [device.state() for device in devices]
        self.changes: list[str] = []
        self._arrivals: queue.SimpleQueue[Taken | Exception] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._read, args=each, daemon=True)
            for each in enumerate(devices)
        ]

    def __enter__(self) -> Devices:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        end_s = time.monotonic() + _STOP_S
        for thread in self._threads:
            thread.join(max(end_s - time.monotonic(), 0.0))

    def take(self, wait_s: float) -> Iterator[Taken]:
        """Yield what has come. Wait up to `wait_s` for the first."""
        with contextlib.suppress(queue.Empty):
            for _ in range(max(self._arrivals.qsize(), 1)):
                item = self._arrivals.get(timeout=wait_s)
                if isinstance(item, Exception):
                    raise item
                yield item

    def _read(self, number: int, device: Device) -> None:
        looked_s = -math.inf
        try:
            with contextlib.closing(device):
                while not self._stop.is_set():
                    for arrival in device.poll():
                        receipt = Receipt(arrival.stamp_ns, time.time_ns(), steady_ns())
                        self._arrivals.put((number, arrival, receipt))
                    self.changes.extend(device.take_changes())
                    if time.monotonic() - looked_s > _STATE_GAP_S:
                        with contextlib.suppress(InputError):  # The orbits' own reader says it.
                            device.follow_nav_file()
                        self.states[number], looked_s = device.state(), time.monotonic()
        except Exception as error:
            self._arrivals.put(error)


class _Recorded:
    """A `Link` that also hands what it reads to `record`."""

    def __init__(self, record: Callable[[bytes], None], device: str, baud_rate: int) -> None:
        self._record = record
        self._link: Link = open_link(device, baud_rate)

    def read(self, wait_s: float) -> bytes:
        if data := self._link.read(wait_s):
            self._record(data)
        return data

    def write(self, data: bytes) -> int:
        return self._link.write(data)

    def set_baud_rate(self, baud_rate: int) -> None:
        self._link.set_baud_rate(baud_rate)

    def close(self) -> None:
        self._link.close()
