"""Read the Keplerian records of RINEX 2, 3 and 4 navigation files."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterable, Iterator

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex.text import filled, parse_time, split_records
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, KEPLERIAN_SYSTEMS
from cwls_attitude.gnss.time import BEIDOU_LAG_S, WEEK_S, GpsTime

# A record is eight lines of four fields; its time takes the first (RINEX 3.04, tables A6 to A14).
FIELD_OF = {
    "clock_bias_s": 1, "clock_drift_s_s": 2, "clock_drift_rate_s_s2": 3,
    "crs_m": 5, "mean_motion_difference_rad_s": 6, "mean_anomaly_rad": 7,
    "cuc_rad": 8, "eccentricity": 9, "cus_rad": 10, "sqrt_semi_major_axis_sqrt_m": 11,
    "cic_rad": 13, "node_longitude_rad": 14, "cis_rad": 15,
    "inclination_rad": 16, "crc_m": 17, "perigee_argument_rad": 18, "node_rate_rad_s": 19,
    "inclination_rate_rad_s": 20,
}  # fmt: skip
ISSUE, TOE, SOURCES, WEEK = 4, 12, 21, 22
ACCURACY, HEALTH, GROUP_DELAY, TRANSMITTED = 24, 25, 26, 28
GROUP_DELAY_E5B = CLOCK_ISSUE = 27  # Galileo's; that of GPS and QZSS.
RECORD_LINES, FIELD_BYTES = 8, 19

_FNAV, _CLOCK_FOR_E5A = 1 << 1, 1 << 8  # Bits of Galileo's data sources.
_LINE_BYTES = 4 * FIELD_BYTES
_FIELDS = struct.Struct(f"{FIELD_BYTES}s" * 4 * (RECORD_LINES - 1))
_EXPONENTS = bytes.maketrans(b"Dd", b"EE")
_START = {
    2: re.compile(rb"\n[A-Z]?[ \d]\d [ \d]\d [ \d]\d "),
    3: re.compile(rb"\n[A-Z][ \d]\d \d{4} "),
    4: re.compile(rb"\n> "),
}
_KEPLERIAN_MESSAGE = re.compile(rb"> EPH [GECJ].. (LNAV|INAV|FNAV|D1|D2)\b")
_DATA_LINE = re.compile(rb" {4}[ \d.+-]+[DEde][-+]\d")


def parse_navigation(
    blocks: Iterable[bytes], version: float, system: bytes, header_lines: int, reading: Reading
) -> Iterator[Ephemeris]:
    """Yield the ephemerides. `system` is the letter for records that have none, in RINEX 2.

    Galileo sends each orbit twice, with different clocks. The F/NAV copy is given last, and only if
    the file has no I/NAV copy.
    """
    inav: set[tuple[int, GpsTime]] = set()
    fnav: list[Ephemeris] = []
    for line, lines in split_records(blocks, _START[int(version)], header_lines, reading):
        record = _keplerian_record(filled(lines), version, system)
        if record is None:
            continue
        try:
            ephemeris, is_fnav = _parse_record(record)
        except (ValueError, OverflowError):
            reading.skip("damaged or incomplete ephemerides", f"line {line}")
            continue
        if is_fnav:
            fnav.append(ephemeris)
            continue
        if ephemeris.system == GALILEO:
            inav.add((ephemeris.prn, ephemeris.toe))
        yield ephemeris
    yield from (each for each in fnav if (each.prn, each.toe) not in inav)


def _keplerian_record(lines: list[bytes], version: float, system: bytes) -> list[bytes] | None:
    """Return a record's lines in RINEX 3's columns, or None for a kind that is not used."""
    if version >= 4:
        return lines[1:] if _KEPLERIAN_MESSAGE.match(lines[0]) else None
    if not lines[0][:1].isalpha():
        lines = [system + lines[0], *(b" " + line for line in lines[1:])]
    return lines if chr(lines[0][0]) in KEPLERIAN_SYSTEMS else None


def _parse_record(lines: list[bytes]) -> tuple[Ephemeris, bool]:
    """Return the ephemeris and whether it is Galileo's F/NAV. Raises ValueError if damaged."""
    fields = _split_fields(lines)
    system, prn = lines[0][0], int(lines[0][1:3])
    elements = {name: float(fields[index]) for name, index in FIELD_OF.items()}
    sources = int(float(fields[SOURCES].strip() or 0)) if system == GALILEO else 0
    uses_e5b = system == GALILEO and not sources & (_FNAV | _CLOCK_FOR_E5A)
    group_delay_s = float(fields[GROUP_DELAY_E5B if uses_e5b else GROUP_DELAY].strip() or 0)
    toc, toe_s = parse_time(fields[0]), float(fields[TOE])
    if not (
        chr(system) in KEPLERIAN_SYSTEMS
        and prn > 0
        and math.isfinite(sum(elements.values()) + group_delay_s)
        and 0 <= toe_s <= WEEK_S
        and 0 <= elements["eccentricity"] < 1
        and elements["sqrt_semi_major_axis_sqrt_m"] > 0
    ):
        raise ValueError("not an orbit")
    toe = toc.nearest(toe_s)  # Writers disagree on the week field's origin and roll-over.
    if system == BEIDOU:
        toe, toc = toe + BEIDOU_LAG_S, toc + BEIDOU_LAG_S
    issue, health = int(float(fields[ISSUE])), int(float(fields[HEALTH]))
    ephemeris = Ephemeris(
        system, prn, issue, health, toe, toc, group_delay_s=group_delay_s, **elements
    )
    return ephemeris, bool(sources & _FNAV)


def _split_fields(lines: list[bytes]) -> tuple[bytes, ...]:
    """Return the fields of all lines but the last, which holds nothing that is used."""
    too_many = len(lines) > RECORD_LINES and _DATA_LINE.match(lines[RECORD_LINES])
    if len(lines) < RECORD_LINES or too_many:
        raise ValueError("lines are missing or too many")
    rows = [line[4:].rstrip() for line in lines[: RECORD_LINES - 1]]
    if any(len(row) % FIELD_BYTES for row in rows):
        raise ValueError("a number is out of its columns")
    text = b"".join([row[:_LINE_BYTES].ljust(_LINE_BYTES) for row in rows])
    return _FIELDS.unpack(text.translate(_EXPONENTS))
