"""The measurements of u-blox's RXM-RAWX message as observations.

The source is the u-blox F9 HPG and X20 HPG interface descriptions.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.gnss.arrays import Bools, Bytes, Floats, Ints
from cwls_attitude.gnss.kepler import is_beidou_geostationary
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST, Observations
from cwls_attitude.gnss.signals import BEIDOU, SBAS
from cwls_attitude.gnss.time import WEEK_S, GpsTime

MEASUREMENT = np.dtype(
    {
        "names": [
            "code", "phase", "doppler", "gnss", "sv", "signal", "lock_ms", "cn0", "phase_sigma",
            "tracking",
        ],
        "formats": ["<f8", "<f8", "<f4", "u1", "u1", "u1", "<u2", "u1", "u1", "u1"],
        "offsets": [0, 8, 16, 20, 21, 22, 24, 26, 28, 30],
        "itemsize": 32,
    }
)  # fmt: skip
MAX_MEASUREMENTS = 255
CODE_VALID, PHASE_VALID, HALF_RESOLVED, HALF_SUBTRACTED = 1, 2, 4, 8  # Bits of `tracking`.

GPS_ID, SBAS_ID, GALILEO_ID, BEIDOU_ID, QZSS_ID, GLONASS_ID = 0, 1, 2, 3, 5, 6

# For each gnssId its system, and for each sigId the RINEX signal.
SIGNALS = {
    0: ("G", {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"}),
    1: ("S", {0: "1C"}),
    2: ("E", {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"}),
    3: ("C", {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D",
              10: "6I"}),
    5: ("J", {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"}),
    6: ("R", {0: "1C", 2: "2C"}),
    7: ("I", {0: "5A"}),
}  # fmt: skip

_MAX_PRN = 63
UNKNOWN_SV = 255  # A GLONASS satellite whose slot is not known yet.
_SIGMA_BITS = _NO_SIGMA = 0x0F
MAX_LOCK_MS = 64_500  # The counter stops here.
_LOCK_SLACK_MS = 50  # The receiver's clock steps by milliseconds.
_GEOSTATIONARY = np.array([is_beidou_geostationary(BEIDOU, prn) for prn in range(256)])


def _label_table() -> Bytes:
    """System, band, attribute and a serial number, indexed `[gnssId, sigId]`; zeros if unknown."""
    table = np.zeros((256, 256, 4), np.uint8)
    known = [(gnss, signal) for gnss, (_, names) in SIGNALS.items() for signal in names]
    for serial, (gnss, signal) in enumerate(known):
        letter, names = SIGNALS[gnss]
        table[gnss, signal] = ord(letter), int(names[signal][0]), ord(names[signal][1]), serial
    return table


_LABELS = _label_table()


class RawxDecoder:
    """One receiver's epochs, in their order: loss of lock shows only from one to the next."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        # Of each signal's last valid phase: its time, lock time and half-cycle correction.
        tracks = (int(_LABELS[..., 3].max()) + 1) * (_MAX_PRN + 1)
        self._seen_s = np.full(tracks, np.nan)
        self._lock_ms = np.zeros(tracks, np.uint16)
        self._subtracted = np.zeros(tracks, bool)

    def decode(self, week: int, tow_s: float, version: int, rows: NDArray[Any]) -> list[Record]:
        """Return the epoch of these `MEASUREMENT` rows, or nothing if it has no valid time."""
        if week == 0:
            self._reading.skip("epochs from before the receiver knew the week")
            return []
        if not -1 <= tow_s <= WEEK_S + 1 or len(rows) > MAX_MEASUREMENTS:
            self._reading.skip("malformed RXM-RAWX messages")
            return []
        time = self._reading.near = GpsTime(week, tow_s)
        # Version 0 is from single-band receivers, and has no signal id.
        signal = rows["signal"] * bool(version)
        labels = _LABELS[rows["gnss"], signal]
        prn = np.where(labels[:, 0] == SBAS, rows["sv"] - np.uint8(100), rows["sv"])
        known = (labels[:, 0] > 0) & (prn > 0) & (prn <= _MAX_PRN)
        for index in np.flatnonzero(~known):
            ids = int(rows["gnss"][index]), int(rows["sv"][index]), int(signal[index])
            self._reading.skip(_why_unknown(*ids), str(time))
        observations = self._observations(time, rows[known], labels[known], prn[known])
        return [AntennaObservations(0, observations)]

    def _observations(
        self, time: GpsTime, rows: NDArray[Any], labels: Bytes, prn: Bytes
    ) -> Observations:
        system, band, attribute, serial = labels.T
        tracking = rows["tracking"]
        has_sigma = rows["phase_sigma"] & _SIGMA_BITS != _NO_SIGMA
        code = _where_valid(rows["code"], tracking & CODE_VALID > 0)
        phase = _where_valid(rows["phase"], (tracking & PHASE_VALID > 0) & has_sigma)
        phase[(phase == 0) | (phase == -0.5)] = np.nan  # No phase, less the subtracted half cycle.
        phase[(system == BEIDOU) & _GEOSTATIONARY[prn]] += 0.5
        has_phase = ~np.isnan(phase)
        tracks = serial.astype(np.int64) * (_MAX_PRN + 1) + prn
        flags = np.where(has_phase & (tracking & HALF_RESOLVED == 0), HALF_CYCLE, 0)
        flags[has_phase] |= LOCK_LOST * self._lost_lock(time, tracks[has_phase], rows[has_phase])
        doppler = _where_valid(rows["doppler"], True)
        cn0 = rows["cn0"]
        columns: list[Any] = [system, prn, band, attribute, code, phase, doppler, cn0, flags]
        present = has_phase | ~np.isnan(code)
        return Observations(time, *(column[present] for column in columns))

    def _lost_lock(self, time: GpsTime, tracks: Ints, rows: NDArray[Any]) -> Bools:
        """Tell which phases may have slipped since they were last valid, however long ago."""
        now_s = time.week * WEEK_S + time.tow_s
        lock_ms, subtracted = rows["lock_ms"], rows["tracking"] & HALF_SUBTRACTED > 0
        gap_ms = 1000 * (now_s - self._seen_s[tracks])
        lost: Bools = (
            (lock_ms == 0)
            | (lock_ms < self._lock_ms[tracks])
            | (lock_ms < np.minimum(gap_ms, MAX_LOCK_MS) - _LOCK_SLACK_MS)
            | (~np.isnan(gap_ms) & (subtracted != self._subtracted[tracks]))
        )
        self._seen_s[tracks] = now_s
        self._lock_ms[tracks] = lock_ms
        self._subtracted[tracks] = subtracted
        return lost


def _why_unknown(gnss: int, sv: int, signal: int) -> str:
    if gnss not in SIGNALS:
        return f"measurements of unknown systems (gnssId {gnss})"
    letter, names = SIGNALS[gnss]
    if signal not in names:
        return f"measurements of unknown signals (sigId {signal} of {letter})"
    if (gnss, sv) == (GLONASS_ID, UNKNOWN_SV):
        return "measurements of GLONASS satellites whose slot the receiver did not know yet"
    return f"measurements of unknown satellites (svId {sv} of {letter})"


def _where_valid(values: NDArray[Any], valid: Bools | bool) -> Floats:
    return np.where(valid & np.isfinite(values), values, np.nan).astype(np.float64)
