"""Takes a receiver through the procedure's commands without ever waiting, and tells the outcome."""

from __future__ import annotations

import math
from collections.abc import Iterator

from cwls_attitude.devices.configure.dialogue import Command, Kind, Obstacle, Reply, Step
from cwls_attitude.devices.configure.procedure import Findings, configure
from cwls_attitude.devices.shortfall import Request
from cwls_attitude.settings.node_settings import ReceiverSettings

_REPLY_S = 2.0  # u-blox promises one second, and a full line adds its queue.
_FURTHER_REPLY_S = 0.5  # While the receiver answers nothing.
_AGAIN_S = 10.0
_KEPT_BYTES = 1 << 15  # More than any reply, with the frames that may come within it.


class Configurator:
    """Call `restart` for each connection, and `step` after each read, even an empty one.

    It starts over by itself while no epochs come: a receiver behind an adapter can lose its power,
    and so its settings and its speed, without the connection ending.
    """

    def __init__(self, settings: ReceiverSettings) -> None:
        self.is_first_run = False  # Of this connection.
        self.findings = self._findings_before = Findings(Request())
        self._settings = settings
        self._steps: Step[None] | None = None
        self._command: Command | None = None
        self._heard = b""
        self._deadline_s = self._ended_s = math.inf
        self._is_repeated = self._is_deaf = False
        self._changes: list[str] = []
        self._told: set[str] = set()

    @property
    def is_running(self) -> bool:
        """Whether commands are still to be sent or answered."""
        return self._steps is not None

    @property
    def request(self) -> Request:
        """What the last whole run asked for, and learned of the answer."""
        return (self._findings_before if self.is_running else self.findings).request

    def problem(self, has_epochs: bool) -> str:
        """Say what went wrong. The last run's stands until this one knows better."""
        now, before = self.findings, self._findings_before
        parts = list(_problems(now, has_epochs))
        if not parts and self.is_running:
            parts = list(_problems(before, has_epochs))
        return "configure: " + "; ".join(parts) if parts else ""

    def values(self, has_epochs: bool) -> dict[str, object]:
        """Return what the diagnostics show."""
        make = self.findings.make
        outcome = "failed" if self.problem(has_epochs) else "accepted" if make else "not begun"
        return {
            "make": make,
            "configuration": "in progress" if self.is_running else outcome,
            "commands unanswered": ", ".join(self.findings.unanswered),
            "optional commands not taken": ", ".join(self.findings.passed_over),
        }

    def take_changes(self) -> list[str]:
        """Return the settings sent since the last call, but for repeats that bring no epoch."""
        changes, self._changes = self._changes, []
        return changes

    def restart(self, baud_rate: int | None) -> None:
        """Begin with the first command, on a line that has this speed; None for TCP."""
        if not self.is_running:
            self._findings_before = self.findings
        self.findings = Findings(Request())
        self._steps = configure(self._settings, baud_rate, self.findings)
        self._command, self._is_deaf, self.is_first_run = None, False, True

    def step(
        self, data: bytes, now_s: float, epoch_s: float, baud_rate: int | None
    ) -> Command | None:
        """Return what to send now, given a read, the last epoch's arrival and the line's speed."""
        if self._steps is None:
            if epoch_s > self._ended_s:
                self._told.clear()
            if now_s - max(self._ended_s, epoch_s) > _AGAIN_S:
                self.restart(baud_rate)
                self.is_first_run = False
            return None
        if self._command is None:
            return self._advance(self._steps, None, now_s)
        command, self._heard = self._command, self._heard[-_KEPT_BYTES:] + data
        # A repeated command waits its whole time, as it may get two replies.
        if now_s < self._deadline_s and (self._is_repeated or not data):
            return None
        reply = command.find_reply(self._heard)._replace(heard=self._heard)
        if not reply.is_answered:
            if now_s < self._deadline_s:
                return None
            if not (command.wait_s or self._is_repeated or self._is_deaf):
                self._is_repeated, self._deadline_s = True, now_s + _REPLY_S
                return command
        self._note(command, reply)
        return self._advance(self._steps, reply, now_s)

    def _advance(self, steps: Step[None], reply: Reply | None, now_s: float) -> Command | None:
        try:
            self._command = command = next(steps) if reply is None else steps.send(reply)
        except (StopIteration, Obstacle) as end:
            self.findings.faults += [str(end)] if isinstance(end, Obstacle) else []
            self._steps, self._ended_s, self.is_first_run = None, now_s, False
            return None
        self._heard, self._is_repeated = b"", False
        usual_s = _FURTHER_REPLY_S if self._is_deaf else _REPLY_S
        self._deadline_s = now_s + (command.wait_s or usual_s)
        return command

    def _note(self, command: Command, reply: Reply) -> None:
        self.findings.note(command, reply)
        if command.data:
            self._is_deaf = not reply.is_answered
        if command.kind is not Kind.QUERY and not reply.refusal:
            change = f"sent {command.name}" + ("" if reply.is_accepted else ", with no reply")
            self._changes += [] if change in self._told else [change]
            self._told.add(change)


def _problems(found: Findings, has_epochs: bool) -> Iterator[str]:
    """Silence is no fault where the epochs come all the same."""
    yield from found.faults
    if found.refused:
        yield f"the receiver refused {', '.join(found.refused)}"
    if found.unanswered and not has_epochs:
        yield f"no reply to {found.unanswered[0]}: check that the port takes commands"
    elif found.without_effect and not has_epochs:
        names = " and ".join(found.without_effect)
        yield f"the receiver accepts {names}, but sends nothing: check that it has raw output"
