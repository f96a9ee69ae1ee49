"""Epochs and the receiver's fixes in, the body's pose out. There is no filter of the position."""

from __future__ import annotations

from cwls_attitude.compass.fix_store import FixStore, Match
from cwls_attitude.compass.lever_arm import rate_between
from cwls_attitude.compass.pose import (
    MAX_CARRY_S,
    BodyPose,
    Moment,
    antenna_carried,
    pose_at,
    pose_carried,
)
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.gnss.position import Position

_MAX_STEP_NS = round(MAX_CARRY_S * 1e9)  # Over a longer one, the mean rate is not the present one.


class Positioner:
    """Give `fixes` the receiver's positions, and call `pose` for each epoch in turn.

    While it `expects_fixes`, the first epochs get no single-point position in their place: that
    would jump by metres at once, and spoil a map whose origin is the first position.
    """

    def __init__(self) -> None:
        self.fixes, self.expects_fixes = FixStore(), False
        self.restart()

    def restart(self) -> None:
        """Forget the epochs so far."""
        self.latest: BodyPose | None = None
        self.unmatched_s = 0.0  # Since an epoch last had a fix, or the receiver's word of none.
        self._last: Moment | None = None
        self._antenna: Position | None = None  # The receiver's position, as of the last epoch.
        self._lacking_ns: int | None = None  # That epoch's stamp, if it had no fix.
        self._is_starting = True

    def awaits_fix(self, moment: Moment, stamp_ns: int) -> bool:
        """Tell whether it is worth waiting for an epoch's fix, given its observations' stamp."""
        if not self.fixes.count:
            return self.expects_fixes and self._is_starting
        return self.fixes.is_due(moment.utc_ns, stamp_ns, self._interval_ns(moment))

    def pose(self, moment: Moment, stamp_ns: int = 0) -> BodyPose | None:
        """Return the next epoch's pose, if it has a position."""
        self.latest, interval_ns = None, self._interval_ns(moment)
        was_late = self._take_late_fix(interval_ns)
        match = self.fixes.take(moment.utc_ns, stamp_ns, interval_ns)
        self._lacking_ns = None if match else stamp_ns
        self.unmatched_s = 0.0 if match or was_late else self.unmatched_s + interval_ns / 1e9
        self._is_starting &= not (match or was_late) and self.unmatched_s < MAX_CARRY_S
        moment = self._with_rate(moment, interval_ns)
        self._antenna, self._last = self._receivers(moment, match), moment
        if self._antenna:
            self.latest = pose_at(moment, self._antenna, moment.antenna_body_m)
        elif moment.sky and not (self.expects_fixes and self._is_starting):
            own = moment.sky.single_point()
            self.latest = pose_at(moment, own, moment.seen_from_body_m) if own else None
        return self.latest

    def carried(self, fused: Fused) -> BodyPose | None:
        """Return the pose at an IMU sample, if the last epoch's is recent enough."""
        return pose_carried(self.latest, fused) if self.latest else None

    def _interval_ns(self, moment: Moment) -> int:
        return max(moment.utc_ns - self._last.utc_ns, 0) if self._last else 0

    def _take_late_fix(self, interval_ns: int) -> bool:
        """A fix that came after its epoch's pose still serves the next one."""
        if self._last is None or self._lacking_ns is None:
            return False
        if match := self.fixes.take(self._last.utc_ns, self._lacking_ns, interval_ns):
            self._antenna = self._receivers(self._last, match)
        return match is not None

    def _with_rate(self, moment: Moment, interval_ns: int) -> Moment:
        before = self._last.attitude if self._last and 0 < interval_ns <= _MAX_STEP_NS else None
        if moment.rate or not (before and moment.attitude):
            return moment
        return moment._replace(rate=rate_between(before, moment.attitude, interval_ns / 1e9))

    def _receivers(self, moment: Moment, match: Match | None) -> Position | None:
        """Return the receiver's own position at an epoch, as given or carried on."""
        if match is None:
            antenna, last = self._antenna, self._last
            return antenna_carried(antenna, last, moment) if antenna and last else None
        if not (match.position and match.apart_s and moment.velocity):
            return match.position
        way_m = moment.velocity.enu_m_s * match.apart_s  # In case the stamps do tell instants.
        covariance_m2 = match.position.covariance_m2 + way_m[:, None] * way_m
        return match.position._replace(covariance_m2=covariance_m2)
