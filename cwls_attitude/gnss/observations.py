"""One receiver's raw measurements at one epoch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Bytes, Floats, Ints
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime

# Bits of `flags`, as in RINEX's loss-of-lock digit.
LOCK_LOST = 1  # The phase may have slipped since the epoch before.
HALF_CYCLE = 2  # The half-cycle ambiguity is unresolved.

MAX_SIGNALS = 2048  # An epoch's limit; an all-band geodetic receiver gives about 300.

_COLUMNS = {
    "system": np.uint8,
    "prn": np.uint8,
    "band": np.uint8,
    "attribute": np.uint8,
    "pseudorange_m": np.float64,
    "phase_cycles": np.float64,
    "doppler_hz": np.float64,
    "cn0_dbhz": np.float64,
    "flags": np.uint8,
}


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays of equal length, one entry a signal, with RINEX's signs and numbering.

    `time` is the receiver's own time tag on the GPS scale, never rounded. Phase grows with range,
    and Doppler is positive for an approaching satellite. A missing value is NaN. `prn` is the RINEX
    number (QZSS 193 is 1, SBAS 120 is 20). `system`, `band` and `attribute` are explained in
    `cwls_attitude.gnss.signals`. Sequences are converted to arrays.
    """

    time: GpsTime
    system: Bytes
    prn: Bytes
    band: Bytes
    attribute: Bytes
    pseudorange_m: Floats
    phase_cycles: Floats
    doppler_hz: Floats
    cn0_dbhz: Floats
    flags: Bytes

    def __post_init__(self) -> None:
        count = len(self.system)
        if count > MAX_SIGNALS:
            raise InputError(f"an epoch may hold {MAX_SIGNALS} signals, got {count}")
        fields = vars(self)
        for name, dtype in _COLUMNS.items():
            fields[name] = column = np.asarray(fields[name], dtype)
            if column.shape != (count,):
                raise InputError(f"{name} has {column.size} entries, but system has {count}")

    def __len__(self) -> int:
        return len(self.system)

    @property
    def satellite_id(self) -> Ints:
        """One number for each signal's satellite: 256 * system + PRN."""
        return self.system.astype(np.int64) << 8 | self.prn

    @property
    def labels(self) -> bytes:
        """The signals' names, as a key for what depends on them alone. See `unpack_labels`."""
        names = self.system.tobytes(), self.prn.tobytes(), self.band.tobytes()
        return b"".join(names) + self.attribute.tobytes()

    def select(self, which: Bools | Ints) -> Observations:
        """Return the signals picked by a mask or by indices."""
        picked = object.__new__(Observations)  # The columns need no second check.
        fields = vars(self)
        vars(picked).update({name: fields[name][which] for name in _COLUMNS}, time=self.time)
        return picked


def unpack_labels(labels: bytes) -> Ints:
    """Return the system, PRN, band and attribute (4, signals) of `Observations.labels`."""
    return np.frombuffer(labels, np.uint8).reshape(4, -1).astype(np.int64)


# One instant's observations in the order of the antennas; None for an antenna that lacks it.
Epoch = tuple[Observations | None, ...]
