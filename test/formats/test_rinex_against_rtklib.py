"""Real RINEX files, and those that we write, as RTKLIB and plain slicing read them."""

import datetime
import gzip
import math
import re

import numpy as np
import pytest
from support import tables

from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.gnss.ephemeris import GlonassEphemeris
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.signals import satellite_name

rtklib = pytest.importorskip("pyrtklib5")

PAIRS = ("mosaic", "wettzell", "eurocard")
ACOR = "logs/rinex/ACOR00ESP_R_20213550000_01D_30S_MO"
KMS = "logs/rinex/KMS300DNK_R_20221591000_01H_"
OBSERVATIONS = [
    *(f"pairs/{pair}/{antenna}.obs" for pair in PAIRS for antenna in "ab"),
    *("logs/rinex/07590920.05o", "logs/rinex/delf0010.21o", "logs/rinex/delf0010.21d"),
    *(f"{ACOR}.rnx", f"{ACOR}.crx", f"{KMS}30S_MO.crx"),
]
NAVIGATION = [*(f"pairs/{p}/nav.rnx" for p in PAIRS), "logs/rinex/07590920.05n", f"{KMS}MN.rnx.gz"]
RTKLIB_NAMES = {
    "issue": "iode", "health": "svh", "clock_bias_s": "f0", "clock_drift_s_s": "f1",
    "clock_drift_rate_s_s2": "f2", "eccentricity": "e", "mean_anomaly_rad": "M0",
    "mean_motion_difference_rad_s": "deln", "perigee_argument_rad": "omg", "inclination_rad": "i0",
    "inclination_rate_rad_s": "idot", "node_longitude_rad": "OMG0", "node_rate_rad_s": "OMGd",
    "cuc_rad": "cuc", "cus_rad": "cus", "crc_m": "crc", "crs_m": "crs", "cic_rad": "cic",
    "cis_rad": "cis",
}  # fmt: skip


def unpacked(path, folder):
    content = path.read_bytes()
    if path.suffix == ".gz":
        content = gzip.decompress(content)
    if b"COMPACT RINEX" in content[:80]:
        content = pytest.importorskip("hatanaka").crx2rnx(content)
    # RTKLIB loses the ephemeris that follows one of these RINEX 4 records.
    content = re.sub(rb"> (ION|STO)[^>]*", b"", content)
    (folder / "plain.rnx").write_bytes(content)
    return folder / "plain.rnx"


def rtklib_reads(path):
    observations, navigation = rtklib.obs_t(), rtklib.nav_t()
    assert rtklib.readrnx(str(path), 1, "", observations, navigation, rtklib.sta_t()) == 1
    return observations, navigation


def rtklib_satellites():
    names = (f"{system}{prn:02d}" for system in "GRECJI" for prn in range(1, 64))
    return {rtklib.satid2no(name): name for name in names} | {
        rtklib.satid2no(f"S{prn}"): f"S{prn}" for prn in range(20, 59)
    }


def milliseconds(time):
    return round(tables.gps_seconds(time) * 1000)


def signal_table(epochs):
    return tables.signal_table(epochs, milliseconds)


def assert_rtklib_agrees(ours, path):
    theirs, _ = rtklib_reads(path)
    names, pairs, times = rtklib_satellites(), [], set()
    for index in range(theirs.n):
        one = theirs.data[index]
        times.add(milliseconds(one.time))
        code, phase, doppler, strength, flags = one.P, one.L, one.D, one.SNR, one.LLI
        for slot in range(rtklib.NFREQ):
            if code[slot] > 0 or abs(phase[slot]) > 0:
                key = milliseconds(one.time), names[one.sat], rtklib.code2obs(one.code[slot])
                row = code[slot], phase[slot], doppler[slot], strength[slot], flags[slot] & 3
                pairs.append((ours[key], row))
    mine, other = np.nan_to_num(np.array(pairs)).transpose(1, 0, 2)
    assert times == {key[0] for key in ours}
    assert len(pairs) > 0.4 * len(ours)  # RTKLIB keeps one code a band, and few bands.
    np.testing.assert_array_equal(mine[:, [0, 1, 4]], other[:, [0, 1, 4]])
    np.testing.assert_allclose(mine[:, 2:4], other[:, 2:4], atol=1e-3, rtol=0)


def sliced_table(path):
    """Every signal of a RINEX 3 or 4 file that has no events, one field at a time."""
    header, body = path.read_text("latin-1").split("END OF HEADER")
    types, table = {}, {}
    for line in header.splitlines():
        if line[60:].startswith("SYS / # / OBS TYPES"):
            if line[0] != " ":
                listed = types[line[0]] = []
            listed += line[7:60].split()
    for line in body.splitlines()[1:]:
        if line[0] == ">":
            day = datetime.datetime(*map(int, line[2:18].split())) - datetime.datetime(1980, 1, 6)
            time = round((day.total_seconds() + float(line[18:29])) * 1000)
            continue
        for place, name in enumerate(types[line[0]]):
            field = line[3 + 16 * place : 19 + 16 * place]
            if name[0] in "CLDS" and field[:14].strip():
                row = table.setdefault((time, line[:3], name[1:]), [0] * 5)
                row["CLDS".index(name[0])] = float(field[:14])
                if name[0] == "L":
                    row[4] = int(field[14:15].strip() or 0) & 3
    return {key: row for key, row in table.items() if row[0] or row[1]}


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_real_observations(data, tmp_path, name):
    plain, reading = unpacked(data / name, tmp_path), Reading(data / name)
    ours = signal_table(read_observations(reading))
    assert set(reading.skipped) <= {"signals with neither pseudorange nor phase"}
    assert_rtklib_agrees(ours, plain)
    if not reading.format_name.startswith("RINEX 2"):
        assert ours == sliced_table(plain)


def glonass_records(navigation):
    names = rtklib_satellites()
    records = (navigation.geph[index] for index in range(navigation.ng))
    return {(int(names[one.sat][1:]), milliseconds(one.toe)): one for one in records}


def assert_rtklib_has_these_states(ours, navigation):
    theirs = glonass_records(navigation)
    assert set(ours) == set(theirs)
    for key, one in theirs.items():
        e = ours[key]
        assert (e.channel, e.issue, e.health) == (one.frq, one.iode, one.svh & 1)
        assert (e.clock_bias_s, e.clock_drift_s_s) == (-one.taun, one.gamn)
        state = [[part[k] for k in range(3)] for part in (one.pos, one.vel, one.acc)]
        mine = e.position_ecef_m, e.velocity_ecef_m_s, e.acceleration_ecef_m_s2
        np.testing.assert_allclose(mine, state, rtol=1e-14)


def assert_rtklib_has_these_orbits(ephemerides, path):
    _, navigation = rtklib_reads(path)
    names, theirs = rtklib_satellites(), {}
    for one in (navigation.eph[index] for index in range(navigation.n)):
        if names[one.sat][0] in "GECJ":
            theirs.setdefault((names[one.sat], milliseconds(one.toe)), []).append(one)
    states = {(e.prn, milliseconds(e.toe)): e for e in ephemerides if chr(e.system) == "R"}
    assert_rtklib_has_these_states(states, navigation)
    ephemerides = [e for e in ephemerides if chr(e.system) != "R"]
    # RTKLIB does not know the highest BeiDou numbers.
    ephemerides = [e for e in ephemerides if chr(e.system) != "C" or e.prn <= rtklib.MAXPRNCMP]
    keys = [(satellite_name(each.system, each.prn), milliseconds(each.toe)) for each in ephemerides]
    assert set(keys) == set(theirs)
    for key, ours in zip(keys, ephemerides, strict=True):
        inav = [one for one in theirs[key] if key[0][0] == "E" and not one.code & 2]
        assert any(
            all(getattr(ours, name) == getattr(one, other) for name, other in RTKLIB_NAMES.items())
            and milliseconds(ours.toc) == milliseconds(one.toc)
            and math.isclose(ours.sqrt_semi_major_axis_sqrt_m**2, one.A, rel_tol=1e-15)
            and ours.group_delay_s == one.tgd[1 if inav else 0]
            for one in inav or theirs[key]
        ), key


@pytest.mark.parametrize("name", NAVIGATION)
def test_real_ephemerides(data, tmp_path, name):
    reading = Reading(data / name)
    ours = list(read_ephemerides(reading))
    assert all(cause.endswith("which are not used") for cause in reading.skipped)
    assert_rtklib_has_these_orbits(ours, unpacked(data / name, tmp_path))


@pytest.mark.parametrize("name", ["pairs/mosaic/nav.rnx", "pairs/wettzell/nav.rnx", NAVIGATION[-1]])
def test_glonass_positions_agree_to_a_centimetre(data, tmp_path, name):
    theirs = glonass_records((read := rtklib_reads(unpacked(data / name, tmp_path)))[1])
    ours = [e for e in read_ephemerides(data / name) if isinstance(e, GlonassEphemeris)]
    position, clock, variance = (rtklib.Arr1Ddouble(size) for size in (3, 1, 1))
    errors_m = []
    for e in [e for e in ours if not e.health][:: len(ours) // 40 + 1]:
        one, orbits = theirs[e.prn, milliseconds(e.toe)], Orbits([e])
        for age_s in (-1799, -900, 0.07, 433.3, 1799):
            rtklib.geph2pos(rtklib.timeadd(one.toe, age_s), one, position, clock, variance)
            states = orbits.states(np.array([e.satellite_id]), e.toe + age_s)
            errors_m.append(math.dist(states.position_ecef_m[0], [position[k] for k in range(3)]))
    print(f"{len(errors_m)} of {read[1].ng} records' positions, within {max(errors_m):.4f} m")
    assert len(errors_m) > 30 and np.max(errors_m) < 0.01


@pytest.mark.parametrize("name", [f"{ACOR}.rnx", "pairs/eurocard/b.obs", "logs/rinex/07590920.05o"])
def test_written_observations_read_back(data, tmp_path, name):
    source, copy = Reading(data / name), Reading(tmp_path / "out.obs")
    epochs, channels = list(read_observations(source)), source.glonass_channels
    write_observations(copy.path, iter(epochs), "rear\n\u00e4", glonass_channels=channels)
    assert signal_table(read_observations(copy)) == signal_table(epochs)
    assert copy.glonass_channels == channels and (len(channels) > 8 or "ACOR" not in name)
    assert_rtklib_agrees(signal_table(epochs), tmp_path / "out.obs")


def test_written_ephemerides_read_back(pairs, tmp_path):
    ephemerides = list(read_ephemerides(pairs["mosaic"].nav))
    write_ephemerides(tmp_path / "out.nav", ephemerides)
    assert list(read_ephemerides(tmp_path / "out.nav")) == ephemerides
    assert_rtklib_has_these_orbits(ephemerides, tmp_path / "out.nav")
