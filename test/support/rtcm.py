"""Encode observations and ephemerides as RTCM 3, and as rtcm_msgs' messages."""

import math
from types import SimpleNamespace

import numpy as np
from support.glonass_fields import glonass_fields
from support.locks import LockClock

from cwls_attitude.gnss.signals import SPEED_OF_LIGHT_M_S, wavelength_m

MESSAGE = "rtcm_msgs/msg/Message"
DEFINITIONS = {MESSAGE: "std_msgs/Header header\nuint8[] message\n"}

_MS_PER_M = 1000 / SPEED_OF_LIGHT_M_S
_FIRST_MSM = {"G": 1070, "E": 1090, "J": 1110, "C": 1120}
# The signal mask, place by place from 1.
_MASKS = {
    "G": "-- 1C 1P 1W -- -- -- 2C 2P 2W -- -- -- -- 2S 2L 2X -- -- -- -- 5I 5Q 5X",
    "E": "-- 1C 1A 1B 1X 1Z -- 6C 6A 6B 6X 6Z -- 7I 7Q 7X -- 8I 8Q 8X -- 5I 5Q 5X",
    "J": "-- 1C -- -- -- -- -- -- 6S 6L 6X -- -- -- 2S 2L 2X -- -- -- -- 5I 5Q 5X",
    "C": "-- 2I 2Q 2X -- -- -- 6I 6Q 6X -- -- -- 7I 7Q 7X -- -- -- -- -- 5D 5P 5X",
}
_PLACES = {
    letter + name: place
    for letter, mask in _MASKS.items()
    for place, name in enumerate(mask.split(), start=1)
}


def _crc_table():
    for crc in range(0, 1 << 24, 1 << 16):
        for _ in range(8):
            crc = crc << 1 ^ (0x1864CFB if crc >> 23 else 0)
        yield crc


_CRC_TABLE = list(_crc_table())


def frame(payload):
    """Add header and checksum."""
    body, crc = b"\xd3" + len(payload).to_bytes(2, "big") + payload, 0
    for byte in body:
        crc = crc << 8 & 0xFFFFFF ^ _CRC_TABLE[crc >> 16 ^ byte]
    return body + crc.to_bytes(3, "big")


def pack(fields):
    """Pack pairs of a value and its number of bits. NaN gives the lowest signed value."""
    number = size = 0
    for value, bits in fields:
        whole = 1 << bits - 1 if math.isnan(value) else round(value)
        assert -(1 << bits) <= 2 * whole < 2 << bits, (value, bits)
        number, size = number << bits | whole % (1 << bits), size + bits
    return (number << -size % 8).to_bytes((size + 7) // 8, "big")


def encodable(observations):
    """Keep the GPS, Galileo, BeiDou and QZSS signals that are listed above and have a range."""
    known = [name in _PLACES for name in _names(observations)]
    return observations.select(np.array(known, bool) & (observations.pseudorange_m > 0))


def msm_frames(epochs, level=7, station=0):
    """Yield the list of frames of each of one antenna's epochs."""
    clock = LockClock()
    for observations in epochs:
        parts = list(_parts(encodable(observations), clock))
        yield [
            frame(pack(_msm(letter, rows, observations.time, level, station, n < len(parts))))
            for n, (letter, rows) in enumerate(parts, start=1)
        ]


def ephemeris_frame(e, fnav=False):
    """Return message 1019, 1020, 1042, 1044, 1046 or, for `fnav`, 1045."""
    letter = chr(e.system)
    if letter == "R":
        return glonass_frame(e)
    toe, toc = (e.toe + -14, e.toc + -14) if letter == "C" else (e.toe, e.toc)
    unit_s, time_bits = {"C": (8, 17), "E": (60, 14)}.get(letter, (16, 16))
    bits, fine = (18, 2) if letter == "C" else (16, 0)

    def angle(radians, power, size):
        return math.remainder(radians / math.pi, 2) * 2**power, size

    def clock(*layout):
        terms = e.clock_drift_rate_s_s2, e.clock_drift_s_s, e.clock_bias_s
        scaled = [(term * 2**power, n) for term, (power, n) in zip(terms, layout, strict=True)]
        return [(toc.tow_s / unit_s, time_bits), *scaled]

    radius, turn = 2 ** (5 + fine // 2), 2 ** (29 + fine)
    orbit = [
        (e.crs_m * radius, bits), angle(e.mean_motion_difference_rad_s, 43, 16),
        angle(e.mean_anomaly_rad, 31, 32), (e.cuc_rad * turn, bits), (e.eccentricity * 2**33, 32),
        (e.cus_rad * turn, bits), (e.sqrt_semi_major_axis_sqrt_m * 2**19, 32),
        (toe.tow_s / unit_s, time_bits), (e.cic_rad * turn, bits),
        angle(e.node_longitude_rad, 31, 32), (e.cis_rad * turn, bits),
        angle(e.inclination_rad, 31, 32), (e.crc_m * radius, bits),
        angle(e.perigee_argument_rad, 31, 32), angle(e.node_rate_rad_s, 43, 24),
    ]  # fmt: skip
    idot, lnav = angle(e.inclination_rate_rad_s, 43, 14), ((55, 8), (43, 16), (31, 22))
    if letter == "G":
        fields = [(1019, 12), (e.prn, 6), (toe.week % 1024, 10), (0, 6), idot, (e.issue, 8)]
        fields += [*clock(*lnav), (e.issue, 10), *orbit]
        fields += [(e.group_delay_s * 2**31, 8), (e.health, 6), (0, 2)]
    elif letter == "J":
        fields = [(1044, 12), (e.prn, 4), *clock(*lnav), (e.issue, 8), *orbit, idot, (0, 2)]
        fields += [(toe.week % 1024, 10), (0, 4), (e.health, 6), (e.group_delay_s * 2**31, 8)]
        fields += [(e.issue, 10), (0, 1)]
    elif letter == "C":
        fields = [(1042, 12), (e.prn, 6), (toe.week - 1356, 13), (0, 4), idot, (e.issue % 32, 5)]
        fields += [*clock((66, 11), (50, 22), (33, 24)), (0, 5), *orbit]
        fields += [(e.group_delay_s * 1e10, 10), (0, 10), (e.health, 1)]
    else:
        delay = e.group_delay_s * 2**32, 10
        fields = [(1046 - fnav, 12), (e.prn, 6), (toe.week - 1024, 12), (e.issue, 10), (107, 8)]
        fields += [idot, *clock((59, 6), (46, 21), (34, 31)), *orbit]
        inav_end = [(0, 10), delay, (e.health >> 6, 3), (e.health & 7, 3), (0, 2)]
        fields += [delay, (e.health >> 3 & 7, 3), (0, 7)] if fnav else inav_end
    return frame(pack(fields))


def glonass_frame(e, **changes):
    """Return message 1020, with some fields changed."""
    f = glonass_fields(e) | changes
    fields = [(1020, 12), (e.prn, 6), (e.channel + 7, 5), (0, 4), (f["hour"], 5), (f["minute"], 6)]
    fields += [(0, 1), (f["bn"], 1), (0, 1), (f["tb"], 7)]
    for axis in "xyz":
        fields += [(f["v" + axis], 24), (f[axis], 27), (f["a" + axis], 5)]
    fields += [(f["gamma"], 12), (f["ln"], 3), (f["tau"], 22), (f["day"], 26), (1, 2)]
    return frame(pack([*fields, (f["cycle"] > 0, 1), (f["cycle"], 48), (0, 30)]))


def frames(epochs, ephemerides=(), level=7):
    """Return the ephemerides' frames, then those of one antenna's epochs."""
    msm = [each for epoch in msm_frames(epochs, level) for each in epoch]
    return [*map(ephemeris_frame, ephemerides), *msm]


def encode(epochs, ephemerides=(), level=7):
    """Return one antenna's log."""
    return b"".join(frames(epochs, ephemerides, level))


def messages(epochs, ephemerides=(), level=7):
    """Return rtcm_msgs' messages, less their ROS headers."""
    payloads = (np.frombuffer(each, np.uint8) for each in frames(epochs, ephemerides, level))
    return [SimpleNamespace(message=payload) for payload in payloads]


def _names(observations):
    labels = zip(observations.system, observations.band, observations.attribute, strict=True)
    return [f"{chr(system)}{band}{chr(attribute)}" for system, band, attribute in labels]


def _parts(o, clock):
    """Yield a system's letter and as many satellites as one message holds."""
    systems, wavelengths_m = {}, wavelength_m(o.system, o.band).tolist()
    for i, (name, (phase, lock_s)) in enumerate(zip(_names(o), clock.tick(o, 3000), strict=True)):
        cells = systems.setdefault(name[0], {}).setdefault(int(o.prn[i]), {})
        cells[_PLACES[name]] = SimpleNamespace(
            code_ms=float(o.pseudorange_m[i]) * _MS_PER_M,
            phase_ms=phase * wavelengths_m[i] * _MS_PER_M,
            rate_m_s=-float(o.doppler_hz[i]) * wavelengths_m[i],
            cn0_dbhz=0 if math.isnan(o.cn0_dbhz[i]) else float(o.cn0_dbhz[i]),
            lock_ms=round(lock_s * 1000),
            half_cycle=int(o.flags[i]) >> 1,
        )
    for letter, satellites in systems.items():
        rows, count = sorted(satellites.items()), 64 // len(set().union(*satellites.values()))
        for start in range(0, len(rows), count):
            yield letter, dict(rows[start : start + count])


def _msm(letter, satellites, time, level, station, more):
    fine, has_rate = level >= 6, level % 2
    places = sorted(set().union(*satellites.values()))
    tow_ms = round((time + (-14 if letter == "C" else 0)).tow_s * 1000)
    yield from [(_FIRST_MSM[letter] + level, 12), (station, 12), (tow_ms, 30), (more, 1), (0, 18)]
    yield sum(1 << 64 - prn for prn in satellites), 64
    yield sum(1 << 32 - place for place in places), 32
    yield from ((place in row, 1) for row in satellites.values() for place in places)
    rows = [[row[place] for place in sorted(row)] for row in satellites.values()]
    ranges = [round(row[0].code_ms * 1024) for row in rows]
    rates = [np.round(np.fmax.reduce([cell.rate_m_s for cell in row])) for row in rows]
    yield from ((rough >> 10, 8) for rough in ranges)
    yield from [(0, 4)] * len(rows) * has_rate
    yield from ((rough & 1023, 10) for rough in ranges)
    yield from [(rate, 14) for rate in rates] * has_rate
    cells = [(cell, ranges[n] / 1024, rates[n]) for n, row in enumerate(rows) for cell in row]
    for name, power, bits in [
        ("code_ms", *((29, 20) if fine else (24, 15))),
        ("phase_ms", *((31, 24) if fine else (29, 22))),
    ]:
        yield from (_within((getattr(c, name) - r) * 2**power, bits) for c, r, _ in cells)
    yield from (_lock(cell.lock_ms, fine) for cell, _, _ in cells)
    yield from ((cell.half_cycle, 1) for cell, _, _ in cells)
    yield from ((cell.cn0_dbhz * 16, 10) if fine else (cell.cn0_dbhz, 6) for cell, _, _ in cells)
    yield from [_within((cell.rate_m_s - rate) * 1e4, 15) for cell, _, rate in cells] * has_rate


def _within(value, bits):
    return value if abs(value) < (1 << bits - 1) - 1 else math.nan, bits


def _lock(lock_ms, fine):
    if not fine:
        return min((lock_ms >> 5).bit_length(), 15), 4
    doublings = (lock_ms >> 6).bit_length()
    return min((lock_ms >> doublings) + 32 * doublings, 704), 10
