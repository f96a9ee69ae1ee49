"""The account of every signal: used, or why not. Every remedy for a weak sky follows from it."""

from __future__ import annotations

import enum
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from cwls_attitude.gnss.signals import SYSTEM_NAMES

_WORTH_A_REMEDY = 0.1  # A smaller share of an antenna's signals is lost in any sky.


class Use(str, enum.Enum):
    """What became of a signal. If several apply, the first is given, but for poor low ones."""

    NOT_SUPPORTED = "not supported"
    NOT_CHOSEN = "masked by systems or bands"
    WRONG_WAVELENGTH = "of an unknown wavelength"
    INCOMPLETE = "without phase or code"
    HALF_CYCLE = "flagged half cycle"
    WEAK = "masked by C/N0"
    SECOND_CODE = "under a second tracking code"
    NO_ORBIT = "with no orbit"
    UNHEALTHY = "unhealthy"
    NO_EPOCH = "in an epoch without partner or position"
    LOW = "masked by elevation"
    ONE_ANTENNA = "at one antenna only"
    CHANNEL_BIAS = "with an unknown bias between channels"
    EXCLUDED = "excluded"
    USED = "used"


USES = tuple(Use)

_GIVE_ORBITS = "give a navigation file of that day that has them, or switch on their orbit output"
# A signal that one antenna loses is lost to the other too, so `ONE_ANTENNA` gets its remedy only
# if nothing else does.
_REMEDIES = {
    Use.NO_ORBIT: "satellites of {systems} have no orbit: " + _GIVE_ORBITS,
    Use.HALF_CYCLE: "{antenna} flags phases as having an unresolved half cycle: wait a minute "
    "under open sky, or check the program that converted them",
    Use.INCOMPLETE: "{antenna} gives signals without phase or code: check its raw output, and "
    "its sky view",
    Use.WRONG_WAVELENGTH: "the phases of {systems} at {antenna} do not have the wavelength that "
    "they are named for: check the program that converted them",
    Use.NOT_CHOSEN: "signals of {systems} are left out: widen the settings systems and bands",
    Use.WEAK: "signals at {antenna} are weak: check antenna and cable, or lower cn0_mask_dbhz",
    Use.UNHEALTHY: "the orbits call satellites of {systems} unhealthy: check the navigation data",
    Use.ONE_ANTENNA: "only {antenna} has some signals of {systems}: set the receivers alike, and "
    "give the antennas the same sky",
    Use.LOW: "many satellites are masked as low: lower the elevation mask",
    Use.EXCLUDED: "many signals are faulty: move away from reflectors",
}
_NOTHING_LOST = (
    "all signals are in use: give the antennas more sky, or switch on more systems and bands"
)
_NOTHING_BUT_ORBITS = "nearly all signals are in use: give the antennas more sky"
_NOT_WANTED = Use.NOT_SUPPORTED, Use.SECOND_CODE, Use.NOT_CHOSEN  # Other losses are of the rest.


@dataclass(frozen=True, eq=False)
class Account:
    """How many signals there were in some `epochs`, by antenna, system letter and use.

    Antennas are indices into the settings' list.
    """

    counts: Mapping[tuple[int, str, Use], int] = field(default_factory=dict)
    epochs: int = 0

    def of_antenna(self, antenna: int) -> dict[str, dict[str, float]]:
        """Return one antenna's mean number of signals an epoch, by system letter and use."""
        found: dict[str, dict[str, float]] = {}
        ranked = sorted(self.counts.items(), key=lambda each: (each[0][2] != Use.USED, -each[1]))
        for (own, system, use), count in ranked:
            if own == antenna:
                found.setdefault(system, {})[use.value] = count / max(self.epochs, 1)
        return {system: found[system] for system in sorted(found, key=_rank)}

    def lines(self, names: Sequence[str]) -> Iterator[str]:
        """Yield the whole account for people to read."""
        if self.counts:
            yield "Signals an epoch:"
        for antenna, name in enumerate(names):
            for system, text in in_words(self.of_antenna(antenna)).items():
                yield f"  {name}, {system}: {text}"
        if lacking := self.systems_without_orbits():
            yield f"Unused for want of orbits: {_listed(lacking)}. {_GIVE_ORBITS.capitalize()}."

    def systems_without_orbits(self) -> list[str]:
        """Return the names of the chosen systems that have signals, but an orbit for none."""
        later = USES[USES.index(Use.NO_ORBIT) + 1 :]
        lacking = {system for _, system, use in self.counts if use is Use.NO_ORBIT}
        lacking -= {system for _, system, use in self.counts if use in later}
        return [_name(system) for system in sorted(lacking, key=_rank)]

    def remedy(self, names: Sequence[str]) -> str:
        """Name the largest loss of signals at any antenna, and its remedy."""
        losses: dict[Use, Counter[int]] = {use: Counter() for use in Use}
        for (antenna, _, use), count in self.counts.items():
            losses[use][antenna] += count
        chosen = sum((losses[use] for use in Use if use not in _NOT_WANTED), Counter[int]())
        found = [
            (share, use, antenna)
            for use in _REMEDIES
            for antenna, count in (+losses[use]).items()
            if (share := count / (chosen[antenna] + count * (use in _NOT_WANTED)))
            >= _WORTH_A_REMEDY
        ]
        found = [each for each in found if each[1] is not Use.ONE_ANTENNA] or found
        if not found:
            return _NOTHING_BUT_ORBITS if losses[Use.NO_ORBIT] else _NOTHING_LOST
        _, use, antenna = max(found, key=lambda each: each[0])
        systems = {system for own, system, it in self.counts if it is use and own == antenna}
        words = _listed([_name(each) for each in sorted(systems, key=_rank)])
        return _REMEDIES[use].format(antenna=names[antenna], systems=words)


class Tally:
    """Adds up the accounts of many epochs. Most are the same object as the one before."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[int, str, Use]] = Counter()
        self._epochs = self._repeats = 0
        self._last = Account()

    def add(self, account: Account) -> None:
        """Count an epoch."""
        if account is not self._last:
            self._settle()
            self._last = account
        self._repeats += 1

    @property
    def total(self) -> Account:
        """The sum so far."""
        self._settle()
        return Account(dict(self._counts), self._epochs)

    def _settle(self) -> None:
        for key, count in self._last.counts.items():
            self._counts[key] += count * self._repeats
        self._epochs += self._last.epochs * self._repeats
        self._repeats = 0


def in_words(by_system: Mapping[str, Mapping[str, float]]) -> dict[str, str]:
    """Return what `of_antenna` gave as texts, such as {"GPS": "16 used, 2 excluded"}."""
    return {
        _name(system): ", ".join(f"{_figure(count)} {use}" for use, count in uses.items())
        for system, uses in by_system.items()
    }


def _name(system: str) -> str:
    return SYSTEM_NAMES.get(system, f"system {ord(system)}")


def _rank(system: str) -> int:
    return [*SYSTEM_NAMES, system].index(system)


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _figure(count: float) -> str:
    return f"{count:.1f}".removesuffix(".0") if count >= 0.05 else "under 0.1"
