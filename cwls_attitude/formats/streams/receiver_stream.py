"""A receiver's bytes as they arrive, in whichever of the protocols."""

from __future__ import annotations

from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.mixture import Mixture
from cwls_attitude.formats.streams.protocols import protocol_names


class ReceiverStream(Mixture):
    """The `Mixture` of a port, and what to tell its user."""

    def __init__(self, name: str, date: SharedDate) -> None:
        super().__init__(name, date, is_live=True)

    @property
    def protocol(self) -> str:
        """The name of the protocol that gives the observations; empty until some have come."""
        return self.chosen.protocol.name if self.chosen else ""

    @property
    def needs_date(self) -> bool:
        """Whether the stream may be one that does not tell its week."""
        shares = [self.chosen] if self.chosen else self.seen
        return any(each.protocol.lacks_week for each in shares)

    def why_no_observations(self) -> str:
        """Say what the bytes so far are, and what to do about it."""
        seen = [each.protocol for each in self.seen]
        causes = [f"{each.name} comes, but no observations: {each.remedy}" for each in seen]
        unknown = f"no {protocol_names()} comes: check baud_rate, and switch on the raw output"
        return "; ".join(causes) or unknown
