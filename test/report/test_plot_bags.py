"""The plot command on bags of results."""

import numpy as np
import pytest

from cwls_attitude.cli.main import main
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.results import read_result_bag
from cwls_attitude.formats.results import read_results

pytest.importorskip("rosbags")
pytest.importorskip("matplotlib")
INPUTS = "rear.obs front.obs --nav nav.rnx --baseline 1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("results")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        for words in (
            "simulate --baseline 1 --motion turning --rate 1 --duration 4 --imu -o .",
            f"solve {INPUTS} --imu imu.csv -o epochs.csv --fused fused.csv",
            f"solve {INPUTS} --imu imu.csv -o results.mcap",
            f"convert {INPUTS} -o observations.db3",
        ):
            assert main(words.split()) == 0
    return path


def test_a_bag_holds_what_the_tables_do(folder):
    epochs, samples = read_result_bag(BagReading(folder / "results.mcap"))
    table, fused = (read_results(folder / name) for name in ("epochs.csv", "fused.csv"))
    assert epochs.status == table.status and len(samples) == fused.fixed.sum() > 100
    for name in epochs.columns.keys() - {"stamp_s"}:
        np.testing.assert_allclose(epochs[name], table[name], atol=2e-6, err_msg=name)
    for name in "gps_tow_s", "heading_deg", "pitch_deg", "yaw_sigma_deg":
        np.testing.assert_allclose(samples[name], fused[name][fused.fixed], rtol=0, atol=1e-3)


def test_a_bag_is_drawn_with_its_samples(folder, tmp_path):
    assert main(["plot", str(folder / "results.mcap"), "-o", str(tmp_path / "p.svg")]) == 0
    picture = (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert "of 4 epochs fixed" in picture and "IMU samples with an attitude" in picture


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("observations.db3", "cwls-attitude solve"),
        ("results.mcap --topic /other/solution", "name one of them"),
        ("epochs.csv --fused results.mcap", "give it as RESULT"),
    ],
)
def test_another_bag_is_refused_with_a_remedy(folder, monkeypatch, capsys, words, remedy):
    monkeypatch.chdir(folder)
    assert main(["plot", *words.split(), "-o", "p.png"]) == 1
    assert remedy in capsys.readouterr().err and not (folder / "p.png").exists()
