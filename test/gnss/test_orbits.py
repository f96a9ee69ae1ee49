import dataclasses
from dataclasses import replace

import numpy as np
import pytest

from cwls_attitude.formats.inputs import read_ephemerides
from cwls_attitude.gnss.arcs import ARC_S, CLOCK, POSITION, VELOCITY
from cwls_attitude.gnss.earth import SPIN_RAD_S
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.signals import GLONASS, SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import DAY_S, GpsTime
from cwls_attitude.sim.constellation import nominal_ephemerides

START = GpsTime(2350, 3600.0)
G01 = nominal_ephemerides(START, systems="G")[0]
NUMBERS = [field.name for field in dataclasses.fields(Ephemeris) if field.type == "float"]


def issue(later_s, **changes):
    """An ephemeris of G01 that can be told from the others by its group delay."""
    time = START + later_s
    return replace(G01, toe=time, toc=time, group_delay_s=later_s * 1e-14, **changes)


def chosen_s(orbits, later_s):
    return orbits.states([G01.satellite_id], START + later_s).group_delay_s[0] * 1e14


def rtklib_state(rtklib, record, later_s):
    position, clock, variance = (rtklib.Arr1Ddouble(size) for size in (3, 1, 1))
    rtklib.eph2pos(rtklib.timeadd(record.toe, later_s), record, position, clock, variance)
    return np.array([position[0], position[1], position[2], clock[0] * SPEED_OF_LIGHT_M_S])


@pytest.mark.parametrize(
    ("pair", "systems"), [("mosaic", "CEGJ"), ("wettzell", "CEGJ"), ("eurocard", "G")]
)
def test_orbits_clocks_and_their_rates_are_rtklibs(pairs, pair, systems):
    rtklib = pytest.importorskip("pyrtklib5")
    nav = rtklib.nav_t()
    rtklib.readrnx(str(pairs[pair].nav), 1, "", rtklib.obs_t(), nav, rtklib.sta_t())
    records = {}
    for record in (nav.eph[index] for index in range(nav.n)):
        records[record.sat, record.toe.time, np.float32(record.f0)] = record
    compared = set()
    for ephemeris in read_ephemerides(pairs[pair].nav):
        name = f"{chr(ephemeris.system)}{ephemeris.prn:02d}"
        toe_s = rtklib.gpst2time(ephemeris.toe.week, ephemeris.toe.tow_s).time
        record = records.get((rtklib.satid2no(name), toe_s, np.float32(ephemeris.clock_bias_s)))
        if record is None:
            continue
        compared.add(name)
        offsets_s = np.array([-5400.0, 3599.93])
        orbits = Orbits([replace(ephemeris, health=0)])
        ours = orbits.states([ephemeris.satellite_id] * 2, ephemeris.toe, offsets_s)
        before, now, after = (
            np.array([rtklib_state(rtklib, record, later_s) for later_s in offsets_s + step_s])
            for step_s in (-0.5, 0.0, 0.5)
        )
        assert np.abs(ours.position_ecef_m - now[:, :3]).max() < 1e-3, name
        assert np.abs(ours.clock_bias_s * SPEED_OF_LIGHT_M_S - now[:, 3]).max() < 1e-3, name
        rates = np.column_stack([ours.velocity_ecef_m_s, ours.clock_drift_s_s * SPEED_OF_LIGHT_M_S])
        assert np.abs(rates - (after - before)).max() < 1e-4, name
    assert {name[0] for name in compared} == set(systems)
    assert "C" not in systems or compared & {"C01", "C02", "C03", "C04", "C05"}


@pytest.mark.parametrize("into_s", [0.0, 25.0, 60.0, 119.9])
def test_arcs_follow_real_orbits(pairs, into_s):
    ephemerides = {
        e.satellite_id: replace(e, health=0) for e in read_ephemerides(pairs["mosaic"].nav)
    }
    orbits = Orbits(ephemerides.values())
    time = GpsTime(2320, 116_400 // ARC_S * ARC_S + into_s)
    arcs = orbits.arcs(time)
    exact, states = orbits.states(arcs.satellite_id, time), arcs.at(time)
    assert len(states) > 40
    assert np.linalg.norm(states[:, POSITION] - exact.position_ecef_m, axis=1).max() < 0.02
    inertial_m_s = exact.velocity_ecef_m_s + exact.position_ecef_m @ SPIN_RAD_S
    assert np.linalg.norm(states[:, VELOCITY] - inertial_m_s, axis=1).max() < 5e-4
    clock_m = (exact.clock_bias_s - exact.group_delay_s) * SPEED_OF_LIGHT_M_S
    assert states[:, CLOCK] == pytest.approx(clock_m, abs=1e-4)


def test_the_nearest_ephemeris_is_chosen_in_any_order():
    orbits = Orbits([issue(14400), issue(0), issue(7200)])
    for asked_s, expected_s in [(20000, 14400), (3700, 7200), (3500, 0), (-100, 0)]:
        assert chosen_s(orbits, asked_s) == pytest.approx(expected_s)


def test_a_stale_or_unhealthy_or_unknown_satellite_has_no_orbit():
    orbits = Orbits([issue(0), issue(7200, health=1)])
    assert np.isnan([chosen_s(orbits, -4 * 3600), chosen_s(orbits, 4000)]).all()
    assert np.isnan(orbits.states([G01.satellite_id + 1], START).position_ecef_m).all()
    assert orbits.arcs(START).satellite_id.tolist() == [G01.satellite_id]
    assert orbits.add(issue(0, health=63))
    assert orbits.arcs(START).satellite_id.tolist() == []


@pytest.mark.parametrize(("health", "usable"), [(1, True), (16, True), (8, False), (63, False)])
def test_qzss_may_mark_the_l1_signal_that_it_does_not_send(health, usable):
    orbits = Orbits([replace(nominal_ephemerides(START, systems="J")[0], health=health)])
    assert len(orbits.arcs(START).satellite_id) == usable


@pytest.mark.parametrize("name", NUMBERS)
def test_impossible_elements_are_refused(name):
    orbits = Orbits()
    for value in (np.nan, np.inf, -1e9, 1e9):
        assert not orbits.add(replace(G01, **{name: value}))
    assert len(orbits) == 0


def test_repeats_and_foreign_satellites_are_refused():
    orbits = Orbits([G01])
    for other in (G01, replace(G01, system=GLONASS), replace(G01, prn=0), replace(G01, prn=300)):
        assert not orbits.add(other)
    assert len(orbits) == 1


@pytest.mark.parametrize("direction", [1, -1])
def test_a_stream_of_months_takes_bounded_memory_either_way(direction):
    orbits = Orbits()
    for later_s in range(0, direction * 60 * DAY_S, direction * 7200):
        orbits.add(issue(later_s))
        assert chosen_s(orbits, later_s) == pytest.approx(later_s)
    assert len(orbits) < 200


def test_a_file_of_ten_days_is_held_whole():
    orbits = Orbits(issue(later_s) for later_s in range(0, 10 * DAY_S + 1, 7200))
    assert orbits.span() == (START, START + 10 * DAY_S)
