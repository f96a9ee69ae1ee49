"""Pairing under the ways in which messages really arrive."""

import dataclasses
import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.cli.main import main
from cwls_attitude.formats.inputs import read_observations
from cwls_attitude.formats.results import read_results
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.pairing import MAX_QUEUE, Pairer, pair_streams
from cwls_attitude.gnss.signals import SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import GpsTime

START = GpsTime(2300, 604_795.0)  # The week ends five seconds in.


def at(seconds):
    return Observations(START + seconds, *[[]] * 9)


def tags(epochs):
    return [tuple(None if o is None else round(o.time - START, 4) for o in e) for e in epochs]


def feed(pairer, arrivals):
    """Arrivals are (antenna, tag) or (antenna, tag, arrival)."""
    return tags(e for index, tag, *when in arrivals for e in pairer.add(index, at(tag), *when))


def whole(epochs):
    return [epoch for epoch in epochs if None not in epoch]


def in_step(times, antennas=(0, 1)):
    return [(antenna, time) for time in times for antenna in antennas]


def live(arrivals):
    return [(antenna, time, time) for antenna, time in arrivals]


def test_an_epoch_is_given_as_soon_as_it_is_whole():
    pairer = Pairer(2)
    for second in range(10):
        assert feed(pairer, [(0, second + 0.001)]) == []
        assert feed(pairer, [(1, second - 0.003)]) == [
            (round(second + 0.001, 4), round(second - 0.003, 4))
        ]


@pytest.mark.parametrize(
    ("period", "offset", "expected"),
    [
        (1, 0.049, 0.049),
        (0.1, -0.024, -0.024),
        (0.1, 0.052, -0.048),
        (0.05, 0.026, -0.024),
        (0.02, 0.013, -0.007),
        (0.01, 0.004, 0.004),
        (0.01, 0.007, -0.003),
    ],
)
def test_the_nearest_tags_pair(period, offset, expected):
    streams = [[at(k * period + shift) for k in range(50)] for shift in (0, offset)]
    pairs = whole(tags(pair_streams(streams)))
    assert len(pairs) >= 49
    assert all(b - a == pytest.approx(expected) for a, b in pairs)


@given(
    st.integers(2, 4),
    st.sampled_from([0.01, 0.1, 1.0, 30.0]),
    st.floats(0, 0.3),
    st.integers(0, 999),
)
def test_any_interleaving_gives_the_epochs_of_the_files(antennas, period, loss, seed):
    rng = random.Random(seed)
    kept = [[k for k in range(30) if k < 5 or rng.random() > loss] for _ in range(antennas)]
    streams = [[round(k * period + 0.001 * i, 4) for k in own] for i, own in enumerate(kept)]
    expected = [
        tuple(round(k * period + 0.001 * i, 4) if k in own else None for i, own in enumerate(kept))
        for k in sorted(set().union(*kept))
    ]
    assert tags(pair_streams([map(at, stream) for stream in streams])) == expected

    order = [index for index, stream in enumerate(streams) for _ in stream]
    rng.shuffle(order)
    pending = [iter(stream) for stream in streams]
    pairer = Pairer(antennas)
    given_live = feed(pairer, [(i, next(pending[i]), 0.001 * n) for n, i in enumerate(order)])
    assert given_live + tags(pairer.flush()) == expected


@given(st.integers(2, 4), st.sampled_from([0.01, 0.1, 1.0]), st.integers(0, 999))
def test_lost_frames_delay_no_complete_epoch(antennas, period, seed):
    """An antenna that has lost several in a row passes for silent or slow, and may be left out."""
    rng, pairer, partial = random.Random(seed), Pairer(antennas), 0
    for k in range(40):
        time = round(k * period, 4)
        heard = [each for each in rng.sample(range(antennas), antennas) if rng.random() > 0.25]
        epochs = feed(pairer, live(in_step([time], heard)))
        if len(heard) == antennas:
            assert time in epochs[-1]
            partial += epochs[-1] != (time,) * antennas
    assert partial <= 3


@pytest.mark.parametrize("third_every", [10, 1000])
@pytest.mark.parametrize("losers", [(0,), (1,), (0, 1)])
def test_a_lost_frame_delays_no_pair_beside_a_slow_or_silent_antenna(third_every, losers):
    pairer = Pairer(3)
    for k in range(70):
        heard = {0, 1, 2} if k % third_every == 0 else {0, 1} - set(losers if k == 63 else ())
        epochs = feed(pairer, live(in_step([k / 10], sorted(heard))))
        assert k < 64 or epochs[-1:] == [(k / 10, k / 10, None)]


def test_an_epoch_that_a_complete_one_overtook_is_late():
    pairer = Pairer(2)
    assert feed(pairer, in_step([0, 1, 2, 4, 3, 5])) == [(k, k) for k in (0, 1, 2, 4, 5)]
    assert [counts.late for counts in pairer.counts] == [1, 1]


@pytest.mark.parametrize(
    ("second", "patient"), [(range(9), False), ([0, 1, 2, 4, 3, 5, 6, 7, 8], True)]
)
def test_reordered_and_repeated_messages_lose_nothing(second, patient):
    first = [0, 1, 2, 4, 3, 5, 7, 6, 8]
    pairer = Pairer(2, patient)
    arrivals = [m for a, b in zip(first, second, strict=True) for m in ((0, a), (1, b), (0, a))]
    assert feed(pairer, arrivals) == [(k, k) for k in range(9)]
    assert [(c.received, c.paired, c.duplicate) for c in pairer.counts] == [(18, 9, 9), (9, 9, 0)]


def test_a_message_after_its_epoch_is_counted_late():
    pairer = Pairer(2)
    arrivals = [message for message in in_step(range(9)) if message != (1, 2)] + [(1, 2)]
    assert feed(pairer, arrivals) == [(k, None if k == 2 else k) for k in range(9)]
    assert (pairer.counts[0].unpaired, pairer.counts[1].late) == (1, 1)


def test_one_stream_may_run_far_ahead():
    arrivals = [(antenna, k, antenna + k / 1000) for antenna in (0, 1) for k in range(600)]
    assert feed(Pairer(2), arrivals) == [(k, k) for k in range(600)]


def test_a_pause_of_all_streams_is_no_silence():
    arrivals = [(0, 0, 0.0), (1, 0, 0.0), (0, 1, 0.1), (0, 2, 500.0), (1, 1, 500.0), (1, 2, 500.0)]
    assert feed(Pairer(2), arrivals) == [(0, 0), (1, 1), (2, 2)]


@pytest.mark.parametrize("period", [1.0, 5.0])
def test_a_slow_antenna_pairs_at_its_rate_and_delays_nobody(period):
    pairer, prompt, full = Pairer(3), [], []
    for k in range(400):
        antennas = (0, 1, 2) if k % (10 * period) == 0 else (0, 1)
        epochs = feed(pairer, live(in_step([k / 10], antennas)))
        prompt.append([epoch[0] for epoch in epochs] == [k / 10])
        full += [epoch[0] for epoch in whole(epochs)]
    assert all(prompt[200:])
    assert [time for time in full if time >= 20] == list(range(20, 40, int(period)))


def test_a_slow_partner_always_pairs():
    arrivals = sorted(
        in_step(range(100), [0]) + in_step(range(0, 100, 10), [1]), key=lambda m: m[1]
    )
    assert whole(feed(Pairer(2), live(arrivals))) == [(k, k) for k in range(0, 100, 10)]


def test_the_others_carry_on_without_a_silent_antenna_until_it_returns():
    pairer = Pairer(3)
    feed(pairer, live(in_step(range(5), (0, 1, 2))))
    assert feed(pairer, live(in_step(range(5, 10)))) == [(k, k, None) for k in range(5, 10)]
    assert feed(pairer, live(in_step([10]))) == [(10, 10, None)]
    assert [counts.silent for counts in pairer.counts] == [False, False, True]
    assert feed(pairer, live(in_step([11, 12], (0, 1, 2))))[-1] == (12, 12, 12)
    assert not pairer.counts[2].silent


def test_an_antenna_on_another_day_does_not_hold_up_the_others():
    pairer = Pairer(3)
    for k in range(100):
        epochs = feed(pairer, [(2, k - 86_400, k), (0, k, k), (1, k, k)])
    assert epochs == [(99, 99, None)]
    assert pairer.counts[2].offset_s == pytest.approx(-86_400, abs=100)


@pytest.mark.parametrize("options", [{}, {"patient": True}])
def test_queues_are_bounded(options):
    assert len(feed(Pairer(2, **options), in_step(range(MAX_QUEUE + 100), [0]))) > 100


@pytest.mark.parametrize("lead", [0, 7])
def test_a_looping_bag_pairs_every_lap(lead):
    laps = list(range(20)) * 3
    steps = itertools.zip_longest(laps, [None] * lead + laps)
    arrivals = [(i, tag) for step in steps for i, tag in enumerate(step) if tag is not None]
    pairer = Pairer(2)
    assert feed(pairer, arrivals) == [(k, k) for k in laps]
    assert [(c.paired, c.duplicate, c.late) for c in pairer.counts] == [(60, 0, 0)] * 2
    assert tags(pair_streams([map(at, laps), map(at, laps)])) == [(k, k) for k in laps]


@pytest.mark.parametrize("wild", [1e7, -1e7, 500.0])
@pytest.mark.parametrize("place", [0, 1, 10])
@pytest.mark.parametrize("antennas", [(0,), (1,), (0, 1)])
def test_a_wild_tag_costs_at_most_its_own_epoch(wild, place, antennas):
    streams = [[wild if k == place and i in antennas else k for k in range(60)] for i in (0, 1)]
    arrivals = [(i, streams[i][k], k / 40) for k in range(60) for i in (0, 1)]
    expected = [(k, k) for k in range(60) if k != place]
    for epochs in feed(Pairer(2), arrivals), tags(pair_streams([map(at, s) for s in streams])):
        assert [epoch for epoch in whole(epochs) if epoch[0] != wild] == expected


def test_a_stretch_repeated_in_one_file_is_dropped():
    repeated = [*range(100), *range(20, 150)]
    epochs = tags(pair_streams([map(at, repeated), map(at, range(150))]))
    assert epochs == [(k, k) for k in range(150)]


def test_tags_that_never_pair_show_their_offset():
    pairer = Pairer(2)
    epochs = feed(pairer, [(i, k + 0.2 * i) for k in range(10) for i in (0, 1)])
    assert epochs and not whole(epochs)
    assert [counts.offset_s for counts in pairer.counts] == pytest.approx([-0.2, 0.2], abs=1e-5)
    feed(pairer, in_step(range(10, 20)))
    assert [counts.offset_s for counts in pairer.counts] == [None, None]


def sampled(instant_s, clock_s, prns=range(1, 7)):
    """What a receiver whose clock is `clock_s` ahead measures. `cn0_dbhz` carries the instant."""
    prn = np.array(prns)
    code_m = 2e7 + 5e5 * prn + 200 * (prn - 4) * instant_s + SPEED_OF_LIGHT_M_S * clock_s
    ones = np.ones(len(prn))
    columns = 71 * ones, prn, ones, 67 * ones, code_m, ones, ones, instant_s * ones, 0 * ones
    return Observations(START + instant_s + clock_s, *columns)


def instants(epochs):
    return [tuple(None if o is None else round(o.cn0_dbhz[0], 4) for o in e) for e in epochs]


def from_files_and_live(streams):
    """The epochs' instants, which must be the same both ways."""
    arrivals = [(o.cn0_dbhz[0], index, o) for index, stream in enumerate(streams) for o in stream]
    pairer = Pairer(len(streams))
    epochs = [e for when, i, o in sorted(arrivals) for e in pairer.add(i, o, when)]
    assert instants(epochs + pairer.flush()) == instants(pair_streams(streams))
    return instants(pair_streams(streams))


@pytest.mark.parametrize("rate_hz", [1, 10, 20, 50, 100])
@pytest.mark.parametrize("clocks_s", [(-0.009, 0.004), (0.007, -0.017, 0), (-0.01, 0.01), (0, 0.3)])
def test_epochs_of_one_instant_pair_whatever_the_clocks(rate_hz, clocks_s):
    def instant(k, antenna):  # Each antenna loses some epochs.
        return None if k % 9 == 4 + antenna else round(k / rate_hz, 4)

    expected = [tuple(instant(k, antenna) for antenna in range(len(clocks_s))) for k in range(40)]
    streams = [
        [sampled(when, clock_s) for when in own if when is not None]
        for own, clock_s in zip(zip(*expected, strict=True), clocks_s, strict=True)
    ]
    assert from_files_and_live(streams) == expected


def test_an_epoch_is_given_at_once_although_the_clocks_differ():
    pairer = Pairer(2)
    for k in range(20):
        assert pairer.add(0, sampled(k / 100, 0.007)) == []
        assert instants(pairer.add(1, sampled(k / 100, -0.017))) == [(k / 100, k / 100)]


@pytest.mark.parametrize("rate_hz", [1, 10, 20, 50, 100])
@pytest.mark.parametrize("step_s", [0.001, -0.001, -0.003, 0.02])
@pytest.mark.parametrize("antenna", [0, 1])
def test_clocks_may_jump(rate_hz, step_s, antenna):
    clocks_s = np.tile([-0.009, 0.004], (60, 1))
    clocks_s[:, antenna] += step_s * (np.arange(60) // 7)
    streams = [[sampled(k / rate_hz, clocks_s[k, i]) for k in range(60)] for i in (0, 1)]
    assert from_files_and_live(streams) == [(k / rate_hz, k / rate_hz) for k in range(60)]


@pytest.mark.parametrize("rate_hz", [10, 20, 50, 100])
def test_a_receiver_that_samples_by_its_jumping_clock_keeps_the_nearest_partner(rate_hz):
    clocks_s = [0.0002 + 0.001 * (k // 4) for k in range(100)]
    jumping = [sampled(k / rate_hz - clock_s, clock_s) for k, clock_s in enumerate(clocks_s)]
    steady = [sampled(k / rate_hz, 0) for k in range(100)]
    pairs = whole(from_files_and_live([steady, jumping]))
    assert len(pairs) >= 95
    assert max(abs(b - a) for a, b in pairs) <= 0.5 / rate_hz + 0.0005


def test_equal_tags_of_different_instants_do_not_pair():
    pairer = Pairer(2)
    streams = [[sampled(k - clock_s, clock_s) for k in range(10)] for clock_s in (0, 0.06)]
    assert not whole(instants(pairer.pair(streams)))
    assert [counts.offset_s for counts in pairer.counts] == pytest.approx([0.06, -0.06], abs=1e-5)


def test_a_slow_antenna_takes_no_epoch_from_its_nearer_partner():
    slow = [sampled(k / 10 - 0.001, 0.004) for k in range(4)]
    lossy = [sampled(k / 100, -0.017) for k in range(40) if k != 20]
    epochs = instants(pair_streams([slow, lossy, [sampled(k / 100, 0) for k in range(40)]]))
    assert epochs[20:22] == [(0.199, None, 0.2), (None, 0.21, 0.21)]


def test_a_slow_antenna_with_another_clock_is_waited_for_at_its_instants():
    pairer, epochs = Pairer(3), []
    for k in range(200):
        for antenna, clock_s in enumerate((0, 0.007, -0.1)[: 2 if k % 10 else 3]):
            epochs += pairer.add(antenna, sampled(k / 10, clock_s), k / 10)
    assert whole(instants(epochs)) == [(k, k, k) for k in range(20)]


@pytest.mark.parametrize(
    "errors_m",
    [[3e6, 0, 0, 0, 0, 0], [np.nan, np.inf, 0, -6e6, 0, 0], [np.nan] * 6, np.arange(1, 7) * 3e6],
)
def test_faulty_pseudoranges_move_no_epoch(errors_m):
    streams = [[sampled(k / 100, clock_s) for k in range(30)] for clock_s in (-0.009, 0.004)]
    streams[1][10:20] = [
        dataclasses.replace(o, pseudorange_m=o.pseudorange_m + errors_m) for o in streams[1][10:20]
    ]
    assert from_files_and_live(streams) == [(k / 100, k / 100) for k in range(30)]


def test_without_common_satellites_the_last_clocks_serve():
    first = [sampled(k / 100, -0.009, (1, 2, 3)) for k in range(30)]
    second = [sampled(k / 100, 0.004, (4, 5) if k else (4, 3, 2)) for k in range(30)]
    assert from_files_and_live([first, second]) == [(k / 100, k / 100) for k in range(30)]


def test_ublox_logs_whose_clocks_lie_13_ms_apart_are_fixed(cases, tmp_path):
    logs = [str(cases / name) for name in ("01-a-minus9ms.ubx", "01-b-plus4ms.ubx")]
    assert main(["solve", *logs, "--baseline", "0.989", "-o", str(tmp_path / "out.csv")]) == 0
    assert read_results(tmp_path / "out.csv").status == ("fixed",) * 4


def test_a_real_pair_loses_only_the_seconds_that_one_file_lacks(data):
    files = [data / "cheap" / "roof" / f"{name}.obs.gz" for name in "ab"]
    streams = [list(itertools.islice(read_observations(file), 300)) for file in files]
    first, second = ({round(o.time.tow_s) for o in stream} for stream in streams)
    epochs = list(pair_streams(streams))
    assert len(epochs) == len(first | second)
    assert [round(a.time.tow_s) for a, _ in whole(epochs)] == sorted(first & second)
