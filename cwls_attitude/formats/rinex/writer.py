"""Write RINEX 3.04 observation and navigation files."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO

from cwls_attitude.formats.files.output import open_output
from cwls_attitude.formats.rinex import navigation
from cwls_attitude.formats.rinex.fields import FIELD_BYTES
from cwls_attitude.formats.rinex.layout import KINDS
from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GLONASS, satellite_name, signal_name
from cwls_attitude.gnss.time import BEIDOU_LAG_S, BEIDOU_WEEK_OFFSET, GpsTime

_TYPES_A_LINE, _SLOTS_A_LINE = 13, 8
_INAV_SOURCES = 0b10_0000_0101  # E1-B and E5b-I, with the clock for that pair.
_NOMINAL_ACCURACY_M = 2.0


def write_observations(
    path: str | os.PathLike[str],
    epochs: Iterable[Observations],
    marker_name: str = "",
    position_ecef_m: Iterable[float] = (0.0, 0.0, 0.0),
    glonass_channels: Mapping[int, int] | None = None,
) -> None:
    """Write one antenna's epochs, as a stream. Values keep three decimals, and time tags seven.

    `glonass_channels` gives each slot's channel, for the header.
    """
    signals: dict[str, list[str]] = {}
    first: GpsTime | None = None
    # The header lists the signals, which are known only after the last epoch.
    with open_output(path) as file, tempfile.TemporaryFile("w+", encoding="ascii") as body:
        for observations in epochs:
            first = first or observations.time
            _write_epoch(body, observations, signals)
        if first is None:
            raise InputError(f"{path}: there is no epoch to write")
        file.writelines(_observation_header(signals, first, marker_name, position_ecef_m))
        if chr(GLONASS) in signals:
            file.writelines(_glonass_header(glonass_channels or {}))
        file.write(_header_line("", "END OF HEADER"))
        body.seek(0)
        shutil.copyfileobj(body, file)


def write_ephemerides(path: str | os.PathLike[str], ephemerides: Iterable[Ephemeris]) -> None:
    """Write a mixed navigation file. Galileo's records are marked as I/NAV."""
    with open_output(path) as file:
        file.writelines([*_opening("N: GNSS NAV DATA"), _header_line("", "END OF HEADER")])
        for ephemeris in ephemerides:
            if isinstance(ephemeris, GlonassEphemeris):
                file.writelines(_glonass_record(ephemeris))
            elif ephemeris.system != GLONASS:  # RINEX has no form for its Keplerian elements.
                file.writelines(_keplerian_record(ephemeris))


def _header_line(text: str, label: str) -> str:
    printable = "".join(character if " " <= character <= "~" else "?" for character in text)
    return f"{printable:60.60}{label}\n"


def _opening(kind: str) -> Iterator[str]:
    yield _header_line(f"{'3.04':>9}{'':11}{kind:20}M", "RINEX VERSION / TYPE")
    yield _header_line("cwls_attitude", "PGM / RUN BY / DATE")


def _observation_header(
    signals: dict[str, list[str]], first: GpsTime, marker: str, position_ecef_m: Iterable[float]
) -> Iterator[str]:
    yield from _opening("OBSERVATION DATA")
    yield _header_line(marker, "MARKER NAME")
    for label in ("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE"):
        yield _header_line("", label)
    yield _header_line("".join(f"{x:14.4f}" for x in position_ecef_m), "APPROX POSITION XYZ")
    yield _header_line(f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N")
    for system, names in signals.items():
        types = [f" {kind}{name}" for name in names for kind in KINDS]
        for start in range(0, len(types), _TYPES_A_LINE):
            lead = " " * 6 if start else f"{system}{len(types):5d}"
            listed = "".join(types[start : start + _TYPES_A_LINE])
            yield _header_line(lead + listed, "SYS / # / OBS TYPES")
    yield _header_line("DBHZ", "SIGNAL STRENGTH UNIT")
    whole, second = _calendar(first)
    when = "".join(f"{part:6d}" for part in whole)
    yield _header_line(f"{when}{second:13.7f}     GPS", "TIME OF FIRST OBS")
    for system in signals:
        yield _header_line(system, "SYS / PHASE SHIFT")


def _glonass_header(channels: Mapping[int, int]) -> Iterator[str]:
    slots = [f"R{slot:02d} {channel:2d} " for slot, channel in sorted(channels.items())]
    for start in range(0, max(len(slots), 1), _SLOTS_A_LINE):
        lead = "" if start else f"{len(slots):3d}"
        listed = "".join(slots[start : start + _SLOTS_A_LINE])
        yield _header_line(f"{lead:4}{listed}", "GLONASS SLOT / FRQ #")
    yield _header_line("", "GLONASS COD/PHS/BIS")  # Blank: the biases are not known.


def _calendar(time: GpsTime) -> tuple[Sequence[int], float]:
    """Return year to minute, and the second, rounded so that it never prints as 60."""
    minutes, second = divmod(round(time.tow_s, 7), 60)
    return GpsTime(time.week, minutes * 60).to_datetime().timetuple()[:5], second


def _date_text(whole: Sequence[int]) -> str:
    return " ".join(f"{part:02d}" for part in whole)


def _write_epoch(file: IO[str], epoch: Observations, signals: dict[str, list[str]]) -> None:
    """Write one epoch, and add the signals that are new to `signals`."""
    satellites: dict[str, dict[int, str]] = {}
    columns = (
        epoch.system, epoch.prn, epoch.band, epoch.attribute, epoch.flags,
        epoch.pseudorange_m, epoch.phase_cycles, epoch.doppler_hz, epoch.cn0_dbhz,
    )  # fmt: skip
    for system, prn, band, attribute, flags, code, phase, doppler, cn0 in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        names, name = signals.setdefault(chr(system), []), signal_name(band, attribute)
        if name not in names:
            names.append(name)
        text = _field(code) + _field(phase, flags & 3) + _field(doppler) + _field(cn0)
        satellites.setdefault(satellite_name(system, prn), {})[names.index(name)] = text
    whole, second = _calendar(epoch.time)
    file.write(f"> {_date_text(whole)}{second:11.7f}  0{len(satellites):3d}\n")
    blank = " " * FIELD_BYTES * len(KINDS)
    for satellite, texts in satellites.items():
        line = "".join(texts.get(place, blank) for place in range(max(texts) + 1))
        file.write(f"{satellite}{line.rstrip()}\n")


def _field(value: float, flags: int = 0) -> str:
    text = f"{value:14.3f}{flags or ' '} "
    return text if math.isfinite(value) and len(text) == FIELD_BYTES else " " * FIELD_BYTES


def _glonass_record(ephemeris: GlonassEphemeris) -> Iterator[str]:
    utc = ephemeris.toe + -ephemeris.toe.leap_seconds
    state = (
        *ephemeris.position_ecef_m,
        *ephemeris.velocity_ecef_m_s,
        *ephemeris.acceleration_ecef_m_s2,
    )
    values = {index: x / 1000 for index, x in zip(navigation.GLONASS_STATE, state, strict=True)}
    values |= {
        navigation.GLONASS_BIAS: ephemeris.clock_bias_s,
        navigation.GLONASS_DRIFT: ephemeris.clock_drift_s_s,
        navigation.GLONASS_FRAME_TIME: utc.tow_s,
        navigation.GLONASS_HEALTH: ephemeris.health,
        navigation.GLONASS_CHANNEL: ephemeris.channel,
    }
    return _record_lines(ephemeris, utc, values, navigation.GLONASS_LINES)


def _keplerian_record(ephemeris: Ephemeris) -> Iterator[str]:
    is_beidou = ephemeris.system == BEIDOU
    lag_s = BEIDOU_LAG_S if is_beidou else 0
    toe, toc = ephemeris.toe + -lag_s, ephemeris.toc + -lag_s
    values = {index: getattr(ephemeris, name) for name, index in navigation.FIELD_OF.items()}
    values |= {
        navigation.ISSUE: ephemeris.issue,
        navigation.TOE: toe.tow_s,
        navigation.WEEK: toe.week - (BEIDOU_WEEK_OFFSET if is_beidou else 0),
        navigation.ACCURACY: _NOMINAL_ACCURACY_M,
        navigation.HEALTH: ephemeris.health,
        navigation.GROUP_DELAY: ephemeris.group_delay_s,
        navigation.TRANSMITTED: toe.tow_s,
    }
    if ephemeris.system == GALILEO:
        values[navigation.SOURCES] = _INAV_SOURCES
        values[navigation.GROUP_DELAY_E5B] = ephemeris.group_delay_s
    elif not is_beidou:
        values[navigation.CLOCK_ISSUE] = ephemeris.issue
    return _record_lines(ephemeris, toc, values, navigation.RECORD_LINES)


def _record_lines(
    ephemeris: Ephemeris, time: GpsTime, values: Mapping[int, float], line_count: int
) -> Iterator[str]:
    fields = [f"{values.get(index, 0.0):19.12E}" for index in range(4 * line_count)]
    whole, second = _calendar(time)
    fields[0] = _date_text([*whole, round(second)])
    for start in range(0, len(fields), 4):
        lead = "" if start else satellite_name(ephemeris.system, ephemeris.prn)
        yield f"{lead:4}{''.join(fields[start : start + 4])}\n"
