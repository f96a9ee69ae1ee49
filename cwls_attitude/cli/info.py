"""Say what a recording, navigation file or IMU table holds: span, rate, gaps, signals, orbits.

Examples:
  cwls-attitude info rear.obs --nav nav.rnx
  cwls-attitude info rover.rtcm --date 2022-12-13 --json
  cwls-attitude info imu.csv
"""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cwls_attitude.cli import options
from cwls_attitude.cli.console import Progress, warn
from cwls_attitude.cli.imu_options import add_table_arguments, hints_from
from cwls_attitude.cli.info_gnss import AntennaInventory, OrbitInventory, span_facts
from cwls_attitude.cli.info_imu import bag_facts, imu_lines, table_facts
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.formats import imu_table
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.topics import has_only_imus
from cwls_attitude.formats.imu.hints import TableHints
from cwls_attitude.formats.inputs import read_navigation, read_records, why_no_observations
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.account import Tally, in_words
from cwls_attitude.gnss.bookkeeping import Bookkeeper
from cwls_attitude.gnss.earth import geodetic_from_ecef
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import NoPosition, locate
from cwls_attitude.gnss.screening import Screen
from cwls_attitude.gnss.time import GpsTime, middle_of

_Facts = dict[str, Any]
_POSITION_KEYS = "position_ecef_m", "latitude_deg", "longitude_deg", "height_m", "position_time"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", metavar="INPUT", type=Path, help="a file or bag of any format")
    options.add_nav_arguments(parser, "a file of ephemerides, for the position; may be repeated")
    parser.add_argument("--json", action="store_true", help="write JSON in place of text")
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Read the input to its end, and print the findings."""
    orbits = Orbits()
    date, anchor = arguments.date, _load_orbits(arguments.nav, arguments.date, orbits)
    reading = BagReading(arguments.input, date or anchor, date=date, anchor=anchor)
    facts = _examine(reading, orbits, hints_from(arguments))
    if arguments.json:
        print(json.dumps(facts, indent=2))
    else:
        for label, text in _lines(facts):
            print(f"{label:<13}{text.encode('ascii', 'backslashreplace').decode()}")
    return 0


def _load_orbits(paths: list[Path], date: GpsTime | None, orbits: Orbits) -> GpsTime | None:
    """Add the files' ephemerides, and return their middle time."""
    times = []
    for reading in (Reading(path, date=date) for path in paths):
        for ephemeris in read_navigation(reading):
            orbits.add(ephemeris)
            times.append(ephemeris.toe)
        warn(*reading.warnings())
    return middle_of(times)


def _take_stock(
    reading: Reading,
    orbits: Orbits,
    found: dict[int, AntennaInventory],
    ephemerides: OrbitInventory,
) -> None:
    size_bytes = os.path.getsize(reading.path) if os.path.isfile(reading.path) else 0
    with Progress("info", wanted=size_bytes > 0) as progress:
        for record in read_records(reading):
            if isinstance(record, Ephemeris):
                orbits.add(record)
                ephemerides.add(record)
            else:
                found[record.antenna].add(record.observations)
            progress.show(reading.bytes_read / max(size_bytes, 1))
    if not found and not ephemerides:
        raise reading.error(why_no_observations(reading, has_ephemerides=False))


def _examine(reading: BagReading, orbits: Orbits, hints: TableHints) -> _Facts:
    found: defaultdict[int, AntennaInventory] = defaultdict(AntennaInventory)
    ephemerides, imus = OrbitInventory(), []
    is_table, near = hints != TableHints(), reading.near
    try:
        if not is_table:
            _take_stock(reading, orbits, found, ephemerides)
    except InputError:
        is_table = not reading.path.is_fifo() and imu_table.is_imu_table(reading.path)
        if not (is_table or has_only_imus(reading.types)):
            raise
    if is_table:
        reading = BagReading(reading.path, near)
        imus.append(table_facts(reading, hints))
    imus += bag_facts(reading)
    warn(*reading.remark_texts())
    ends = [time for each in found.values() for time in each.span or ()]
    antennas = [
        {"antenna": index, **each.facts(), **_uses(each.samples, orbits)}
        for index, each in sorted(found.items())
    ]
    return {
        "path": str(reading.path),
        "format": reading.format_name,
        "epochs": max((each.epochs for each in found.values()), default=0),
        **span_facts((min(ends), max(ends)) if ends else None),
        "rate_hz": max(filter(None, (each["rate_hz"] for each in antennas)), default=None),
        "antennas": antennas,
        "ephemerides": ephemerides.facts(),
        "imus": imus,
        "remarks": list(reading.remarks.values()),
        "skipped": dict(reading.skipped),
        **_position(found[min(found)].samples if found else [], orbits),
    }


def _uses(samples: list[Observations], orbits: Orbits) -> _Facts:
    """Say what would become of the samples' signals with default settings and a like partner."""
    masks, tally = Settings.for_baseline(1.0).masks, Tally()
    screen, bookkeeper = Screen(masks), Bookkeeper(orbits, masks.elevation_deg)
    for observations in samples:
        screen.usable(observations)
        sky = None
        with contextlib.suppress(NoPosition):
            sky = locate(observations, orbits)
            if screen.wavelengths.check_dopplers(observations, sky):
                screen.usable(observations)
        tally.add(bookkeeper.account(observations.time, {0: screen.selection}, sky, None))
    return {"use": tally.total.of_antenna(0), "remarks": list(screen.wavelengths.remarks)}


def _position(samples: list[Observations], orbits: Orbits) -> _Facts:
    """Of the samples' positions, give the one nearest to their median."""
    skies, cause = [], "the input holds no observations"
    for observations in samples:
        try:
            skies.append(locate(observations, orbits))
        except NoPosition as error:
            cause = str(error) if len(orbits) else "no ephemeris; name a navigation file with --nav"
    if not skies:
        return {**dict.fromkeys(_POSITION_KEYS), "no_position_because": cause}
    median_m = np.median([sky.position_ecef_m for sky in skies], axis=0)
    sky = min(skies, key=lambda each: math.dist(each.position_ecef_m, median_m))
    latitude_rad, longitude_rad, height_m = geodetic_from_ecef(sky.position_ecef_m)
    values = (
        sky.position_ecef_m.round(2).tolist(),
        round(math.degrees(latitude_rad), 7),
        round(math.degrees(longitude_rad), 7),
        round(height_m, 2),
        str(sky.time),
    )
    return {**dict(zip(_POSITION_KEYS, values, strict=True)), "no_position_because": None}


def _lines(facts: _Facts) -> Iterator[tuple[str, str]]:
    yield "Format", facts["format"]
    skipped = _labelled("Skipped", [f"{why}: {n}" for why, n in facts["skipped"].items()])
    imus = (line for imu in facts["imus"] for line in imu_lines(imu))
    if facts["format"] == imu_table.FORMAT_NAME:
        yield from (*imus, *skipped)
        return
    if not facts["antennas"]:
        yield "Epochs", "none"
    for antenna in facts["antennas"]:
        if len(facts["antennas"]) > 1 or antenna["antenna"]:
            yield "Antenna", str(antenna["antenna"])
        yield from _antenna_lines(antenna)
    orbits = facts["ephemerides"]
    if orbits["count"]:
        yield "Ephemerides", f"{orbits['count']}, of {_by_system(orbits['satellites'])}"
        yield "", f"{orbits['first']} to {orbits['last']}"
    else:
        yield "Ephemerides", "none"
    yield from (*imus, *skipped)
    if facts["position_ecef_m"] is None:
        yield "Position", f"unknown: {facts['no_position_because']}"
    else:
        place = (
            "latitude {latitude_deg:.5f}, longitude {longitude_deg:.5f}, height {height_m:.0f} m"
        )
        yield "Position", place.format(**facts)
        yield "", "ECEF {:.0f} {:.0f} {:.0f} m".format(*facts["position_ecef_m"])


def _antenna_lines(facts: _Facts) -> Iterator[tuple[str, str]]:
    rate = " at {rate_hz:.4g} Hz (every {interval_s:g} s)" if facts["rate_hz"] else ""
    odd = facts["repeated_or_out_of_order"]
    odd_text = f"; {odd} repeated or out of order" if odd else ""
    yield "Epochs", f"{facts['epochs']}{rate.format(**facts)}{odd_text}"
    yield "Span", "{first} to {last} ({duration_s:.10g} s)".format(**facts)
    yield "Gaps", str(facts["gaps"] or "none")
    yield from (
        ("", "{duration_s:.10g} s after {after}".format(**g)) for g in facts["longest_gaps"]
    )
    yield "Satellites", _by_system(facts["satellites"])
    signals = [f"{system}: {' '.join(names)}" for system, names in facts["signals"].items()]
    yield from _labelled("Signals", signals)
    yield from _labelled(
        "An epoch has", [": ".join(each) for each in in_words(facts["use"]).items()]
    )
    yield from (("Remark", remark) for remark in facts["remarks"])


def _labelled(label: str, texts: list[str]) -> Iterator[tuple[str, str]]:
    for index, text in enumerate(texts or ["none"]):
        yield "" if index else label, text


def _by_system(satellites: list[str]) -> str:
    counts = Counter(name[0] for name in satellites)
    return ", ".join(f"{count} {system}" for system, count in counts.items()) or "none"
