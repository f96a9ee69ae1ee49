"""One antenna's epochs while they wait for their partners."""

from __future__ import annotations

import bisect
import itertools
import math
from collections import deque
from dataclasses import dataclass

from cwls_attitude.gnss.observations import Observations

MAX_TAG_DIFFERENCE_S = 0.012  # Between antennas, within one epoch.
SAME_TAG_S = 1e-3
_RECENT_TAGS = 64
_PERIOD_TAGS = 16
_TAGS_FOR_RATE = 4  # Fewer may be a gap or a wild tag, rather than a slow rate.
_MAX_OVERTAKEN = 16  # An epoch that so many earlier ones arrive after has a wild tag.


@dataclass
class PairingCounts:
    """What became of one antenna's epochs. Each one received is counted once more, or is waiting.

    `unpaired` epochs were given out alone. `late` ones came after their instant was given out, and
    `wild` ones had a tag far ahead of their neighbours'; both are dropped. `silent` says that the
    antenna is no longer waited for. `offset_s` is None unless its tags keep missing the others'; it
    is then its tag minus the nearest of theirs.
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
    """The waiting epochs in order of time, and what the tags so far say about the next."""

    def __init__(self) -> None:
        self.counts = PairingCounts()
        self.ended = False
        self.heard_s = 0.0
        self.misses = 0  # Epochs in a row that found no partner,
        self.others_heard = 0  # and what the other antennas delivered meanwhile.
        self.waiting: list[Entry] = []
        self.rewound: list[Entry] = []  # The latest arrivals, if all went back in time.
        self.recent_s: deque[float] = deque(maxlen=_RECENT_TAGS)
        self.used_s = -math.inf  # The newest tag that was given out or came late.
        self.period_s: float | None = None

    def __len__(self) -> int:
        return len(self.waiting) + len(self.rewound)

    def add(self, entry: Entry, closed_s: float) -> bool:
        """File an arrival; instants up to `closed_s` are past. Return whether it was news."""
        entry.duplicate = _holds(list(self.recent_s), entry.tag_s)
        if entry.tag_s < self.used_s + SAME_TAG_S:
            self._count_dropped(entry, 1)
            if not _holds([each.tag_s for each in self.rewound[-_RECENT_TAGS:]], entry.tag_s):
                self.rewound.append(entry)
            return False
        if entry.duplicate or (entry.tag_s > closed_s and not self._insert(entry)):
            self.counts.duplicate += 1
            return False
        if entry.tag_s <= closed_s:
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

    def is_due(self, tag_s: float) -> bool:
        """Whether the antenna's rate leaves room for an epoch of its own at this instant."""
        if self.period_s is None or len(self.recent_s) < _TAGS_FOR_RATE:
            return True
        periods = (tag_s - self.used_s) / self.period_s
        if not math.isfinite(periods):
            return True
        return abs(periods - round(periods)) * self.period_s < 2 * MAX_TAG_DIFFERENCE_S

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
        tags_s = sorted(itertools.islice(reversed(self.recent_s), _PERIOD_TAGS))
        steps_s = (later - earlier for earlier, later in itertools.pairwise(tags_s))
        self.period_s = min(steps_s, default=None)


def _holds(tags_s: list[float], tag_s: float) -> bool:
    return any(abs(each_s - tag_s) < SAME_TAG_S for each_s in tags_s)
