"""Which message types can be inputs, and how each becomes observations and ephemerides."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from cwls_attitude.formats import messages
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Observations


class Reception(NamedTuple):
    """One antenna's observations from a message.

    `channel` numbers the antennas that a message type can carry, from 0. Antennas that share a
    topic take the channels in the order in which the settings list them.
    """

    channel: int
    observations: Observations


# Turns one message into all that it holds; raises InputError for a malformed one.
Decoder = Callable[[Any], Iterable[Reception | Ephemeris]]

# For each type's name, what makes a decoder. Every topic gets its own, so a decoder may keep state.
DECODERS: dict[str, Callable[[], Decoder]] = {
    messages.OBSERVATIONS: lambda: lambda m: [Reception(0, messages.read_observations(m))],
    messages.EPHEMERIS: lambda: lambda m: [messages.read_ephemeris(m)],
}
