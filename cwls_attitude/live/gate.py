"""The gate that every result passes: what NMEA and TF carry, and what the diagnostics say of it.

The stamped topics carry every result, since their stamps tell its age. NMEA has no time, and TF
is mostly asked for its latest transform.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from cwls_attitude.compass.pose import BodyPose
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.nmea.encoders import Locate
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.nmea.position_fields import Located
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.live.cadence import Cadence
from cwls_attitude.live.notices import Notices

# No valid sentence may be over 1 s old. The rest is for the receiver's own delay and the line.
MAX_AGE_S = 0.8

_TF_RATE_HZ = 50.0  # Every listener of /tf pays for each message.
_MIN_RESULT_RATE_HZ = 10.0  # That of NMEA, which a lower fused_rate_hz does not slow.
# Fused results are still coming if the last one is this near the instant of a possibly late epoch.
_MAX_FUSED_BEHIND_NS, _MAX_FUSED_AHEAD_NS = 250_000_000, 5_000_000_000


class Age(NamedTuple):
    """How long ago a result was measured, and whether receivers are known to be its source."""

    seconds: float = 0.0
    is_live: bool = False


class Passage(NamedTuple):
    """Whether a sample's result goes on `~/fused`, and on `/tf`."""

    topic: bool
    tf: bool


def located(pose: BodyPose | None) -> Located | None:
    """Return what NMEA needs of a pose."""
    return Located(pose.utc_ns, pose.position, pose.moment.sky) if pose else None


class Gate:
    """Sends NMEA itself, and tells its caller what to publish. Instants are on one time line.

    While there is a fresh fused attitude, NMEA and TF carry that in place of the epochs'. If
    the sentences need a position, an epoch's are sent only by `pass_pose`.
    """

    def __init__(self, fused_rate_hz: float, nmea: NmeaOutput, notices: Notices) -> None:
        self.notices, self._nmea, self.needs_pose = notices, nmea, nmea.needs_position
        self.results = Cadence(fused_rate_hz and max(fused_rate_hz, _MIN_RESULT_RATE_HZ))
        self._topic = Cadence(fused_rate_hz if fused_rate_hz < _MIN_RESULT_RATE_HZ else 0.0)
        self._tf = Cadence(0.0 if 0 < fused_rate_hz <= _TF_RATE_HZ else _TF_RATE_HZ)
        self._fused_ns: int | None = None  # The latest result, if it had a fresh attitude.
        self._age_s = 0.0
        self.skipped = Counter({"epochs": 0})

    def pass_epoch(self, solution: Solution, instant_ns: int, age: Age) -> bool:
        """Send an epoch's sentences, and tell whether TF may carry its attitude."""
        self._age_s, is_fresh = age.seconds, self._is_fresh("epochs", age)
        if self._has_fused(instant_ns):
            return False
        if not self.needs_pose:
            self._send(self._nmea.send, solution, age, None)
        return is_fresh or not age.is_live

    def pass_pose(
        self, solution: Solution, instant_ns: int, age: Age, pose: BodyPose | None
    ) -> bool:
        """Do the same for that epoch's pose, which may be later."""
        if self._has_fused(instant_ns):
            return False
        if self.needs_pose:
            self._send(self._nmea.send, solution, age, located(pose))
        return self._is_fresh("epochs", age) or not age.is_live

    def pass_fused(self, fused: Fused, age: Age, locate: Locate | None = None) -> Passage:
        """Send a sample's sentences, if they are due. `fused.time_ns` is its instant."""
        has_attitude = fused.attitude is not None
        is_fresh = has_attitude and self._is_fresh("IMU samples", age)
        is_carried = is_fresh or (has_attitude and not age.is_live)
        self._fused_ns = fused.time_ns if is_carried else None
        if is_carried or not has_attitude:
            self._send(self._nmea.send_fused, fused, age, locate)
        with_topic = has_attitude and self._topic.passes(fused.time_ns)
        return Passage(with_topic, is_carried and self._tf.passes(fused.time_ns))

    def skip(self, kind: str, count: int) -> None:
        """Count epochs or samples that were passed over to return to the present."""
        if count:
            self.skipped[kind] += count
            self.note_behind(f"{self.skipped[kind]} {kind} were skipped", kind)

    def note_behind(self, effect: str, subject: str = "behind") -> None:
        """Say that this computer is too slow, and with what effect."""
        remedy = "lower the rate, or the computer's load"
        self.notices.note(subject, f"this computer does not keep up, and {effect}: {remedy}")

    def problems(self) -> list[str]:
        """Return what has kept results from their outputs of late. Each is a warning."""
        return [*self.notices.current(), *filter(None, [self._nmea.problem])]

    def values(self) -> dict[str, object]:
        """Return the figures that the diagnostics show."""
        counts = {f"{kind}_skipped": count for kind, count in self.skipped.items()}
        return {"age_s": f"{self._age_s:.3f}", **counts}

    def _has_fused(self, instant_ns: int) -> bool:
        return self._fused_ns is not None and (
            -_MAX_FUSED_BEHIND_NS <= self._fused_ns - instant_ns < _MAX_FUSED_AHEAD_NS
        )

    def _send(self, send: Callable[..., None], result: object, age: Age, place: object) -> None:
        self.notices.attempt("nmea_output", send, result, MAX_AGE_S - age.seconds, place)

    def _is_fresh(self, kind: str, age: Age) -> bool:
        if age.seconds <= MAX_AGE_S:
            return True
        if age.is_live or self._nmea.is_wanted:
            self.notices.note(
                f"old {kind}",
                f"{kind} are {age.seconds:.1f} s old, too old for NMEA and TF: check the link, "
                "the baud rate and the computer's load",
            )
        return False
