"""Real UBX logs, and a real pair encoded as UBX, as RTKLIB and pyubx2 read them."""

import csv
import functools
import gzip
import io
import itertools
import tempfile
from dataclasses import replace

import numpy as np
import pytest
from support import ubx
from support.tables import gps_seconds, signal_table

from cwls_attitude.cli.main import main
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.formats.inputs import read_ephemerides, read_observations, read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex import write_observations
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.ubx import reader as ubx_format
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.kepler import pack, propagate
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.pairing import pair_streams
from cwls_attitude.gnss.position import locate
from cwls_attitude.gnss.signals import satellite_name

rtklib = pytest.importorskip("pyrtklib5")
pyubx2 = pytest.importorskip("pyubx2")

COLD_START = "16dBatt_no_interference_coldstart.ubx.gz"
CHANGE_OVERS = "pygpsdata-rxmsfrbx.log.gz"
EPOCHS = {"20230919-114418.ubx": 36, COLD_START: 562, "pygpsdata_testobsnavdata.log": 75}
PAIR_EPOCHS = 30
ROLL_OVER_S = 1024 * 604_800  # RTKLIB takes the decade of GPS ephemerides from the wall clock.
NAMES = {
    rtklib.satid2no(name): name
    for name in [f"{s}{prn:02d}" for s in "GRECJI" for prn in range(1, 64)]
    if rtklib.satid2no(name)
} | {rtklib.satid2no(f"S{prn}"): f"S{prn}" for prn in range(20, 59)}


def content_of(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


@functools.cache
def ours(path):
    records = list(read_records(path))
    ephemerides = [each for each in records if isinstance(each, Ephemeris)]
    return [each.observations for each in records if not isinstance(each, Ephemeris)], ephemerides


@functools.cache
def rtklib_reads(path, twice=False):
    """Return RTKLIB's signals, and each of its orbits as health, position and clock."""
    raw, signals, orbits = rtklib.raw_t(), {}, {}
    rtklib.init_raw(raw, rtklib.STRFMT_UBX)
    for place, letter in enumerate("-MULTICODE -EPHALL -GALINAV -MAX_STD_CP=14\0"):
        raw.opt[place] = letter
    for kind in rtklib_messages(raw, content_of(path), twice):
        if kind == 1:
            signals.update(rtklib_signals(raw.obs))
        elif kind == 2 and NAMES[raw.ephsat][0] in "GECJ" and raw.ephset == 0:
            one = raw.nav.eph[raw.ephsat - 1]
            key = NAMES[one.sat], gps_seconds(one.toe) % ROLL_OVER_S, one.iode, one.svh
            if key[0][0] == "C":  # RTKLIB makes up BeiDou's issue from toe.
                key = *key[:2], 0, one.svh
            orbits.setdefault(key, set()).add(rtklib_state(one))
    rtklib.free_raw(raw)
    return signals, orbits


def rtklib_messages(raw, log, twice):
    """Yield the kind of each message, with the navigation bits `twice` if asked."""
    if twice:
        log += b"".join(f for f in frames_in(ubx_format.FRAMING, log) if f[2:4] == ubx.SFRBX)
    with tempfile.NamedTemporaryFile() as file:
        file.write(log)
        file.flush()
        stream = rtklib.FileWrapper(file.name, "rb")
        while (kind := rtklib.input_ubxf(raw, stream)) != -2:
            yield kind


def rtklib_signals(epoch):
    for one in (epoch.data[index] for index in range(epoch.n)):
        code, phase, doppler, strength, flags = one.P, one.L, one.D, one.SNR, one.LLI
        for slot in range(rtklib.NFREQ):
            if code[slot] or phase[slot]:
                key = (
                    round(gps_seconds(one.time), 5),
                    NAMES[one.sat],
                    rtklib.code2obs(one.code[slot]),
                )
                yield key, (code[slot], phase[slot], doppler[slot], strength[slot], flags[slot] & 3)


def rtklib_state(ephemeris):
    position, clock, variance = (rtklib.Arr1Ddouble(size) for size in (3, 1, 1))
    rtklib.eph2pos(rtklib.timeadd(ephemeris.toe, 1500), ephemeris, position, clock, variance)
    delay_s = ephemeris.tgd[int(NAMES[ephemeris.sat][0] == "E")]
    return position[0], position[1], position[2], 3e8 * clock[0], 3e8 * delay_s


def assert_rtklib_has_these_orbits(ephemerides, path):
    # RTKLIB needs subframes in order. In a short log it finds some only on a second pass.
    _, theirs = rtklib_reads(path, True) if path.stat().st_size < 300_000 else rtklib_reads(path)
    found = set()
    for each in ephemerides:
        name = satellite_name(each.system, each.prn)
        if name in NAMES.values() and name[0] != "R":  # See test_ubx_sbf_rtcm_glonass.py.
            issue = 0 if name[0] == "C" else each.issue
            found.add(key := (name, gps_seconds(each.toe) % ROLL_OVER_S, issue, each.health))
            state = propagate(pack(each)[None], each.toe, 1500.0)
            mine = *state.position_ecef_m[0], 3e8 * state.clock_bias_s[0], 3e8 * each.group_delay_s
            assert min(np.linalg.norm(np.subtract(mine, one)) for one in theirs[key]) < 0.001, key
    assert found >= set(rtklib_reads(path)[1])
    return found


def pyubx2_epochs(log):
    """Yield the time tag and the signals' (satellite, code, phase, Doppler, strength) of each."""
    for frame in frames_in(ubx_format.FRAMING, log):
        message = pyubx2.UBXReader.parse(frame) if frame[2:4] == ubx.RAWX else None
        if message and message.week:
            rows = []
            for index in range(1, message.numMeas + 1):
                fields = "gnssId svId prMes cpMes doMes cno prValid cpValid".split()  # noqa: SIM905
                gnss, sv, code, phase, doppler, cn0, has_code, has_phase = (
                    getattr(message, f"{field}_{index:02d}") for field in fields
                )
                phase += 0.5 * (gnss == 3 and not 5 < sv < 59)
                if sv != 255 and (has_code or has_phase):
                    satellite = ord("GSEC?JRI"[gnss]) << 8 | sv % 100
                    rows.append((satellite, code * has_code, phase * has_phase, doppler, cn0))
            yield (message.week, message.rcvTow), np.reshape(rows, (-1, 5))


def assert_pyubx2_agrees(epochs, log, rtol=0.0):
    for each, (time, rows) in zip(epochs, pyubx2_epochs(log), strict=True):
        assert (each.time.week, each.time.tow_s) == time
        exact = np.nan_to_num([each.satellite_id, each.pseudorange_m, each.phase_cycles])
        np.testing.assert_array_equal(exact, rows.T[:3])
        np.testing.assert_allclose(each.doppler_hz, rows[:, 3], rtol=rtol)
        np.testing.assert_array_equal(each.cn0_dbhz.round(), rows[:, 4])


@pytest.mark.parametrize("name", EPOCHS)
def test_real_observations_equal_pyubx2s(data, name):
    epochs, _ = ours(data / "logs/ubx" / name)
    assert len(epochs) == EPOCHS[name]
    assert_pyubx2_agrees(epochs, content_of(data / "logs/ubx" / name))


@pytest.mark.parametrize("name", EPOCHS)
def test_real_observations_equal_rtklibs(data, name):
    table = signal_table(ours(data / "logs/ubx" / name)[0], lambda t: round(gps_seconds(t), 5))
    theirs, _ = rtklib_reads(data / "logs/ubx" / name)
    assert len(theirs) > 0.7 * len(table)
    mine, other = np.array([table[key] for key in theirs]), np.array(list(theirs.values()))
    np.testing.assert_array_equal(mine[:, :4], other[:, :4])
    # RTKLIB also flags a signal's first phase, for it starts from "no half cycle subtracted".
    followers, seen = [], set()
    for index, key in enumerate(theirs):
        if mine[index, 1] and key[1][0] != "S":
            followers += [index] if key[1:] in seen else []
            seen.add(key[1:])
    flags, their_flags = mine[followers, 4].astype(int), other[followers, 4].astype(int)
    np.testing.assert_array_equal(flags & HALF_CYCLE, their_flags & HALF_CYCLE)
    np.testing.assert_array_equal(flags & LOCK_LOST, their_flags & LOCK_LOST)


@pytest.mark.parametrize("name", [*EPOCHS, CHANGE_OVERS])
def test_real_orbits_equal_rtklibs(data, name):
    path = data / "logs/ubx" / name
    found = assert_rtklib_has_these_orbits(ours(path)[1], path)
    assert len(found) >= 10
    if name == CHANGE_OVERS:
        for system in "GEC":
            satellites = [key[0] for key in found if key[0][0] == system]
            assert len(satellites) > len(set(satellites))


def test_gps_is_dated_by_the_other_systems_where_there_is_no_epoch(data):
    times = [each.toe for each in ours(data / "logs/ubx" / CHANGE_OVERS)[1]]
    assert max(times) - min(times) < 86_400


@pytest.mark.parametrize("name", EPOCHS)
def test_a_log_alone_gives_a_position(data, name):
    epochs, ephemerides = ours(data / "logs/ubx" / name)
    first, last = (locate(each, Orbits(ephemerides)) for each in (epochs[-10], epochs[-1]))
    assert np.linalg.norm(first.position_ecef_m - last.position_ecef_m) < 30
    assert len(last.satellite_id) >= 10
    assert len(last.rejected_id) == 0


def first_epochs(path):
    return list(itertools.islice(read_observations(path), PAIR_EPOCHS))


@pytest.fixture(scope="module")
def encoded(pairs, tmp_path_factory):
    """The mosaic pair's first epochs as two UBX logs, the first with the ephemerides."""
    pair, folder = pairs["mosaic"], tmp_path_factory.mktemp("ubx")
    a, b = first_epochs(pair.a), first_epochs(pair.b)
    (folder / "a.ubx").write_bytes(ubx.encode(a, read_ephemerides(pair.nav)))
    (folder / "b.ubx").write_bytes(ubx.encode(b))
    return folder


def test_pyubx2_confirms_the_encoded_observations(pairs, encoded):
    epochs = [ubx.as_tracked(each) for each in first_epochs(pairs["mosaic"].b)[:5]]
    log = ubx.encode(epochs)
    assert (encoded / "b.ubx").read_bytes().startswith(log)
    assert len(list(pyubx2.UBXReader(io.BytesIO(log), quitonerror=pyubx2.ERR_RAISE))) == 5
    assert_pyubx2_agrees(epochs, log, rtol=1e-7)


def test_encoded_orbits_come_back_from_rtklib_and_from_us(pairs, tmp_path):
    sent = [each for each in read_ephemerides(pairs["mosaic"].nav) if chr(each.system) != "R"]
    assert {"C01", "J02"} <= {satellite_name(each.system, each.prn) for each in sent}
    (tmp_path / "orbits.ubx").write_bytes(ubx.encode([], sent))
    assert_rtklib_has_these_orbits(sent, tmp_path / "orbits.ubx")
    reading = Reading(tmp_path / "orbits.ubx", near=sent[0].toe)
    received = {(each.satellite_id, each.toe): each for each in read_ephemerides(reading)}
    assert reading.warnings() == []
    for each in sent:
        back = replace(received[each.satellite_id, each.toe], group_delay_s=each.group_delay_s)
        np.testing.assert_allclose(pack(back), pack(each), rtol=1e-9, atol=1e-20)


def solved(output, *arguments):
    assert main(["solve", *map(str, arguments), "-o", str(output)]) == 0
    with open(output, newline="") as table:
        rows = list(csv.DictReader(table))
    assert [row["status"] for row in rows] == PAIR_EPOCHS * ["fixed"]
    return np.array([(row["yaw_deg"], row["pitch_deg"]) for row in rows], float)


@pytest.fixture(scope="module")
def angles_from_rinex(pairs, encoded):
    """Yaw and pitch from RINEX files of the same signals, in whole dB-Hz as UBX has them."""
    pair = pairs["mosaic"]
    for name, path in ("a", pair.a), ("b", pair.b):
        rounded = [replace(each, cn0_dbhz=each.cn0_dbhz.round()) for each in first_epochs(path)]
        write_observations(encoded / f"{name}.obs", map(ubx.as_tracked, rounded))
    rinex = encoded / "a.obs", encoded / "b.obs", "--nav", pair.nav
    return solved(encoded / "rinex.csv", *rinex, "--baseline", pair.length_m)


def test_a_real_pair_gives_the_same_attitude_from_ubx(pairs, encoded, angles_from_rinex):
    logs = encoded / "a.ubx", encoded / "b.ubx"
    found = solved(encoded / "ubx.csv", *logs, "--baseline", pairs["mosaic"].length_m)
    np.testing.assert_allclose(found, angles_from_rinex, atol=1e-3, rtol=0)


def test_orbits_logged_after_the_first_epochs_serve_them_too(pairs, encoded):
    pair = pairs["mosaic"]
    late = ubx.encode(first_epochs(pair.a)) + ubx.encode([], read_ephemerides(pair.nav))
    (encoded / "late.ubx").write_bytes(late)
    logs = encoded / "late.ubx", encoded / "b.ubx"
    assert len(solved(encoded / "late.csv", *logs, "--baseline", pair.length_m)) == PAIR_EPOCHS


@pytest.mark.parametrize("driver", ubx.DRIVERS)
def test_and_from_each_drivers_messages(pairs, encoded, angles_from_rinex, driver):
    estimator, streams = Estimator(Settings.for_baseline(pairs["mosaic"].length_m)), []
    for path in encoded / "a.ubx", encoded / "b.ubx":
        records = ubx.convert(ubx.driver_messages(path.read_bytes(), driver), Reading(path))
        streams.append([each.observations for each in records if not isinstance(each, Ephemeris)])
        for each in records:
            if isinstance(each, Ephemeris):
                estimator.orbits.add(each)
    attitudes = [estimator.process(epoch).attitude for epoch in pair_streams(streams)]
    found = np.degrees([each.roll_pitch_yaw_rad[[2, 1]] for each in attitudes])
    np.testing.assert_allclose(found, angles_from_rinex, atol=1e-3, rtol=0)
