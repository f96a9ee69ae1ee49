"""--start and --end, on 12 s that begin at 2025-01-15 12:00:00 GPS time."""

import csv

import pytest

from cwls_attitude.cli.main import main
from cwls_attitude.cli.sources.excerpt import Excerpt, parse_mark
from cwls_attitude.gnss.time import GpsTime

START_S = 302_400
RINEX = "rear.obs front.obs --config rig.yaml"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("excerpt")
    words = "simulate --baseline 1 --duration 12 --systems GE --bands L1 --imu-rate 20 -o"
    assert main([*words.split(), str(folder)]) == 0
    return folder


@pytest.fixture
def times(folder, monkeypatch, capsys):
    """Return a function that runs a command, and gives the seconds of the rows that it prints."""
    monkeypatch.chdir(folder)

    def run(words):
        capsys.readouterr()
        assert main(words.split()) == 0
        rows = csv.DictReader(capsys.readouterr().out.splitlines())
        return [round(float(row["gps_tow_s"]) - START_S, 2) for row in rows]

    return run


@pytest.mark.parametrize(
    "part",
    [
        "--start 3 --end 6",
        "--start 2.5 --end 6.9",
        "--start 2349:302403 --end 2349,302406.0",
        "--start 12:00:03 --end 2025-01-15T12:00:06",
        "--start 11:59:45Z --end 2025-01-15T13:59:48+02:00",
    ],
)
def test_each_form_selects_the_same_epochs(times, part):
    assert times(f"solve {RINEX} {part}") == [3, 4, 5, 6]


def test_either_flag_serves_alone(times):
    assert times(f"solve {RINEX} --start 10") == [10, 11]
    assert times(f"solve {RINEX} --end 1") == [0, 1]


def test_the_samples_are_cut_too_in_a_table_and_in_a_bag(times, tmp_path):
    pytest.importorskip("rosbags")
    bag, fused = tmp_path / "bag", f"--fused - -o {tmp_path / 'epochs.csv'}"
    times(f"convert {RINEX} --imu imu.csv --start 2 -o {bag}")
    assert times(f"solve {bag} --config rig.yaml") == list(range(2, 12))
    of_table = times(f"solve {RINEX} --imu imu.csv --start 3 --end 6 {fused}")
    assert (of_table[0], of_table[-1], len(of_table)) == (3, 6, 61)
    assert times(f"solve {bag} --config rig.yaml --start 1 --end 4 {fused}") == of_table


@pytest.mark.parametrize(
    ("command", "part", "cause"),
    [
        ("solve", "--start 302403", "the recording has 11 s, from 2025-01-15 12:00:00"),
        ("calibrate", "--end 2025-01-14T12:00:00", "no epoch lies between --start and --end"),
        ("solve", "--start 6 --end 3", "--end lies 3 s before --start"),
    ],
)
def test_an_empty_part_is_an_error(folder, monkeypatch, capsys, tmp_path, command, part, cause):
    monkeypatch.chdir(folder)
    assert main(f"{command} {RINEX} {part} -o {tmp_path / 'out'}".split()) != 0
    assert cause in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text", ["noon", "-3", "nan", "12:30", "2349:700000", "2025-02-30T12:00:00"]
)
def test_another_text_is_refused_with_the_forms(text):
    with pytest.raises(Exception, match="seconds after the first epoch"):
        parse_mark(text)


def test_a_time_of_day_may_be_after_midnight():
    first = GpsTime.from_calendar(2025, 1, 15, 23, 50)
    part = Excerpt.between(parse_mark("23:45:00"), parse_mark("00:10:00"), first)
    held = [part.holds((first + s).to_unix_ns()) for s in (-301, 0, 1200, 1201)]
    assert held == [False, True, True, False]
