"""How well each antenna receives, beside the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from cwls_attitude.gnss.observations import Observations

_MEMORY_EPOCHS = 30  # Of the mean counts. A change of reference loses the hypotheses' history.
_AS_GOOD = 0.9  # Of another antenna's count. Among such equals the settings' order decides.
_SUDDEN = 1.5  # A count that has fallen below its mean by this factor is believed at once.
_MAX_DBHZ = 70.0  # No satellite is so strong.
_GAP_DB = 15.0  # Antennas, makes and their skies differ by less.


class Standing:
    """Follows the counts of usable signals, so that the antennas' order hardly matters."""

    def __init__(self) -> None:
        self._means: dict[int, float] = {}
        self._counts: dict[int, float] = {}

    def take(self, usable: Mapping[int, Observations]) -> None:
        """Take in the usable signals of the antennas that have an epoch."""
        for index, each in usable.items():
            mean = self._means.get(index, len(each))
            self._means[index] = mean + (len(each) - mean) / _MEMORY_EPOCHS
        self._counts = {i: min(self._means[i], _SUDDEN * len(each)) for i, each in usable.items()}

    def reference(self) -> int:
        """Return the first antenna, unless it sees less than two others."""
        second_most = sorted(self._counts.values())[-2]
        return next(i for i, count in self._counts.items() if count >= _AS_GOOD * second_most)

    def best(self, antennas: Sequence[int]) -> int:
        """Return the first of some antennas, unless it sees less than another."""
        most = max(self._counts[each] for each in antennas)
        return next(each for each in antennas if self._counts[each] >= _AS_GOOD * most)


def weak_antenna(present: Mapping[int, Observations], names: Sequence[str]) -> str:
    """Name an antenna whose signals are far weaker than another's, with the remedy, if any is."""
    levels_dbhz = {  # Of the strongest signal, which hardly depends on how many others there are.
        index: level
        for index, each in present.items()
        if (level := each.cn0_dbhz.max(initial=0.0, where=each.cn0_dbhz < _MAX_DBHZ))
    }
    ranked = sorted(levels_dbhz, key=levels_dbhz.__getitem__)
    if not ranked or (gap_db := levels_dbhz[ranked[-1]] - levels_dbhz[ranked[0]]) < _GAP_DB:
        return ""
    return (
        f"the signals at {names[ranked[0]]} are {gap_db:.0f} dB below those at "
        f"{names[ranked[-1]]}: look for interference near it, as from USB 3, and check its cable "
        "and antenna power"
    )
