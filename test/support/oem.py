"""Unicore's and NovAtel's logs, binary or text, made from observations and ephemerides."""

import math
import re
import struct
import zlib
from typing import NamedTuple

import numpy as np
from support.locks import LockClock

from cwls_attitude.gnss.observations import HALF_CYCLE
from cwls_attitude.gnss.signals import signal_name

RAW_MESSAGE = "novatel_oem7_msgs/msg/Oem7RawMsg"
NUMBERS = {
    "OBSVM": 12, "OBSVH": 13, "OBSVMCMP": 138, "OBSVHCMP": 139, "GPSEPH": 106, "GLOEPH": 107,
    "BDSEPH": 108, "GALEPH": 109, "QZSSEPH": 110, "BD3EPH": 2999, "RANGE": 43, "RANGECMP": 140,
    "GPSEPHEM": 7, "GLOEPHEMERIS": 723, "BDSEPHEMERIS": 1696, "GALEPHEMERIS": 1122,
    "QZSSEPHEMERIS": 1336, "RANGECMP2": 1273, "RANGECMP4": 2050, "RANGECMP5": 2537,
    "GALINAVEPHEMERIS": 1309, "BESTPOS": 42, "BESTNAV": 2118,
}  # fmt: skip
_SYSTEMS, _PRN_OFFSET = "GRSECJ", {"R": 37, "S": 100, "J": 192}
_COMMON_SIGNALS = {
    "G1C": 0, "G2W": 9, "G5Q": 14, "J1C": 0, "J5Q": 14, "R1C": 0, "E1C": 2, "E5Q": 12, "E7Q": 17,
    "C2I": 0,
}  # fmt: skip
_SIGNALS = {
    "Unicore": _COMMON_SIGNALS | {"G2L": 17, "G2S": 41, "R2C": 5, "C7I": 17, "C6I": 21},
    "NovAtel": _COMMON_SIGNALS | {"G2S": 17, "R2C": 1, "R2P": 5, "C7I": 1, "C6I": 2},
}
_ORBIT_LOGS = {
    "Unicore": ["GPSEPH", "GLOEPH", "", "GALEPH", "BDSEPH", "QZSSEPH"],
    "NovAtel": ["GPSEPHEM", "GLOEPHEMERIS", "", "GALEPHEMERIS", "BDSEPHEMERIS", "QZSSEPHEMERIS"],
}


class Hex(int):
    """A number that is hexadecimal as text."""


def sealed(unsealed):
    """Return a frame with its checksum. Text starts with # and gets its line's end too."""
    is_text = unsealed.startswith(b"#")
    crc = zlib.crc32(unsealed[is_text:], 0xFFFFFFFF) ^ 0xFFFFFFFF
    return unsealed + (b"*%08x\r\n" % crc if is_text else struct.pack("<I", crc))


def body_of(frame):
    """Return a binary frame's body."""
    return frame[24 if frame[2] == 0xB5 else frame[3] : -4]


def with_body(frame, body):
    """Return a binary frame with another body."""
    size, at = (24, 6) if frame[2] == 0xB5 else (frame[3], 8)
    return sealed(frame[:at] + struct.pack("<H", len(body)) + frame[at + 2 : size] + body)


class Form(NamedTuple):
    """One way for a receiver to log."""

    maker: str
    is_text: bool = False
    is_compressed: bool = False
    # The last field of NovAtel's binary header. A Unicore with one sends RANGE or RANGECMP.
    build: int = 0

    def __str__(self):
        words = [self.maker, "text" if self.is_text else "binary"]
        return ", ".join(words + ["compressed"] * self.is_compressed)

    def encode(self, epochs, ephemerides=()):
        """Return a log. Each epoch is a tuple, with None for an antenna that is not logged."""
        return b"".join(self.frames(epochs, ephemerides))

    def frames(self, epochs, ephemerides=()):
        yield from map(self.ephemeris, ephemerides)
        clocks = LockClock(), LockClock()
        for epoch in epochs:
            for antenna, each in enumerate(epoch):
                if each is not None:
                    yield self.ranges(each, antenna, clocks[antenna])

    def frame(self, name, time, packing, values, source=0, has_time=True):
        """Return one log, given `struct`'s packing of its values."""
        week, tow_ms, number = time.week, round(time.tow_s * 1000), NUMBERS[name]
        if self.is_text:
            status = "FINE" if has_time else "UNKNOWN"
            header = f"97,GPS,{status},{week},{tow_ms},0,0,18,22"
            if self.maker == "NovAtel":
                header = f"COM1,0,50.0,{status},{week},{tow_ms / 1000:.3f},02000000,5103,16809"
            suffix, body = f"_{source}" if source else "", ",".join(map(_text, values))
            return sealed(f"#{name}A{suffix},{header};{body}".encode())
        body = struct.pack(f"<{packing}", *values)
        if self.maker == "NovAtel" or (self.build and name.startswith("RANGE")):
            fields = 28, number, source, 32, len(body), 180 if has_time else 20, week, tow_ms
            header = struct.pack("<BHBBH3xBHI6xH", *fields, self.build)
            return sealed(b"\xaa\x44\x12" + header + body)
        fields = number, len(body), 160 if has_time else 201, week, tow_ms
        return sealed(b"\xaa\x44\xb5" + struct.pack("<xHHxBHI8x", *fields) + body)

    def ranges(self, o, antenna, clock):
        records = list(self._records(o, clock))
        is_range = self.maker == "NovAtel" or self.build
        if self.is_compressed:
            packing, rows = "24s", [[_compressed(*each)] for each in records]
        elif is_range:
            packing = "2Hdfd4fI"
            rows = [[prn, 0, code, 0.1, adr, 0.01, *rest] for prn, code, adr, *rest in records]
        else:
            packing = "2H2d2Hf2HfI"
            rows = [
                [0, prn, code, adr, 10, 100, doppler, round(cn0 * 100), 0, lock, status]
                for prn, code, adr, doppler, cn0, lock, status in records
            ]
        name, source = ("RANGE", antenna) if is_range else ("OBSV" + "MH"[antenna], 0)
        values = [len(rows), *(value for row in rows for value in row)]
        name += "CMP" * self.is_compressed
        return self.frame(name, o.time, "I" + packing * len(rows), values, source)

    def _records(self, o, clock):
        """Yield PRN, code, ADR, Doppler, strength, lock and status of the signals with a code."""
        columns = o.system, o.prn, o.band, o.attribute, o.flags, o.pseudorange_m
        columns = [each.tolist() for each in (*columns, *np.nan_to_num([o.doppler_hz, o.cn0_dbhz]))]
        for *row, (phase, lock) in zip(*columns, clock.tick(o, 4e6), strict=True):
            system, prn, band, attribute, flags, code, doppler, cn0 = row
            number = _SIGNALS[self.maker].get(chr(system) + signal_name(band, attribute))
            if number is not None and not math.isnan(code):
                status = number << 21 | _SYSTEMS.index(chr(system)) << 16 | 1 << 12
                status |= (not flags & HALF_CYCLE) << 11 | (not math.isnan(phase)) << 10
                adr = 12345.0 if math.isnan(phase) else -phase
                prn += _PRN_OFFSET.get(chr(system), 0)
                yield prn, code, adr, doppler, cn0, lock, Hex(status)

    def ephemeris(self, e):
        name = _ORBIT_LOGS[self.maker][_SYSTEMS.index(chr(e.system))]
        layout = {"GLO": _glonass, "GAL": _galileo}.get(name[:3], _gps_like)
        packing, values = (_novatel_beidou if name == "BDSEPHEMERIS" else layout)(e)
        values[0] += 192 * (name == "QZSSEPHEMERIS")
        return self.frame(name, e.toe, packing, values)


FORMS = [
    Form(maker, is_text, is_compressed)
    for maker in _SIGNALS
    for is_text in (False, True)
    for is_compressed in (False, True)
]


def unicore_headings_deg(log):
    """Return the receiver's own fixed headings, from AGRIC, by second of the week."""
    starts = [found.start() for found in re.finditer(b"\xaa\x44\xb5.\x0c\x2c", log, re.DOTALL)]
    rows = [struct.unpack_from("<12xI20xB27xf", log, start) for start in starts]
    return {tow_ms / 1000: heading_deg for tow_ms, status, heading_deg in rows if status == 4}


def _text(value):
    if isinstance(value, bytes):
        return value.hex()
    return f"{value:08x}" if isinstance(value, Hex) else str(value).upper()


def _compressed(prn, code, adr, doppler, cn0, lock, status):
    bits = status | round(doppler * 256) % 2**28 << 32 | round(code * 128) << 60
    bits |= round(math.fmod(adr, 2**23) * 256) % 2**32 << 96 | prn << 136
    bits |= min(int(lock * 32), 2**21 - 1) << 144 | min(max(round(cn0) - 20, 0), 31) << 165
    return bits.to_bytes(24, "little")


def _clock(e):
    return [e.clock_bias_s, e.clock_drift_s_s, e.clock_drift_rate_s_s2]


def _harmonics(e):
    return [e.cuc_rad, e.cus_rad, e.crc_m, e.crs_m, e.cic_rad, e.cis_rad]


def _orbit(e):
    return [
        e.mean_motion_difference_rad_s, e.mean_anomaly_rad, e.eccentricity, e.perigee_argument_rad,
        *_harmonics(e), e.inclination_rad, e.inclination_rate_rad_s, e.node_longitude_rad,
        e.node_rate_rad_s,
    ]  # fmt: skip


def _gps_like(e):
    is_beidou = chr(e.system) == "C"
    toe, toc = (time + -14 * is_beidou for time in (e.toe, e.toc))
    return f"Id5I16dI{5 + is_beidou}dI2d", [
        e.prn, toe.tow_s, e.health, e.issue, e.issue, toe.week, toe.week, toe.tow_s,
        e.sqrt_semi_major_axis_sqrt_m**2, *_orbit(e), e.issue, toc.tow_s,
        *[e.group_delay_s] * (1 + is_beidou), *_clock(e), True, 0.0, 4.0,
    ]  # fmt: skip


def _galileo(e):
    return "3I8B2I15dI3dI5d", [
        e.prn, False, True, *[0] * 8, e.issue, int(e.toe.tow_s), e.sqrt_semi_major_axis_sqrt_m,
        *_orbit(e), 0, 0.0, 0.0, 0.0, int(e.toc.tow_s), *_clock(e), 0.0, e.group_delay_s,
    ]  # fmt: skip


def galileo_inav(form, e):
    """Return NovAtel's GALINAVEPHEMERIS."""
    return form.frame("GALINAVEPHEMERIS", e.toe, "I8xH2x2I20d", [
        e.prn, e.issue, int(e.toe.tow_s), int(e.toc.tow_s), e.mean_anomaly_rad,
        e.mean_motion_difference_rad_s, e.eccentricity, e.sqrt_semi_major_axis_sqrt_m,
        e.inclination_rad, e.inclination_rate_rad_s, e.node_longitude_rad, e.perigee_argument_rad,
        e.node_rate_rad_s, *_harmonics(e), *_clock(e), 0.0, e.group_delay_s,
    ])  # fmt: skip


def _novatel_beidou(e):
    toe, toc = e.toe + -14, e.toc + -14
    return "2IdI2d2I3d2I15d", [
        e.prn, toe.week - 1356, 2.0, e.health, e.group_delay_s, 0.0, 0, int(toc.tow_s), *_clock(e),
        e.issue, int(toe.tow_s), e.sqrt_semi_major_axis_sqrt_m, e.eccentricity,
        e.perigee_argument_rad, e.mean_motion_difference_rad_s, e.mean_anomaly_rad,
        e.node_longitude_rad, e.node_rate_rad_s, e.inclination_rad, e.inclination_rate_rad_s,
        *_harmonics(e),
    ]  # fmt: skip


def _glonass(e):
    return "2H2BH2IH2B2I12d5I", [
        e.prn + 37, e.channel + 7, 1, 0, e.toe.week, round(e.toe.tow_s * 1000), 10782, 0, 0, 0,
        e.issue, 4 * e.health, *e.position_ecef_m, *e.velocity_ecef_m_s, *e.acceleration_ecef_m_s2,
        -e.clock_bias_s, 0.0, e.clock_drift_s_s, *[0] * 5,
    ]  # fmt: skip
