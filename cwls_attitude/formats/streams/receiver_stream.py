"""A receiver's bytes as they arrive, in whichever of the protocols."""

from __future__ import annotations

import functools
from collections import Counter, deque
from collections.abc import Callable

from cwls_attitude.formats.files.foreign import foreign_frames
from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.formats.positions.frames import fix_in
from cwls_attitude.formats.positions.gga import GgaFinder, parse_gga
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.streams.arrivals import Arrivals
from cwls_attitude.formats.streams.live import SharedDate, StampedRecord
from cwls_attitude.formats.streams.mixture import ProtocolMix, Share
from cwls_attitude.formats.streams.protocols import protocol_names
from cwls_attitude.gnss.time import GpsTime

_KEPT_STARTS = 4096  # More epochs than one read can hold.
_GGA_AFTER_NS = 3 * 10**9  # So long after the maker's own position, which tells more, GGA counts.
_SAME_EPOCH_NS = 5_000_000


class ReceiverStream(ProtocolMix):
    """The `ProtocolMix` of a port, its positions, and what to tell its user.

    An epoch is stamped with the arrival of its first byte, for all its antennas alike.
    """

    def __init__(self, name: str, date: SharedDate) -> None:
        super().__init__(name, date, is_live=True)
        self._arrivals = Arrivals()
        self._starts_ns: dict[Share, dict[float, int]] = {each: {} for each in self._shares}
        self._epoch: tuple[GpsTime, int] | None = None
        self._gga = GgaFinder()
        # Bounded, as nobody may take them.
        self._fixes: deque[tuple[ReceiverFix, int]] = deque(maxlen=_KEPT_STARTS)
        self._own_fix_ns: int | None = None
        self._malformed_fixes = 0
        for share in self._shares:
            share.live.reading.after_frame = functools.partial(self._after_frame, share)

    def feed(
        self, data: bytes, stamp_ns: int = 0, byte_s: float = 0.0, max_age_s: float = 0.0
    ) -> list[StampedRecord]:
        """Return the records that one read completes. `Arrivals.add` explains the times."""
        self._arrivals.add(len(data), stamp_ns, byte_s, max_age_s)
        found = [self._by_first_byte(each) for each in super().feed(data, stamp_ns)]
        for sentence, back in self._gga.feed(data):
            if self._own_fix_ns is None or abs(stamp_ns - self._own_fix_ns) > _GGA_AFTER_NS:
                place = self._arrivals.total_bytes - back
                self._add_fix(functools.partial(parse_gga, sentence), place)
        return found

    def take_fixes(self) -> list[tuple[ReceiverFix, int]]:
        """Return the positions since the last call, each with its stamp.

        One that came behind the measurements of its own epoch has their stamp.
        """
        fixes = list(self._fixes)
        self._fixes.clear()
        if not (fixes and self._epoch):
            return fixes
        time, epoch_ns = self._epoch
        utc_ns = time.to_unix_ns()
        return [
            (fix, min(ns, epoch_ns) if abs(fix.utc_ns(time) - utc_ns) < _SAME_EPOCH_NS else ns)
            for fix, ns in fixes
        ]

    @property
    def skipped(self) -> Counter[str]:
        """What was passed over, by cause."""
        return super().skipped + Counter({"malformed positions": self._malformed_fixes})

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
        if not causes and (foreign := foreign_frames(self._tail)):
            return f"what comes {foreign}"
        unknown = f"no {protocol_names()} comes: check baud_rate, and switch on the raw output"
        return "; ".join(causes) or unknown

    def _after_frame(self, share: Share, frame: bytes, place: int) -> None:
        """A decoder's `near` follows the epochs, so the frame that moves it is an epoch's first."""
        starts_ns, time = self._starts_ns[share], share.live.reading.near
        before = share.time_before_frame
        if time and not (before and before.tow_s == time.tow_s):  # The week may yet be mended.
            starts_ns[time.tow_s] = self._arrivals.epoch_stamp_ns(place)
            if len(starts_ns) > _KEPT_STARTS:
                del starts_ns[next(iter(starts_ns))]
        share.time_before_frame = time
        if self._add_fix(functools.partial(fix_in, share.protocol.name, frame), place):
            self._own_fix_ns = self._fixes[-1][1]

    def _by_first_byte(self, stamped: StampedRecord) -> StampedRecord:
        record, stamp_ns = stamped
        if not isinstance(record, AntennaObservations):
            self._arrivals.note_orbit()
            return stamped
        assert self.chosen, "it gave an epoch"
        time = record.observations.time
        self._epoch = time, self._starts_ns[self.chosen].get(time.tow_s, stamp_ns)
        return StampedRecord(record, self._epoch[1])

    def _add_fix(self, parse: Callable[[], ReceiverFix | None], place: int) -> bool:
        try:
            fix = parse()
        except ValueError:
            self._malformed_fixes += 1
            return False
        if fix:
            self._fixes.append((fix, self._arrivals.stamp_ns(place)))
        return fix is not None
