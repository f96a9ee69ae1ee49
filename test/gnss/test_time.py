import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.gnss.time import WEEK_S, GpsTime

times = st.builds(GpsTime, st.integers(1, 4000), st.floats(0, WEEK_S))


@pytest.mark.parametrize(("date", "week"), [((1999, 8, 22), 1024), ((2019, 4, 7), 2048)])
def test_the_roll_overs_fall_on_their_known_dates(date, week):
    assert GpsTime.from_calendar(*date) == GpsTime(week, 0.0)


def test_seconds_carry_across_the_end_of_the_week():
    assert GpsTime(2300, WEEK_S - 1) + 3 == GpsTime(2301, 2)
    assert GpsTime(2301, 2) + -3 == GpsTime(2300, WEEK_S - 1)
    assert GpsTime(2301, -1e-20) == GpsTime(2301, 0)


@given(times, st.floats(-1e6, 1e6))
def test_adding_and_subtracting_are_inverse(time, seconds):
    assert (time + seconds) - time == pytest.approx(seconds, abs=1e-9)
    assert 0 <= (time + seconds).tow_s < WEEK_S


@given(times, st.floats(-3e5, 3e5))
def test_nearest_restores_the_week(time, seconds):
    assert time.nearest((time + seconds).tow_s) == time + seconds


@pytest.mark.parametrize(("year", "leaps"), [(1980, 0), (2001, 13), (2016, 17), (2024, 18)])
def test_unix_time_is_behind_by_the_leap_seconds(year, leaps):
    same_digits = datetime.datetime(year, 6, 1, tzinfo=datetime.timezone.utc).timestamp()
    assert GpsTime.from_calendar(year, 6, 1).to_unix_ns() == int(same_digits - leaps) * 10**9


def test_text_never_shows_sixty_seconds():
    time = GpsTime.from_calendar(2024, 12, 31, 23, 59, 59.9999)
    assert str(time) == "2025-01-01 00:00:00.000 GPST"
