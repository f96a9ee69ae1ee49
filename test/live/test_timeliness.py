"""Warnings of lag and of lost epochs, with injected clocks."""

import pytest

from cwls_attitude.devices.level import Level
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.pairing import PairingCounts
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.live.health import Health, Situation
from cwls_attitude.live.traffic import TopicState

START = GpsTime(2300, 604_799.0)


def report(indices, lag_s=lambda k: 0.05):
    """The entry of an antenna that delivers these epochs of a series at 10 Hz."""
    health = Health(["rear"], [TopicState("/rear", [0], is_for_orbits=True)], silence_s=2.0)
    for k in indices:
        health.saw_observations(0, Observations(START + k / 10, *[[]] * 9), 0.0)
        health.saw_lag(0, lag_s(k))
    summary, antenna, _ = health.report(
        0.0, Situation(Settings.for_baseline(1), [PairingCounts()], 9)
    )
    assert antenna.level is Level.OK or antenna.message in summary.message
    return antenna


def test_lost_epochs_are_told_until_they_stop():
    lossy = [k for k in range(60) if k % 4]
    found = report(lossy)
    assert found.level is Level.WARN and "of the epochs are lost: raise the baud" in found.message
    assert int(found.values["lost_percent"]) == pytest.approx(25, abs=2)
    assert report([*lossy, *range(60, 95)]).level is Level.OK


@pytest.mark.parametrize(
    "indices",
    [
        [k for k in range(30) if k != 20],
        [*range(10), *range(900, 910), *range(5)],
        [k for k in range(30) for _ in range(2)],
        [k - 0.2 * (k > 10) for k in range(30)],
        range(0, 300, 10),
    ],
    ids=["one frame", "seeks", "repeats", "a clock's jump", "a slow rate"],
)
def test_no_loss_is_claimed(indices):
    assert report(indices).level is Level.OK


def test_a_lasting_lag_is_told_but_not_one_late_epoch():
    assert "epochs lag 0.40 s" in report(range(5), lambda k: 0.4).message
    assert report(range(5), lambda k: 2.0 * (k == 4)).level is Level.OK
