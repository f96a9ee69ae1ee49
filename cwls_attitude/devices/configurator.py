"""Finds a receiver's make, and takes it through that make's commands without ever waiting."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Generator
from typing import NamedTuple

from cwls_attitude.devices import commands
from cwls_attitude.devices.commands import Command, Reply, Script
from cwls_attitude.settings.node_settings import ReceiverSettings

_LISTEN_S = 1.2  # Enough to hear an output at 1 Hz.
_REPLY_S = 2.0  # u-blox promises one second, and a full line adds its queue.
_FURTHER_REPLY_S = 0.5  # Once a command has met silence.
_AGAIN_S = 10.0
_KEPT_BYTES = 4096  # More than any reply, with the frames that may come within it.


class _Make(NamedTuple):
    protocol: str
    reply: re.Pattern[bytes]
    script: Callable[[ReceiverSettings], Script]


_MAKES = {
    "ublox": _Make("UBX", commands.UBLOX_REPLY, commands.ublox),
    "septentrio": _Make("SBF", commands.SEPTENTRIO_REPLY, commands.septentrio),
    "unicore": _Make("Unicore", commands.UNICORE_REPLY, commands.unicore),
    "novatel": _Make("NovAtel", commands.NOVATEL_REPLY, commands.novatel),
}


class Configurator:
    """Call `restart` for each connection, and `step` after each read, even an empty one.

    It starts over by itself after silence, and while no epochs come: a receiver behind an adapter
    can lose its power, and so its settings, without the connection ending.
    """

    def __init__(self, settings: ReceiverSettings) -> None:
        self.make = ""
        self.is_first_run = False  # Of this connection.
        self._settings = settings
        self._script: Script | None = None
        self._command: Command | None = None
        self._deadline_s, self._ended_s = math.inf, math.inf
        self._heard = b""
        self._protocols: Collection[str] = ()
        self._refused: list[str] = []
        self._unanswered: list[str] = []
        self._passed_over: list[str] = []
        self._last_problem = ""

    @property
    def is_running(self) -> bool:
        """Whether commands are still to be sent or answered."""
        return self._script is not None

    @property
    def problem(self) -> str:
        """What was refused or not answered. The last run's stands until this one knows better."""
        parts = [f"the receiver refused {', '.join(self._refused)}"] if self._refused else []
        if self._unanswered:
            parts.append(
                f"no reply to {self._unanswered[0]}: check baud_rate, the make in configure, and "
                "that the port takes commands"
            )
        if parts:
            return "configure: " + "; ".join(parts)
        return self._last_problem if self.is_running else ""

    def values(self) -> dict[str, object]:
        """Return what the diagnostics show."""
        outcome = "failed" if self.problem else "accepted" if self.make else "not begun"
        return {
            "make": self.make,
            "configuration": "in progress" if self.is_running else outcome,
            "commands unanswered": ", ".join(self._unanswered),
            "optional commands not taken": ", ".join(self._passed_over),
        }

    def restart(self) -> None:
        """Begin with the first command."""
        self._last_problem = self.problem
        self._refused, self._unanswered, self._passed_over = [], [], []
        self._script, self._command, self.is_first_run = self._whole_script(), None, True

    def step(self, data: bytes, protocols: Collection[str], now_s: float, epoch_s: float) -> bytes:
        """Return what to send, given a read, the protocols seen and the last epoch's arrival."""
        if self._script is None:
            since_s = self._ended_s if self._unanswered else max(self._ended_s, epoch_s)
            if now_s - since_s > _AGAIN_S:
                self.restart()
                self.is_first_run = False
            return b""
        self._heard, self._protocols = self._heard[-_KEPT_BYTES:] + data, protocols
        reply = None
        if self._command:
            reply = self._command.find_reply(self._heard)
            if reply is None and now_s < self._deadline_s:
                return b""
            self._note(self._command, reply)
        return self._advance(self._script, reply, now_s)

    def _advance(self, script: Script, reply: Reply | None, now_s: float) -> bytes:
        try:
            self._command = command = script.send(reply)
        except StopIteration:
            self._script, self._ended_s, self.is_first_run = None, now_s, False
            return b""
        usual_s = _FURTHER_REPLY_S if self._unanswered else _REPLY_S
        self._heard, self._deadline_s = b"", now_s + (command.wait_s or usual_s)
        return command.data

    def _note(self, command: Command, reply: Reply | None) -> None:
        if not command.data or (reply and reply.is_accepted):
            return
        if command.is_optional:
            self._passed_over.append(command.name)
        elif reply:
            self._refused.append(f"{command.name} ({reply.text})")
        else:
            self._unanswered.append(command.name)

    def _whole_script(self) -> Script:
        named = self._settings.configure
        self.make = named if isinstance(named, str) else (yield from self._identify())
        if self.make:
            yield from _MAKES[self.make].script(self._settings)

    def _identify(self) -> Generator[Command, Reply | None, str]:
        """Listen first. Ask only a receiver whose output does not tell its make."""
        found = yield Command("listening", b"", self._make_by_output, wait_s=_LISTEN_S)
        if not found:
            found = yield Command("the query of its make", commands.questions(), _make_by_reply)
            yield commands.PAUSE
        return found.text if found else ""

    def _make_by_output(self, heard: bytes) -> Reply | None:
        names = (name for name, make in _MAKES.items() if make.protocol in self._protocols)
        return next((Reply(True, name) for name in names), None)


def _make_by_reply(heard: bytes) -> Reply | None:
    """Frames do not count here: a receiver may echo our query, which has some of u-blox's."""
    names = (name for name, make in _MAKES.items() if make.reply.search(heard))
    return next((Reply(True, name) for name in names), None)
