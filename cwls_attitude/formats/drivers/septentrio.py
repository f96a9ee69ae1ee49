"""septentrio_gnss_driver's MeasEpoch, which holds the SBF block's fields still packed."""

from __future__ import annotations

import operator
from typing import Any

from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.sbf.measurements import MeasEpoch, MeasEpochDecoder, Type1, Type2

_TYPE1_OF, _TYPE2_OF = operator.attrgetter(*Type1._fields), operator.attrgetter(*Type2._fields)


class MeasEpochAdapter:
    """An `Adapter`. One topic holds all antennas: the main one is 0, Aux1 is 1 and Aux2 is 2."""

    def __init__(self, reading: Reading) -> None:
        self._measurements = MeasEpochDecoder(reading)

    def convert(self, message: Any) -> list[Record]:
        """Return an epoch for each antenna that has a signal."""
        channels = [
            (
                Type1._make(map(int, _TYPE1_OF(first))),
                [Type2._make(map(int, _TYPE2_OF(further))) for further in first.type2],
            )
            for first in message.type1
        ]
        stamp = message.block_header
        block = MeasEpoch(int(stamp.tow), int(stamp.wnc), int(message.common_flags), channels)
        return self._measurements.convert(block)

    def finish(self) -> list[Record]:
        """Nothing is ever held."""
        return []
