"""`info` as a user meets it."""

import itertools
import json
import math

import pytest
from support import rtcm, sbf

from cwls_attitude.cli.main import main
from cwls_attitude.formats.inputs import read_ephemerides, read_observations


@pytest.fixture
def info(capsys):
    def run(*words):
        assert main(["info", *map(str, words)]) == 0
        text = capsys.readouterr().out
        return json.loads(text) if "--json" in words else text

    return run


@pytest.fixture(scope="module")
def mosaic(pairs):
    epochs = list(itertools.islice(read_observations(pairs["mosaic"].a), 12))
    return epochs, list(read_ephemerides(pairs["mosaic"].nav))


def header_position_m(path):
    line = next(line for line in path.open() if "APPROX POSITION XYZ" in line)
    return list(map(float, line.split()[:3]))


def test_every_real_file(data, info):
    paths = [*data.glob("logs/*/*"), *data.glob("pairs/*/*")]
    assert len(paths) >= 24
    for path in paths:
        facts = info(path, "--json")
        assert facts["epochs"] or facts["ephemerides"]["count"], path
        assert (facts["position_ecef_m"] is None) == bool(facts["no_position_because"]), path


@pytest.mark.parametrize(("name", "rate_hz"), [("mosaic", 1), ("wettzell", 1 / 30)])
def test_a_pair_with_its_navigation_file(pairs, info, name, rate_hz):
    facts = info(pairs[name].a, "--nav", pairs[name].nav, "--json")
    assert (facts["epochs"], facts["rate_hz"]) == (pairs[name].epochs, pytest.approx(rate_hz))
    assert facts["antennas"][0]["gaps"] == 0
    assert math.dist(facts["position_ecef_m"], header_position_m(pairs[name].a)) < 30


def test_the_rtcm_log_is_where_it_says(data, info):
    path = data / "logs/rtcm3/20221213-010900.rtcm"
    with path.open("rb") as file:
        messages = (each for _, each in pytest.importorskip("pyrtcm").RTCMReader(file))
        station = next(each for each in messages if each.identity == "1005")
    facts = info(path, "--json")
    assert (facts["epochs"], facts["first"]) == (60, "2022-12-13 01:09:22.000 GPST")
    assert math.dist(facts["position_ecef_m"], (station.DF025, station.DF026, station.DF027)) < 30


def test_no_position_has_a_reason(pairs, info):
    assert "--nav" in info(pairs["eurocard"].a, "--json")["no_position_because"]
    assert "Position     unknown: " in info(pairs["eurocard"].a, "--nav", pairs["mosaic"].nav)
    navigation = info(pairs["eurocard"].nav)
    assert "Epochs       none" in navigation
    assert "no observations" in navigation


def test_antennas_gaps_and_damage(mosaic, info, tmp_path):
    epochs, ephemerides = mosaic
    sent = [(each, None if index in (4, 5, 6) else each) for index, each in enumerate(epochs)]
    log = sbf.encode([*sent, sent[-1]]) + b"junk" + sbf.encode([], ephemerides)
    (tmp_path / "log").write_bytes(log)
    facts = info(tmp_path / "log", "--json")
    main_antenna, aux = facts["antennas"]
    assert (facts["format"], facts["epochs"], aux["epochs"]) == ("SBF", 13, 10)
    assert (main_antenna["gaps"], aux["gaps"], aux["repeated_or_out_of_order"]) == (0, 1, 1)
    assert aux["longest_gaps"] == [{"after": str(epochs[3].time), "duration_s": 4.0}]
    assert list(facts["skipped"].values()) == [4]
    assert facts["position_ecef_m"]  # From orbits that come after the epochs.
    text = info(tmp_path / "log")
    for part in ("Antenna      1", "13 at 1 Hz", f"4 s after {epochs[3].time}", "G: 1C", "ECEF"):
        assert part in text


@pytest.mark.parametrize("day", ["0022-12-13", "9999-12-31"])
def test_a_date_outside_gps_time_is_refused(day, capsys):
    with pytest.raises(SystemExit):
        main(["info", "log", "--date", day])
    assert "--date: expected a year from 1981 to 2170" in capsys.readouterr().err


def test_rtcm_is_dated_by_either_option(mosaic, pairs, info, tmp_path, capsys):
    pytest.importorskip("pyrtcm")
    first = str(mosaic[0][0].time)
    (tmp_path / "log").write_bytes(rtcm.encode(mosaic[0][:2]))
    assert info(tmp_path / "log", "--date", first[:10], "--json")["first"] == first
    assert info(tmp_path / "log", "--nav", pairs["mosaic"].nav, "--json")["first"] == first
    assert main(["info", str(tmp_path / "log")]) == 1
    assert "--date" in capsys.readouterr().err


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"hello", "unknown format")])
def test_an_unusable_file_is_refused(tmp_path, capsys, content, cause):
    (tmp_path / "log").write_bytes(content)
    assert main(["info", str(tmp_path / "log"), "--json"]) == 1
    output = capsys.readouterr()
    assert cause in output.err
    assert not output.out
