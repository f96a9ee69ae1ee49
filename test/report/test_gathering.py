"""What is kept of a long recording, and what the sky's statistics may claim."""

import numpy as np
import pytest

from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.report import sightings
from cwls_attitude.report.blame import blamed_sectors
from cwls_attitude.report.outages import OutageLog
from cwls_attitude.sim import Scenario, Simulator

FIXED = Solution(GpsTime(2300, 0.0), Status.FIXED)
LOST = Solution(GpsTime(2300, 0.0), Status.AMBIGUOUS, "a cause: a remedy")


def log_of(epochs):
    log = OutageLog()
    for each in epochs:
        log.add(*each)
    return log, log.finish()


def test_of_many_outages_the_longest_are_kept_and_all_are_counted():
    log, outages = log_of((k / 5, LOST if k % 2 or 5000 < k < 5050 else FIXED) for k in range(6000))
    assert (log.count, len(outages)) == (2976, 1000)
    assert max(each.duration_s for each in outages) == pytest.approx(49 / 5)
    pieces = log.trace.pieces(np.empty(0, sightings.row_type(2)))
    lost_s = sum(each.seconds.get("ambiguous", 0) for each in pieces)
    assert len(pieces) <= 1024 and lost_s == pytest.approx(3024 / 5)


def test_a_gap_counts_at_either_end_and_a_change_of_rate_is_none():
    times_s = [0, *range(11, 40), *(40 + k / 5 for k in range(50)), 60]
    _, outages = log_of((each, FIXED) for each in times_s)
    found = [(round(each.start_s, 6), round(each.duration_s, 6)) for each in outages]
    assert found == [(1, 10), (50, 10)]


def test_a_full_table_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(sightings, "_MAX_ROWS", 400)
    simulator = Simulator(np.array([[0, 0, 0], [1.0, 0, 0]]), Scenario(duration_s=64, rate_hz=1))
    table = sightings.Sightings(2, Orbits(simulator.ephemerides))
    for time_s, each in enumerate(simulator.epochs()):
        table.add(time_s, each.observations, None)
    times_s = np.unique(table.rows["time_s"])
    (step_s,) = set(np.diff(times_s))
    assert step_s > 1 and times_s[0] == 0 and times_s[-1] >= 64 - step_s


@pytest.fixture(scope="module")
def rows():
    """Twelve low satellites all round, seen at twelve headings."""
    found = np.zeros((360, 12), sightings.row_type(2))
    found["satellite_id"] = 256 * ord("G") + np.arange(1, 13)
    found["heading_deg"] = np.arange(360)[:, None]
    found["enu_deg"][..., 0] = np.arange(12) * 30 + 7
    found["body_deg"][..., 0] = (found["enu_deg"][..., 0] - found["heading_deg"]) % 360
    found["enu_deg"][..., 1] = found["body_deg"][..., 1] = 20
    return found.ravel()


@pytest.mark.parametrize(
    ("middle_deg", "has_travelled", "blame"),
    [(90, True, "undecided"), (90, False, "mounting"), (180, True, "mounting")],
)
def test_what_stays_abeam_on_a_journey_may_be_a_street(rows, middle_deg, has_travelled, blame):
    is_faulty = np.abs(rows["body_deg"][:, 0] - middle_deg + 0.5) < 30
    (found,) = blamed_sectors(rows, is_faulty, has_travelled)
    assert (found.bad.sector.middle_deg, found.blame) == (middle_deg, blame)


def test_two_bad_satellites_or_a_bad_minute_make_no_direction(rows):
    assert not list(blamed_sectors(rows, np.isin(rows["satellite_id"] % 256, [2, 5]), False))
    assert not list(blamed_sectors(rows, rows["heading_deg"] < 120, False))
