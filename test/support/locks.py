"""The lock times and phases that a receiver would send for RINEX's observations."""

import math

from cwls_attitude.gnss.observations import LOCK_LOST
from cwls_attitude.gnss.signals import wavelength_m

_FIRST_LOCK_S = 100.0


class LockClock:
    """Follows one antenna's epochs."""

    def __init__(self):
        self._locks = {}

    def tick(self, o, reach_cycles):
        """Yield each signal's phase and lock time.

        The formats hold a phase as an offset from the range. One that is out of reach is moved by
        whole cycles, and starts a new lock.
        """
        offsets = o.phase_cycles - o.pseudorange_m / wavelength_m(o.system, o.band)
        keys = zip(o.satellite_id.tolist(), o.band.tolist(), o.attribute.tolist(), strict=True)
        columns = o.phase_cycles.tolist(), offsets.tolist(), o.flags.tolist()
        for key, phase, offset, flags in zip(keys, *columns, strict=True):
            if math.isnan(offset):
                yield math.nan, 0.0
                continue
            since, shift = self._locks.get(key, (o.time + -_FIRST_LOCK_S, 0))
            if abs(offset - shift) > reach_cycles:
                since, shift = o.time if key in self._locks else since, round(offset)
            if flags & LOCK_LOST:
                since = o.time
            self._locks[key] = since, shift
            yield phase - shift, o.time - since
