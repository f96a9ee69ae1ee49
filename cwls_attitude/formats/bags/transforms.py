"""A bag's static transforms. They take a pass of their own, as the rig is needed first."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.bag import Bag, serialized
from cwls_attitude.formats.bags.stores import known_store
from cwls_attitude.formats.bags.topics import full_name
from cwls_attitude.formats.files.chunks import stored_chunks, unpacked
from cwls_attitude.formats.topics import messages
from cwls_attitude.settings.frame_tree import TF_STATIC


def read_static_transforms(path: Path, namespace: str = "") -> Iterator[Any]:
    """Yield each TFMessage on `tf_static` in the namespace, or else on `/tf_static`, in order."""
    reading = BagReading(path)
    with contextlib.closing(Bag(reading, unpacked(stored_chunks(path, reading), reading))) as bag:
        names = full_name(TF_STATIC.lstrip("/"), namespace), TF_STATIC
        topics = [name for name in names if bag.types.get(name) == messages.TF][:1]
        for stored in bag.messages(topics) if topics else ():
            try:
                message = known_store().deserialize_cdr(serialized(stored), messages.TF)
            except Exception:  # Generated code meets arbitrary bytes.
                raise reading.error(
                    f"a message on {topics[0]} is damaged; give the antennas' positions instead"
                ) from None
            yield message
