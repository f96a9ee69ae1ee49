"""The calibrate command as a user meets it."""

import dataclasses
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support import sbf

from cwls_attitude.cli.console import Progress
from cwls_attitude.cli.main import main
from cwls_attitude.formats.results import read_results
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.settings.config import load_config
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

RIG_M = np.array([[0.0, 0, 0], [1.1, 0, 0], [0.3, 0.6, 0]])
THREE = "a.obs b.obs c.obs --nav nav.rnx"
ROUGH = """\
/**:
  ros__parameters:
    antennas: ["no", "007", "größe\\n# x: 1"]
    "no": {position: [0.03, 0, 0.5], topic: /roof/one}
    "007": {position: [1.1, 0.04, 0.5], topic: /roof/two}
    "größe\\n# x: 1": {position: [0.3, 0.57, 0.52], topic: /roof/three}
    frame_id: "1e3"
    elevation_mask_deg: 12
    use_sim_time: true
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    simulator = Simulator(RIG_M, Scenario(duration_s=70, rate_hz=0.2, motion=MOTIONS["turning"]))
    epochs = [epoch.observations for epoch in simulator.epochs()]
    for name, own in zip("abc", zip(*epochs, strict=True), strict=True):
        write_observations(folder / f"{name}.obs", own)
    write_ephemerides(folder / "nav.rnx", simulator.ephemerides)
    (folder / "both.sbf").write_bytes(sbf.encode([each[:2] for each in epochs], []))
    (folder / "rough.yaml").write_text(ROUGH, encoding="utf-8")
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    return lambda words, *more: (main([*words.split(), *map(str, more)]), *capsys.readouterr())


def calibrated_and_solved(run, inputs, tmp_path):
    rig, table = tmp_path / "rig.yaml", tmp_path / "out.csv"
    status, _, said = run("calibrate", *inputs, "-o", rig)
    assert status == 0, said
    assert run("solve", *inputs, "--config", rig, "-o", table)[0] == 0
    fixed = read_results(table).fixed
    assert fixed[0] and fixed.mean() >= 0.99
    return load_config(rig), said


def test_a_real_pair(run, pairs, tmp_path):
    pair = pairs["eurocard"]
    config, said = calibrated_and_solved(run, [pair.a, pair.b, "--nav", pair.nav], tmp_path)
    assert config.estimator.antennas[1].position_m == pytest.approx((pair.length_m, 0, 0), abs=4e-3)
    assert "the origin is at rear" in said and "+/-" in said


def test_a_log_with_two_antennas(run, tmp_path):
    config, _ = calibrated_and_solved(run, ["both.sbf", "--nav", "nav.rnx"], tmp_path)
    assert pdist(config.estimator.positions_body_m) == pytest.approx([1.1], abs=0.002)


def test_a_bag_lends_its_topics(run, tmp_path):
    pytest.importorskip("rosbags")
    assert run(f"convert {THREE} --config rough.yaml -o", tmp_path / "run.mcap")[0] == 0
    config, _ = calibrated_and_solved(run, [tmp_path / "run.mcap"], tmp_path)
    assert [each.topic for each in config.inputs] == ["/roof/one", "/roof/three", "/roof/two"]
    assert pdist(config.estimator.positions_body_m) == pytest.approx(
        pdist(RIG_M[[0, 2, 1]]), abs=0.002
    )


def test_all_but_the_positions_is_kept(run, tmp_path):
    status, written, _ = run(f"calibrate {THREE} --config rough.yaml --systems GE")
    (tmp_path / "rig.yaml").write_text(written, encoding="utf-8")
    rough, rig = load_config("rough.yaml"), load_config(tmp_path / "rig.yaml")
    assert status == 0
    assert pdist(rig.estimator.positions_body_m) == pytest.approx(pdist(RIG_M), abs=0.002)
    assert rig.estimator.positions_body_m == pytest.approx(
        rough.estimator.positions_body_m, abs=0.04
    )
    assert 0.0007 <= rig.estimator.position_sigma_m < 0.002
    given = {key: getattr(rough.estimator, key) for key in ("antennas", "position_sigma_m")}
    estimator = dataclasses.replace(rig.estimator, **given)
    assert dataclasses.replace(rig, estimator=estimator) == rough
    assert [each.name for each in rig.estimator.antennas] == ["no", "007", "größe\n# x: 1"]


def test_only_what_was_measured_or_stated_is_written(run, folder, tmp_path):
    more = "    nav_file: nav.rnx\n    ephemeris_cache: cache.rnx\n    stamp: input\n"
    (folder / "files.yaml").write_text(ROUGH + more, encoding="utf-8")
    assert run("calibrate a.obs b.obs c.obs --config files.yaml -o", tmp_path / "rig.yaml")[0] == 0
    rough, rig = load_config("files.yaml"), load_config(tmp_path / "rig.yaml")
    assert set(rig.stated) == {*rough.stated, "position_sigma_m"}
    for key, name in ("nav_file", "nav.rnx"), ("ephemeris_cache", "cache.rnx"):
        assert not os.path.isabs(rig.stated[key])
        assert Path(getattr(rig.node, key)).resolve() == (folder / name).resolve()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("b.obs a.obs c.obs --nav nav.rnx --config rough.yaml", "another order"),
        ("a.obs b.obs --nav nav.rnx --config rough.yaml", "3 antennas"),
        ("a.obs --nav nav.rnx", "holds one antenna"),
        ("a.obs b.obs", "--nav"),
        (f"{THREE} --elevation-mask 85", "lower the elevation mask"),
        (f"{THREE} --bands L9", "bands: expected"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(run, tmp_path, words, cause):
    (tmp_path / "rig.yaml").write_text("earlier")
    status, _, said = run(f"calibrate {words} -o", tmp_path / "rig.yaml")
    assert status == 1 and cause in said
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_rough_file_is_not_overwritten(run):
    status, _, said = run(f"calibrate {THREE} --config rough.yaml -o rough.yaml")
    assert status == 1 and "would overwrite" in said


@pytest.mark.parametrize("stage", [1, 2], ids=["reading", "searching"])
def test_ctrl_c_writes_nothing(run, tmp_path, monkeypatch, stage):
    bars = []

    def interrupt(bar, _):  # Only to time a real signal.
        if bar not in bars:
            bars.append(bar)
            if len(bars) == stage:
                signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Progress, "show", interrupt)
    status, _, said = run(f"calibrate {THREE} -o", tmp_path / "rig.yaml")
    assert status == 130 and "Nothing is written" in said
    assert not list(tmp_path.iterdir())


def test_a_closed_pipe_is_no_error(folder):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "cwls_attitude.cli", "calibrate", *THREE.split()]
    paths = [str(Path(__file__).resolve().parents[2]), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    with os.fdopen(writer, "wb") as closed:
        done = subprocess.run(
            command, cwd=folder, env=environment, stdout=closed, stderr=subprocess.PIPE, timeout=60
        )
    assert done.returncode == 0 and b"Traceback" not in done.stderr
