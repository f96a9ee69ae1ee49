"""Findings from the sightings: weak antennas, bad directions, bad satellites, noisy phases."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.report import reception
from cwls_attitude.report.blame import Blame, BlamedSector, blamed_sectors
from cwls_attitude.report.facts import Finding
from cwls_attitude.report.sectors import BODY, ENU, Sector
from cwls_attitude.report.sightings import Rows, name_of
from cwls_attitude.report.texts import listed, percent

_WEAK_DB = 5.0  # Makes of antennas and receivers differ by less.
_SPELL_DB, _SPELL_SHARE = 8.0, 0.1  # Of the epochs. In a street, either is the weaker at times.
_MIN_FAULTS = 20  # Samples. Fewer are a passing event.
_BAD_SHARE = 0.1  # Of a satellite's samples.
_CONTRAST = 3.0  # Its share of faults, over that of the median satellite.
_NOISY_M = 0.01  # RMS. It turns a baseline of a metre by half a degree.
_MAX_NAMES = 6
_DIRECTIONS = {  # Clockwise, every 45 degrees.
    BODY: ("ahead", "ahead and right", "the right", "behind and right",
           "behind", "behind and left", "the left", "ahead and left"),
    ENU: ("the north", "the north-east", "the east", "the south-east",
          "the south", "the south-west", "the west", "the north-west"),
}  # fmt: skip
_BLAMES = {
    Blame.MOUNTING: (
        "This turns with the vehicle, so it is the mounting's fault.",
        "Look for what stands on the vehicle in that direction, and move it or raise the antennas "
        "above it.",
    ),
    Blame.SITE: (
        "This stays while the vehicle turns, so it is the site's fault.",
        "Keep further from what stands in that direction.",
    ),
}
_NOT_TURNED = (
    "The fixes' headings differ too little to tell whether the cause turns with the antennas.",
    "Look for what stands in that direction, near or far. A recording with a full turn will tell.",
)
_TURN = "Record a few full turns in an open place: what remains there is on the vehicle."
_UNCLEAR = "This recording cannot tell whether the cause is on the vehicle or beside it.", _TURN
_STREET = "This turns with the vehicle, as its own parts do, but also the walls of a street.", _TURN


def weak_antennas(rows: Rows, names: Sequence[str]) -> Iterator[Finding]:
    """Yield one for each antenna that is far weaker than another, always or for a spell."""
    for antenna, name in enumerate(names):
        others = set(range(len(names))) - {antenna}
        found = ((_weakness(reception.gaps_db(rows, antenna, i)), names[i]) for i in others)
        (is_lasting, gap_db, share), stronger = max(found)
        if gap_db:
            when = "" if is_lasting else f" for {percent(share)} of the time"
            yield Finding(
                "weak_antenna",
                f"{name} is {gap_db:.0f} dB weaker than {stronger}{when}.",
                "That is the median difference in C/N0 on L1, of the satellites that both track.",
                "Check its cable, antenna power and ground plane, and look for a cover over it or "
                "interference near it, as from USB 3.",
            )


def _weakness(gaps_db: Floats) -> tuple[bool, float, float]:
    """Return whether a gap lasts, its size, and its share of the epochs; zeros for none."""
    spell_db = gaps_db[gaps_db >= _SPELL_DB]
    if len(gaps_db) and np.median(gaps_db) >= _WEAK_DB:
        return True, float(np.median(gaps_db)), 1.0
    if len(spell_db) >= max(_MIN_FAULTS, _SPELL_SHARE * len(gaps_db)):
        return False, float(np.median(spell_db)), len(spell_db) / len(gaps_db)
    return False, 0.0, 0.0


def shades(rows: Rows, names: Sequence[str], has_travelled: bool) -> Iterator[Finding]:
    """Yield the worst direction in which each antenna falls behind the strongest other one."""
    levels_dbhz = [reception.mean_of(each) or 0.0 for each in reception.heard_dbhz(rows).T]
    for antenna, name in enumerate(names):
        other = max(set(range(len(names))) - {antenna}, key=levels_dbhz.__getitem__)
        sectors = blamed_sectors(*reception.shaded(rows, antenna, other), has_travelled)
        for found in itertools.islice(sectors, 1):
            text = f"{name} hears poorly from {_in_words(found.bad.sector)}."
            fault = f"are missing, or far weaker than those at {names[other]} suggest"
            yield _of_sector("shade", text, fault, found)


def phase_faults(rows: Rows, has_travelled: bool) -> Iterator[Finding]:
    """Yield the bad directions, then the bad satellites elsewhere, then the noise that remains."""
    limit_m, unexplained = reception.fault_limit_m(rows), np.ones(len(rows), bool)
    fitted = rows[np.isfinite(rows["residual_m"])]
    off = f"are off by over {1000 * limit_m:.0f} mm"
    for found in blamed_sectors(fitted, fitted["residual_m"] > limit_m, has_travelled):
        where = _in_words(found.bad.sector) + "," * (found.bad.sector.top_deg < 90)
        yield _of_sector("reflection", f"Signals from {where} look reflected.", off, found)
        unexplained &= ~found.bad.sector.holds(rows)
    rows = rows[unexplained]
    in_phase = _bad_satellites(rows, np.isfinite(rows["residual_m"]), rows["residual_m"] > limit_m)
    in_code = _bad_satellites(rows, np.isfinite(rows["code_fault"]), rows["code_fault"] > 0)
    if in_phase or in_code:
        yield _of_satellites(in_phase, in_code, off)
    rest_m = rows["residual_m"][~np.isin(rows["satellite_id"], list(in_phase))]
    if np.isfinite(rest_m).sum() >= _MIN_FAULTS and (reception.rms_of(rest_m) or 0) > _NOISY_M:
        yield Finding(
            "noise",
            f"The phases are noisy: {1000 * (reception.rms_of(rest_m) or 0):.0f} mm RMS.",
            "That leaves out any direction or satellite named here. Good antennas under an open "
            "sky give 3 to 5 mm.",
            "Put each antenna on a ground plane, above all that is near it.",
        )


def _bad_satellites(rows: Rows, is_known: Bools, is_faulty: Bools) -> dict[int, float]:
    """Return the share of faults of those that have far more than most, the worst first."""
    ids, satellite = np.unique(rows["satellite_id"][is_known], return_inverse=True)
    if not len(ids):
        return {}
    faults = np.bincount(satellite, is_faulty[is_known])
    shares = faults / np.bincount(satellite)
    is_bad = (faults >= _MIN_FAULTS) & (shares >= max(_BAD_SHARE, _CONTRAST * np.median(shares)))
    return {int(ids[each]): float(shares[each]) for each in np.argsort(-shares) if is_bad[each]}


def _of_satellites(in_phase: dict[int, float], in_code: dict[int, float], off: str) -> Finding:
    def shares(found: dict[int, float]) -> str:
        return _some([f"{percent(share)} of {name_of(each)}'s" for each, share in found.items()])

    names = [name_of(each) for each in in_phase | in_code]
    evidence = [f"Of the phases, {shares(in_phase)} {off}."] if in_phase else []
    evidence += [f"Of the codes, {shares(in_code)} contradict the others."] if in_code else []
    return Finding(
        "satellite",
        f"{_some(names)} {'do' if len(names) > 1 else 'does'} not fit the other satellites.",
        " ".join(evidence),
        "Look for an obstacle or a reflector in the direction that the table of satellites gives. "
        "If that is low, raise elevation_mask_deg above it.",
    )


def _of_sector(kind: str, text: str, fault: str, found: BlamedSector) -> Finding:
    doubt = _STREET if found.may_be_street else _UNCLEAR if found.has_turned else _NOT_TURNED
    verdict, remedy = _BLAMES.get(found.blame, doubt)
    bad, sector = found.bad, found.bad.sector
    evidence = (
        f"From {sector.start_deg}° to {(sector.start_deg + sector.width_deg - 1) % 360 + 1}°, "
        f"clockwise from {'north' if sector.frame == ENU else 'ahead'}, {percent(bad.share)} of "
        f"the signals {fault}, against {percent(bad.elsewhere)} in other directions. "
        f"{_some(bad.satellites)} show it. {verdict}"
    )
    return Finding(kind, text, evidence, remedy, found.blame)


def _in_words(sector: Sector) -> str:
    direction = _DIRECTIONS[sector.frame][round(sector.middle_deg / 45) % 8]
    return direction + (f", below {sector.top_deg}°" if sector.top_deg < 90 else "")


def _some(words: list[str]) -> str:
    more = len(words) - _MAX_NAMES
    return listed(words if more <= 1 else [*words[:_MAX_NAMES], f"{more} more"])
