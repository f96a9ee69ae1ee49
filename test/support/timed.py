"""A pipeline on clocks that the test moves. Times are seconds from the first epoch's instant."""

from collections import deque
from typing import NamedTuple

from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.live.clock.model import Receipt
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.gate import Gate
from cwls_attitude.live.health import Health, Situation
from cwls_attitude.live.notices import Notices
from cwls_attitude.live.pipeline import Pipeline, Sink
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.settings.config import Config

STEADY_NS, SYSTEM_NS = 500 * 10**9, 1_900_000_000 * 10**9


def ns(seconds):
    return round(seconds * 1e9)


class Message(NamedTuple):
    """Observations or a sample. By default a driver on this computer stamps it as it arrives."""

    arrival_s: float
    content: object
    antenna: int = 0
    stamp_ns: int | None = None
    sent_ns: int | None = None


class Out(NamedTuple):
    """When a result left, the result, and its stamp."""

    at_s: float
    result: object
    stamp_ns: int = 0


class TimedRun(Sink):
    """`steps` are the system clock's, as (when, by how much). `valid` is what NMEA may send."""

    is_wanted, needs_position, problem = True, False, ""

    def __init__(self, compass, antennas=2, steps=(), system_ns=SYSTEM_NS, **settings):
        self.now_s, self._steps, self._system_ns = -1.0, steps, system_ns
        self.valid, self.solutions, self.fused, self.tf = [], [], [], []
        names = list("abc"[:antennas])
        rig = {f"{name}.position": [x, 0, 0] for x, name in enumerate(names)}
        self.config = config = Config.from_parameters({"antennas": names, **rig, **settings})
        self.system = SystemClock(
            lambda: STEADY_NS + ns(self.now_s), lambda: self.reading_ns(self.now_s)
        )
        self.gate = Gate(config.node.fused_rate_hz, self, Notices(self.system.now_s))
        topic = TopicState("/raw", list(range(antennas)), is_for_orbits=True, publishers=1)
        self.health = Health(names, [topic], 2.0)
        self.pipeline = Pipeline(
            config, compass, self.health, SharedDate(), self.system, self.gate, self
        )

    def reading_ns(self, time_s):
        """Return what the system clock reads at a time."""
        return self._system_ns + ns(time_s + sum(by for at, by in self._steps if time_s >= at))

    def play(self, messages, stop_s=None):
        """Work as the node does, until all is answered or it is `stop_s`."""
        pending = deque(sorted(messages, key=lambda each: each.arrival_s))
        end_s, is_busy = stop_s or pending[-1].arrival_s + 0.01, False
        while self.now_s < end_s or (stop_s is None and (is_busy or pending)):
            if not is_busy:
                next_s = pending[0].arrival_s if pending else end_s
                self.now_s = max(self.now_s, min(self.now_s + 0.05, next_s))
            self.system.look()
            while pending and pending[0].arrival_s <= self.now_s:
                self._add(pending.popleft())
            is_busy = self.pipeline.step(self.system.now_ns())
        return self

    def report(self):
        """Return the first entry of the diagnostics."""
        situation = Situation(
            self.config.estimator,
            self.pipeline.pairer.counts,
            ephemerides=9,
            output_problems=self.gate.problems(),
            timing=self.pipeline.values(),
        )
        return self.health.report(self.system.now_s(), situation)[0]

    def send(self, result, valid_s, place):
        if valid_s >= 0 and result.attitude:
            self.valid.append(Out(self.now_s, result))

    send_fused = send

    def on_solution(self, solution, stamp_ns, with_tf):
        self.solutions.append(Out(self.now_s, solution, stamp_ns))
        self.tf += self.solutions[-1:] * with_tf

    def on_fused(self, fused, passage):
        self.fused += [Out(self.now_s, fused, fused.time_ns)] * passage.topic
        self.tf += [Out(self.now_s, fused, fused.time_ns)] * passage.tf

    def on_epoch_failure(self, error):
        raise error

    on_sample_failure = on_epoch_failure

    def _add(self, message):
        reading_ns = self.reading_ns(message.arrival_s)
        stamp_ns = reading_ns if message.stamp_ns is None else message.stamp_ns
        arrival_ns = STEADY_NS + ns(message.arrival_s)
        if isinstance(message.content, ImuSample):
            self.pipeline.add_sample(message.content._replace(time_ns=stamp_ns), arrival_ns)
        else:
            receipt = Receipt(stamp_ns, message.sent_ns or reading_ns, arrival_ns)
            self.pipeline.add_observations(message.antenna, message.content, receipt)
