"""Observations and ephemerides as UBX bytes, and UBX bytes as each u-blox driver's messages.

`encode(epochs, ephemerides)` gives a log, `driver_messages(log, driver, make)` what a driver would
publish for it, and `DEFINITIONS` the fields of those messages. Parity bits that only a receiver
checks are left at zero. RTKLIB and pyubx2 confirm the encoding in test/formats/test_ubx.py.
"""

import itertools
import struct
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
from support.glonass_fields import glonass_fields

from cwls_attitude.formats.drivers import adapter_for
from cwls_attitude.formats.navigation_bits import beidou, glonass, inav, lnav
from cwls_attitude.formats.navigation_bits.layout import ELEMENTS
from cwls_attitude.formats.streams.crc24q import crc24q
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.ubx.reader import FRAMING
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST
from cwls_attitude.gnss.time import GpsTime

RAWX, SFRBX = b"\x02\x15", b"\x02\x13"
GNSS_ID = {"G": 0, "E": 2, "C": 3, "J": 5, "R": 6}
# What a u-blox receiver tracks on each carrier, as (sigId, RINEX attribute).
TRACKED = {
    "G1": (0, "C"), "G2": (3, "L"), "G5": (7, "Q"), "J1": (0, "C"), "J2": (5, "L"), "J5": (9, "Q"),
    "E1": (0, "C"), "E5": (4, "Q"), "E7": (6, "Q"), "E6": (9, "C"),
    "C2": (0, "I"), "C7": (2, "I"), "C6": (4, "I"), "C1": (5, "P"), "C5": (7, "P"),
}  # fmt: skip
_D2_SIGNAL = {0: 1, 2: 3, 4: 10}
_RAWX_HEADER, _MEASUREMENT = struct.Struct("<dHbBBB2x"), struct.Struct("<ddfBBBBHBBBBBx")


def frame(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(itertools.accumulate(body)) % 256])


def measurement(gnss=0, sv=1, signal=0, code=2e7, phase=1e8, doppler=0.0, **more):
    more = {"lock_ms": 64_500, "cn0": 45, "sigma": 1, "tracking": 7} | more
    status = more["lock_ms"], more["cn0"], 3, more["sigma"], 5, more["tracking"]
    return _MEASUREMENT.pack(code, phase, doppler, gnss, sv, signal, 0, *status)


def rawx(week, tow_s, measurements, version=1):
    header = _RAWX_HEADER.pack(tow_s, week, 18, len(measurements), 1, version)
    return frame(RAWX, header + b"".join(measurements))


def sfrbx(gnss, sv, signal, words, frequency=0):
    header = bytes([gnss, sv, signal, frequency, len(words), 0, 2, 0])
    return frame(SFRBX, header + struct.pack(f"<{len(words)}I", *words))


def as_tracked(observations):
    """Keep the first signal of each carrier that u-blox tracks: what `encode` writes."""
    first = {}
    labels = zip(observations.system, observations.prn, observations.band, strict=True)
    for index, (system, prn, band) in enumerate(labels):
        if f"{chr(system)}{band}" in TRACKED:
            first.setdefault((system, prn, band), index)
    return observations.select(np.array(list(first.values()), np.int64))


def rawx_frames(epochs):
    """Yield one RXM-RAWX frame for each `Observations`."""
    locked_at = {}
    for each in map(as_tracked, epochs):
        rows = []
        for index in range(len(each)):
            key = chr(each.system[index]), int(each.prn[index]), int(each.band[index])
            if each.flags[index] & LOCK_LOST:
                locked_at[key] = each.time
            lock_s = each.time - locked_at.get(key, GpsTime(0, 0))
            rows.append(_measurement_of(each, index, *key, min(round(1000 * lock_s), 64_500)))
        yield rawx(each.time.week, each.time.tow_s, rows)


def _measurement_of(each, index, letter, prn, band, lock_ms):
    signal, _ = TRACKED[f"{letter}{band}"]
    code, phase = each.pseudorange_m[index], each.phase_cycles[index]
    if letter == "C" and not 5 < prn < 59:
        signal, phase = _D2_SIGNAL.get(signal, signal), phase - 0.5
    resolved = not each.flags[index] & HALF_CYCLE
    tracking = int(np.isfinite(code)) + 2 * int(np.isfinite(phase)) + 4 * resolved
    cn0 = round(float(np.nan_to_num(each.cn0_dbhz[index])))
    values = *np.nan_to_num([code, phase]), each.doppler_hz[index]
    more = {"lock_ms": lock_ms, "cn0": cn0, "tracking": tracking}
    return measurement(GNSS_ID[letter], prn, signal, *values, **more)


def sfrbx_frames(ephemeris, sent=None):
    """Return the frames that broadcast an ephemeris in the half minute of `sent`, else of toe."""
    letter, sent = chr(ephemeris.system), sent or ephemeris.toe
    if letter == "R":
        return glonass_frames(ephemeris, int(sent.tow_s) // 30 + 1)
    encoder = {"G": _lnav, "J": _lnav, "E": _inav, "C": _beidou}[letter]
    parts = encoder(ephemeris, sent)
    return [sfrbx(GNSS_ID[letter], ephemeris.prn, signal, words) for signal, words in parts]


def glonass_frames(ephemeris, frame_number=0, sv=None, signal=0, **changes):
    """Return strings 1 to 4, with some fields changed."""
    strings = _pack(glonass.LAYOUT, glonass_fields(ephemeris) | changes, 85)
    return [
        sfrbx(6, sv or ephemeris.prn, signal, [*_string(n, s), frame_number], ephemeris.channel + 7)
        for n, s in strings.items()
    ]


def _string(number, value):
    """Return three words. The Hamming code is the sum of the places of the data's ones."""
    value, code = value | number << 80, 0
    places = (place for place in itertools.count(3) if place.bit_count() > 1)
    for bit, place in zip(range(8, 85), places, strict=False):
        code ^= place * (value >> bit & 1)
    value |= code
    return _cut((value | value.bit_count() % 2 << 7) << 11, 32, 3)


def encode(epochs, ephemerides=()):
    """Return a log: the ephemerides' frames, then the epochs'."""
    orbits = [part for ephemeris in ephemerides for part in sfrbx_frames(ephemeris)]
    return b"".join([*orbits, *rawx_frames(epochs)])


def _integers(layout, ephemeris, lag_s=0):
    values = {symbol: getattr(ephemeris, name) for symbol, name in ELEMENTS.items()}
    values |= {"toe": (ephemeris.toe + -lag_s).tow_s, "toc": (ephemeris.toc + -lag_s).tow_s}
    fields = {name: round(value / layout.units[name]) for name, value in values.items()}
    return fields | {"issue": ephemeris.issue, "health": ephemeris.health, "prn": ephemeris.prn}


def _pack(layout, fields, size):
    """Return each part as a number of `size` bits. Low bits are placed first, from the end."""
    rest, parts = defaultdict(int, fields), {}
    for number, names in reversed(layout.parts.items()):
        parts[number], shift = 0, size - sum(bits for _, bits in names)
        for name, bits in reversed(names):
            rest[name], low = divmod(rest[name], 1 << bits)
            parts[number] |= low << shift
            shift += bits
    return dict(reversed(parts.items()))


def _cut(value, bits, count):
    return [value >> bits * place & (1 << bits) - 1 for place in reversed(range(count))]


def _lnav(ephemeris, sent):
    fields = _integers(lnav.LAYOUT, ephemeris) | {"week": sent.week}
    for number, value in _pack(lnav.LAYOUT, fields, 240).items():
        count = int(sent.tow_s) // 30 * 5 + number
        value |= lnav.PREAMBLE << 232 | count << 199 | number << 194
        value |= ephemeris.issue % 256 << 232 - lnav.ISSUE_AT[number]
        yield 0, [word << 6 for word in _cut(value, 24, 10)]


def inav_page(word):
    """Return the eight words of the page that carries 128 bits of data, with its checksum."""
    even, odd = word >> 16, (2 << 16 | word & 0xFFFF) << 64
    odd = odd << 24 | crc24q((even << 82 | odd).to_bytes(25, "big"))
    return _cut(even << 14, 32, 4) + _cut(odd << 22, 32, 4)


def _inav(ephemeris, sent):
    fields, health = _integers(inav.LAYOUT, ephemeris), ephemeris.health
    fields |= {"e1b_dvs": health, "e1b_hs": health >> 1, "e5b_dvs": health >> 6}
    fields |= {"e5b_hs": health >> 7, "week": sent.week - 1024, "tow": int(sent.tow_s)}
    status = inav_page(_pack(inav.STATUS, fields, 128)[5] | 5 << 122)
    yield 1, status  # That of the half minute before: the words that follow carry no time.
    for number, word in _pack(inav.LAYOUT, fields, 128).items():
        yield 1, inav_page(word | number << 122 | ephemeris.issue << 112)
    yield 1, inav_page(6 << 122)  # RTKLIB waits for the UTC parameters too.
    yield 1, status


def _beidou(ephemeris, sent):
    is_d2, sent = not 5 < ephemeris.prn < 59, sent + -14
    layout = beidou.D2 if is_d2 else beidou.D1
    parts = _pack(layout, _integers(layout, ephemeris, 14) | {"week": sent.week - 1356}, 224)
    for number in range(1, 11 if is_d2 else 4):
        tow_s = int(sent.tow_s) // 30 * 30 + (number - 1) * (3 if is_d2 else 6)
        value = parts.get(number, 0) | beidou.PREAMBLE << 213 | tow_s << 186
        value |= (1 << 206 | number << 182) if is_d2 else number << 206
        yield int(is_d2), [value >> 198 << 4, *(word << 8 for word in _cut(value, 22, 9))]


def _definition(text):
    return "".join(f"{field.strip()}\n" for field in text.split(","))


_EPOCH = "float64 rcv_tow, uint16 week, int8 leap_s, uint8 num_meas"
_SIGNAL = "float64 pr_mes, float64 cp_mes, float32 do_mes, uint8 gnss_id, uint8 sv_id"
_SIGMAS = "uint8 pr_stdev, uint8 cp_stdev, uint8 do_stdev"
_SUBFRAME = "uint8 freq_id, uint8 num_words, uint8 chn, uint8 version"
_FIELDS = {
    "ublox_ubx_msgs/msg/RecStat": "bool leap_sec, bool clk_reset",
    "ublox_ubx_msgs/msg/TrkStat": "bool pr_valid, bool cp_valid, bool half_cyc, bool sub_half_cyc",
    "ublox_ubx_msgs/msg/RawxData": f"{_SIGNAL}, uint8 sig_id, uint8 freq_id, uint16 locktime,"
    f"uint8 c_no, {_SIGMAS}, TrkStat trk_stat",
    "ublox_ubx_msgs/msg/UBXRxmRawx": f"std_msgs/Header header, {_EPOCH}, RecStat rec_stat,"
    "uint8 version, RawxData[] rawx_data",
    "ublox_ubx_msgs/msg/UBXRxmSfrbx": "std_msgs/Header header, uint8 gnss_id, uint8 sv_id,"
    f"uint8 sig_id, {_SUBFRAME}, uint32[] dwrd",
    "ublox_msgs/msg/RxmRAWXMeas": f"{_SIGNAL}, uint8 reserved0, uint8 freq_id, uint16 locktime,"
    f"int8 cno, {_SIGMAS}, uint8 trk_stat, uint8 reserved1",
    "ublox_msgs/msg/RxmRAWX": f"{_EPOCH}, uint8 rec_stat, uint8 version, uint8[2] reserved1,"
    "RxmRAWXMeas[] meas",
    "ublox_msgs/msg/RxmSFRBX": f"uint8 gnss_id, uint8 sv_id, uint8 reserved0, {_SUBFRAME},"
    "uint8 reserved1, uint32[] dwrd",
}
DEFINITIONS = {name: _definition(text) for name, text in _FIELDS.items()}  # As .msg text.
DRIVERS = ("ublox_ubx_msgs", "ublox_msgs")


def plain_message(type_name, **fields):
    return SimpleNamespace(**fields)


def driver_messages(log, driver, make=plain_message):
    """Yield (type name, message) for a log's raw frames, filled as that driver fills them.

    `driver` is one of `DRIVERS`; `make(type_name, **fields)` builds a message. Stamps are zero.
    """

    def build(name, *values):
        type_name = f"{driver}/msg/{name}"
        names = [line.split()[1] for line in DEFINITIONS[type_name].splitlines()]
        return make(type_name, **dict(zip(names, values, strict=True)))

    is_dgnss = driver == "ublox_ubx_msgs"
    stamp = make("builtin_interfaces/msg/Time", sec=0, nanosec=0)
    header = make("std_msgs/msg/Header", stamp=stamp, frame_id="ubx")
    for each in frames_in(FRAMING, log):
        kind, payload = each[2:4], each[6:-2]
        if kind == SFRBX:
            words = np.frombuffer(payload, "<u4", offset=8).astype(np.uint32)
            dgnss = "UBXRxmSfrbx", header, *payload[:7], words
            name, *values = dgnss if is_dgnss else ("RxmSFRBX", *payload[:8], words)
        elif kind == RAWX and is_dgnss:
            name, values = "UBXRxmRawx", [header, *_dgnss_rawx(payload, build)]
        elif kind == RAWX:
            rows = struct.iter_unpack("<ddfBBBBHbBBBBB", payload[16:])
            reserved = np.frombuffer(payload[14:16], np.uint8).copy()
            meas = [build("RxmRAWXMeas", *row) for row in rows]
            name, values = "RxmRAWX", [*_RAWX_HEADER.unpack_from(payload), reserved, meas]
        else:
            continue
        yield f"{driver}/msg/{name}", build(name, *values)


def convert(messages, reading):
    """Return the records that our adapters make of (type name, message) pairs."""
    adapters, records = {}, []
    for type_name, message in messages:
        if type_name not in adapters:
            adapters[type_name] = adapter_for(type_name, reading)
        records += adapters[type_name].convert(message)
    return records + [record for adapter in adapters.values() for record in adapter.finish()]


def _dgnss_rawx(payload, build):
    *epoch, status, version = _RAWX_HEADER.unpack_from(payload)
    data = [
        build("RawxData", *row, build("TrkStat", *(bool(bits >> n & 1) for n in range(4))))
        for *row, bits in _MEASUREMENT.iter_unpack(payload[16:])
    ]
    return *epoch, build("RecStat", bool(status & 1), bool(status & 2)), version, data
