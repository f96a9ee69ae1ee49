"""Sends the sentences to `nmea_output`, from a thread of its own."""

from __future__ import annotations

import threading
import time
from collections import deque

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.nmea.channels import Channel, Heading, TcpPeer, open_channel
from cwls_attitude.formats.nmea.encoders import Encoder, FusedEncoder, Locate
from cwls_attitude.formats.nmea.position_fields import Located
from cwls_attitude.formats.nmea.sentences import DEFAULT_SET, SentenceSet
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.settings.destination import parse_destination

SILENCE_S = 1.5  # With no epoch for so long, and as often after that, the heading is invalid.
_RETRY_S = 1.0
_CLOSE_S = 0.5  # Enough for the last sentences at 4800 baud.
_MAX_WAITING_EPOCHS = 32
_FUSED_GAP_S = 0.1  # The usual rate of a compass for autopilots and radar overlays.
_SLOW_FUSED_GAP_S, _SLOW_BELOW_BAUD = 0.2, 9600  # The sentences take 0.14 s at 4800 baud.


class NmeaOutput:
    """Sends what `send` and `send_fused` are given, and never waits. Call `close` at the end.

    A heading whose `valid_s` has run out when its turn comes is sent as invalid.

    `target` is the setting `nmea_output`. If it is empty, nothing is opened and nothing sent. If
    it is malformed, InputError is raised. Whatever fails later is tried again, and is in `problem`.
    """

    def __init__(self, target: str, chosen: SentenceSet = DEFAULT_SET) -> None:
        self._target, self.is_wanted = target, bool(target)
        self.needs_position = self.is_wanted and chosen.needs_position
        self._encoder, self._invalid = Encoder(chosen), chosen.encode()
        self._waiting: deque[Heading] = deque(maxlen=_MAX_WAITING_EPOCHS)
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._fault = ""
        self._may_serve = True
        self._thread = threading.Thread(target=self._run, name="nmea_output", daemon=True)
        if target:
            self._destination = parse_destination(target)
            is_slow = self._destination.path and self._destination.baud_rate < _SLOW_BELOW_BAUD
            gap_s = _SLOW_FUSED_GAP_S if is_slow else _FUSED_GAP_S
            self._fused_encoder = FusedEncoder(gap_s, chosen)
            self._thread.start()

    @property
    def problem(self) -> str:
        """Why headings do not get out, in words; empty if they do."""
        return self._fault and f"nmea_output {self._target}: {self._fault}"

    def send(self, solution: Solution, valid_s: float, located: Located | None = None) -> None:
        """Pass on an epoch's result."""
        expiry_s = time.monotonic() + valid_s
        if self.is_wanted:
            self._put(Heading(self._encoder.encode(solution, located), self._invalid, expiry_s))

    def send_fused(self, fused: Fused, valid_s: float, locate: Locate | None = None) -> None:
        """Pass on an IMU sample's result, if it has an attitude and sentences are due."""
        expiry_s = time.monotonic() + valid_s
        if self.is_wanted and (data := self._fused_encoder.encode(fused, locate)):
            self._put(Heading(data, self._invalid, expiry_s))

    def close(self) -> None:
        """Tell the listeners that the heading is invalid, and release the port."""
        with self._changed:
            self._closing.set()
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_S)

    def _put(self, heading: Heading) -> None:
        with self._changed:
            if not self._closing.is_set():
                self._waiting.append(heading)
                self._changed.notify()

    def _run(self) -> None:
        while True:
            try:
                self._feed(open_channel(self._destination, self._may_serve))
                return
            except OSError as error:
                self._fault = error.strerror or str(error)
            if self._closing.wait(_RETRY_S):
                return

    def _feed(self, channel: Channel) -> None:
        if isinstance(channel, TcpPeer):  # Its server may restart, and then needs its port back.
            self._may_serve = False
        try:
            while epochs := self._next_epochs():
                channel.write(epochs)
                self._fault = ""
            channel.write([Heading(self._invalid, self._invalid)])
        finally:
            channel.close()

    def _next_epochs(self) -> list[Heading]:
        """Wait for what is to be sent now. That is nothing only at the end."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing.is_set(), SILENCE_S)
            now_s = time.monotonic()
            fresh = [each for each in self._waiting if now_s <= each.expiry_s]
            self._waiting.clear()
        return fresh if fresh or self._closing.is_set() else [Heading(self._invalid, self._invalid)]
