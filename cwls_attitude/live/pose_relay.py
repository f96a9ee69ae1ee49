"""Poses as they come: an epoch's waits a moment for the receiver's fix, and its attitude not."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.pose import BodyPose, Moment
from cwls_attitude.compass.positioner import Positioner
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.nmea.position_fields import Located
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.gnss.position import Position
from cwls_attitude.live.clock.model import Timing
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.gate import located
from cwls_attitude.live.notices import Notices

_WAIT_NS = 100_000_000  # RTK takes a receiver some tens of milliseconds more than its raw data.
_UNMATCHED_S, _UNMATCHED_FIXES = 5.0, 3  # Beyond any usual gap, and more than the odd stray one.
_OUTPUT = "the pose"


class SolvedEpoch(NamedTuple):
    """An epoch's result and its times."""

    solution: Solution
    timing: Timing


class _Held(NamedTuple):
    solved: SolvedEpoch
    moment: Moment
    stamp_ns: int
    until_ns: int


class PoseRelay:
    """Gives each epoch's pose to `deliver`. Call `release` now and then while one is `waiting`.

    A failure is named in `notices`, and costs no attitude.
    """

    def __init__(
        self,
        notices: Notices,
        system: SystemClock,
        deliver: Callable[[SolvedEpoch, BodyPose | None], None],
    ) -> None:
        self._notices, self._system, self._deliver = notices, system, deliver
        self._positioner = Positioner()
        self._fixes_seen = 0
        self.waiting: _Held | None = None

    def expect_fixes(self, is_expected: bool) -> None:
        """Say whether the receiver's own positions are to come."""
        self._positioner.expects_fixes = is_expected

    def add_fix(self, stamp_ns: int, position: Position | None) -> None:
        """Take the receiver's position of the first antenna, or its word that it has none."""
        self._positioner.fixes.add(stamp_ns, position)

    def add_epoch(self, compass: Compass, solved: SolvedEpoch, stamp_ns: int) -> None:
        """Take the epoch that `compass` has just processed, given its observations' stamp."""
        self.release(at_once=True)
        self._notices.attempt(_OUTPUT, self._hold, compass, solved, stamp_ns)
        if self.waiting is None:
            self._positioner.restart()
            self._notices.attempt(_OUTPUT, self._deliver, solved, None)
        self.release()

    def pause(self) -> None:
        """Pass over an epoch whose pose nobody wants."""
        self.release(at_once=True)
        self._positioner.restart()

    def release(self, at_once: bool = False) -> None:
        """Deliver the waiting pose, unless its fix may yet come."""
        if (held := self.waiting) is None:
            return
        may_wait = not at_once and self._system.now_ns() < held.until_ns
        if not (may_wait and self._positioner.awaits_fix(held.moment, held.stamp_ns)):
            self.waiting = None
            self._notices.attempt(_OUTPUT, self._positioner.pose, held.moment, held.stamp_ns)
            self._notices.attempt(_OUTPUT, self._deliver, held.solved, self._positioner.latest)
            self._check_stamps()

    def pass_sample(
        self, fused: Fused, stamp_ns: int, take: Callable[[int, BodyPose], None]
    ) -> None:
        """Give `take` a sample's stamp and pose, if there is a recent pose of an epoch."""
        self._notices.attempt(_OUTPUT, self._carry, fused, stamp_ns, take)

    def locate(self, fused: Fused) -> Located | None:
        """Return what NMEA needs of that pose."""
        return located(self._positioner.carried(fused))

    def values(self) -> dict[str, object]:
        """Return what the diagnostics show, while poses are wanted and found."""
        pose = self._positioner.latest
        return {"position_source": pose.position.source.value} if pose else {}

    def _carry(self, fused: Fused, stamp_ns: int, take: Callable[[int, BodyPose], None]) -> None:
        if pose := self._positioner.carried(fused):
            take(stamp_ns, pose)

    def _hold(self, compass: Compass, solved: SolvedEpoch, stamp_ns: int) -> None:
        moment = compass.moment(solved.solution, solved.timing.instant_ns)
        self.waiting = _Held(solved, moment, stamp_ns, self._system.now_ns() + _WAIT_NS)

    def _check_stamps(self) -> None:
        unmatched_s, count = self._positioner.unmatched_s, self._positioner.fixes.count
        if not unmatched_s:
            self._fixes_seen = count
        elif unmatched_s > _UNMATCHED_S and count - self._fixes_seen >= _UNMATCHED_FIXES:
            self._fixes_seen = count
            self._notices.note(
                "unmatched fixes",
                "the receiver's positions are not used, as they fit no recent epoch: send them "
                "promptly, stamped by the clock of the observations or with GNSS time as UTC",
            )
