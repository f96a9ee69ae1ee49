"""One antenna's epochs while they wait for their partners."""

from __future__ import annotations

import bisect
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.signals import SPEED_OF_LIGHT_M_S

SAME_TAG_S = 1e-3
_RECENT_TAGS = 64
_PERIOD_TAGS = 16
_PARTNER_TAGS = 4  # Bounds the work when a queue is long.
_TAGS_FOR_RATE = 4  # Fewer may be a gap or a wild tag, rather than a slow rate.
_MAX_OVERTAKEN = 16  # An epoch that so many earlier ones arrive after has a wild tag.
_MAX_CLOCK_DIFFERENCE_S = 1.0  # Far beyond any receiver that knows the time.
_CLOCK_AGREEMENT_S = 1e-4  # 30 km: above what ranges change in seconds, below a millisecond's slip.
_CLOCK_SATELLITES = 8  # If no two of so many agree, the pseudoranges are of no use.


@dataclass
class PairingCounts:
    """What became of one antenna's epochs. Each one received is counted once more, or is waiting.

    `unpaired` epochs were given out alone. `late` ones came after their instant was given out, and
    `wild` ones had a tag far ahead of their neighbours'; both are dropped. `silent` says that the
    antenna is no longer waited for. `offset_s` is None unless its epochs keep missing the others';
    it is then its instant minus the nearest of theirs.
    """

    received: int = 0
    paired: int = 0
    unpaired: int = 0
    duplicate: int = 0
    late: int = 0
    wild: int = 0
    silent: bool = False
    offset_s: float | None = None


@dataclass
class Entry:
    """An epoch with its tag in seconds, and the pairer's clock when it came."""

    tag_s: float
    observations: Observations
    arrival_s: float
    overtaken: int = 0
    duplicate: bool = False


class AntennaQueue:
    """The waiting epochs in order of time, and what the tags so far say about the next.

    Tags are on the receiver's own clock. An *instant* is a tag less `clock_bias_s`: a time on a
    scale that all queues share.
    """

    def __init__(self) -> None:
        self.counts = PairingCounts()
        self.ended = False
        self.heard_s = 0.0
        self.misses = 0  # Epochs in a row that found no partner,
        self.others_heard = 0  # and what the other antennas delivered meanwhile.
        self.waiting: list[Entry] = []
        self.rewound: list[Entry] = []  # The latest arrivals, if all went back in time.
        self.recent_s: list[float] = []
        self.used_s = -math.inf  # The newest tag that was given out or came late.
        self.period_s: float | None = None
        self.clock_bias_s = 0.0

    def __len__(self) -> int:
        return len(self.waiting) + len(self.rewound)

    def first_instant_s(self) -> float:
        """Return when the oldest waiting epoch was sampled."""
        return self.waiting[0].tag_s - self.clock_bias_s

    def compare_clock(self, other: AntennaQueue) -> None:
        """Set `clock_bias_s` against another queue's, from the oldest epoch of each.

        It stays as it was if those epochs lie far apart, or their pseudoranges do not tell.
        """
        ours, theirs = self.waiting[0], other.waiting[0]
        if abs(ours.tag_s - theirs.tag_s) < 2 * _MAX_CLOCK_DIFFERENCE_S:
            ahead_s = _clock_difference_s(ours.observations, theirs.observations)
            if ahead_s is not None:
                self.clock_bias_s = other.clock_bias_s + ahead_s

    def add(self, entry: Entry, closed_s: float) -> bool:
        """File an arrival; instants up to `closed_s` are past. Return whether it was news."""
        entry.duplicate = _holds(self.recent_s, entry.tag_s)
        is_past = entry.tag_s - self.clock_bias_s <= closed_s
        if entry.tag_s < self.used_s + SAME_TAG_S:
            self._count_dropped(entry, 1)
            if not _holds([each.tag_s for each in self.rewound[-_RECENT_TAGS:]], entry.tag_s):
                self.rewound.append(entry)
            return False
        if entry.duplicate or not (is_past or self._insert(entry)):
            self.counts.duplicate += 1
            return False
        if is_past:
            self.counts.late += 1
            self.misses += 1
            self.used_s = entry.tag_s
        self.rewound.clear()
        self.heard_s = entry.arrival_s
        self._learn_period(entry.tag_s)
        return True

    def pop(self, paired: bool) -> Observations:
        """Give out the oldest epoch."""
        entry = self.waiting.pop(0)
        self.used_s = entry.tag_s
        if paired:
            self.counts.paired += 1
            self.misses = self.others_heard = 0
        else:
            self.counts.unpaired += 1
            self.misses += 1
        return entry.observations

    def is_due(self, instant_s: float, within_s: float) -> bool:
        """Whether the antenna's rate leaves room for an epoch of its own near this instant."""
        if self.period_s is None or len(self.recent_s) < _TAGS_FOR_RATE:
            return True
        periods = (instant_s + self.clock_bias_s - self.used_s) / self.period_s
        if not math.isfinite(periods):
            return True
        return abs(periods - round(periods)) * self.period_s < within_s

    def has_partner_in(self, other: AntennaQueue, within_s: float) -> bool:
        """Whether a waiting epoch lies this near to one of the first few of another queue."""
        for theirs in other.waiting[:_PARTNER_TAGS]:
            tag_s = theirs.tag_s - other.clock_bias_s + self.clock_bias_s
            place = bisect.bisect(self.waiting, tag_s - within_s, key=lambda each: each.tag_s)
            if place < len(self.waiting) and self.waiting[place].tag_s <= tag_s + within_s:
                return True
        return False

    def restart(self) -> None:
        """Forget the past, and let the epochs that went back in time wait anew."""
        rewound, self.rewound = self.rewound, []
        self.recent_s.clear()
        self.used_s, self.period_s = -math.inf, None
        for entry in rewound:
            self._count_dropped(entry, -1)
            self.counts.silent = False
            self.add(entry, -math.inf)

    def _count_dropped(self, entry: Entry, count: int) -> None:
        if entry.duplicate:
            self.counts.duplicate += count
        else:
            self.counts.late += count

    def _insert(self, entry: Entry) -> bool:
        """Put an epoch in its place, unless it is there already."""
        if not self.waiting or entry.tag_s >= self.waiting[-1].tag_s + SAME_TAG_S:
            self.waiting.append(entry)
            return True
        place = bisect.bisect(self.waiting, entry.tag_s, key=lambda each: each.tag_s)
        if _holds(
            [each.tag_s for each in self.waiting[max(place - 1, 0) : place + 1]], entry.tag_s
        ):
            return False
        ahead = self.waiting[place:]
        for each in ahead:
            each.overtaken += 1
        credible = [each for each in ahead if each.overtaken <= _MAX_OVERTAKEN]
        self.counts.wild += len(ahead) - len(credible)
        self.waiting[place:] = [entry, *credible]
        return True

    def _learn_period(self, tag_s: float) -> None:
        """The shortest recent step, which neither a gap nor a wild tag moves."""
        self.recent_s.append(tag_s)
        del self.recent_s[:-_RECENT_TAGS]
        tags_s = sorted(self.recent_s[-_PERIOD_TAGS:])
        self.period_s = min(map(operator.sub, tags_s[1:], tags_s), default=None)


def _clock_difference_s(ours: Observations, theirs: Observations) -> float | None:
    """Return our receiver's clock minus theirs, or None unless two satellites agree on it.

    A pseudorange is the range plus c times the clock's bias, and nearby antennas share the range.
    """
    found_s: dict[tuple[int, int], float] = {}
    for row, satellite in enumerate(zip(ours.system.tobytes(), ours.prn.tobytes(), strict=True)):
        if satellite in found_s or (their_row := _first_row(theirs, *satellite)) < 0:
            continue
        our_m, their_m = ours.pseudorange_m.item(row), theirs.pseudorange_m.item(their_row)
        ahead_s: float = (our_m - their_m) / SPEED_OF_LIGHT_M_S
        if our_m and their_m and abs(ahead_s) < _MAX_CLOCK_DIFFERENCE_S:  # Not 0, and not NaN.
            if any(abs(ahead_s - each_s) < _CLOCK_AGREEMENT_S for each_s in found_s.values()):
                return ahead_s
            found_s[satellite] = ahead_s
            if len(found_s) == _CLOCK_SATELLITES:
                break
    return None


def _first_row(observations: Observations, system: int, prn: int) -> int:
    """Return a satellite's first row, or -1. Searching bytes is several times faster than NumPy."""
    prns = observations.prn.tobytes()
    row = prns.find(prn)
    while row >= 0 and observations.system.item(row) != system:
        row = prns.find(prn, row + 1)
    return row


def _holds(tags_s: Sequence[float], tag_s: float) -> bool:
    if not tags_s or tag_s >= max(tags_s) + SAME_TAG_S:  # The usual case, at a tenth of the cost.
        return False
    return any(abs(each_s - tag_s) < SAME_TAG_S for each_s in tags_s)
