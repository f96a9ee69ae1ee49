"""The outputs' stamps, against instants that the tests choose."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.formats.inputs import read_observations
from cwls_attitude.gnss.pairing import pair_streams
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.live.clock.stamps import StampClock, Stamped, output_stamp_ns

START = GpsTime(2300, 604_795.0)  # The week ends five seconds in.
CLOCK_S = 100_000.0


def stamp_ns(clock, stamps, choice="measurement"):
    return output_stamp_ns(choice, stamps[0], clock.instant_ns(stamps))


def stamps_s(epochs, choice="measurement", ahead_s=(0, 0)):
    """Epochs are (GNSS time, each antenna's stamp or None), in seconds from START and CLOCK_S."""
    clock = StampClock()
    found_ns = [
        stamp_ns(
            clock,
            [
                Stamped(index, START + (time_s + ahead_s[index]), round((CLOCK_S + stamp_s) * 1e9))
                for index, stamp_s in enumerate(stamps)
                if stamp_s is not None
            ],
            choice,
        )
        for time_s, *stamps in epochs
    ]
    return np.array(found_ns) / 1e9 - CLOCK_S


def errors_s(times_s, clock=lambda t: t, delay=lambda t: 0.0):
    """The first antenna takes 0.4 s longer than the second, and both jitter."""
    rng = random.Random(1)

    def arrival(t):
        return clock(t) + delay(t) + rng.expovariate(100)

    epochs = [(t, arrival(t) + 0.4, arrival(t)) for t in times_s]
    return stamps_s(epochs) - [clock(t) for t in times_s]


def test_real_tags_with_a_slow_first_receiver(data):
    files = [data / "cheap" / "roof-ubx" / f"{name}.ubx.gz" for name in "ab"]
    rng, clock, errors_ns = random.Random(0), StampClock(), []
    for a, b in itertools.islice(pair_streams(list(map(read_observations, files))), 30):
        instant_ns = round((a or b).time.tow_s) * 10**9
        delays_ns = [400_000_000, rng.choice([0, 0, 0, 150_000_000]) + rng.randrange(10_000_000)]
        arrivals = [
            Stamped(index, seen.time, instant_ns + delays_ns[index])
            for index, seen in enumerate((a, b))
            if seen is not None
        ]
        errors_ns.append(stamp_ns(clock, arrivals) - instant_ns)
    assert max(map(abs, errors_ns[5:])) < 30e6


@pytest.mark.parametrize("rate_hz", [0.1, 1, 10])
@pytest.mark.parametrize("drift", [0, 100e-6, -500e-6, 500e-6])
def test_drift_is_followed(rate_hz, drift):
    errors = errors_s(np.arange(600) / rate_hz, clock=lambda t: t * (1 + drift))
    assert abs(errors[5:]).max() < 0.03


@pytest.mark.parametrize("rate_hz", [1, 10])
@pytest.mark.parametrize("step_s", [-3600, -2, -0.1, 0.1, 0.5, 2, 3600])
def test_a_step_of_the_clock_is_followed(rate_hz, step_s):
    times_s = np.arange(30 * rate_hz) / rate_hz
    errors = errors_s(times_s, clock=lambda t: t + step_s * (t >= 10))
    settling_s = 0 if step_s < 0 else max(2 / rate_hz, 0.5)
    assert abs(errors[times_s >= 10 + settling_s]).max() < 0.03 + 0.02 * (step_s < 0)


@pytest.mark.parametrize("rate_hz", [1, 10, 50])
@pytest.mark.parametrize("stall_s", [1, 4, 20])
def test_epochs_that_a_stall_held_back_keep_their_instants(rate_hz, stall_s):
    times_s = np.arange(30 * rate_hz) / rate_hz
    errors = errors_s(times_s, delay=lambda t: (t >= 6) * max(6 + stall_s - t, 0))
    assert abs(errors[5:]).max() < 0.03


def test_overloaded_lines_do_not_drag_the_stamps_along():
    """Each epoch takes 0.13 s at 10 Hz, and the receivers drop what would wait over 0.7 s."""
    free_s, delays_s = 0.0, {}
    for time_s in np.arange(600) / 10:
        if free_s - time_s < 0.7:
            delays_s[time_s] = max(free_s - time_s, 0)
            free_s = max(free_s, time_s) + 0.13
    assert abs(errors_s(list(delays_s), delay=delays_s.get)[5:]).max() < 0.03


@pytest.mark.parametrize("wild_s", [-CLOCK_S, -9000, -1, 1, 1e9])
@pytest.mark.parametrize("antennas", [(0,), (1,), (0, 1)])
@pytest.mark.parametrize("places", [(0,), (8, 11)])
def test_a_wild_stamp_costs_at_most_its_own_epoch(wild_s, antennas, places):
    def stamp(k, antenna):
        if k not in places or antenna not in antennas:
            return k
        return wild_s if wild_s == -CLOCK_S else k + wild_s  # The first is a stamp of zero.

    found = stamps_s([(k, stamp(k, 0), stamp(k, 1)) for k in range(20)])
    kept = [k for k in range(20) if k not in places]
    np.testing.assert_allclose(found[kept], kept, atol=1e-6)


@pytest.mark.parametrize("ahead_s", [(0, 0), (0.004, -0.009), (-0.009, 0.004)])
@pytest.mark.parametrize("by_own_tag", [False, True])
def test_a_stamp_that_is_the_instant_passes_unchanged(ahead_s, by_own_tag):
    times_s = [*range(20), *range(500, 520), *range(5, 30)]  # A seek, and a loop.
    epochs = [(t, *(t + by_own_tag * each_s for each_s in ahead_s)) for t in times_s]
    assert (stamps_s(epochs, ahead_s=ahead_s) == stamps_s(epochs, "input", ahead_s)).all()


@pytest.mark.parametrize("pace", [0, 0.1, 2, 10])
def test_a_clock_that_stands_or_runs_at_another_pace_passes_unchanged(pace):
    epochs = [(k, k * pace, k * pace) for k in range(40)]
    assert (stamps_s(epochs) == stamps_s(epochs, "input")).all()


def test_a_log_played_in_a_loop_follows_the_running_clock():
    found = stamps_s([(k % 10, k + 0.4, k) for k in range(30)])
    np.testing.assert_allclose(found, range(30), atol=1e-6)


def test_the_first_antenna_s_absence_moves_nothing_although_the_tags_differ():
    epochs = [(k, None if 10 <= k < 15 else k + 0.4, k) for k in range(30)]
    np.testing.assert_allclose(stamps_s(epochs, ahead_s=(0.3, 0)), range(30), atol=1e-6)


def test_of_two_clocks_the_first_antenna_s_is_used():
    found = stamps_s([(k, None if 10 <= k < 15 else k, k - 1000) for k in range(30)])
    assert found[:10].tolist() + found[20:].tolist() == [*range(10), *range(20, 30)]


def test_the_other_choices_and_inputs_without_stamps():
    late = [Stamped(0, START, 7_400_000_000), Stamped(1, START, 7_000_000_000)]
    assert stamp_ns(StampClock(), late, "input") == 7_400_000_000
    assert stamp_ns(StampClock(), late, "gnss") == START.to_unix_ns()
    for choice in ("measurement", "input"):
        assert stamp_ns(StampClock(), [Stamped(1, START, 0)], choice) == START.to_unix_ns()


@given(st.lists(st.tuples(st.integers(0, 40), st.floats(-50, 50)), min_size=1, max_size=60))
def test_no_stamp_lies_after_its_arrival(epochs):
    assert (stamps_s(epochs) <= stamps_s(epochs, "input")).all()
