"""An epoch's pose waits for the receiver's fix, and passes the gate. The clocks are the tests'."""

import numpy as np
import pytest
from support.timed import SYSTEM_NS, Message, TimedRun, ns

from cwls_attitude.compass.compass import Compass
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import Position, PositionSource
from cwls_attitude.sim import Scenario, Simulator

RIG = Antenna("a", (0, 0, 0)), Antenna("b", (1, 0, 0))
SIMULATOR = Simulator([each.position_m for each in RIG], Scenario(duration_s=8, systems="G"))
FIX = Position(SIMULATOR.site_ecef_m, 1e-4 * np.eye(3), PositionSource.RTK)


class PosedRun(TimedRun):
    """Keeps what NMEA is given: when, for how long it is valid, and with which position."""

    needs_position = True

    def __init__(self):
        super().__init__(Compass(Settings(RIG), None, Orbits(SIMULATOR.ephemerides)))
        self.sent, self.with_tf = [], []

    def send(self, result, valid_s, place):
        self.sent.append((self.now_s, valid_s, place and place.position))

    def on_epoch_pose(self, solved, pose, with_tf):
        self.with_tf.append(with_tf)

    def run(self, fixes_s, late_s=lambda index: 0.0, fix_stamp_s=0.0):
        """Epochs come each second. `fixes_s` says how long after its epoch each fix does."""
        for index, epoch in enumerate(SIMULATOR.epochs()):
            at_s = index + late_s(index)
            arrivals = [Message(at_s, seen, n) for n, seen in enumerate(epoch.observations)]
            self.play(arrivals, stop_s=at_s + fixes_s.get(index, 0.0) + 0.001)
            if index in fixes_s:
                self.pipeline.poses.add_fix(SYSTEM_NS + ns(at_s + fix_stamp_s), FIX)
            self.pipeline.step(self.system.now_ns())
            self.play([], stop_s=at_s + 0.3)
        return self


def test_the_sentences_wait_for_a_fix_that_is_due_and_the_topics_do_not():
    run = PosedRun()
    run.pipeline.poses.expect_fixes(True)
    run.run({0: 0.04, 1: 0.04, 2: 0.04, 3: 0.2, 4: 0.04})
    assert [each.at_s for each in run.solutions] == pytest.approx(range(8), abs=0.002)
    waits_s = [at_s % 1 for at_s, _, _ in run.sent]
    assert waits_s[:3] == pytest.approx([0.045] * 3, abs=0.006) and 0.09 < waits_s[3] < 0.16
    assert waits_s[6:] == pytest.approx([0, 0], abs=0.002)
    assert [(place.source.value, round(place.carried_s)) for _, _, place in run.sent] == [
        *[("rtk", 0)] * 3,
        *[("rtk", 1), ("rtk", 0), ("rtk", 1)],
        *[("single_point", 0)] * 2,
    ]


def test_fixes_that_always_come_too_late_serve_the_next_epoch():
    run = PosedRun().run(dict.fromkeys(range(8), 0.2))
    assert [(p.source.value, round(p.carried_s)) for _, _, p in run.sent[1:]] == [("rtk", 1)] * 7


def test_an_old_pose_is_invalid_in_nmea_and_kept_off_tf():
    run = PosedRun().run({}, late_s=lambda index: 0.9 * (index > 4))
    assert [valid_s > 0 for _, valid_s, _ in run.sent] == run.with_tf == [True] * 5 + [False] * 3


def test_fixes_on_another_clock_are_named_and_not_used():
    run = PosedRun().run(dict.fromkeys(range(8), 0.0), fix_stamp_s=100.5)
    assert {place.source.value for _, _, place in run.sent} == {"single_point"}
    assert "they fit no recent epoch" in run.report().message


def test_a_failing_pose_costs_no_heading(monkeypatch):
    monkeypatch.setattr(Compass, "moment", lambda *_: 1 / 0)
    run = PosedRun().run({})
    assert [place for _, _, place in run.sent] == [None] * 8
    assert "the pose fails: ZeroDivisionError" in run.report().message


def test_no_pose_is_worked_out_unless_it_is_wanted(monkeypatch):
    monkeypatch.setattr(PosedRun, "needs_position", False)
    run = PosedRun().run({})
    assert len(run.sent) == 8 and not run.with_tf
