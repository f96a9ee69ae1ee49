"""What the procedure needs of each make. No make saves, or chooses the signals that are tracked."""

from __future__ import annotations

import abc
import re
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from cwls_attitude.devices.configure.dialogue import Command, Step
from cwls_attitude.settings.node_settings import ReceiverSettings


class RawLog(NamedTuple):
    """One way to get an antenna's measurements on our port.

    `header` finds the start of its frames, with their length in two bytes as its first group. A
    header tells that the log is on even without sky, and on a line that cuts every frame short.
    """

    on: Command
    off: Command | None
    header: re.Pattern[bytes]


class Make(abc.ABC):
    """One run of commands to one receiver. The procedure calls the steps in the order below."""

    protocol: ClassVar[str]
    query: ClassVar[bytes]  # Changes nothing, and is answered or refused.
    reply: ClassVar[re.Pattern[bytes]]  # Finds this make's answer to any make's query.
    max_antennas: ClassVar[int] = 2  # That have logs of their own.
    other_baud: ClassVar[int] = 10_000  # For orbits and positions, beside the measurements.
    slow_remedy = "check that the receiver offers this rate"

    def __init__(self, settings: ReceiverSettings) -> None:
        self.settings = settings
        self.antennas = range(min(len(settings.topics), self.max_antennas))
        self.period_ms = round(1000 / settings.rate_hz)

    def rouse(self) -> Step[None]:
        """Try to get answers from a port that gives none, though the line's speed is right."""
        yield from ()

    @abc.abstractmethod
    def greet(self, baud_rate: int) -> Step[Sequence[str]]:
        """Return the serial ports that may be ours, which runs at `baud_rate`; none on USB."""

    @abc.abstractmethod
    def speed(self, port: str, baud_rate: int) -> Command:
        """Return the command that sets one of those ports' speed."""

    @abc.abstractmethod
    def prepare(self) -> Step[None]:
        """Switch on all but the measurements, while the line is still free."""

    @abc.abstractmethod
    def logs(self, antenna: int) -> Sequence[RawLog]:
        """Return the logs that hold an antenna's measurements, the best first."""

    def finish(self) -> Step[None]:
        """Send what must come last."""
        yield from ()
