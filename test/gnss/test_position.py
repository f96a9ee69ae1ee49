from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import NoPosition, locate
from cwls_attitude.gnss.signals import BEIDOU, GPS, SPEED_OF_LIGHT_M_S, wavelength_m
from cwls_attitude.sim import ClockJump, Clocks, Scenario, Simulator


def header_position_m(path):
    line = next(row for row in path.read_text().splitlines() if "APPROX POSITION" in row)
    return np.array(line.split()[:3], dtype=float)


@pytest.fixture(scope="module")
def real(pairs):
    """An epoch of the mosaic pair, its ephemerides, its orbits and its sky."""
    observations = next(read_observations(pairs["mosaic"].a))
    ephemerides = list(read_ephemerides(pairs["mosaic"].nav))
    orbits = Orbits(ephemerides)
    return observations, ephemerides, orbits, locate(observations, orbits)


def with_errors(observations, errors_m):
    added_m = [errors_m.get(satellite, 0.0) for satellite in observations.satellite_id]
    return replace(observations, pseudorange_m=observations.pseudorange_m + added_m)


def apart_m(sky, other):
    return np.linalg.norm(sky.position_ecef_m - other.position_ecef_m)


@pytest.mark.parametrize("name", ["mosaic", "wettzell", "eurocard"])
def test_real_positions_are_near_the_headers(pairs, name):
    orbits, sky = Orbits(read_ephemerides(pairs[name].nav)), None
    surveyed_m = header_position_m(pairs[name].a)
    for observations in read_observations(pairs[name].a):
        sky = locate(observations, orbits, sky)
        assert np.linalg.norm(sky.position_ecef_m - surveyed_m) < 30
        assert not sky.rejected_id


def test_range_rates_explain_real_doppler(real):
    observations, _, _, sky = real
    seen = observations.select(np.isin(observations.satellite_id, sky.satellite_id))
    rows = np.searchsorted(sky.satellite_id, seen.satellite_id)
    measured_m_s = -seen.doppler_hz * wavelength_m(seen.system, seen.band)
    left_m_s = measured_m_s - (sky.range_rate_m_s - sky.clock_drift_m_s)[rows]
    assert np.nanmedian(np.abs(left_m_s - np.nanmedian(left_m_s))) < 0.02


def test_geometry_is_that_of_an_iterated_light_time(real):
    _, _, orbits, sky = real

    def to_satellites_m(later_s):
        flight_s = np.zeros(len(sky.satellite_id))
        for _ in range(4):
            offset_s = later_s - sky.clock_bias_s - flight_s
            x, y, z = orbits.states(sky.satellite_id, sky.time, offset_s).position_ecef_m.T
            turned = (x + 1j * y) * np.exp(-7.2921151467e-5j * flight_s)
            way_m = np.column_stack([turned.real, turned.imag, z]) - sky.position_ecef_m
            flight_s = np.linalg.norm(way_m, axis=1) / SPEED_OF_LIGHT_M_S
        return way_m

    before_m, now_m, after_m = (np.linalg.norm(to_satellites_m(s), axis=1) for s in (-0.5, 0, 0.5))
    assert sky.range_m == pytest.approx(now_m, abs=0.02)
    assert sky.range_rate_m_s == pytest.approx(after_m - before_m, abs=1e-3)
    towards = to_satellites_m(0) @ sky.enu_from_ecef.T / now_m[:, None]
    assert sky.line_of_sight_enu == pytest.approx(towards, abs=1e-8)
    assert sky.line_of_sight_enu[:, 2].min() > 0


errors_m = st.builds(
    lambda power, sign: sign * 10**power, st.floats(2.7, 7.2), st.sampled_from([-1, 1])
)


@given(st.dictionaries(st.integers(0, 39), errors_m, min_size=1, max_size=12), st.booleans())
def test_faulty_pseudoranges_are_left_out_and_taken_back(real, faults, warm):
    observations, _, orbits, clean = real
    faults = {clean.satellite_id[row]: error_m for row, error_m in faults.items()}
    sky = locate(with_errors(observations, faults), orbits, clean if warm else None)
    assert set(sky.rejected_id) == set(faults)
    assert set(sky.satellite_id) == set(clean.satellite_id) - set(faults)
    assert apart_m(sky, clean) < 20
    assert not locate(observations, orbits, sky).rejected_id


@pytest.mark.parametrize("error_rad", [1e-3, 0.5, 3.0])
def test_a_wrong_ephemeris_is_left_out(real, error_rad):
    observations, ephemerides, _, clean = real
    is_keplerian = clean.satellite_id >> 8 != ord("R")
    wrong = clean.satellite_id[np.abs(clean.range_rate_m_s * is_keplerian).argmax()]
    orbits = Orbits(
        replace(e, mean_anomaly_rad=e.mean_anomaly_rad + error_rad * (e.satellite_id == wrong))
        for e in ephemerides
    )
    assert locate(observations, orbits).rejected_id == (wrong,)


def test_a_system_may_have_a_clock_of_its_own(real):
    observations, _, orbits, clean = real
    errors = {satellite: 3000.0 for satellite in clean.satellite_id if satellite >> 8 == BEIDOU}
    errors[clean.satellite_id[-6]] = 1e5
    sky = locate(with_errors(observations, errors), orbits)
    assert sky.rejected_id == (clean.satellite_id[-6],)
    assert apart_m(sky, clean) < 10


def test_a_sky_of_another_place_and_year_does_no_harm(real):
    observations, _, orbits, clean = real
    simulator = Simulator([[0, 0, 0]], Scenario(latitude_deg=-35, longitude_deg=-43))
    far = locate(next(simulator.epochs()).observations[0], Orbits(simulator.ephemerides))
    assert apart_m(locate(observations, orbits, far), clean) < 1


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-0.1, 0.1), st.sampled_from("GEC"))
def test_any_place_is_found_across_a_clock_jump(latitude, longitude, offset_s, systems):
    clocks = Clocks((offset_s,), (0.0,), jumps=(ClockJump(1.0, 0, 0.02),))
    scenario = Scenario(
        duration_s=2, latitude_deg=latitude, longitude_deg=longitude, systems=systems, clocks=clocks
    )
    simulator, sky = Simulator([[0, 0, 0]], scenario), None
    orbits = Orbits(simulator.ephemerides)
    for epoch, bias_s in zip(simulator.epochs(), (offset_s, offset_s + 0.02), strict=True):
        sky = locate(epoch.observations[0], orbits, sky)
        assert np.linalg.norm(sky.position_ecef_m - simulator.site_ecef_m) < 30
        assert sky.clock_bias_s == pytest.approx(bias_s, abs=1e-7)


@pytest.mark.parametrize(("count", "found"), [(4, False), (5, False), (7, True)])
def test_a_gross_fault_in_a_thin_sky_gives_no_wrong_position(real, count, found):
    observations, _, orbits, clean = real
    few = clean.satellite_id[clean.satellite_id >> 8 == GPS][:count]
    thin = observations.select(np.isin(observations.satellite_id, few))
    assert apart_m(locate(thin, orbits), clean) < 300
    for satellite in few:
        faulty = with_errors(thin, {satellite: 3e6})
        if found:
            assert locate(faulty, orbits).rejected_id == (satellite,)
        else:
            with pytest.raises(NoPosition, match="do not agree"):
                locate(faulty, orbits)


def test_four_satellites_cannot_move_the_receiver_out_of_reach(real):
    observations, _, orbits, clean = real
    few = clean.satellite_id[clean.satellite_id >> 8 == GPS][:4]
    thin = observations.select(np.isin(observations.satellite_id, few))
    as_if_east_m = -2e4 * clean.line_of_sight_enu[:, 0]
    faulty = with_errors(thin, dict(zip(clean.satellite_id, as_if_east_m, strict=True)))
    with pytest.raises(NoPosition, match="jumped"):
        locate(faulty, orbits, clean)
    long_ago = replace(clean, time=clean.time + -3600)
    assert apart_m(locate(faulty, orbits, long_ago), clean) == pytest.approx(2e4, abs=300)


@pytest.mark.parametrize("value_m", [np.nan, np.inf, 0.0, 1e300, 2e7])
def test_senseless_pseudoranges_give_no_position(real, value_m):
    observations, _, orbits, clean = real
    senseless = replace(observations, pseudorange_m=np.full(len(observations), value_m))
    with pytest.raises(NoPosition) as raised:
        locate(senseless, orbits, clean)
    assert not raised.value.lacks_orbits


def test_missing_and_stale_orbits_are_named(real):
    observations, _, orbits, _ = real
    with pytest.raises(NoPosition, match="no ephemeris") as missing:
        locate(observations, Orbits())
    with pytest.raises(NoPosition, match=r"2024-07-01.*run from 2024-06-2") as stale:
        locate(replace(observations, time=observations.time + 7 * 86400), orbits)
    assert missing.value.lacks_orbits and stale.value.lacks_orbits
