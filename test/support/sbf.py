"""Encode observations and ephemerides as SBF, and as septentrio_gnss_driver's messages."""

import binascii
import math
import struct
from types import SimpleNamespace

import numpy as np
from support.locks import LockClock

from cwls_attitude.gnss.signals import SPEED_OF_LIGHT_M_S, wavelength_m

MEAS_EPOCH = "septentrio_gnss_driver/msg/MeasEpoch"
_TYPE1 = {
    "rx_channel": "B", "type": "B", "sv_id": "B", "misc": "B", "code_lsb": "I", "doppler": "i",
    "carrier_lsb": "H", "carrier_msb": "b", "cn0": "B", "lock_time": "H", "obs_info": "B",
    "n2": "B",
}  # fmt: skip
_TYPE2 = {
    "type": "B", "lock_time": "B", "cn0": "B", "offsets_msb": "B", "carrier_msb": "b",
    "obs_info": "B", "code_offset_lsb": "H", "carrier_lsb": "H", "doppler_offset_lsb": "H",
}  # fmt: skip
_BLOCK_HEADER = {
    "sync_1": "B", "sync_2": "B", "crc": "H", "id": "H", "revision": "B", "length": "H",
    "tow": "I", "wnc": "H",
}  # fmt: skip
_COMMON = dict.fromkeys(["n", "sb1_length", "sb2_length", "common_flags", "cum_clk_jumps"], "B")
_ROS_TYPES = {"B": "uint8", "b": "int8", "H": "uint16", "I": "uint32", "i": "int32"}


def _lines(layout):
    return "".join(f"{_ROS_TYPES[code]} {name}\n" for name, code in layout.items())


# The driver's types as .msg text, made from the layouts above.
DEFINITIONS = {
    "septentrio_gnss_driver/msg/BlockHeader": _lines(_BLOCK_HEADER),
    f"{MEAS_EPOCH}ChannelType2": _lines(_TYPE2),
    f"{MEAS_EPOCH}ChannelType1": _lines(_TYPE1) + "MeasEpochChannelType2[] type2\n",
    MEAS_EPOCH: "std_msgs/Header header\nBlockHeader block_header\n"
    + _lines(_COMMON)
    + "MeasEpochChannelType1[] type1\n",
}
_SIGNAL_NUMBERS = {
    "G1C": 0, "G1W": 1, "G2W": 2, "G2L": 3, "G5Q": 4, "G1L": 5, "J1C": 6, "J2L": 7, "C1P": 13,
    "C5P": 14, "E1C": 17, "E6C": 19, "E5Q": 20, "E7Q": 21, "E8Q": 22, "J5Q": 26, "C2I": 28,
    "C7I": 29, "C6I": 30, "J1L": 32, "J1Z": 33, "C7D": 34,
}  # fmt: skip


def block(number, body):
    """Frame a block's body, which starts at its time stamp."""
    body += bytes(-len(body) % 4)
    rest = struct.pack("<HH", number, len(body) + 8) + body
    return b"$@" + struct.pack("<H", binascii.crc_hqx(rest, 0)) + rest


def encodable(observations):
    """Keep the GPS, Galileo, BeiDou and QZSS signals that SBF numbers and that have a range."""
    known = [name in _SIGNAL_NUMBERS for name in _names(observations)]
    return observations.select(np.array(known, bool) & (observations.pseudorange_m > 0))


def meas_epoch_messages(epochs, aux_in_type2=True):
    """Yield the driver's message, less its ROS header, for each tuple of antennas' observations.

    A further antenna's signals are nested in the first one's channel, or get their own.
    """
    clocks = [LockClock() for _ in range(3)]
    for epoch in epochs:
        channels = {}
        for antenna, observations in enumerate(epoch):
            if observations is not None:
                time = observations.time
                for signal in _signals(encodable(observations), antenna, clocks[antenna]):
                    key = signal.sv_id, 0 if aux_in_type2 else antenna
                    channels.setdefault(key, []).append(signal)
        type1 = [each for signals in channels.values() for each in _channels(signals)]
        stamp = {"tow": round(time.tow_s * 1000), "wnc": time.week}
        yield SimpleNamespace(
            block_header=SimpleNamespace(
                sync_1=36, sync_2=64, crc=0, id=4027, revision=1, length=0, **stamp
            ),
            **dict(zip(_COMMON, (len(type1), 20, 12, 0, 0), strict=True)),
            type1=type1,
        )


def meas_epoch_block(message):
    """Pack a message. Sub-blocks are padded to the lengths that it states."""
    body = struct.pack("<IH", message.block_header.tow, message.block_header.wnc)
    body += _packed(message, _COMMON) + b"\0"
    for first in message.type1:
        body += _packed(first, _TYPE1).ljust(message.sb1_length, b"\0")
        body += b"".join(_packed(s, _TYPE2).ljust(message.sb2_length, b"\0") for s in first.type2)
    return block(4027 | 1 << 13, body)


def navigation_block(e):
    """Return GPSNav, GALNav (I/NAV), BDSNav, QZSNav or GLONav."""
    letter, pi = chr(e.system), math.pi
    head = struct.pack("<IHB", int(e.toe.tow_s) * 1000, e.toe.week, _sv_id(e.system, e.prn))
    if letter == "R":
        state_m = *e.position_ecef_m, *e.velocity_ecef_m_s, *e.acceleration_ecef_m_s2
        return block(4004, head + struct.pack(
            "<B3d9fIH4BH4B2HB", e.channel + 8, *(each / 1000 for each in state_m),
            e.clock_drift_s_s, -e.clock_bias_s, 0, round(e.toe.tow_s), e.toe.week % 1024, 30, 0, 0,
            4 * (e.health > 0), 15 * e.issue, 1, 3, 0, 0, 0, 250, 1,
        ))  # fmt: skip
    toe, toc = (e.toe + -14, e.toc + -14) if letter == "C" else (e.toe, e.toc)
    clock = e.clock_drift_rate_s_s2, e.clock_drift_s_s, e.clock_bias_s
    m0, omega0 = e.mean_anomaly_rad / pi, e.node_longitude_rad / pi
    i0, omega = e.inclination_rad / pi, e.perigee_argument_rad / pi
    rates = e.node_rate_rad_s / pi, e.inclination_rate_rad_s / pi
    delta_n, sqrt_a = e.mean_motion_difference_rad_s / pi, e.sqrt_semi_major_axis_sqrt_m
    if letter == "E":
        status = 0x111 | (e.health & 7) << 1 | (e.health >> 6) << 5 | (e.health >> 3 & 7) << 9
        return block(4002, head + struct.pack(
            "<B6d9f2I2fd4H4B3fB", 2, sqrt_a, m0, e.eccentricity, i0, omega, omega0, *rates, delta_n,
            e.cuc_rad, e.cus_rad, e.crc_m, e.crs_m, e.cic_rad, e.cis_rad, int(toe.tow_s),
            int(toc.tow_s), *clock, toe.week, toc.week, e.issue, status, 0, 255, 107, 255, -2e10,
            e.group_delay_s, -2e10, 3,
        ))  # fmt: skip
    weeks = [time.week - 1356 if letter == "C" else time.week % 1024 for time in (toc, toe)]
    if letter == "C":
        head += struct.pack("<xH4B2x2f", weeks[1], 0, e.health, 0, e.issue, e.group_delay_s, 0)
    else:
        issues = (e.issue,) * 3
        head += struct.pack("<xH4BH2B2xf", weeks[1], 1, 0, e.health, 0, *issues, e.group_delay_s)
    return block({"G": 5891, "C": 4081, "J": 4095}[letter], head + struct.pack(
        "<I5fdfdfdIfdfdfd2f2H", int(toc.tow_s), *clock, e.crs_m, delta_n, m0, e.cuc_rad,
        e.eccentricity, e.cus_rad, sqrt_a, int(toe.tow_s), e.cic_rad, omega0, e.cis_rad, i0,
        e.crc_m, omega, *rates, *weeks,
    ))  # fmt: skip


def encode(epochs, ephemerides=(), aux_in_type2=True):
    """Return a log: the ephemerides, then one block for each tuple of antennas' observations."""
    blocks = map(meas_epoch_block, meas_epoch_messages(epochs, aux_in_type2))
    return b"".join([*map(navigation_block, ephemerides), *blocks])


def typed(store, message, header):
    """Return a message as the type of a rosbags type store that knows the driver's types."""

    def made(name, fields, **nested):
        return store.types[name](**vars(fields) | nested)

    type1 = [
        made(
            f"{MEAS_EPOCH}ChannelType1",
            first,
            type2=[made(f"{MEAS_EPOCH}ChannelType2", each) for each in first.type2],
        )
        for first in message.type1
    ]
    stamp = made("septentrio_gnss_driver/msg/BlockHeader", message.block_header)
    return made(MEAS_EPOCH, message, header=header, block_header=stamp, type1=type1)


def _packed(fields, layout):
    return struct.pack("<" + "".join(layout.values()), *(getattr(fields, name) for name in layout))


def _names(observations):
    labels = zip(observations.system, observations.band, observations.attribute, strict=True)
    return [f"{chr(system)}{band}{chr(attribute)}" for system, band, attribute in labels]


def _sv_id(system, prn):
    return (
        prn
        + {"G": 0, "R": 37 + (prn > 24), "E": 70, "J": 180, "C": 140 if prn <= 40 else 182}[
            chr(system)
        ]
    )


def _signals(o, antenna, clock):
    wavelengths_m = wavelength_m(o.system, o.band).tolist()
    for i, (name, (phase, lock_s)) in enumerate(zip(_names(o), clock.tick(o, 8000), strict=True)):
        number, code_mm = _SIGNAL_NUMBERS[name], round(o.pseudorange_m[i] * 1000)
        carrier = _whole(1000 * phase - code_mm / wavelengths_m[i], -128 << 16)
        yield SimpleNamespace(
            sv_id=_sv_id(o.system[i], int(o.prn[i])),
            code_mm=code_mm,
            doppler=float(o.doppler_hz[i]) * 1e4,
            hz=SPEED_OF_LIGHT_M_S / wavelengths_m[i],
            lock_s=math.nan if math.isnan(phase) else math.floor(lock_s),
            shared={
                "type": antenna << 5 | min(number, 31),
                "obs_info": max(number - 32, 0) << 3 | (int(o.flags[i]) & 2) << 1,
                "cn0": max(_whole(4 * (o.cn0_dbhz[i] - 10 * (number not in (1, 2))), 255), 0),
                "carrier_msb": carrier >> 16,
                "carrier_lsb": carrier & 0xFFFF,
            },
        )


def _channels(signals):
    """Yield type 1 sub-blocks: a new one wherever an offset is too large for type 2."""
    while signals:
        first, *rest = signals
        doppler, signals, type2 = _whole(first.doppler, -1 << 31), [], []
        for each in rest:
            code = each.code_mm - first.code_mm
            offset = _whole(each.doppler - first.doppler * each.hz / first.hz, -16 << 16)
            loses_doppler = math.isnan(first.doppler) and not math.isnan(each.doppler)
            if abs(code) >= 4 << 16 or not -16 <= offset >> 16 < 16 or loses_doppler:
                signals.append(each)
                continue
            type2.append(SimpleNamespace(
                **each.shared, lock_time=_whole(min(each.lock_s, 254), 255),
                offsets_msb=(offset >> 16 & 31) << 3 | code >> 16 & 7,
                code_offset_lsb=code & 0xFFFF, doppler_offset_lsb=offset & 0xFFFF,
            ))  # fmt: skip
        yield SimpleNamespace(
            **first.shared, rx_channel=first.sv_id, sv_id=first.sv_id, misc=first.code_mm >> 32,
            code_lsb=first.code_mm & 0xFFFFFFFF, doppler=doppler, n2=len(type2), type2=type2,
            lock_time=_whole(min(first.lock_s, 65534), 65535),
        )  # fmt: skip


def _whole(value, missing):
    return missing if math.isnan(value) else round(value)
