"""Gather the antennas' observations into epochs, by the instants at which they were sampled."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence

from cwls_attitude.gnss.antenna_queue import AntennaQueue, Entry, PairingCounts
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.time import WEEK_S

__all__ = ["MAX_LAG_S", "MAX_QUEUE", "Pairer", "PairingCounts", "pair_streams"]

MAX_LAG_S = 0.05  # Between the instants of one epoch: what the single differences can bridge.
MAX_QUEUE = 2048  # Epochs of one antenna.
SILENCE_S = 2.0  # On the clock of arrivals: an antenna so long quiet is not waited for.
MAX_LEAD_S, MAX_LEAD_EPOCHS = 60.0, 32  # Nor is one that is behind by more than both of these.

_BRIEF_S = 0.5  # The wait where it is likely in vain or costs a heading: a slow line's epoch.
_SURELY_TOGETHER_S = 0.005  # Half a period at 100 Hz.
_TIE_S = 0.0005  # Beyond half a period, so that instants just half a period apart pair steadily.
_UNSEEN_JUMPS_S = 0.02  # How far a clock may have jumped since it was last compared.
_REORDER_EPOCHS = 3  # An epoch that is due is lost at the latest once so many later ones came.
_RESTART_EPOCHS = 3  # So many old tags in a row mean that time went back.
_MISSES_FOR_OFFSET = 3


class Pairer:
    """Takes observations as they arrive, and gives epochs in order of time.

    An epoch is given as soon as every antenna has it, has passed it, or is silent. It has None for
    the antennas that lack it; an observation with no partner is an epoch too. When all streams go
    back in time, pairing starts anew. A complete epoch waits for no earlier one, which is then
    given as it is. A `patient` pairer, for recordings, does wait for epochs that are out of order,
    and for a silent antenna until its queue is full. While `is_live` is set, antennas that can be
    solved wait only briefly for a further one, even if that is still being heard.

    Observations pair if they were sampled within `MAX_LAG_S`, or half the shortest period if that
    is less. A time tag is a reading of the receiver's own clock, so the tags are first corrected by
    the difference of the clocks, which the pseudoranges of common satellites give at every epoch.
    Where they do not, the last difference serves, which at first is zero.
    """

    def __init__(self, antenna_count: int, patient: bool = False) -> None:
        self._queues = [AntennaQueue() for _ in range(antenna_count)]
        self._patient, self.is_live = patient, False
        self._given_s = -math.inf  # The instant of the last epoch given out.
        self._compared_s: list[float] = []  # The tags at which the clocks were last compared.
        self._clock_s = 0.0
        self._last_arrival_s: float | None = None

    @property
    def counts(self) -> tuple[PairingCounts, ...]:
        """A snapshot of each antenna's counts."""
        return tuple(
            dataclasses.replace(queue.counts, offset_s=self._offset_s(queue))
            for queue in self._queues
        )

    @property
    def waiting(self) -> list[Observations]:
        """Each antenna's oldest observations that have not been given out."""
        return [queue.waiting[0].observations for queue in self._queues if queue.waiting]

    def add(
        self, antenna_index: int, observations: Observations, arrival_s: float | None = None
    ) -> list[Epoch]:
        """Take one antenna's observations, and return the epochs that are now settled.

        Live callers pass `time.monotonic()` as `arrival_s`. It never pairs anything: it tells an
        antenna that fell silent from one that lags in a fast replay.
        """
        self._tick(arrival_s)
        queue, time = self._queues[antenna_index], observations.time
        entry = Entry(time.week * WEEK_S + time.tow_s, observations, self._clock_s)
        queue.counts.received += 1
        for other in self._queues:
            other.others_heard += other is not queue
        is_news = queue.add(entry, self._given_s + _SURELY_TOGETHER_S)
        if is_news and entry.tag_s - queue.clock_bias_s > self._given_s - MAX_LEAD_S / 2:
            queue.counts.silent = False
        return self._settled()

    def tick(self, now_s: float) -> list[Epoch]:
        """Let time pass on the clock of arrivals, and return the epochs that have waited enough."""
        if not self.waiting:
            return []
        self._tick(now_s)
        return self._settled()

    def flush(self) -> list[Epoch]:
        """Return all that still waits, as when the input has ended."""
        epochs = []
        while group := self._oldest_group():
            epochs.append(self._give(group))
        return epochs

    def pair(self, streams: Sequence[Iterable[Observations]]) -> Iterator[Epoch]:
        """Read one stream an antenna to the end, in step, and yield all epochs."""
        unfinished = dict(enumerate(map(iter, streams)))
        while unfinished:
            index = min(unfinished, key=lambda each: len(self._queues[each]))
            observations = next(unfinished[index], None)
            if observations is None:
                del unfinished[index]
                self._queues[index].ended = True
            else:
                yield from self.add(index, observations)
        yield from self._settled()
        yield from self.flush()

    def _tick(self, arrival_s: float | None) -> None:
        if arrival_s is not None and self._last_arrival_s is not None:
            # A pause of all streams is nobody's silence.
            self._clock_s += min(max(arrival_s - self._last_arrival_s, 0.0), SILENCE_S / 2)
            arrival_s = max(arrival_s, self._last_arrival_s)
        self._last_arrival_s = arrival_s

    def _settled(self) -> list[Epoch]:
        epochs = self._restart() if self._went_back() else []
        while (group := self._oldest_group()) and self._is_settled(group):
            epochs.append(self._give(group))
        return epochs

    def _oldest_group(self) -> list[AntennaQueue]:
        """Return the queues whose first epoch belongs to the oldest instant, the earliest first."""
        queues = [queue for queue in self._queues if queue.waiting]
        if len(queues) < 2:
            return queues
        self._compare_clocks(queues)
        queues.sort(key=AntennaQueue.first_instant_s)
        last_s = queues[0].first_instant_s() + _reach_s(queues)
        return [queue for queue in queues if queue.first_instant_s() <= last_s]

    def _compare_clocks(self, queues: list[AntennaQueue]) -> None:
        """Set each clock against that of the oldest epoch, as the others may have wild tags."""
        tags_s = [queue.waiting[0].tag_s for queue in queues]
        if tags_s != self._compared_s:
            self._compared_s = tags_s
            oldest = min(queues, key=AntennaQueue.first_instant_s)
            for queue in queues:
                if queue is not oldest:
                    queue.compare_clock(oldest)

    def _is_settled(self, group: list[AntennaQueue]) -> bool:
        if len(group) == len(self._queues) and not self._is_early(group):
            return True
        awaited = [queue for queue in self._queues if self._may_join(queue, group)]
        if any(len(queue.waiting) >= MAX_QUEUE for queue in self._queues):
            absent = [queue for queue in awaited if not queue.waiting]
        else:
            absent = [queue for queue in awaited if self._has_stopped(queue, group)]
            if len(absent) < len(awaited) or self._is_early(group):
                return False
        for queue in absent:
            queue.counts.silent = True
        return True

    def _may_join(self, queue: AntennaQueue, group: list[AntennaQueue]) -> bool:
        if queue in group or queue.ended:
            return False
        if queue.waiting:
            is_lost = len(queue.waiting) >= _REORDER_EPOCHS or self._holds_up(group, queue)
            return not is_lost and self._is_due(queue, group)
        if len(group) > 1 or self._holds_up_any(group):
            return not queue.counts.silent and self._is_due(queue, group)
        # A lone observation loses nothing by waiting, if that holds up no other pair.
        others = (each for each in self._queues if each is not group[0])
        return not queue.counts.silent or all(each.counts.silent for each in others)

    def _holds_up(self, group: list[AntennaQueue], other: AntennaQueue) -> bool:
        """Whether, live, a later epoch of the group has its partner in this other queue."""
        return not self._patient and group[0].has_partner_in(other, _reach_s([group[0], other]))

    def _holds_up_any(self, group: list[AntennaQueue]) -> bool:
        if len(group[0].waiting) < 2:
            return False
        return any(self._holds_up(group, queue) for queue in self._queues if queue not in group)

    def _is_due(self, queue: AntennaQueue, group: list[AntennaQueue]) -> bool:
        instant_s = group[0].first_instant_s()
        return self._patient or queue.is_due(instant_s, _reach_s(group) + _UNSEEN_JUMPS_S)

    def _has_stopped(self, queue: AntennaQueue, group: list[AntennaQueue]) -> bool:
        if self._patient:
            return False
        waiting = group[0].waiting
        waited_s, is_solvable = self._clock_s - waiting[0].arrival_s, len(group) > 1
        if waited_s > _BRIEF_S and (queue.counts.silent or (self.is_live and is_solvable)):
            return True
        if min(waited_s, self._clock_s - queue.heard_s) > SILENCE_S:
            return True
        if not is_solvable and self._last_arrival_s is not None:
            return False
        return len(waiting) > MAX_LEAD_EPOCHS and waiting[-2].tag_s - waiting[0].tag_s > MAX_LEAD_S

    def _is_early(self, group: list[AntennaQueue]) -> bool:
        """Whether the next few arrivals may show a nearer partner, or an epoch before this one."""
        first = group[0]
        if first.ended or max(len(queue.waiting) for queue in group) >= _REORDER_EPOCHS:
            return False
        if first.period_s is None:
            return group[-1].first_instant_s() - first.first_instant_s() > _SURELY_TOGETHER_S
        if not self._patient and (len(group) > 1 or self._holds_up_any(group)):
            return False
        return 1.5 * first.period_s < first.first_instant_s() - self._given_s < math.inf

    def _give(self, group: list[AntennaQueue]) -> Epoch:
        self._given_s = group[0].first_instant_s()
        paired = len(group) > 1
        return tuple(queue.pop(paired) if queue in group else None for queue in self._queues)

    def _went_back(self) -> bool:
        """Whether all streams went back in time, or one did and the rest had time to follow."""
        rewound = [queue for queue in self._queues if _has_rewound(queue)]
        if not rewound:
            return False
        longest = max((queue.rewound for queue in rewound), key=len)
        if len(longest) >= MAX_QUEUE or self._clock_s - longest[0].arrival_s > SILENCE_S:
            return True
        if self._last_arrival_s is None and not self._patient and len(longest) > MAX_LEAD_EPOCHS:
            return True
        others = [queue for queue in self._queues if queue not in rewound]
        return all(queue.counts.silent or (queue.ended and not queue.waiting) for queue in others)

    def _restart(self) -> list[Epoch]:
        epochs = self.flush()
        self._given_s = -math.inf
        for queue in self._queues:
            queue.restart()
        return epochs

    def _offset_s(self, queue: AntennaQueue) -> float | None:
        if min(queue.misses, queue.others_heard) < _MISSES_FOR_OFFSET or not queue.recent_s:
            return None
        others = [each for each in self._queues if each is not queue]
        theirs_s = [tag_s - each.clock_bias_s for each in others for tag_s in each.recent_s]
        offsets_s = (queue.used_s - queue.clock_bias_s - instant_s for instant_s in theirs_s)
        offset_s = min(offsets_s, key=abs, default=math.inf)
        return offset_s if math.isfinite(offset_s) else None


def pair_streams(streams: Sequence[Iterable[Observations]]) -> Iterator[Epoch]:
    """Yield the epochs of recorded streams, one stream an antenna, in flat memory."""
    return Pairer(len(streams), patient=True).pair(streams)


def _reach_s(queues: list[AntennaQueue]) -> float:
    """Return how far apart instants may lie, with no other epoch of these antennas nearer."""
    period_s = min([queue.period_s or math.inf for queue in queues])
    return min(max(period_s / 2 + _TIE_S, _SURELY_TOGETHER_S), MAX_LAG_S)


def _has_rewound(queue: AntennaQueue) -> bool:
    return len(queue.rewound) >= _RESTART_EPOCHS
