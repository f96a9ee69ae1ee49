"""One receiver's signals on their way to differencing: their wavelengths, and the masks."""

from __future__ import annotations

from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.selection import Masks, Selection, select
from cwls_attitude.gnss.wavelengths import Wavelengths


class Screen:
    """`selection` is that of the last epoch."""

    def __init__(self, masks: Masks) -> None:
        self.wavelengths = Wavelengths()
        self.selection: Selection
        self._masks = masks
        self._checked: Selection | None = None

    def usable(self, observations: Observations) -> Observations:
        """Return an epoch's usable signals, each under the name of its true band."""
        self.selection = as_named = select(observations, self._masks)
        if as_named is not self._checked:
            self._checked = as_named
            self.wavelengths.check(observations)
        if (renamed := self.wavelengths.renamed(observations)) is not observations:
            self.selection = select(renamed, self._masks)
        return renamed.select(self.selection.usable)

    def with_rate(self, observations: Observations) -> Observations:
        """Return those of the last epoch's signals whose Doppler may be used."""
        return self.wavelengths.renamed(observations).select(self.selection.with_rate)
