"""Every signal is used or has its reason, and the remedies follow from that."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.integrity import drives
from benchmarks.integrity.scoring import RealPair, real_pair
from cwls_attitude.cli.main import main
from cwls_attitude.cli.summary import Summary
from cwls_attitude.formats.inputs import read_ephemerides
from cwls_attitude.gnss.account import Use
from cwls_attitude.gnss.observations import HALF_CYCLE
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim.moving import inject_faults

NAMES = "rear", "front"


@pytest.fixture(scope="module")
def mosaic(data):
    return real_pair(data, "mosaic")


def with_orbits(data, change):
    pair = real_pair(data, "mosaic")
    ephemerides = map(change, read_ephemerides(next((data / "pairs/mosaic").glob("nav.*"))))
    return RealPair(pair.epochs[:3], Orbits(filter(None, ephemerides)), pair.baseline_enu_m)


@settings(max_examples=12)
@given(
    st.integers(0, 290),
    st.sets(st.sampled_from("GECJR"), min_size=1),
    st.floats(0, 50),
    st.floats(0, 48),
)
def test_the_account_adds_up_to_the_signals_given_and_to_those_differenced(
    mosaic, first, systems, elevation_deg, cn0_dbhz
):
    epochs = mosaic.epochs[first : first + 2]
    masks = {"elevation_mask_deg": elevation_deg, "cn0_mask_dbhz": cn0_dbhz}
    solutions = mosaic.score(epochs, systems="".join(sorted(systems)), **masks).solutions
    for epoch, solution in zip(epochs, solutions, strict=True):
        totals, used = Counter(), Counter()
        for (antenna, system, use), count in solution.signals.counts.items():
            totals[antenna, ord(system)] += count
            used[antenna] += count * (use is Use.USED)
        assert totals == Counter((i, s) for i, each in enumerate(epoch) for s in each.system)
        found = solution.ambiguities
        pivots = set(zip(found.system, found.band, strict=True))
        assert used[0] == used[1] >= len(found) + len(pivots)
        # Each carrier in use has one pivot, which is alone if it has no double difference.
        in_use = {ord(system) for _, system, use in solution.signals.counts if use is Use.USED}
        carriers = set(zip(epoch[0].system.tolist(), epoch[0].band.tolist(), strict=True))
        most_pivots = sum(system in in_use for system, _ in carriers)
        assert not solution.fixed or used[1] <= len(found) + most_pivots


def test_a_faulty_an_unhealthy_and_a_hidden_satellite_each_have_their_word(data):
    pair = with_orbits(data, lambda e: replace(e, health=63) if e.satellite_id == 0x4705 else e)
    a, b = pair.epochs[0]
    b = inject_faults(b.select(b.satellite_id != 0x470D), ["G24"], 0, 0.5)
    (solution,) = pair.score([(a, b)], systems="GC", bands=("L1",)).solutions
    rear, front = (solution.signals.of_antenna(index)["G"] for index in (0, 1))
    assert rear["unhealthy"] == front["unhealthy"] == rear["excluded"] == front["excluded"] == 1
    assert rear["at one antenna only"] == 1 and "at one antenna only" not in front
    assert set(solution.signals.of_antenna(0)["E"]) == {"masked by systems or bands"}


def test_nobody_whose_systems_lack_orbits_is_advised_more_systems(data):
    pair = with_orbits(data, lambda each: each if chr(each.system) == "G" else None)
    solution = pair.score(bands=("L1",), elevation_mask_deg=40).solutions[-1]
    assert not solution.fixed and "more systems" not in solution.reason
    assert "Galileo, BeiDou, QZSS and GLONASS have no orbit" in solution.reason


def test_a_receiver_that_flags_every_phase_is_named_with_its_flag(mosaic):
    a, b = mosaic.epochs[0]
    (solution,) = mosaic.score([(a, replace(b, flags=b.flags | HALF_CYCLE))]).solutions
    assert solution.status == "few_satellites" and "sky view" not in solution.reason
    assert "front flags phases as having an unresolved half cycle" in solution.reason


@pytest.mark.parametrize("drop_db", [22, 30])
def test_a_receiver_that_is_far_weaker_than_the_other_is_named_with_the_gap(mosaic, drop_db):
    a, b = mosaic.epochs[0]
    (solution,) = mosaic.score([(a, replace(b, cn0_dbhz=b.cn0_dbhz - drop_db))]).solutions
    text = solution.reason or solution.warnings[0]
    gap_db = float(re.search(r"front are (\d+) dB below those at rear", text)[1])
    assert gap_db == pytest.approx(drop_db, abs=2) and "sky view" not in text
    assert all(word in text for word in ("interference", "cable", "antenna power"))


def test_a_reason_has_one_remedy(data):
    reasons = {each.reason for each in drives.score_hong_kong(data, "ac").solutions}
    assert len(reasons) > 5 and all(text.count(": ") == 1 and ";" not in text for text in reasons)


def test_the_summary_counts_missing_epochs_for_each_antenna(mosaic):
    epochs = [(a, None) for a, _ in mosaic.epochs[:3]] + [(None, b) for _, b in mosaic.epochs[3:5]]
    summary = Summary(NAMES)
    for solution in mosaic.score(epochs).solutions:
        summary.add(solution)
    assert "3 unpaired: no measurements of this instant from front" in str(summary)
    assert "2 unpaired: no measurements of this instant from rear" in str(summary)


def test_solve_and_info_name_the_systems_that_lack_orbits(cases, monkeypatch, capsys):
    monkeypatch.chdir(cases)
    inputs = "02-a-four-systems.rtcm 02-b-four-systems.rtcm --nav nav-gps.rtcm"
    assert main(f"solve {inputs} --baseline 0.989".split()) == 0
    summary = capsys.readouterr().err
    assert "Fixed 3 of 3" in summary and "front, Galileo: 24 with no orbit" in summary
    assert "Unused for want of orbits: Galileo, BeiDou and QZSS." in summary
    assert main(["info", *inputs.split()[1:]]) == 0
    assert "Galileo: 24 with no orbit" in capsys.readouterr().out


def test_rounded_time_tags_are_named_and_the_rig_is_not_blamed(data):
    pair = real_pair(data, "roof-ubx")
    rounded = [
        tuple(replace(each, time=GpsTime(each.time.week, round(each.time.tow_s))) for each in epoch)
        for epoch in pair.epochs[:12]
    ]
    solutions = pair.score(rounded).solutions
    assert all("time tags of rear and front" in each.reason for each in solutions)
    wrong_length = pair.score(pair.epochs[:12], too_long_m=0.3).solutions
    assert not any(each.fixed or "time tags" in each.reason for each in wrong_length)


def test_beidou_under_gpsds_name_gives_the_result_of_its_control(cases, monkeypatch, capsys):
    monkeypatch.chdir(cases)
    results = []
    for name in ("1C", "2I-control"):
        inputs = f"14-a-beidou-{name}.obs 14-b-beidou-{name}.obs --nav nav-beidou.rtcm"
        assert main(f"solve {inputs} --baseline 0.989".split()) == 0
        results.append(capsys.readouterr())
    assert results[0].out == results[1].out and results[0].out.count(",fixed,") == 3
    assert "BeiDou 1C has the wavelength of RINEX band 2" in results[0].err
    assert "wavelength" not in results[1].err


@pytest.mark.parametrize("start_cycles", [0, 10**8], ids=["phases at the code", "arbitrary phases"])
@pytest.mark.parametrize(("system", "band", "named"), [("C", 2, 1), ("G", 2, 5), ("E", 7, 5)])
def test_a_misnamed_band_is_found_by_code_or_by_doppler(mosaic, system, band, named, start_cycles):
    def only(each, name):
        each = each.select((each.system == ord(system)) & (each.band == band))
        cycles = each.phase_cycles + np.rint(start_cycles * np.sin(each.prn.astype(float)))
        return replace(each, band=np.full(len(each), name), phase_cycles=cycles)

    right, misnamed = (
        mosaic.score(
            [(only(a, name), only(b, name)) for a, b in mosaic.epochs[:2]], accept_all=True
        )
        for name in (band, named)
    )
    assert misnamed.errors_m == right.errors_m and len(right.errors_m) == 2
    assert f"wavelength of RINEX band {band}" in misnamed.solutions[0].warnings[0]
    assert not right.solutions[0].warnings


@pytest.mark.parametrize("factor", [-1.0, 0.190293673], ids=["negated", "in metres"])
def test_phases_of_no_known_wavelength_are_left_out_and_named(mosaic, factor):
    a, b = (each.select((each.system == 71) & (each.band == 1)) for each in mosaic.epochs[0])
    (solution,) = mosaic.score([(a, replace(b, phase_cycles=factor * b.phase_cycles))]).solutions
    assert "the phases of GPS at front do not have the wavelength" in solution.reason


def test_satellites_of_a_bands_rarer_tracking_code_are_used_too(cases, monkeypatch, capsys):
    monkeypatch.chdir(cases)
    inputs = "06-a-c2-or-p2.24o 06-b-c2-or-p2.24o --nav nav-gps.rtcm"
    assert main(f"solve {inputs} --baseline 0.989 --bands L2".split()) == 0
    said = capsys.readouterr()
    headings_deg = [float(row.split(",")[10]) for row in said.out.splitlines()[1:]]
    assert headings_deg == pytest.approx([193.1] * 4, abs=0.3) and "GPS: 9 used" in said.err


def test_a_rarer_tracking_code_is_not_set_against_another(mosaic):
    a, b = (each.select((each.system == 71) & (each.band == 1)) for each in mosaic.epochs[0])
    odd = b.prn == 13
    attribute, cycles = np.where(odd, ord("W"), b.attribute), b.phase_cycles + 0.25 * odd
    (solution,) = mosaic.score(
        [(a, replace(b, attribute=attribute, phase_cycles=cycles))]
    ).solutions
    assert solution.fixed and not solution.exclusions and 13 not in solution.ambiguities.prn
