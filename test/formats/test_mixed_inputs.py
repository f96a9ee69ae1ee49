"""Logs with other bytes or several protocols in them, needless files, and foreign formats."""

import binascii
import csv
import random
import subprocess
import tracemalloc

import numpy as np
import pytest
from support import glonass_orbits, rtcm, sbf, ubx

from cwls_attitude.cli.main import main
from cwls_attitude.cli.sources import open_recording
from cwls_attitude.formats.files.orbit_files import EphemerisCache
from cwls_attitude.formats.inputs import read_observations, read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import Scenario, Simulator

DAY = GpsTime.from_calendar(2024, 6, 24, 12)
NMEA = b"$GNGGA,082000.00,,,,,0,00,99.99,,,,,,*72\r\n"
SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=4, satellites=6))
REAR, FRONT = map(list, zip(*(epoch.observations for epoch in SIMULATOR.epochs()), strict=True))
ORBITS = list({each.satellite_id: each for each in SIMULATOR.ephemerides}.values())[:5]


def saved(folder, content, name="log"):
    (folder / name).write_bytes(content)
    return Reading(folder / name)


def split(records):
    records = list(records)
    epochs = [each.observations for each in records if not isinstance(each, Ephemeris)]
    return epochs, [each for each in records if isinstance(each, Ephemeris)]


def solve(capsys, *words):
    status = main(["solve", *map(str, words), "--baseline", "0.989"])
    output = capsys.readouterr()
    return status, output.out.count(",fixed,"), output.err


def test_case_03_nmea_first(cases):
    assert len(list(read_observations(cases / "03-nmea-first.ubx.gz"))) == 4


@pytest.mark.parametrize(
    "name",
    [
        "logs/ubx/20230919-114418.ubx",
        "logs/sbf/log_0000.sbf",
        "logs/rtcm3/20221213-010900.rtcm",
        "vendors/unicore/um982_s2_main.dat",
        "vendors/novatel/oem719_range.nov",
    ],
)
def test_any_amount_of_other_bytes_may_come_first_even_in_a_pipe(data, tmp_path, name):
    log = (data / name).read_bytes()[:60_000]
    plain = saved(tmp_path, log)
    expected = [each.time for each in read_observations(plain)]
    size = 25 * (1 << 18) - 100  # The first frames straddle two chunks.
    junk = (random.Random(0).randbytes(300_000) + NMEA * (size // len(NMEA)))[:size]
    saved(tmp_path, junk + log)
    with subprocess.Popen(["cat", tmp_path / "log"], stdout=subprocess.PIPE) as cat:
        reading = Reading(tmp_path / f"/dev/fd/{cat.stdout.fileno()}")
        tracemalloc.start()
        found, peak = (
            [e.time for e in read_observations(reading)],
            tracemalloc.get_traced_memory()[1],
        )
        tracemalloc.stop()
    assert expected and found == expected and peak < size
    cause = f"bytes that are no whole {plain.format_name} frame, such as NMEA"
    assert reading.skipped[cause] == plain.skipped[cause] + size


def test_case_04_observations_in_rtcm_and_orbits_in_ubx(cases):
    reading = Reading(cases / "04-a-msm7-and-sfrbx.log", DAY)
    epochs, orbits = split(read_records(reading))
    assert [str(each.time)[:19] for each in epochs] == [f"2024-06-24 08:20:0{k}" for k in range(4)]
    assert (len(orbits), reading.format_name, reading.skipped) == (12, "RTCM 3", {})


def test_one_protocols_orbits_date_the_epochs_of_another(tmp_path):
    reading = saved(tmp_path, rtcm.encode(REAR) + sbf.encode([], ORBITS))
    assert [each.time for each in read_observations(reading)] == [each.time for each in REAR]


@pytest.mark.parametrize("is_live", [False, True])
def test_the_best_protocol_gives_the_observations_and_all_give_orbits(tmp_path, is_live):
    pieces = [
        piece
        for base, own in zip(FRONT, REAR, strict=True)
        for piece in (rtcm.encode([base]), NMEA, ubx.encode([own]))
    ]
    pieces += [rtcm.encode([], ORBITS[:2]), sbf.encode([], ORBITS[2:4]), ubx.encode([], ORBITS[4:])]
    if is_live:
        source = ReceiverStream("port", SharedDate())
        records = [each.record for piece in pieces for each in source.feed(piece, 0)]
    else:
        records = read_records(source := saved(tmp_path, b"".join(pieces)))
    epochs, orbits = split(records)
    for found, sent in zip(epochs, REAR, strict=True):
        assert set(found.pseudorange_m) == set(sent.pseudorange_m)
    assert {each.satellite_id for each in orbits} == {each.satellite_id for each in ORBITS}
    assert source.skipped["epochs in RTCM 3, beside those in UBX"] == 4


def test_a_base_stations_corrections_are_not_taken_for_the_receivers_own(tmp_path):
    status = ubx.frame(b"\x01\x07", bytes(92))
    late = saved(tmp_path, status + rtcm.encode(FRONT, ORBITS) + NMEA * 20_000 + ubx.encode(REAR))
    assert len(list(read_observations(late))) == 4 and late.format_name == "UBX"
    carried = b"".join(sbf.block(5919, bytes(8) + frame) for frame in rtcm.frames(FRONT, ORBITS))
    with pytest.raises(InputError, match=r"SBF log without raw data.*MeasEpoch"):
        list(read_observations(saved(tmp_path, carried)))


def test_a_navigation_file_tells_the_inputs_the_glonass_channels(tmp_path):
    time = GpsTime(2320, 130_518)
    write_ephemerides(tmp_path / "nav", [glonass_orbits.made_up(time, 4, channel=6)])
    saved(tmp_path, glonass_orbits.msm4_frame(time, 4))
    *_, (epoch,) = open_recording([tmp_path / "log"], [tmp_path / "nav"])
    assert epoch.phase_cycles[0] == pytest.approx(glonass_orbits.msm4_phase_cycles(6), abs=1e-3)


def test_the_cache_keeps_glonass_orbits(tmp_path):
    orbit, cache = glonass_orbits.made_up(GpsTime(2320, 130_518), 4), EphemerisCache(tmp_path / "c")
    cache.add(orbit)
    cache.save(orbit.toe)
    (loaded,) = EphemerisCache(tmp_path / "c").load()
    assert (loaded.toe, loaded.channel) == (orbit.toe, orbit.channel)
    assert loaded.position_ecef_m == pytest.approx(orbit.position_ecef_m, abs=1e-4, rel=0)


def test_case_06_c2_with_a_blank_p2_keeps_its_phase(cases, capsys):
    first = next(read_observations(cases / "06-a-c2-or-p2.24o"))
    l2 = first.select(first.band == 2)
    assert bytes(l2.attribute) == b"XXXWXXXWWXXX" and not np.isnan(l2.phase_cycles).any()
    inputs = (cases / f"06-{name}-c2-or-p2.24o" for name in "ab")
    words = [*inputs, "--nav", cases / "nav-gps.rtcm", "--bands", "L2", "--baseline", 0.989]
    assert main(["solve", *map(str, words)]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert len(rows) == 4 and all(int(row["satellites"]) >= 7 for row in rows)  # Three have P2.


def test_case_07_a_shifted_time_system(cases):
    (epoch,) = read_observations(cases / "07-time-system-shifted.24o")
    assert epoch.time == GpsTime.from_calendar(2024, 6, 24, 8, 20)


def test_case_11_rinex_212(cases):
    (epoch,) = read_observations(cases / "11-rinex212.24o")
    assert (bytes(epoch.attribute[:2]), len(epoch)) == (b"CX", 21)
    assert epoch.phase_cycles[:2].tolist() == [107400233.901, 83688458.725]


def test_case_08_a_needless_navigation_file_stops_nothing(cases, tmp_path, capsys):
    glonass = (cases / "08-glonass.nav").read_bytes()
    needless = {
        "sbas": (glonass.replace(b"R01", b"S23"), "SBAS ephemerides"),
        "met": (glonass.replace(b"N: GNSS NAV DATA   ", b"METEOROLOGICAL DATA"), "meteorological"),
        "header": (glonass[: glonass.index(b"R01")], "ephemeris"),
        "empty": (b"", "is empty"),
    }
    navs = ["--nav", cases / "08-glonass.nav"]
    for name, (content, what) in needless.items():
        navs += ["--nav", saved(tmp_path, content, name).path]
        assert main(["info", str(tmp_path / name)]) == 1 and what in capsys.readouterr().err
    status, fixed, said = solve(capsys, cases / "a.ubx", cases / "b.ubx", *navs)
    assert (status, fixed, said.count("the file is left out")) == (0, 4, 4)
    inputs = (cases / f"06-{name}-c2-or-p2.24o" for name in "ab")
    status, _, said = solve(capsys, *inputs, *navs[2:4])
    assert status == 1 and "name a navigation file" in said and "SBAS" in said


def sbp_frame(payload):
    body = b"\x4a\0\x42\0" + bytes([len(payload)]) + payload
    return b"\x55" + body + binascii.crc_hqx(body, 0).to_bytes(2, "little")


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (NMEA + sbp_frame(bytes(range(99))) * 3, "SBP.*sbp2rinex"),
        (NMEA + b"~~005\1\2\3\4\5\nRD006\0\0\0\0\0\0\n", "Javad.*convbin -r javad"),
        (b"f" + bytes(random.Random(0).choices(range(0x40, 0x80), k=99)), "RTCM 2.*convbin"),
        (b"\2\0\x57\1\7\x5f\3" * 3, "Trimble.*rt17"),
        (b"Drive 3\r\nGPS_WEEK;GPS_TOW_S;GX_RAD_S\r\n", "IMU table; give it with --imu"),
        (b"gps_week,gps_tow_s,gx_rad_s\n", "is an IMU table"),
        (b"gps_week,gps_tow_s,status\n", "result of solve"),
        (b"<!DOCTYPE html><title>Login</title>", "web page"),
        (b"7z\xbc\xaf\x27\x1c", "7z archive; unpack"),
        (b"fiftyfive\nYes\n", "unknown format; expected RINEX, a ROS 2 bag, UBX"),
        (random.Random(0).randbytes(300_000), "unknown format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_foreign_formats_are_named_with_a_remedy(tmp_path, content, said):
    with pytest.raises(InputError, match=said):
        list(read_records(saved(tmp_path, content)))


def test_case_13_nmea_and_sp3(cases, capsys):
    with pytest.raises(InputError, match=r"only NMEA.*record the receiver's raw measurements"):
        list(read_records(cases / "13-nmea-only.log"))
    status, _, said = solve(
        capsys, cases / "a.ubx", cases / "b.ubx", "--nav", cases / "13-orbits.sp3"
    )
    assert status == 1 and "SP3" in said and "give a RINEX navigation file" in said
