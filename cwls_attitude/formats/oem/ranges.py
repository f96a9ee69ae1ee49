"""The logs of measurements: RANGE, OBSVM and their compressed forms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from cwls_attitude.formats.decoding.measurement import LockHistory, carrier_hz
from cwls_attitude.formats.oem.frames import Log
from cwls_attitude.formats.oem.layout import LogLayout
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.signals import GLONASS, SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import GpsTime

_ANTENNA_COUNT = 2
GLONASS_PRN_OFFSET, QZSS_PRN_OFFSET = 37, 192

# In the order of the status word's numbers: the letter, what is added to RINEX's PRN, the lowest
# and the highest PRN. Number 7 stands for other systems.
_SYSTEMS = (
    ("G", 0, 1, 32), ("R", GLONASS_PRN_OFFSET, 1, 27), ("S", 100, 20, 58), ("E", 0, 1, 36),
    ("C", 0, 1, 63), ("J", QZSS_PRN_OFFSET, 1, 10), ("I", 0, 1, 14), ("?", 0, 1, 0),
)  # fmt: skip
_SATELLITES = np.array([(ord(letter), *numbers) for letter, *numbers in _SYSTEMS]).T
_PHASE_LOCKED, _PARITY_KNOWN, _CODE_LOCKED = 1 << 10, 1 << 11, 1 << 12  # Of the status word.
_SYSTEM_AT, _SIGNAL_AT, _SIGNAL_COUNT = 16, 21, 64  # The signal's five bits, and the next.

_RANGE = LogLayout("u2 prn _; f8 code; f4 _; f8 adr; f4 _ doppler cn0 lock; x4 status")
_COMPRESSED = LogLayout("V24 bits")
_ADR_ROLL_CYCLES = 2.0**23
_LONGEST_LOCK_S = (2**21 - 1) / 32  # A compressed record's lock time stops here.
_LOCK_STEP_S = 0.05  # Lock times are this coarse at most.
# Beyond these a value is damage: code (m), phase (cycles), Doppler (Hz), C/N0 (dB-Hz), lock (s).
_LIMITS = np.array([[1e9], [1e10], [1e6], [100.0], [1e9]])


class RangeLog(NamedTuple):
    """A log's records. The rows of `values` are code (m), ADR (cycles), Doppler, C/N0 and lock.

    The accumulated Doppler range, ADR, is the negative of the phase.
    """

    prn: Ints
    status: Ints
    values: Floats
    is_compressed: bool = False


Unpack = Callable[[bytes | list[bytes]], RangeLog]


class Numbering:
    """A maker's signals, given for each system's letter as `number:name` with RINEX's names.

    With `has_parity`, the status word tells whether the half cycle is resolved. Without it, the
    bit above the signal's five counts as 32 of its number wherever such a number is given.
    """

    def __init__(self, signals: Mapping[str, str], has_parity: bool) -> None:
        self.has_parity = has_parity
        self.names = np.zeros((2, len(_SYSTEMS), _SIGNAL_COUNT), np.int64)  # Band and attribute.
        self.carrier_hz = np.zeros(self.names.shape[1:])
        for index, (letter, *_) in enumerate(_SYSTEMS):
            for entry in signals.get(letter, "").split():
                number, name = entry.split(":")
                numbers, band = slice(int(number), None, _SIGNAL_COUNT // 2), int(name[0])
                self.names[:, index, numbers] = [[band], [ord(name[1])]]
                self.carrier_hz[index, numbers] = carrier_hz(ord(letter), band, 0)


def unpack_plain(layout: LogLayout, cn0_step_dbhz: float, body: bytes | list[bytes]) -> RangeLog:
    """Unpack records that have the fields of RANGE, in any order."""
    rows = layout.counted(body)
    with np.errstate(invalid="ignore"):  # A signalling NaN.
        values = np.array([rows[name] for name in ("code", "adr", "doppler", "cn0", "lock")], float)
    values[3] *= cn0_step_dbhz
    return RangeLog(rows["prn"].astype(np.int64), rows["status"].astype(np.int64), values)


def unpack_range(body: bytes | list[bytes]) -> RangeLog:
    """Unpack RANGE."""
    return unpack_plain(_RANGE, 1.0, body)


def unpack_compressed(body: bytes | list[bytes]) -> RangeLog:
    """Unpack RANGECMP, OBSVMCMP or OBSVHCMP."""
    words = np.frombuffer(_COMPRESSED.counted(body).tobytes(), "<u4").astype(np.int64)
    status, first, second, adr, third, fourth = words.reshape(-1, 6).T
    values = [
        (second << 4 | first >> 28) / 128,
        _signed(adr, 32) / 256,
        _signed(first, 28) / 256,
        (fourth >> 5 & 31) + 20.0,
        ((fourth & 31) << 16 | third >> 16) / 32,
    ]
    return RangeLog(third >> 8 & 255, status, np.array(values), is_compressed=True)


def _signed(words: Ints, bits: int) -> Ints:
    sign = 1 << bits - 1
    return (words & 2 * sign - 1 ^ sign) - sign


class RangeDecoder:
    """Turns one receiver's logs of measurements, in their order, into observations."""

    def __init__(self, numbering: Numbering, reading: Reading) -> None:
        self._numbering, self._reading = numbering, reading
        self._locks = [LockHistory() for _ in range(_ANTENNA_COUNT)]
        self._latest: list[GpsTime | None] = [None] * _ANTENNA_COUNT

    def convert(self, log: Log, antenna: int, ranges: RangeLog, place: str) -> list[Record]:
        """Return the log's epoch, if it has one."""
        if log.time is None:
            cause = "epochs without GPS time, as before the receiver knows it"
        elif log.time == self._latest[antenna]:
            cause = "epochs that came twice, as from two kinds of log"
        elif epoch := self._locks[antenna].from_columns(log.time, *self._columns(ranges, place)):
            self._latest[antenna] = self._reading.near = log.time
            self._reading.antenna_count = max(self._reading.antenna_count, antenna + 1)
            return [AntennaObservations(antenna, epoch)]
        else:
            cause = "epochs without signals"
        self._reading.skip(cause, place)
        return []

    def _columns(self, ranges: RangeLog, place: str) -> tuple[Ints, Floats]:
        system_number = ranges.status >> _SYSTEM_AT & 7
        signal_number = ranges.status >> _SIGNAL_AT & _SIGNAL_COUNT - 1
        system, offset, lowest, highest = _SATELLITES[:, system_number]
        band, attribute = self._numbering.names[:, system_number, signal_number]
        prn = ranges.prn - offset
        hz = self._numbering.carrier_hz[system_number, signal_number]
        measured = _measured(ranges, hz, system == GLONASS, self._numbering.has_parity)
        is_tracked = ~np.isnan(measured[:2]).all(axis=0)
        is_known = (band > 0) & (lowest <= prn) & (prn <= highest)
        self._skip("signals or satellites of unknown number", is_tracked & ~is_known, place)
        signals, usable = np.array([system, prn, band, attribute]), is_tracked & is_known
        keys = system << 24 | prn << 16 | band << 8 | attribute
        kept = np.flatnonzero(usable)[np.unique(keys[usable], return_index=True)[1]]
        usable[kept] = False
        self._skip("signals that came twice in one epoch", usable, place)
        return signals[:, kept], measured[:, kept]

    def _skip(self, cause: str, which: Bools, place: str) -> None:
        if count := int(np.count_nonzero(which)):
            self._reading.skip(cause, place, count)


def _measured(ranges: RangeLog, hz: Floats, is_glonass: Bools, has_parity: bool) -> Floats:
    """Return a row for each field of a `Measurement`. Invalid fields hold plausible numbers."""
    values = np.where(np.abs(ranges.values) < _LIMITS, ranges.values, np.nan)
    code_m, adr_cycles, doppler_hz, cn0_dbhz, lock_s = values
    phase_cycles, lock_s = -adr_cycles, np.fmax(lock_s, 0.0)
    max_lock_s = lock_s + _LOCK_STEP_S
    has_code = (ranges.status & _CODE_LOCKED != 0) & (code_m > 0)
    has_phase = (ranges.status & _PHASE_LOCKED != 0) & (adr_cycles != 0)
    if ranges.is_compressed:
        # A GLONASS channel moves the estimate by a tenth of a roll at most, so it is not needed.
        rolls = np.round((code_m * hz / SPEED_OF_LIGHT_M_S - phase_cycles) / _ADR_ROLL_CYCLES)
        phase_cycles += rolls * _ADR_ROLL_CYCLES
        has_phase = (ranges.status & _PHASE_LOCKED != 0) & (code_m > 0)
        max_lock_s[lock_s >= _LONGEST_LOCK_S] = np.inf
    half_cycle = (ranges.status & _PARITY_KNOWN == 0) & has_parity
    is_valid = ~(half_cycle & is_glonass)  # RTKLIB, too, distrusts even the code of these.
    code_m[~(has_code & is_valid)] = np.nan
    phase_cycles[~(has_phase & is_valid)] = doppler_hz[~has_phase] = np.nan
    return np.array([code_m, phase_cycles, doppler_hz, cn0_dbhz, half_cycle, lock_s, max_lock_s])
