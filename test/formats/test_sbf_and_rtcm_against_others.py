"""Real SBF and RTCM 3 logs, and real pairs re-encoded, as RTKLIB and pysbf2 read them."""

import csv
import io
import itertools

import numpy as np
import pytest
from support import raw_sbf, rtcm, sbf, tables

from cwls_attitude.cli.main import main
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.formats.drivers import adapter_for
from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.signals import GLONASS, satellite_name

rtklib = pytest.importorskip("pyrtklib5")
pysbf2 = pytest.importorskip("pysbf2")

SBF_LOG, SBF_NAVIGATION = "logs/sbf/log_0000.sbf", "logs/sbf/all_blocks_0000.sbf"
RTCM_LOG = "logs/rtcm3/20221213-010900.rtcm"
EPOCHS = 12
# Half a unit of code (m), phase (cycles), Doppler (Hz) and strength. RTKLIB's Doppler is float32.
EXACT = 1e-6, 1e-6, 1e-3, 1e-3
SBF_RESOLUTION = 0.00051, 0.00051, 1e-3, 0.126
MSM_RESOLUTION = {False: (0.009, 0.0015, 1e-3, 0.501), True: (0.0003, 0.0004, 1e-3, 0.032)}


def seconds(time):
    return round(tables.gps_seconds(time), 3)


def table(epochs):
    return tables.signal_table(epochs, seconds)


def rtklib_reads(content, near, option=""):
    """Return the table of observations, and each ephemeris as positions and clocks by time."""
    names = [f"{system}{prn:02d}" for system in "GRECJIS" for prn in range(1, 64)]
    names = {rtklib.satid2no(name): name for name in names}
    if content.startswith(b"$@"):
        state, feed = rtklib.raw_t(), rtklib.input_sbf
        rtklib.init_raw(state, rtklib.STRFMT_SEPT)
        content += sbf.block(5922, content[8:14])  # EndOfMeas.
    else:
        state, feed = rtklib.rtcm_t(), rtklib.input_rtcm3
        rtklib.init_rtcm(state)
        state.time = rtklib.gpst2time(near.week, near.tow_s)
    for index, letter in enumerate("-EPHALL " + option):
        state.opt[index] = letter
    observed, orbits = {}, {}
    rtklib.timeset(rtklib.gpst2time(near.week, near.tow_s))  # It asks its clock for the week.
    for byte in content:
        if (kind := feed(state, byte)) == 1:
            for one in (state.obs.data[index] for index in range(state.obs.n)):
                columns = one.P, one.L, one.D, one.SNR, one.LLI
                for slot in range(rtklib.NFREQ):
                    if (row := [column[slot] for column in columns])[0] or row[1]:
                        code = rtklib.code2obs(one.code[slot])
                        observed[seconds(one.time), names[one.sat], code] = row
        elif kind == 2 and names[state.ephsat][0] in "GECJ" and not state.ephset:
            one = state.nav.eph[state.ephsat - 1]
            orbits[names[one.sat], seconds(one.toe)] = rtklib_orbit(one, names[one.sat])
    rtklib.timereset()
    return observed, orbits


def rtklib_orbit(one, name):
    states = []
    for offset_s in (-3600, 0, 3600):
        position, clock, variance = (rtklib.Arr1Ddouble(size) for size in (3, 1, 1))
        rtklib.eph2pos(rtklib.timeadd(one.toe, offset_s), one, position, clock, variance)
        states.append([position[0], position[1], position[2], clock[0] * 3e8])
    return np.array(states), one.svh, one.tgd[name[0] == "E"]


def assert_orbits_agree(ephemerides, theirs, at_least):
    ours = {(satellite_name(e.system, e.prn), seconds(e.toe)): e for e in ephemerides}
    assert len(theirs) >= at_least
    assert theirs.keys() <= ours.keys()
    for key, (states, health, delay_s) in theirs.items():
        healthy = Ephemeris(**vars(ours[key]) | {"health": 0})
        mine = Orbits([healthy]).states(
            [healthy.satellite_id] * 3, healthy.toe, np.array([-3600.0, 0, 3600])
        )
        mine = np.column_stack([mine.position_ecef_m, mine.clock_bias_s * 3e8])
        assert np.linalg.norm(mine - states, axis=1).max() < 0.01, key
        assert ours[key].health == health, key
        assert ours[key].group_delay_s == pytest.approx(delay_s, abs=1e-15), key


def assert_tables_agree(ours, theirs, tolerances, whole_cycles=False):
    """Compare all that `theirs` holds."""
    mine, other = (np.array([each[key] for key in theirs]) for each in (ours, theirs))
    difference = mine - other
    if whole_cycles:
        assert ((mine[:, 1] == 0) == (other[:, 1] == 0)).all()
        difference[:, 1] -= np.round(difference[:, 1])
    assert (np.abs(difference[:, :4]).max(axis=0) <= tolerances).all(), np.abs(difference).max(0)
    has_phase = other[:, 1] != 0
    np.testing.assert_array_equal(mine[has_phase, 4], other[has_phase, 4])


@pytest.mark.parametrize(
    ("name", "epochs", "orbits", "tolerances"),
    [(SBF_LOG, 12, 48, (*EXACT[:3], 0.22)), (RTCM_LOG, 60, 42, EXACT)],
)
def test_real_logs_as_rtklib_reads_them(data, name, epochs, orbits, tolerances):
    """RTKLIB adds up to 7/32 dB from SBF's MeasExtra, and lacks the highest BeiDou numbers."""
    observations = list(read_observations(data / name))
    theirs, their_orbits = rtklib_reads((data / name).read_bytes(), observations[0].time)
    ours = table(observations)
    assert len(observations) == len({key[0] for key in theirs}) == epochs
    assert len(theirs) > 0.6 * len(ours)  # RTKLIB keeps one code a band, and few bands.
    assert_tables_agree(ours, theirs, tolerances)
    assert_orbits_agree(read_ephemerides(data / name), their_orbits, orbits)


@pytest.mark.parametrize(("name", "orbits"), [(SBF_LOG, 9), ("cheap/roof-ubx/a.ubx.gz", 29)])
def test_raw_navigation_bits_as_rtklib_reads_them(data, saved, name, orbits):
    """The SBF log has whole orbits of Galileo alone, so a u-blox's bits are put into blocks too."""
    ours = list(read_ephemerides(reading := saved(raw_sbf.real_bits(data / name))))
    assert_orbits_agree(ours, rtklib_reads(reading.path.read_bytes(), ours[0].toe)[1], orbits)


def test_every_cell_of_the_real_rtcm_log_as_pyrtcm_reads_it(data):
    """RTKLIB keeps only some signals. Here are all, of the second epoch."""
    with open(data / RTCM_LOG, "rb") as file:
        messages = (each for _, each in pytest.importorskip("pyrtcm").RTCMReader(file))
        msm7 = (vars(each) for each in messages if hasattr(each, "NCell"))
        theirs = []
        for m in itertools.islice(msm7, 7, 15):
            rows = {m[f"PRN_{n + 1:02d}"]: f"_{n + 1:02d}" for n in range(m["NSat"])}
            for cell in (f"_{n + 1:02d}" for n in range(m["NCell"])):
                row = rows[m["CELLPRN" + cell]]
                code_ms = m["DF397" + row] + m["DF398" + row] + m["DF405" + cell]
                if m["DF397" + row] != 255:  # No range.
                    theirs.append((code_ms * 299_792.458, m["DF408" + cell]))
    ours = list(read_observations(data / RTCM_LOG))[1]
    np.testing.assert_allclose(np.transpose([ours.pseudorange_m, ours.cn0_dbhz]), theirs, 0, 1e-6)


def test_real_navigation_blocks_as_rtklib_reads_them(data):
    ours = list(read_ephemerides(data / SBF_NAVIGATION))
    _, theirs = rtklib_reads((data / SBF_NAVIGATION).read_bytes(), ours[0].toe)
    assert_orbits_agree(ours, theirs, 29)


@pytest.mark.parametrize("name", [SBF_LOG, SBF_NAVIGATION])
def test_all_beidou_blocks_as_pysbf2_reads_them(data, name):
    blocks = pysbf2.SBFReader(io.BytesIO((data / name).read_bytes()), quitonerror=0)
    theirs = [
        (b.PRN - (140 if b.PRN <= 180 else 182), b.WNt_oe + 1356, b.t_oe + 14, b.M_0 * np.pi)
        for _, b in blocks
        if b and b.identity == "BDSNav"
    ]
    ours = [each for each in read_ephemerides(data / name) if chr(each.system) == "C"]
    assert [(e.prn, e.toe.week, e.toe.tow_s, e.mean_anomaly_rad) for e in ours] == theirs
    assert max(each.prn for each in ours) > 40


def pysbf2_signals(content):
    """Yield the antenna and pseudorange of every sub-block."""
    for _, block in pysbf2.SBFReader(io.BytesIO(content)):
        fields, count = vars(block), block.N1 if block.identity == "MeasEpoch" else 0
        for first in (f"_{n + 1:02d}" for n in range(count)):
            if fields["SVID" + first] == 62:  # A GLONASS satellite that has no name yet.
                continue
            code_m = fields["CodeMSB" + first] + fields["CodeLSB" + first]
            yield fields["AntennaID" + first], code_m
            for at in (f"{first}_{n + 1:02d}" for n in range(fields["N2" + first])):
                high_m = (fields["CodeOffsetMSB" + at] + 262.144) % 524.288 - 262.144
                yield fields["AntennaID" + at], code_m + high_m + fields["CodeOffsetLSB" + at]


def assert_pysbf2_has_these_ranges(content, antennas):
    found = np.array(list(pysbf2_signals(content)))
    for antenna, epochs in enumerate(antennas):
        ours_m = np.sort(np.concatenate([each.pseudorange_m for each in epochs]))
        np.testing.assert_allclose(np.sort(found[found[:, 0] == antenna, 1]), ours_m, 0, 1e-6)


def test_no_signal_of_the_real_sbf_log_is_lost(data):
    epochs = list(read_observations(data / SBF_LOG))
    assert_pysbf2_has_these_ranges((data / SBF_LOG).read_bytes(), [epochs])


@pytest.fixture(scope="module")
def mosaic(pairs):
    """The encoders write GLONASS's orbits, but not its observations."""
    pair = pairs["mosaic"]
    a, b = (list(itertools.islice(read_observations(path), EPOCHS)) for path in pair[:2])
    a, b = ([each.select(each.system != GLONASS) for each in epochs] for epochs in (a, b))
    return a, b, list(read_ephemerides(pair.nav))


@pytest.mark.parametrize("aux_in_type2", [False, True])
def test_the_sbf_encoding_is_confirmed(mosaic, tmp_path, aux_in_type2):
    a, b, ephemerides = mosaic[0][:4], mosaic[1][:4], mosaic[2]
    content = sbf.encode(zip(a, b, strict=True), ephemerides, aux_in_type2)
    (tmp_path / "log").write_bytes(content)
    kept = [list(map(sbf.encodable, epochs)) for epochs in (a, b)]
    assert_pysbf2_has_these_ranges(content, kept)
    for antenna, epochs in enumerate(kept):
        ours = table(read_observations(tmp_path / "log", antenna))
        assert_tables_agree(ours, table(epochs), SBF_RESOLUTION, whole_cycles=True)
        if antenna == 0 or not aux_in_type2:  # RTKLIB misses another antenna's nested signals.
            theirs, orbits = rtklib_reads(content, a[0].time, "-AUX1" * antenna)
            assert len(theirs) > 0.5 * len(ours)
            for key, row in theirs.items():  # RTKLIB takes a lock time of 0 for no loss at first.
                row[4] |= int(ours[key][4]) & 1
            assert_tables_agree(ours, theirs, EXACT)
    assert_orbits_agree(ephemerides, orbits, 40)
    assert_orbits_agree(read_ephemerides(tmp_path / "log"), orbits, 40)


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_the_rtcm_encoding_is_confirmed(mosaic, tmp_path, level):
    epochs, ephemerides = list(map(rtcm.encodable, mosaic[0][:4])), mosaic[2]
    content = rtcm.encode(epochs, ephemerides, level)
    (tmp_path / "log").write_bytes(content)
    ours, original = table(read_observations(tmp_path / "log")), table(epochs)
    for row in original.values():
        row[2] *= level % 2  # MSM 4 and 6 have no Doppler.
    assert_tables_agree(ours, original, MSM_RESOLUTION[level >= 6], whole_cycles=True)
    theirs, orbits = rtklib_reads(content, epochs[0].time)
    assert len(theirs) > 0.5 * len(ours)
    assert_tables_agree(ours, theirs, EXACT)
    assert_orbits_agree(ephemerides, orbits, 40)
    assert_orbits_agree(read_ephemerides(tmp_path / "log"), orbits, 40)


def attitudes(epochs, ephemerides, length_m):
    estimator = Estimator(Settings.for_baseline(length_m))
    for ephemeris in ephemerides:
        estimator.orbits.add(ephemeris)
    solutions = [estimator.process(epoch) for epoch in epochs]
    return [each.attitude.enu_from_body[:, 0] if each.attitude else None for each in solutions]


@pytest.fixture(scope="module")
def assert_as_from_rinex(mosaic, pairs):
    pair = pairs["mosaic"]
    wanted = attitudes(zip(*mosaic[:2], strict=True), mosaic[2], pair.length_m)
    assert sum(each is not None for each in wanted) >= EPOCHS - 2

    def check(forwards, tolerance_m=1e-3):
        """The formats round C/N0, which sets the weights: allow half of the vertical sigma."""
        assert [each is None for each in forwards] == [each is None for each in wanted]
        found, expected = ([f for f in each if f is not None] for each in (forwards, wanted))
        assert np.linalg.norm(np.subtract(found, expected), axis=1).max() < tolerance_m
        assert np.linalg.norm(found - pair.baseline_enu_m / pair.length_m, axis=1).max() < 0.02

    return check


def solved(folder, logs, length_m):
    """Return the forward axes that `solve` finds, with no navigation file."""
    paths = [folder / f"log{index}" for index in range(len(logs))]
    for path, content in zip(paths, logs, strict=True):
        path.write_bytes(content)
    words = ["solve", *paths, "--baseline", length_m, "-o", folder / "out.csv"]
    assert main(list(map(str, words))) == 0
    forwards = []
    for row in csv.DictReader(io.StringIO((folder / "out.csv").read_text())):
        yaw, pitch = np.radians([float(row[key] or 0) for key in ("yaw_deg", "pitch_deg")])
        forward = [np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), -np.sin(pitch)]
        forwards.append(forward if row["status"] == "fixed" else None)
    return forwards


def test_one_dual_antenna_sbf_log_gives_the_attitude(mosaic, pairs, tmp_path, assert_as_from_rinex):
    log = sbf.encode(zip(*mosaic[:2], strict=True), mosaic[2])
    assert_as_from_rinex(solved(tmp_path, [log], pairs["mosaic"].length_m))


@pytest.mark.parametrize("level", [4, 7])
def test_rtcm_logs_give_the_attitude(mosaic, pairs, tmp_path, assert_as_from_rinex, level):
    logs = [rtcm.encode(epochs, mosaic[2], level) for epochs in mosaic[:2]]
    tolerance_m = 2e-3 if level == 4 else 1e-3  # MSM4 has C/N0 in whole dB-Hz only.
    assert_as_from_rinex(solved(tmp_path, logs, pairs["mosaic"].length_m), tolerance_m)


def converted(type_name, messages, near=None):
    reading = Reading(None, near)
    adapter = adapter_for(type_name, reading)
    records = [record for message in messages for record in adapter.convert(message)]
    assert adapter.finish() == []  # No epoch waits for the next.
    assert not reading.skipped
    return records


def test_septentrio_messages_give_the_attitude(mosaic, pairs, assert_as_from_rinex):
    records = converted(sbf.MEAS_EPOCH, sbf.meas_epoch_messages(zip(*mosaic[:2], strict=True)))
    a, b = ([each.observations for each in records if each.antenna == n] for n in (0, 1))
    found = attitudes(zip(a, b, strict=True), mosaic[2], pairs["mosaic"].length_m)
    assert_as_from_rinex(found)


def test_rtcm_messages_give_the_attitude(mosaic, pairs, assert_as_from_rinex):
    records = converted(rtcm.MESSAGE, rtcm.messages(mosaic[0], mosaic[2]))
    ephemerides, a = records[:-EPOCHS], [each.observations for each in records[-EPOCHS:]]
    b = [each.observations for each in converted(rtcm.MESSAGE, rtcm.messages(mosaic[1]), a[0].time)]
    found = attitudes(zip(a, b, strict=True), ephemerides, pairs["mosaic"].length_m)
    assert_as_from_rinex(found)
