"""The benchmark commands in short runs, and the statistics and checks that they rest on."""

import shutil
import sys

import numpy as np
import pytest
from scipy import stats

from benchmarks import real_pairs, speed
from benchmarks.processes import Usage, measure
from benchmarks.table import __main__ as table
from benchmarks.table.checks import all_checks
from benchmarks.table.inference import Duel, interval_percent
from benchmarks.table.paper import read_paper_rates
from benchmarks.table.runs import SCENARIOS, Scenario, run_scenario
from cwls_attitude.formats.results import Results
from cwls_attitude.gnss.errors import InputError


@pytest.fixture
def rates_csv(tmp_path):
    header = "baselines,satellites,phase_sigma_mm,lambda_percent,afm_percent,cwls_percent"
    rows = ["{},{},{},11,22,33".format(*scenario) for scenario in SCENARIOS]
    (tmp_path / "rates.csv").write_text("\r\n".join([header, *rows]), encoding="utf-8-sig")
    return tmp_path / "rates.csv"


def test_the_trials_have_the_stated_noise_and_sky():
    trials = [Scenario(2, 5, 3).trial(index) for index in range(300)]
    costs = [
        trial.model.cost(trial.model.points_m(trial.truth.rotation[None]), trial.truth.integers)
        for trial in trials
    ]
    assert np.mean(costs) == pytest.approx(16, rel=0.06)  # 8 phases and 8 codes.
    assert trials[0].model.phase_cov[0, 0] == pytest.approx((2 * 0.003 / 0.190294) ** 2, rel=1e-4)
    assert np.abs(np.mean([trial.truth.rotation for trial in trials], axis=0)).max() < 0.12


def test_a_trial_is_the_same_whatever_else_runs():
    few = run_scenario(Scenario(1, 6, 5), 3, {}, seed=1)
    more = run_scenario(Scenario(1, 6, 5), 5, {"afm": 2}, seed=1)
    assert (few["ours"]["error_deg"] == more["ours"]["error_deg"][:3]).all()
    assert len(more["afm"]["right"]) == 2


@pytest.mark.parametrize(("ours", "theirs"), [(0, 0), (0, 6), (3, 12), (9, 2), (700, 760)])
def test_the_statistics_agree_with_scipy(ours, theirs):
    first = np.array([1] * ours + [0] * theirs + [1, 0, 1])
    duel = Duel.of(first, np.array([0] * ours + [1] * theirs + [1, 0]))
    assert duel == (ours, theirs)
    assert duel.p_value == pytest.approx(stats.binom.cdf(ours, ours + theirs, 0.5))
    wilson = stats.binomtest(int(first.sum()), len(first)).proportion_ci(method="wilson")
    assert interval_percent(first) == pytest.approx((100 * wilson.low, 100 * wilson.high))


@pytest.mark.parametrize(
    ("method", "key", "value", "missed"),
    [
        ("ours", "complete", 1.0, set()),
        ("ours", "excess_cost", 0.01, {0}),
        ("ours", "right", 0.0, {1, 2}),
        ("ours", "error_deg", 1.3, {3}),
        ("afm", "seconds", 0.0, {4}),
        ("mc-lambda", "seconds", 0.0, {5}),
    ],
)
def test_each_check_fails_for_its_own_cause(method, key, value, missed):
    keys = ("right", "seconds", "complete", "error_deg", "oracle_error_deg")
    outcome = {"ours": {name: np.ones(50) for name in keys} | {"excess_cost": np.zeros(50)}}
    for rival in ("afm", "mc-lambda"):
        outcome[rival] = {"right": np.ones(10), "seconds": np.full(10, 2.0)}
    outcome[method][key][:8] = value
    checks = all_checks({SCENARIOS[0]: outcome}, {"printed": {SCENARIOS[0]: 99.0}})
    assert {index for index, check in enumerate(checks) if not check.met} == missed


def test_the_table_reports_and_plots(rates_csv, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    options = ["--paper", str(rates_csv), "--plot", str(tmp_path / "table.png"), "--jobs", "2"]
    status = table.main([*options, "--trials", "2", "--rival-trials", "1", "--baselines", "1"])
    report = capsys.readouterr().out
    assert "| The paper's C-WLS | 33.0 |" in report
    assert "| 0 of 50 trials" in report
    missed = [line for line in report.splitlines() if "**missed**" in line and "Faster" not in line]
    assert status == len(missed) == 1  # We are nowhere near 33 %.
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")


def test_faulty_rates_are_refused_by_line_or_scenario(rates_csv):
    lines = rates_csv.read_text(encoding="utf-8-sig").splitlines()
    rates_csv.write_text("\n".join(lines[:-1]))
    with pytest.raises(InputError, match=r"no row for 3 baseline\(s\), 8 satellites, 1 mm"):
        read_paper_rates(rates_csv)
    rates_csv.write_text("\n".join([*lines[:2], "1,4,7"]))
    with pytest.raises(InputError, match="line 3"):
        read_paper_rates(rates_csv)


def test_speed_fills_every_table(capsys, monkeypatch):
    monkeypatch.setattr(speed, "_LENGTHS_M", (0.2, 2.0))
    speed.main(["--trials", "1"])
    report = capsys.readouterr().out
    assert report.count("| 1 : 1 |") == 3
    assert all(f"\n| {row} | " in report for row in ("0.2 m", "2 m", "7", "80"))


def test_peak_memory_is_the_childs_own():
    small, large = (measure([sys.executable, "-S", "-c", f"b'x' * {n}"]) for n in (1, 10**8))
    assert small.peak_mb < 30
    assert large.peak_mb - small.peak_mb == pytest.approx(100, abs=10)
    with pytest.raises(InputError, match="the cause"):
        measure([sys.executable, "-S", "-c", "raise SystemExit('the ' + 'cause')"])


def test_fixes_are_scored_across_the_wrap_of_the_angle():
    fixed_m = np.array([[-1, 0.01, 0], [-1, -0.01, 0], [-1, 0, 0.06]])
    fixes = real_pairs.Fixes(fixed_m, np.zeros(3), np.zeros(3))
    right, wrong, rms_deg = real_pairs.score(fixes, np.array([-1.0, 0, 0]))
    assert (right, wrong, rms_deg) == (2, 1, pytest.approx(0.573, abs=1e-3))


@pytest.mark.parametrize(
    ("error_m", "sigmas_m", "wrong"),
    [
        ((0.03, 0.03, 0.049), (0.001, 0.001), False),
        ((0.04, 0.04, 0), (0.011, 1), True),
        ((0.04, 0.04, 0), (0.012, 0), False),
        ((0, 0.126, 0), (1, 1), True),
        ((0, 0, -0.3), (0, 0.061), False),
        ((0, 0, -0.3), (1, 0.059), True),
    ],
)
def test_a_fix_is_judged_with_its_own_sigmas(error_m, sigmas_m, wrong):
    fixes = real_pairs.Fixes(np.array([error_m]), *np.array(sigmas_m)[:, None])
    assert real_pairs.is_wrong(fixes, np.zeros(3)).tolist() == [wrong]


def test_both_programs_sigmas_become_metres():
    angles_deg = {"pitch": -30, "yaw": 90, "pitch_sigma": 2, "yaw_sigma": 1}
    columns = {f"{name}_deg": np.array([np.nan, value]) for name, value in angles_deg.items()}
    columns["gps_tow_s"] = np.array([6.0, 7.0])
    ours = real_pairs.our_fixes(Results(("ambiguous", "fixed"), columns), 2.0)
    assert np.column_stack(ours)[0] == pytest.approx([0, 1.7321, 1, 0.0462, 0.0605, 7], abs=1e-4)
    rows = [f"2363 54454.0 1 2 3 {q} 12 0.003 0.004 0.012 0 0 0 0 22".split() for q in (2, 1)]
    theirs = np.column_stack(real_pairs.rtklib_fixes(rows))
    assert theirs.tolist() == [[1, 2, 3, 0.005, 0.012, 54454]]


def test_a_time_target_must_hold_by_cpu_and_by_wall_time():
    ratios = [Usage(1.9, 1.9, 9), Usage(2.1, 1.9, 1), Usage(1.9, 2.1, 1), None]
    checks = [real_pairs.time_check("roof", ratio) for ratio in ratios]
    assert [check.met for check in checks] == [True, False, False, None]


def test_packed_rinex_is_unpacked(data, tmp_path):
    pair = real_pairs.as_rinex(real_pairs.Pair(data / "cheap" / "lake-1m", None, 1), tmp_path)
    for name in ("a.obs", "b.obs", "nav.rnx"):
        assert b"RINEX VERSION" in (pair.folder / name).read_bytes()[:80]


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="rnx2rtkp is not installed")
@pytest.mark.parametrize(
    ("folder", "pair", "mode", "epochs", "least"),
    [("pairs", "wettzell", "l1-continuous", 120, 100), ("cheap", "roof-ubx", "continuous", 89, 85)],
)
def test_both_programs_fix_a_real_pair(data, capsys, folder, pair, mode, epochs, least):
    options = ["--pairs", pair, "--modes", mode, "--repeats", "1"]
    assert real_pairs.main(["--data", str(data / folder), *options]) == 0
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split(" | ") for line in lines if f"{pair}, {epochs} epochs" in line]
    assert [row[1] for row in rows] == ["cwls-attitude", "rnx2rtkp"]
    for _, _, right, wrong, percent, *_ in rows:
        assert int(right) >= least and wrong == "0"
        assert float(percent) == pytest.approx(100 * int(right) / epochs, abs=0.06)
