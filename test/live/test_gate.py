"""No old heading passes as fresh, and no replay loses anything. The clocks are the tests' own."""

import itertools
import random

import numpy as np
import pytest
from support.timed import SYSTEM_NS, Message, TimedRun, ns

from cwls_attitude.devices.level import Level
from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.fusion.fused import Fused, FusedStatus
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.observations import LOCK_LOST, Observations
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.live.clock.soonest import Soonest

START = GpsTime(2300, 604_795.0)
LEVEL = Attitude(np.eye(3), 1e-6 * np.eye(3))
RECORDED_NS = 1000 * 10**9  # A recording's clock.


class Echo:
    """A compass that takes `epoch_s` and `sample_s`. A fused result tells its sample's instant."""

    def __init__(self, epoch_s=0.002, sample_s=0.0):
        self.run, self.epoch_s, self.sample_s, self.given = None, epoch_s, sample_s, []

    def process(self, epoch, instant_ns):
        self.run.now_s += self.epoch_s
        self.given.append(epoch)
        first, *others = [seen for seen in epoch if seen is not None]
        if others:
            return Solution(first.time, Status.FIXED, attitude=LEVEL)
        return Solution(first.time, Status.UNPAIRED)

    def take(self, sample):
        self.run.now_s += self.sample_s
        self.given.append(sample)

    def add(self, sample):
        self.take(sample)
        return Fused(sample.time_ns, FusedStatus.FUSED, str(sample.rate_rad_s), LEVEL)


def started(compass=None, **options):
    compass = compass or Echo()
    compass.run = TimedRun(compass, **options)
    return compass.run


def seen_at(time_s, flags=0):
    return Observations(START + time_s, [71], [1], [1], [67], [2e7], [1.0], [0.0], [45.0], [flags])


def epochs(end_s, arrival=lambda t: t, rate_hz=10, antennas=(0, 1), stamp_ns=lambda t: None):
    """Each comes 30 ms after `arrival`, and up to 10 ms later still."""
    times_s = np.arange(round(end_s * rate_hz)) / rate_hz
    jitters_s = np.random.default_rng(0).uniform(0.03, 0.04, len(times_s))
    arrivals_s = np.maximum.accumulate([arrival(t) for t in times_s] + jitters_s)
    return [
        Message(arrival_s, seen_at(t), antenna, stamp_ns(t))
        for t, arrival_s in zip(times_s.tolist(), arrivals_s.tolist(), strict=True)
        for antenna in antennas
    ]


def samples(end_s, arrival=lambda t: t, rate_hz=100, stamp_ns=lambda t: SYSTEM_NS + ns(t)):
    times_s = (np.arange(round(end_s * rate_hz)) / rate_hz).tolist()
    return [Message(arrival(t), ImuSample(0, t, None), 0, stamp_ns(t)) for t in times_s]


def instants_s(outs):
    return np.array(
        [r.time - START if isinstance(r, Solution) else float(r.reason) for _, r, _ in outs]
    )


def ages_s(outs):
    return np.array([each.at_s for each in outs]) - instants_s(outs)


def assert_none_is_old(run):
    assert ages_s(run.valid).max() < 1 and ages_s(run.tf).max() < 1


def test_a_prompt_rig_is_valid_throughout_and_says_nothing():
    run = started().play(epochs(30))
    report = run.report()
    assert len(run.valid) == len(run.tf) == 300 and (report.level, report.message) == (0, "fixed")
    assert (report.values["source"], report.values["epochs_skipped"]) == ("live", 0)


@pytest.mark.parametrize("epoch_s", [0.11, 0.2, 0.41])
def test_an_overloaded_node_skips_to_the_newest_epoch_counts_and_warns(epoch_s):
    run = started(Echo(epoch_s)).play(epochs(120))
    assert_none_is_old(run)
    assert np.diff([each.at_s for each in run.valid]).max() < 1 and run.valid[-1].at_s > 119
    report, skipped = run.report(), 1200 - len(run.solutions)
    assert report.level is Level.WARN and f"{skipped} epochs were skipped" in report.message
    assert report.values["epochs_skipped"] == skipped > 50


def test_a_lock_that_was_lost_in_a_skipped_epoch_reaches_the_compass():
    messages, compass = epochs(5), Echo(1.0)
    messages[9] = messages[9]._replace(content=seen_at(0.4, LOCK_LOST))
    started(compass).play(messages)
    flagged = [(seen.time - START, seen is e[1]) for e in compass.given for seen in e if seen.flags]
    assert len(flagged) == 1 and flagged[0][0] > 0.45 and flagged[0][1]


def test_what_waits_at_the_end_is_counted():
    run = started(Echo(1.0)).play(epochs(3), stop_s=1.5)
    run.pipeline.abandon()
    assert len(run.solutions) + run.gate.skipped["epochs"] == run.pipeline.pairer.counts[0].received


DELAYS = {
    "70 % of the data": lambda t: max(t, 5 + (t - 5) / 0.7),
    "70 % from the start": lambda t: t / 0.7,
    "99 % of the data": lambda t: t / 0.99,
    "2 s more": lambda t: t + 2 * (t >= 5),
    "100 s more": lambda t: t + 100 * (t >= 5),
}


@pytest.mark.parametrize("rate_hz", [1, 5])
@pytest.mark.parametrize("arrival", DELAYS.values(), ids=DELAYS)
def test_a_delay_is_never_taken_for_a_step(arrival, rate_hz):
    run = started().play(epochs(150, arrival, rate_hz))
    assert_none_is_old(run)
    stamps_s = np.array([each.stamp_ns - SYSTEM_NS for each in run.solutions]) / 1e9
    assert len(stamps_s) == 150 * rate_hz and abs(stamps_s - instants_s(run.solutions)).max() < 0.07
    report = run.report()
    assert report.level is Level.WARN and "s old, too old for NMEA and TF" in report.message
    assert float(report.values["age_s"]) == pytest.approx(ages_s(run.solutions)[-1], abs=0.07)


@pytest.mark.parametrize("drift", [-1e-4, 0, 1e-4])
def test_a_delay_of_a_day_is_neither_forgotten_nor_remembered_afterwards(drift):
    soonest, rng, delays_s = Soonest(2e-4), random.Random(0), {}
    soonest.set(0, 0)
    for time_s in range(2, 90_000, 2):
        arrival_s = time_s * (1 + drift) + 2 * (100 < time_s < 86_500) + rng.uniform(0, 0.001)
        soonest.add(ns(time_s), ns(arrival_s))
        delays_s[time_s] = soonest.delay_ns(ns(time_s), ns(arrival_s)) / 1e9
    assert (delays_s[86_000], delays_s[89_000]) == pytest.approx((2, 0), abs=0.05)


def test_after_a_stall_the_headings_are_valid_again_at_once():
    run = started().play(epochs(40, lambda t: max(t, 30) if t > 10 else t))
    assert_none_is_old(run)
    assert min(each.at_s for each in run.valid if each.at_s > 11) < 30.5
    assert run.report().level is Level.OK


def test_a_backlog_that_is_read_at_once_at_the_start_is_not_sent():
    run = started().play(m._replace(arrival_s=max(m.arrival_s, 10)) for m in epochs(20))
    assert ages_s(run.valid).max() < 1 and len(run.valid) > 100


@pytest.mark.parametrize("cause", ["one antenna", "the driver", "stamp: gnss"])
def test_a_delay_from_the_start_is_seen_where_anything_shows_it(cause):
    def late(t):
        return t + 1.5

    if cause == "one antenna":
        run = started().play(epochs(9, antennas=[0]) + epochs(9, late, antennas=[1]))
    elif cause == "the driver":
        run = started().play(epochs(9, late, stamp_ns=lambda t: SYSTEM_NS + ns(t)))
    else:
        run = started(stamp="gnss", system_ns=START.to_unix_ns()).play(epochs(9, late))
    assert len(run.solutions) == 90 and not run.valid and not run.tf
    assert "epochs are 1.5 s old" in run.report().message


@pytest.mark.parametrize("ahead_s", [-3600, -2, 2, 3600])
@pytest.mark.parametrize("step_s", [0, -1, 0.2, 3600])
def test_another_computer_s_clock_is_followed_even_if_it_is_set(ahead_s, step_s):
    def reading_ns(time_s):
        return SYSTEM_NS + ns(time_s + ahead_s + step_s * (time_s > 5))

    messages = [
        each._replace(stamp_ns=reading_ns(each.arrival_s), sent_ns=reading_ns(each.arrival_s))
        for each in epochs(10)
    ]
    run = started().play(messages)
    assert len(run.valid) >= (93 if step_s < 0 else 100) and not run.gate.skipped.total()
    errors_ns = [out.stamp_ns - reading_ns(out.result.time - START + 0.03) for out in run.solutions]
    assert max(map(abs, errors_ns)) < 0.02e9


def test_stamps_that_are_gnss_time_hide_no_delay():
    utc_ns = START.to_unix_ns()
    run = started().play(epochs(20, DELAYS["2 s more"], stamp_ns=lambda t: utc_ns + ns(t)))
    assert len(run.valid) == 50 and run.report().values["source"] == "unknown"


def test_nmea_and_tf_carry_the_samples_while_those_are_fresh_and_else_the_epochs():
    def arrival(t):
        return t + 2 * (t >= 4)

    imu = [each for each in samples(8, arrival) if each.arrival_s >= 2]
    run = started().play(epochs(10) + imu)
    assert_none_is_old(run)
    for outs in (run.valid, run.tf):
        kinds = [kind for kind, _ in itertools.groupby(type(each.result) for each in outs)]
        assert kinds == [Solution, Fused, Solution]
    assert (np.diff([each.stamp_ns for each in run.tf]) > 0).all()
    assert sum(isinstance(each.result, Fused) for each in run.tf) == pytest.approx(100, abs=1)
    assert "IMU samples are 2.0 s old" in run.report().message and len(run.fused) == 600


def test_a_step_between_two_queued_samples_is_no_backlog():
    imu = samples(
        4, lambda t: np.ceil(10 * t) / 10, stamp_ns=lambda t: SYSTEM_NS + ns(t + (t > 2.07))
    )
    run = started(steps=[(2.07, 1)]).play(epochs(4) + imu)
    assert len(run.fused) == 400 and run.report().level is Level.OK


def test_samples_that_overload_the_node_leave_it_fresh_headings():
    run = started(Echo(sample_s=0.02)).play(epochs(60) + samples(60))
    assert_none_is_old(run)
    assert np.diff([each.at_s for each in run.valid]).max() < 1 and run.valid[-1].at_s > 59
    assert "samples were skipped" in run.report().message


@pytest.mark.parametrize(("imu_hz", "rate_hz"), [(200, 50), (125, 50), (50, 50), (100, 2)])
def test_fused_rate_hz_thins_the_topic_but_not_the_filter_s_samples(imu_hz, rate_hz):
    rng, compass = random.Random(0), Echo()
    imu = samples(10, rate_hz=imu_hz, stamp_ns=lambda t: SYSTEM_NS + ns(t + rng.uniform(0, 0.002)))
    run = started(compass, fused_rate_hz=rate_hz).play(epochs(10) + imu)
    assert len(run.fused) == pytest.approx(10 * rate_hz, abs=1) and len(run.valid) >= 99
    assert sum(isinstance(each, ImuSample) for each in compass.given) == 10 * imu_hz
    assert ages_s(run.fused).max() < 0.005


@pytest.mark.parametrize(
    ("speed", "is_played"), [(0.3, True), (1, True), (1000, True), (3, False), (1000, False)]
)
def test_a_replay_reaches_a_slow_compass_whole_and_in_the_order_of_the_recording(speed, is_played):
    """The second antenna is silent for 12 s, which a fast replay passes before it is missed."""

    def recorded_ns(t):
        return RECORDED_NS + ns(t)

    recording = epochs(30, stamp_ns=recorded_ns) + samples(30, stamp_ns=recorded_ns)
    recording = [each for each in recording if not (each.antenna and 8 < each.arrival_s < 20)]
    compass = Echo(0.2)
    run = started(compass)
    run.pipeline.clock.is_played = is_played
    run.play([each._replace(arrival_s=each.arrival_s / speed) for each in recording])
    order_s = [
        each.rate_rad_s if isinstance(each, ImuSample) else each[0].time - START + 0.035
        for each in compass.given
    ]
    assert len(order_s) == 3300 and order_s == sorted(order_s)
    assert len(run.fused) == 3000 and len(run.tf) >= 1500 and not run.gate.skipped.total()
    assert sum(each.result.fixed for each in run.solutions) == 180


def test_a_slow_player_s_headings_are_valid():
    run = started()
    run.pipeline.clock.is_played = True
    run.play(epochs(10, lambda t: 3 * t, stamp_ns=lambda t: RECORDED_NS + ns(t)))
    assert len(run.valid) == 100 and run.report().level is Level.OK


def test_a_log_that_is_poured_into_a_port_loses_nothing():
    run = started(Echo(0.05)).play(epochs(60, lambda t: t / 100))
    assert len(run.solutions) == 600 and run.report().values["source"] == "replay"


@pytest.mark.parametrize("third", [lambda t: t + 1e3 * (t > 5), lambda t: t + 3 * (t > 5)])
@pytest.mark.parametrize("rate_hz", [1, 10])
def test_two_antennas_stay_valid_beside_a_third_that_is_silent_or_late(third, rate_hz):
    late = [each for each in epochs(20, third, rate_hz, [2]) if each.arrival_s < 20]
    run = started(antennas=3).play(epochs(20, rate_hz=rate_hz) + late, stop_s=21)
    assert len(run.valid) == 20 * rate_hz


def test_one_antenna_s_epochs_wait_for_a_silent_one_only_once():
    run = started().play(epochs(20, antennas=[0]) + epochs(5, antennas=[1]), stop_s=21)
    waits_s = ages_s(run.solutions)
    assert len(waits_s) == 200 and waits_s.max() < 2.2 and waits_s[70:].max() < 0.7
