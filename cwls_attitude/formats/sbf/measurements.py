"""The MeasEpoch block: every antenna's observations at one instant (section 4.2.1)."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

from cwls_attitude.formats.decoding.measurement import (
    DecodedSignal,
    LockHistory,
    Signal,
    carrier_hz,
)
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.sbf.numbering import SATELLITES, SIGNALS
from cwls_attitude.gnss.glonass import CHANNELS
from cwls_attitude.gnss.signals import GLONASS, SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import WEEK_S, GpsTime

MAX_ANTENNAS = 3  # Main, Aux1 and Aux2.
NO_WEEK = 65535
CHANNEL_OFFSET = 8  # Of GLONASS's frequency number.

_HEADER = struct.Struct("<8xIH4B2x")
_TYPE1, _TYPE2 = struct.Struct("<x3BIiHbBH2B"), struct.Struct("<4BbB3H")
_E6B_USED, _SCRAMBLED = 1 << 6, 1 << 7  # Of the common flags.
_HALF_CYCLE = 1 << 2  # Of `obs_info`.
_EXTENDED, _GALILEO_E6, _GLONASS_FDMA, _GPS_P = 31, 19, range(8, 12), (1, 2)  # Signal numbers.
UNKNOWN_SLOT_ID = 62  # As a satellite's number.
_NO_CHANNEL = "GLONASS phases of unknown channel (switch on the SBF block GLONav)"
# Do-not-use values, of the high and the low part together where a number has two.
_NO_DOPPLER, _NO_CARRIER, _NO_CN0 = -1 << 31, -128 << 16, 255
_NO_CODE_OFFSET, _NO_DOPPLER_OFFSET = -4 << 16, -16 << 16
_NO_LOCK_TYPE1, _NO_LOCK_TYPE2 = 65535, 255  # One less stands for "this long or longer".


class Type1(NamedTuple):
    """The sub-block of a channel's first signal, still packed."""

    type: int
    sv_id: int
    misc: int
    code_lsb: int
    doppler: int
    carrier_lsb: int
    carrier_msb: int
    cn0: int
    lock_time: int
    obs_info: int


class Type2(NamedTuple):
    """The sub-block of a further signal, as offsets from the first. Its antenna may differ."""

    type: int
    lock_time: int
    cn0: int
    offsets_msb: int
    carrier_msb: int
    obs_info: int
    code_offset_lsb: int
    carrier_lsb: int
    doppler_offset_lsb: int


class MeasEpoch(NamedTuple):
    """The block, split into fields."""

    tow_ms: int
    week: int
    common_flags: int
    channels: list[tuple[Type1, list[Type2]]]


def unpack(block: bytes) -> MeasEpoch:
    """Split a block. Raises ValueError or struct.error if its sub-blocks do not fit."""
    tow_ms, week, count, type1_bytes, type2_bytes, flags = _HEADER.unpack_from(block)
    channels, at = [], _HEADER.size
    for _ in range(count):
        *first, further = _TYPE1.unpack_from(block, at)
        if type1_bytes < _TYPE1.size or (further and type2_bytes < _TYPE2.size):
            raise ValueError("sub-blocks overlap")
        starts = [at + type1_bytes + index * type2_bytes for index in range(further)]
        channels.append((Type1(*first), [Type2(*_TYPE2.unpack_from(block, s)) for s in starts]))
        at += type1_bytes + further * type2_bytes
    return MeasEpoch(tow_ms, week, flags, channels)


class MeasEpochDecoder:
    """Turns one receiver's MeasEpoch blocks, in their order, into observations."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._antennas = [LockHistory() for _ in range(MAX_ANTENNAS)]

    def convert(self, block: MeasEpoch, place: str = "") -> list[Record]:
        """Return an epoch for each antenna that has a signal."""
        if cause := _why_unusable(block):
            self._reading.skip(cause, place)
            return []
        time = self._reading.near = GpsTime(block.week, block.tow_ms / 1000)
        measured: list[dict[Signal, DecodedSignal]] = [{} for _ in self._antennas]
        for first, further in block.channels:
            for antenna, signal, each in self._channel(first, further, block.common_flags, place):
                measured[antenna][signal] = each
        records: list[Record] = []
        for antenna, tracking in enumerate(self._antennas):
            if measured[antenna] and (epoch := tracking.observations(time, measured[antenna])):
                records.append(AntennaObservations(antenna, epoch))
                self._reading.antenna_count = max(self._reading.antenna_count, antenna + 1)
        if not records:
            self._reading.skip("epochs without signals", place)
        return records

    def _channel(
        self, first: Type1, further: list[Type2], common_flags: int, place: str
    ) -> Iterator[tuple[int, Signal, DecodedSignal]]:
        """Yield antenna, signal and measurement, and count those whose numbers are not defined."""
        system, prn = SATELLITES.get(first.sv_id, (0, 0))
        glonass_channel = self._glonass_channel(first, prn) if system == GLONASS else math.nan
        first_code_m = _scaled((first.misc & 15) << 32 | first.code_lsb, 0, 1e3)
        first_doppler_hz, first_hz = _scaled(first.doppler, _NO_DOPPLER, 1e4), math.nan
        parts: list[Type1 | Type2] = [first, *further]
        for part in parts:
            antenna, number = part.type >> 5, _signal_number(part)
            signal_system, band, attribute = SIGNALS.get(number, (None, 0, 0))
            if signal_system != system or antenna >= MAX_ANTENNAS:
                self._reading.skip(_why_unknown(first.sv_id, number, antenna), place)
                continue
            if number == _GALILEO_E6 and common_flags & _E6B_USED:
                attribute = ord("B")
            if math.isnan(hz := carrier_hz(system, band, glonass_channel)):
                self._reading.skip(_NO_CHANNEL, place)
            if isinstance(part, Type1):
                code_m, doppler_hz, first_hz = first_code_m, first_doppler_hz, hz
            else:
                code_offset_m, doppler_offset_hz = _offsets(part)
                code_m = first_code_m + code_offset_m
                doppler_hz = first_doppler_hz * hz / first_hz + doppler_offset_hz
            signal = system, prn, band, attribute
            yield antenna, signal, _measurement(part, number, hz, code_m, doppler_hz)

    def _glonass_channel(self, first: Type1, slot: int) -> float:
        """Only a first signal on L1 or L2 tells the channel."""
        channel = (first.obs_info >> 3) - CHANNEL_OFFSET
        if _signal_number(first) in _GLONASS_FDMA and channel in CHANNELS:
            self._reading.glonass_channels[slot] = channel
        return self._reading.glonass_channels.get(slot, math.nan)


def _why_unknown(sv_id: int, number: int, antenna: int) -> str:
    if sv_id == UNKNOWN_SLOT_ID:
        return "measurements of GLONASS satellites whose slot the receiver did not know yet"
    if sv_id not in SATELLITES:
        return f"measurements of unknown satellites (SVID {sv_id})"
    if antenna >= MAX_ANTENNAS:
        return f"measurements of unknown antennas (number {antenna})"
    return f"measurements of unknown signals (SBF signal {number} of {chr(SATELLITES[sv_id][0])})"


def _why_unusable(block: MeasEpoch) -> str:
    if block.week == NO_WEEK or block.tow_ms >= WEEK_S * 1000:
        return "epochs from before the receiver knew the time"
    if block.common_flags & _SCRAMBLED:
        return "scrambled epochs (the receiver lacks the permission Measurement Availability)"
    return ""


def _measurement(
    part: Type1 | Type2, number: int, hz: float, code_m: float, doppler_hz: float
) -> DecodedSignal:
    no_lock = _NO_LOCK_TYPE1 if isinstance(part, Type1) else _NO_LOCK_TYPE2
    carrier_cycles = _scaled(part.carrier_msb << 16 | part.carrier_lsb, _NO_CARRIER, 1e3)
    phase_cycles = code_m * hz / SPEED_OF_LIGHT_M_S + carrier_cycles
    return DecodedSignal(
        code_m,
        math.nan if part.lock_time == no_lock else phase_cycles,
        doppler_hz,
        _scaled(part.cn0, _NO_CN0, 4) + (0 if number in _GPS_P else 10),
        bool(part.obs_info & _HALF_CYCLE),
        part.lock_time,
        part.lock_time + 1 if part.lock_time < no_lock - 1 else math.inf,
    )


def _offsets(part: Type2) -> tuple[float, float]:
    """Return the offsets of code and Doppler. Their high parts are signed, of 3 and 5 bits."""
    code_msb, doppler_msb = (part.offsets_msb & 7 ^ 4) - 4, (part.offsets_msb >> 3 ^ 16) - 16
    return (
        _scaled(code_msb << 16 | part.code_offset_lsb, _NO_CODE_OFFSET, 1e3),
        _scaled(doppler_msb << 16 | part.doppler_offset_lsb, _NO_DOPPLER_OFFSET, 1e4),
    )


def _signal_number(part: Type1 | Type2) -> int:
    number = part.type & 31
    return 32 + (part.obs_info >> 3) if number == _EXTENDED else number


def _scaled(value: int, missing: int, divisor: float) -> float:
    return math.nan if value == missing else value / divisor
