"""Findings on the time without a heading."""

from __future__ import annotations

from collections.abc import Iterator

from cwls_attitude.estimator.solution import Status
from cwls_attitude.gnss.account import USES, Use
from cwls_attitude.gnss.signals import SYSTEM_NAMES
from cwls_attitude.report.facts import Facts, Finding
from cwls_attitude.report.texts import by_status, listed, percent, sentence, span_in_words
from cwls_attitude.report.trace import GAP

_START_S = 30.0  # A cold start may need so long for its orbits and its first fix.
_STARTING = {Status.AMBIGUOUS.value, Status.NO_EPHEMERIS.value, Status.NO_VELOCITY.value}
_LONG_S, _MUCH_SHARE = 3.0, 0.02  # One outage so long, or so much of the time, is worth a word.
_MISSING = GAP, Status.UNPAIRED.value  # Their remedy is another than that of a weak sky.
_MIN_SIGNALS = 3  # An epoch. A system with fewer would hardly help.
_LOW_DBHZ = 35.0  # Receivers begin to lose their phases there.


def outage_findings(facts: Facts) -> Iterator[Finding]:
    """Yield the loss with its main cause, and what else might have shortened it."""
    if not facts.outages or _is_trifling(facts):
        return
    main, *others = by_status(facts.causes)
    cause, _, remedy = main.reason.partition(": ")
    what = "the recording has a gap" if main.status == GAP else f"the status is {main.status}"
    evidence = f"For {span_in_words(main.duration_s)} {what}. The commonest cause: {cause}."
    text = _loss_in_words(facts) if facts.fixed_epochs else "No epoch has a heading."
    yield Finding("outage", text, evidence, sentence(remedy))
    for each in others:
        if each.status in _MISSING and each.duration_s >= _LONG_S:
            cause, _, remedy = each.reason.partition(": ")
            text = f"Data are missing for {span_in_words(each.duration_s)} of that."
            yield Finding("missing_data", text, f"The commonest cause: {cause}.", sentence(remedy))
    yield from _unused_systems(facts)
    yield from _weak_signals(facts)


def _weak_signals(facts: Facts) -> Iterator[Finding]:
    levels_dbhz = [each.cn0_dbhz for each in facts.antennas if each.cn0_dbhz]
    if levels_dbhz and max(levels_dbhz) < _LOW_DBHZ:
        yield Finding(
            "weak_signals",
            f"The signals are weak at all antennas: {max(levels_dbhz):.0f} dB-Hz at the best.",
            "That is the mean on L1. An open sky gives about 40 or more.",
            "Among buildings or trees, an IMU bridges outages. In the open, look for interference.",
        )


def _unused_systems(facts: Facts) -> Iterator[Finding]:
    """Yield the whole systems that might have shortened the outages."""

    def lost_to(use: Use) -> set[str]:
        counted = [each for antenna in facts.antennas for each in antenna.signals.items()]
        lost = {system for system, uses in counted if uses.get(use.value, 0) >= _MIN_SIGNALS}
        further = {each.value for each in USES[USES.index(use) + 1 :]}
        return lost - {system for system, uses in counted if further & set(uses)}

    for antenna in facts.antennas:
        if systems := lost_to(Use.ONE_ANTENNA) - set(antenna.signals):
            text = f"{antenna.name} has no signals of {_systems(systems)}."
            evidence = "Another antenna has them, but they count only in pairs."
            yield Finding("systems", text, evidence, "Switch them on in its receiver.")
    if systems := lost_to(Use.NO_ORBIT):
        remedy = "Give a navigation file of that day that has them, or switch on their output."
        text = f"There are no orbits of {_systems(systems)}."
        yield Finding("orbits", text, "Their signals are tracked, but never used.", remedy)


def _systems(letters: set[str]) -> str:
    return listed([name for letter, name in SYSTEM_NAMES.items() if letter in letters])


def _is_trifling(facts: Facts) -> bool:
    """The wait for the first fix is no fault, and nor are a few short outages."""
    first, lost_s = facts.outages[0], sum(each.duration_s for each in facts.causes)
    is_start = first.start_s == 0 and first.duration_s <= _START_S
    is_start &= all(each.status in _STARTING for each in first.causes)
    longest_s = max((each.duration_s for each in facts.outages[is_start:]), default=0.0)
    is_little = lost_s - is_start * first.duration_s <= _MUCH_SHARE * facts.duration_s
    return facts.fixed_epochs > 0 and longest_s < _LONG_S and is_little


def _loss_in_words(facts: Facts) -> str:
    lost_s = sum(each.duration_s for each in facts.causes)
    longest = max(facts.outages, key=lambda each: each.duration_s)
    share = percent(lost_s / facts.duration_s)
    what = "GNSS heading" if facts.imu else "heading"  # An IMU may have bridged the loss.
    text = f"The {what} was lost for {span_in_words(lost_s)}, {share} of the time, in"
    if facts.outage_count == 1:
        return f"{text} one outage from second {longest.start_s:.0f}."
    lasted = span_in_words(longest.duration_s)
    return f"{text} {facts.outage_count} outages of up to {lasted}."
