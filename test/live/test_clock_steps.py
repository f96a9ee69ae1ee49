"""The system clock is set during a slalom of 30 degrees a second: live, and within a bag."""

from dataclasses import replace

import numpy as np
import pytest
from support.timed import SYSTEM_NS, Message, TimedRun, ns

from cwls_attitude.cli.main import main
from cwls_attitude.compass.compass import Compass
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.formats.results import read_results
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.live.clock.stamps import StampClock, Stamped
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.settings.config import Config
from cwls_attitude.sim import Imu, Motion, Scenario, Simulator

STEP_AT_S, END_S = 8.03, 12


def yaw_deg(time_s):
    return 30 * np.sin(time_s - STEP_AT_S)


def slalom(time_s):
    return Motion((0.0, 0.0, yaw_deg(time_s)))(0.0)


SCENARIO = Scenario(duration_s=END_S, rate_hz=5, systems="GE", motion=slalom)
START, UTC_NS = SCENARIO.start, SCENARIO.start.to_unix_ns()


@pytest.fixture(scope="module")
def drive():
    return drive_of(SCENARIO)


def drive_of(scenario):
    """The orbits, and the samples and epochs with their instants."""
    simulator = Simulator([[0, 0, 0], [1, 0, 0]], scenario)
    items = [
        ((each.time_ns - UTC_NS) / 1e9, each)
        if isinstance(each, ImuSample)
        else (each.time - START, each.observations)
        for each in simulator.measurements(Imu(rate_hz=50))
    ]
    return simulator.ephemerides, items


def run_live(drive, step_s, is_played=False, **options):
    orbits, items = drive
    compass = Compass(Settings.for_baseline(1), FusionSettings(), Orbits(orbits))
    messages = [Message(at_s, each) for at_s, each in items if isinstance(each, ImuSample)]
    for at_s, each in (item for item in items if not isinstance(item[1], ImuSample)):
        messages += [Message(at_s + 0.004, seen, antenna) for antenna, seen in enumerate(each)]
    run = TimedRun(compass, steps=[(STEP_AT_S, step_s)], **options)
    run.pipeline.clock.is_played = is_played
    return run.play(messages)


def errors_and_sigmas_deg(outs):
    attitudes = [each.result.attitude for each in outs]
    found_deg = np.degrees([each.roll_pitch_yaw_rad[2] for each in attitudes])
    sigmas_deg = np.degrees([each.roll_pitch_yaw_sigma_rad[2] for each in attitudes])
    return abs(found_deg - yaw_deg(np.array([each.at_s for each in outs]))), sigmas_deg


@pytest.mark.parametrize("step_s", [0.03, 0.2, 1, 1e9, -0.2, -3600])
def test_live_a_step_changes_the_stamps_and_nothing_else(drive, step_s):
    run = run_live(drive, step_s)
    after = [each for each in run.fused if each.at_s > STEP_AT_S]
    errors_deg, sigmas_deg = errors_and_sigmas_deg(after)
    assert len(after) == 198 and errors_deg.max() < 0.5 and (errors_deg < 5 * sigmas_deg).all()
    assert all(each.stamp_ns == run.reading_ns(each.at_s) for each in run.fused)
    assert max(abs(s.stamp_ns - run.reading_ns(s.at_s)) for s in run.solutions) < 1e6
    assert run.valid[-1].at_s > END_S - 0.1 and not run.gate.problems()


@pytest.mark.parametrize("step_s", [0.2, 1, -1])
def test_a_step_in_a_bag_that_is_played_is_over_at_the_next_epoch(drive, step_s):
    run = run_live(drive, step_s, is_played=True)
    after = [each for each in run.fused if each.at_s > STEP_AT_S + 0.2]
    errors_deg, sigmas_deg = errors_and_sigmas_deg(after)
    assert len(after) == 188 and (errors_deg < np.maximum(5 * sigmas_deg, 1)).all()


@pytest.mark.parametrize("step_s", [0.1, 0.2, 1, -0.2])
def test_until_that_epoch_the_sigmas_cover_the_step_or_there_is_no_attitude(drive, step_s):
    run = run_live(drive, step_s, is_played=True)
    given = [each for each in run.fused if each.at_s > STEP_AT_S and each.result.attitude]
    errors_deg, sigmas_deg = errors_and_sigmas_deg(given)
    assert len(given) > 180 and (errors_deg < np.maximum(5 * sigmas_deg, 1)).all()


@pytest.mark.parametrize("ahead_s", [0, -0.6])
def test_with_stamp_gnss_a_step_away_from_utc_is_taken_out_and_one_to_it_is_not(ahead_s):
    """A clock that was 0.6 s off has put the IMU out of use, and it must prove itself first."""
    drive = drive_of(replace(SCENARIO, duration_s=20))
    run = run_live(drive, 0.6, stamp="gnss", system_ns=UTC_NS + ns(ahead_s))
    errors_deg, _ = errors_and_sigmas_deg([each for each in run.fused if each.at_s > 19])
    assert len(errors_deg) >= 49 and errors_deg.max() < 1


@pytest.mark.parametrize("step_s", [0.5, -0.5, 3600, -3600])
def test_a_stamp_from_before_a_step_is_known_after_it(step_s):
    clock = {"steady": 0, "system": SYSTEM_NS}
    system = SystemClock(lambda: clock["steady"], lambda: clock["system"])
    for steady_s, by_s in ((10.0, 0), (10.1, step_s)):
        clock.update(steady=ns(steady_s), system=SYSTEM_NS + ns(steady_s + by_s))
        system.look()
    readings_ns = [SYSTEM_NS + ns(9.95), SYSTEM_NS + ns(10.08 + step_s)]
    assert list(map(system.to_steady_ns, readings_ns)) == [ns(9.95), ns(10.08)]
    assert list(map(system.steps_ns, readings_ns)) == [0, ns(step_s)]


def recorded_errors_s(clock=lambda t: t, delay=lambda t: 0.0, imu=lambda t: t):
    """The errors of 10 Hz epochs' instants. `imu` gives a 100 Hz sample's arrival, or None."""
    rng, stamps, errors_s = np.random.default_rng(0), StampClock(), []
    times_s = np.arange(0.004, 20, 0.01)
    arrivals = [(imu(t), None) for t in times_s if imu(t) is not None]
    times_s = np.arange(200) / 10
    epochs_s = np.maximum.accumulate([t + delay(t) + rng.uniform(0, 0.01) for t in times_s])
    arrivals += zip(epochs_s, times_s, strict=True)
    for arrival_s, time_s in sorted(arrivals, key=lambda each: each[0]):
        stamp_ns = SYSTEM_NS + ns(clock(arrival_s))
        if time_s is None:
            stamps.add_sample(stamp_ns)
        else:
            instant_ns = stamps.instant_ns([Stamped(0, START + time_s, stamp_ns)])
            errors_s.append((instant_ns - SYSTEM_NS) / 1e9 - time_s - clock(arrival_s) + arrival_s)
    return np.abs(errors_s)


@pytest.mark.parametrize("step_s", [0.05, 0.2, 1, 3600, -0.2, -3600])
@pytest.mark.parametrize("delay_s", [0, 2])
def test_in_a_recording_the_first_epoch_after_a_step_follows_the_samples(step_s, delay_s):
    errors_s = recorded_errors_s(lambda t: t + step_s * (t > 10.05), lambda t: delay_s * (t > 3))
    assert errors_s.max() < 0.012


def test_in_a_recording_a_step_is_followed_although_the_imu_pauses_then():
    errors_s = recorded_errors_s(lambda t: t + (t > 10.05), imu=lambda t: None if 9 < t < 14 else t)
    assert errors_s[106:].max() < 0.012


def stalled(time_s):
    return 12 + time_s / 1e4 if 10 < time_s < 12 else time_s


@pytest.mark.parametrize(
    ("delay", "imu"),
    [
        (lambda t: 2.0 * (t > 10), lambda t: t),
        (lambda t: 0.1 * (t > 10), lambda t: t),
        (lambda t: 0.0, lambda t: None if 10 < t < 10.3 else t),
        (lambda t: stalled(t) - t + 0.002 * (10 < t < 12), stalled),
        (lambda t: 0.03 * (round(10 * t) % 3 == 1), lambda t: None if 10 < t < 10.03 else t),
    ],
    ids=["a delay", "a small delay", "lost samples", "both stall", "lost samples and jitter"],
)
def test_in_a_recording_nothing_else_is_taken_for_a_step(delay, imu):
    assert recorded_errors_s(delay=delay, imu=imu)[3:].max() < 0.012


@pytest.mark.parametrize("step_s", [0.2, 1, 3600])
def test_solve_keeps_a_bag_s_samples_on_gps_time_and_takes_its_step_out(drive, step_s, tmp_path):
    pytest.importorskip("rosbags")
    from cwls_attitude.formats.bags.recorders import InputRecorder
    from cwls_attitude.formats.bags.writer import create_bag

    orbits, items = drive
    with create_bag(tmp_path / "drive.mcap") as bag:
        recorder = InputRecorder(bag, Config.for_settings(Settings.for_baseline(1)))
        for ephemeris in orbits:
            recorder.add_ephemeris(ephemeris)
        for at_s, each in items:
            stamp_ns = UTC_NS + ns(at_s + step_s * (at_s > STEP_AT_S))
            if isinstance(each, ImuSample):
                recorder.add_sample(each._replace(time_ns=stamp_ns))
            else:
                recorder.add_epoch(each, [stamp_ns + ns(0.004)] * 2)
        recorder.finish()
    outputs = ["--fused", str(tmp_path / "fused.csv"), "-o", str(tmp_path / "epochs.csv")]
    assert main(["solve", str(tmp_path / "drive.mcap"), "--baseline", "1", *outputs]) == 0
    results = read_results(tmp_path / "fused.csv")
    times_s = results["gps_tow_s"] - START.tow_s
    assert times_s == pytest.approx(np.arange(50 * END_S) / 50, abs=0.001)
    errors_deg = abs(results["yaw_deg"] - yaw_deg(times_s))
    assert results.fixed[1:].all() and errors_deg[times_s > STEP_AT_S].max() < 0.5
    assert (errors_deg < 5 * results["yaw_sigma_deg"])[1:].all()
