"""What the estimator says about one epoch."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.gnss.account import Account
from cwls_attitude.gnss.arrays import Bytes, Floats, Ints
from cwls_attitude.gnss.status import Status
from cwls_attitude.gnss.time import GpsTime

__all__ = ["Ambiguities", "Exclusion", "Solution", "Status"]


def _no_bytes() -> Bytes:
    return np.zeros(0, dtype=np.uint8)


@dataclass(frozen=True, eq=False)
class Ambiguities:
    """The double differences of the best candidate: arrays of equal length, one entry each.

    An entry is (`antenna` - `reference_antenna`) of (satellite `prn` - satellite `pivot_prn`), on
    one `system` and `band`; `attribute` is the tracking code at `antenna`. Antennas are indices
    into the settings' list. Phase = geometry + `integer` + `residual_cycles`. On a common clock the
    entries are single differences, and `pivot_prn` is 0.
    """

    reference_antenna: int = 0
    antenna: Bytes = field(default_factory=_no_bytes)
    system: Bytes = field(default_factory=_no_bytes)
    prn: Bytes = field(default_factory=_no_bytes)
    pivot_prn: Bytes = field(default_factory=_no_bytes)
    band: Bytes = field(default_factory=_no_bytes)
    attribute: Bytes = field(default_factory=_no_bytes)
    integer: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    residual_cycles: Floats = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.integer)


@dataclass(frozen=True)
class Exclusion:
    """A signal that was left out as faulty, on the baseline that ends at `antenna`.

    `cause` is one word, `code` or `phase`: the measurement that gave the fault away.
    """

    antenna: int
    system: int
    prn: int
    band: int
    attribute: int
    cause: str


@dataclass(frozen=True, eq=False)
class Solution:
    """One epoch's result. `attitude` is None unless the status is `fixed`.

    `time` is the time tag of the first antenna that has the epoch. `reason` gives the cause and the
    remedy when there is no fix. `probability` is that of the best candidate being a right fix, with
    all risks counted, and 0 if there is none. `satellites` counts those used. `antennas` holds the
    indices of the antennas used. The two sigmas are the noise in use, in the sense of the settings
    of the same names. `warnings` names what deserves attention although it did not prevent a fix.
    `signals` says of every signal whether it was used, or why not.
    """

    time: GpsTime
    status: Status
    reason: str = ""
    attitude: Attitude | None = None
    probability: float = 0.0
    satellites: int = 0
    antennas: tuple[int, ...] = ()
    ambiguities: Ambiguities = field(default_factory=Ambiguities)
    position_ecef_m: Floats | None = None
    exclusions: tuple[Exclusion, ...] = ()
    phase_sigma_m: float = 0.0
    code_sigma_m: float = 0.0
    warnings: tuple[str, ...] = ()
    signals: Account = field(default_factory=Account)

    @property
    def fixed(self) -> bool:
        """Whether the attitude may be used."""
        return self.status is Status.FIXED
