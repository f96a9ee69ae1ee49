"""The steps from a receiver in any state to one that sends its measurements, for every make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from cwls_attitude.devices.configure.dialogue import (
    Command,
    Kind,
    Obstacle,
    Reply,
    Step,
    arrival_of,
    silence,
)
from cwls_attitude.devices.configure.make import Make, RawLog
from cwls_attitude.devices.configure.novatel import Novatel
from cwls_attitude.devices.configure.search import Contact, probe, search, speeds_to_try
from cwls_attitude.devices.configure.septentrio import Septentrio
from cwls_attitude.devices.configure.ublox import Ublox
from cwls_attitude.devices.configure.unicore import Unicore
from cwls_attitude.devices.shortfall import Request
from cwls_attitude.settings.node_settings import ReceiverSettings

_MAKES: dict[str, type[Make]] = {
    "ublox": Ublox, "septentrio": Septentrio, "unicore": Unicore, "novatel": Novatel,
}  # fmt: skip
_FIRST_EPOCH_S = 2.0  # Beyond the period that was asked for, as a receiver may stay at 1 Hz.
_SPEED_REPLY_S = 2.0  # It may wait behind a full queue, or be lost in the change of speed.
_SWITCH_S = 0.5  # For a setting to take effect.
_PROBES_FOR_A_QUEUE = 4  # As long as 16 kB take at 38,400 baud.


@dataclass
class Findings:
    """What one run has learned."""

    request: Request
    make: str = ""
    faults: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    unanswered: list[str] = field(default_factory=list)
    without_effect: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)

    def note(self, command: Command, reply: Reply) -> None:
        """Keep a setting's failure."""
        if command.kind is Kind.OPTIONAL and not reply.is_accepted:
            self.passed_over.append(command.name)
        elif command.kind is Kind.REQUIRED and reply.refusal:
            self.refused.append(f"{command.name} ({reply.refusal})")
        elif command.kind is Kind.REQUIRED and not reply.is_accepted:
            self.unanswered.append(command.name)


def configure(settings: ReceiverSettings, baud_rate: int | None, found: Findings) -> Step[None]:
    """Do it all, on a line that we now hold at `baud_rate`; None for TCP. Raises Obstacle."""
    names = [settings.configure] if isinstance(settings.configure, str) else _MAKES
    makes = {name: _MAKES[name](settings) for name in names}
    contact = yield from _reach(makes, speeds_to_try(baud_rate, settings.baud_rate))
    found.make, make = contact.make, makes[contact.make]
    ports = yield from make.greet(contact.baud_rate or 0)
    if contact.baud_rate and contact.baud_rate < settings.baud_rate and contact.is_answered:
        yield from _raise_speed(make, ports, contact.baud_rate, found)
    yield from make.prepare()
    sizes = []
    for antenna in make.antennas:
        sizes.append((yield from _first_that_sends(make, make.logs(antenna), found)))
    epoch_bytes = sum(size or max(sizes) for size in sizes) if ports else 0
    found.request = Request(settings.rate_hz, make.slow_remedy, epoch_bytes, make.other_baud)
    yield from make.finish()


def _reach(makes: dict[str, Make], speeds: list[int | None]) -> Step[Contact]:
    """Find the receiver. One that is heard but does not answer is still sent its settings."""
    contact = yield from search(makes, speeds)
    if contact and not contact.is_answered:  # It may have been starting, or slow.
        contact = (yield from probe(makes, contact.baud_rate)) or contact
    if contact and contact.is_answered:
        return contact
    name = next(iter(makes)) if len(makes) == 1 else contact.make if contact else ""
    baud_rate = contact.baud_rate if contact else speeds[-1]
    if name:
        yield from _free_the_line(makes[name]) if contact and contact.make else makes[name].rouse()
        for _ in range(_PROBES_FOR_A_QUEUE if contact else 1):
            if (again := (yield from probe({name: makes[name]}, baud_rate))) and again.is_answered:
                return again
    if contact and name:
        return Contact(baud_rate, name, False)
    if contact:
        raise Obstacle("no reply to the query of its make: name the make in configure")
    raise Obstacle(
        f"no reply to a query{' at any baud rate' if baud_rate else ''}: check the receiver's "
        "power, its wires, and the make in configure"
    )


def _free_the_line(make: Make) -> Step[None]:
    """Switch our own logs off for a moment, since replies are lost on a full line."""
    for antenna in make.antennas:
        for log in make.logs(antenna):
            if log.off:
                yield log.off._replace(kind=Kind.TRIAL, wait_s=_SWITCH_S)


def _raise_speed(make: Make, ports: Sequence[str], present: int, found: Findings) -> Step[None]:
    """Take the line to `baud_rate`. A port that proves not to be ours is put back."""
    wanted, only = make.settings.baud_rate, {found.make: make}

    def switch(port: str, baud_rate: int) -> Command:
        return make.speed(port, baud_rate)._replace(kind=Kind.TRIAL, wait_s=_SPEED_REPLY_S)

    for port in ports:
        if (yield switch(port, wanted)).refusal:
            continue
        yield Command("the change of speed", b"", silence, Kind.QUERY, _SWITCH_S)
        contact = yield from search(only, [wanted, wanted, present, present])
        if not contact:
            raise Obstacle(
                f"the receiver is lost since its port was set to {wanted} baud: lower baud_rate, "
                "and switch the receiver off and on"
            )
        if contact.baud_rate == wanted:
            return
        yield switch(port, present)
    if ports or not (yield from probe(only, wanted)):  # Its own USB port answers at any speed.
        yield from probe(only, present)
        found.faults.append(
            f"the receiver's port stays at {present} baud: set baud_rate to a speed that it offers"
        )


def _first_that_sends(make: Make, logs: Sequence[RawLog], found: Findings) -> Step[int]:
    """Try an antenna's logs until one arrives, and return its size; else 0.

    Of those that send nothing, the best stays on if none does, in case it starts later.
    """
    tried: list[tuple[RawLog, Reply]] = []
    size = 0
    for log in logs:
        reply = yield log.on._replace(kind=Kind.TRIAL)
        if not reply.refusal and (size := (yield from _size_of_next(log, make.period_ms))):
            break
        tried.append((log, reply))
    taken = [log for log, reply in tried if not reply.refusal]
    for log in taken if size else taken[1:]:
        if log.off:
            yield log.off._replace(kind=Kind.TRIAL)
    if not size:
        found.note(logs[0].on, tried[0][1])
        found.without_effect += [log.on.name for log, reply in tried if reply.is_accepted]
    return size


def _size_of_next(log: RawLog, period_ms: int) -> Step[int]:
    """Wait for a frame of the log. Return about its length in bytes; 0 if none comes."""
    wait_s = period_ms / 1000 + _FIRST_EPOCH_S
    reply = yield Command("the first epoch", b"", arrival_of(log.header), Kind.QUERY, wait_s)
    header = log.header.search(reply.heard)
    return len(header[0]) + int.from_bytes(header[1], "little") if header else 0
