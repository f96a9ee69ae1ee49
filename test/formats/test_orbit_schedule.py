"""When ephemerides are repeated, and which of them tells a GLONASS slot's channel."""

import dataclasses

from hypothesis import given
from hypothesis import strategies as st
from support.glonass_orbits import made_up

from cwls_attitude.formats.topics.channels import ChannelKeeper
from cwls_attitude.formats.topics.orbit_schedule import OrbitSchedule
from cwls_attitude.gnss.time import GpsTime

NOW = GpsTime(2320, 100_818.0)
ONE = made_up(NOW, 1)


def schedule_of(ephemerides):
    schedule = OrbitSchedule()
    assert all(map(schedule.note_sent, ephemerides))
    return schedule


def one_round(schedule, now):
    return {each for _ in range(30) for each in schedule.repeats(now, 1.0)}


@given(st.integers(1, 200), st.sampled_from([0.05, 0.13, 0.5, 1.0]), st.integers(0, 99))
def test_any_30_s_hold_every_satellite_and_no_call_fills_a_queue_of_ten(count, step_s, missed):
    ephemerides = [dataclasses.replace(ONE, prn=prn) for prn in range(count)]
    schedule = schedule_of(ephemerides)
    calls = [schedule.repeats(NOW, step_s) for _ in range(missed + int(30 / step_s))]
    assert {each.prn for call in calls[missed:] for each in call} == set(range(count))
    assert max(map(len, [*calls, schedule.repeats(NOW, 3600.0)])) < 10


def test_the_nearest_is_repeated_while_it_is_of_use_and_without_a_time_the_latest():
    after, before = made_up(NOW + 1800, 1), made_up(NOW + -1800, 1)
    schedule = schedule_of([ONE, after, before])
    assert not schedule.note_sent(before)
    assert one_round(schedule, NOW + 800) == {ONE}
    assert one_round(schedule, NOW + 86_400) == set()
    assert one_round(schedule, NOW + 1000) == {after}  # A stray time has cost nothing.
    assert one_round(schedule, None) == {before}


def test_a_slot_has_the_channel_of_its_nearest_possible_ephemeris():
    keeper = ChannelKeeper({})
    for age_s, channel in ((86_400, 1), (900, -4), (7200, 3), (0, 99)):
        keeper.learn(made_up(NOW + -age_s, 5, channel), NOW)
    assert keeper.channels == {5: -4}
