"""Read the ephemerides of RINEX 2, 3 and 4 navigation files."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex.text import filled, parse_time, split_records
from cwls_attitude.gnss import glonass
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GLONASS, KEPLERIAN_SYSTEMS, USED_SYSTEMS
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

# GLONASS has four lines, in kilometres and UTC (table A10). Version 3.05 adds a fifth, of flags.
GLONASS_STATE = (4, 8, 12, 5, 9, 13, 6, 10, 14)  # Position, velocity and acceleration.
GLONASS_BIAS, GLONASS_DRIFT, GLONASS_FRAME_TIME, GLONASS_HEALTH, GLONASS_CHANNEL = 1, 2, 3, 7, 11
GLONASS_LINES = 4
_GLONASS_RADIUS_M, _RADIUS_TOLERANCE_M = 25_510e3, 1000e3  # GLONASS ICD 5.1, section 5.2.
_GLONASS_STEP_S = 900  # Orbits are given for whole quarters of an hour.

_FNAV, _CLOCK_FOR_E5A = 1 << 1, 1 << 8  # Bits of Galileo's data sources.
_LINE_BYTES = 4 * FIELD_BYTES
_EXPONENTS = bytes.maketrans(b"Dd", b"EE")
_START = {
    2: re.compile(rb"\n[A-Z]?[ \d]\d [ \d]\d [ \d]\d "),
    3: re.compile(rb"\n[A-Z][ \d]\d \d{4} "),
    4: re.compile(rb"\n> "),
}
_MESSAGE = re.compile(rb"> EPH ([GECJ].. (LNAV|INAV|FNAV|D1|D2)|R.. FDMA)\b")
_OTHER_SYSTEMS = {b"S": "SBAS", b"I": "NavIC"}
_OTHER_MESSAGES = re.compile(rb"> (?:EPH [A-Z].. (CNAV|CNV\d|L\dOC)|ION|STO|EOP)")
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
        lines = _in_version_3_columns(filled(lines), system)
        if unused := _unused_kind(lines[0], version):
            reading.skip(f"{unused}, which are not used", f"line {line}")
            continue
        try:
            ephemeris, is_fnav = _parse_record(lines[1:] if version >= 4 else lines)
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


def _in_version_3_columns(lines: list[bytes], system: bytes) -> list[bytes]:
    if lines[0][:1].isalpha() or lines[0].startswith(b">"):
        return lines
    return [system + lines[0], *(b" " + line for line in lines[1:])]


def _unused_kind(first_line: bytes, version: float) -> str:
    """Name the kind of a record that is not read; "" for one that is."""
    if _MESSAGE.match(first_line) if version >= 4 else chr(first_line[0]) in USED_SYSTEMS:
        return ""
    if other := _OTHER_MESSAGES.match(first_line):
        return f"{other[1].decode()} ephemerides" if other[1] else "ION, STO and EOP records"
    system = _OTHER_SYSTEMS.get(first_line.removeprefix(b"> EPH ")[:1])
    return f"{system} ephemerides" if system else "records of unknown kinds"


def _parse_record(lines: list[bytes]) -> tuple[Ephemeris, bool]:
    """Return the ephemeris and whether it is Galileo's F/NAV. Raises ValueError if damaged."""
    if lines and lines[0][0] == GLONASS:
        return _parse_glonass(lines), False
    fields = _split_fields(lines, RECORD_LINES - 1, RECORD_LINES, RECORD_LINES)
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


def _parse_glonass(lines: list[bytes]) -> Ephemeris:
    fields = _split_fields(lines, GLONASS_LINES, GLONASS_LINES, GLONASS_LINES + 1)
    state = [float(fields[index]) * 1000 for index in GLONASS_STATE]
    bias_s, drift_s_s = float(fields[GLONASS_BIAS]), float(fields[GLONASS_DRIFT])
    slot, health = int(lines[0][1:3]), int(float(fields[GLONASS_HEALTH]))
    channel = (int(float(fields[GLONASS_CHANNEL])) + 128) % 256 - 128  # Some write -1 as 255.
    if not (
        slot > 0
        and channel in glonass.CHANNELS
        and math.isfinite(sum(state) + bias_s + drift_s_s)
        and abs(math.hypot(*state[:3]) - _GLONASS_RADIUS_M) < _RADIUS_TOLERANCE_M
    ):
        raise ValueError("not an orbit")
    toe = parse_time(fields[0], "UTC")
    toe += -math.remainder(toe.tow_s - toe.leap_seconds, _GLONASS_STEP_S)  # Some write GPS time.
    return glonass.ephemeris(slot, channel, health, toe, bias_s, drift_s_s, state)


def _split_fields(lines: list[bytes], used: int, least: int, most: int) -> list[bytes]:
    """Return the fields of the first `used` lines of a record that has `least` to `most`."""
    if len(lines) < least or (len(lines) > most and _DATA_LINE.match(lines[most])):
        raise ValueError("lines are missing or too many")
    rows = [line[4:].rstrip() for line in lines[:used]]
    if any(len(row) % FIELD_BYTES for row in rows):
        raise ValueError("a number is out of its columns")
    text = b"".join([row[:_LINE_BYTES].ljust(_LINE_BYTES) for row in rows]).translate(_EXPONENTS)
    return [text[start : start + FIELD_BYTES] for start in range(0, len(text), FIELD_BYTES)]
