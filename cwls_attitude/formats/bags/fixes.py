"""A bag's NavSatFix of the first antenna. It takes a pass of its own, as the IMU's samples do."""

from __future__ import annotations

import contextlib
from collections.abc import Generator

from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.bag import Bag
from cwls_attitude.formats.bags.reader import deserialized
from cwls_attitude.formats.files.chunks import stored_chunks, unpacked
from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.formats.positions.message import read_fix
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.errors import InputError


def read_fixes(reading: BagReading, topic: str) -> Generator[tuple[int, int, ReceiverFix]]:
    """Yield when each was received, its stamp, and the fix. Unusable messages are counted."""
    scratch = BagReading(reading.path)  # The first pass counts the bag's own damage.
    chunks = unpacked(stored_chunks(reading.path, scratch), scratch)
    with contextlib.closing(Bag(scratch, chunks)) as bag:
        for stored in bag.messages([topic]):
            try:
                message = deserialized(bag, stored, scratch)
                fix = read_fix(message)
            except (InputError, AttributeError, TypeError, ValueError) as error:
                reading.skip(f"unusable messages on {topic}", str(error))
            else:
                yield stored.time_ns, messages.stamp_ns_of(message) or stored.time_ns, fix
