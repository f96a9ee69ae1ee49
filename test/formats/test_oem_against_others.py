"""Real Unicore and NovAtel logs, as RTKLIB, pyunigps and NovAtel's EDIE read them."""

import csv
import dataclasses
import io
import itertools

import numpy as np
import pytest
from support import oem, tables

from cwls_attitude.cli.main import main
from cwls_attitude.formats.decoding.measurement import carrier_hz
from cwls_attitude.formats.inputs import read_ephemerides, read_observations, read_records
from cwls_attitude.formats.novatel import reader as novatel
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.unicore import reader as unicore
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.signals import satellite_name

rtklib = pytest.importorskip("pyrtklib5")
pyunigps = pytest.importorskip("pyunigps")
edie = pytest.importorskip("novatel_edie.oem")

UM982, UM980 = "unicore/um982_both.dat", "unicore/um980_eph.dat"
OEM729, OEM719 = "novatel/oem7_rangecmp_eph.nov", "novatel/oem719_range.nov"
OEMV = "novatel/oemv_rangecmp.gps"
NOVATEL_PAIR_ENU_M = 1.7008, -0.0519, 0.0199  # RTKLIB's static solution.
NAMES = {rtklib.satid2no(n): n for n in (f"{s}{p:02d}" for s in "GRECJIS" for p in range(1, 64))}


@pytest.fixture
def logs(data):
    return data / "vendors"


@pytest.fixture
def saved(tmp_path):
    numbers = itertools.count()

    def save(content):
        (path := tmp_path / f"log{next(numbers)}").write_bytes(content)
        return path

    return save


def seconds(time):
    return round(tables.gps_seconds(time), 3)


def table(path, antenna=0):
    return tables.signal_table(read_observations(path, antenna), seconds)


def orbit_of(ephemeris):
    """Return positions and clocks, in metres, at three times."""
    orbits = Orbits([dataclasses.replace(ephemeris, health=0)])
    states = orbits.states([ephemeris.satellite_id] * 3, ephemeris.toe, np.array([-900.0, 0, 900]))
    return np.column_stack([states.position_ecef_m, states.clock_bias_s * 3e8])


def orbits_in(path):
    return {(satellite_name(e.system, e.prn), seconds(e.toe)): e for e in read_ephemerides(path)}


def rtklib_reads(content):
    """Return the table of observations, and each ephemeris's orbit and health."""
    is_unicore = any(frames_in(unicore.FRAMING, content))
    state, feed = rtklib.raw_t(), rtklib.input_unicore if is_unicore else rtklib.input_oem4
    rtklib.init_raw(state, rtklib.STRFMT_UNICORE if is_unicore else rtklib.STRFMT_OEM4)
    observed, orbits = {}, {}
    for byte in content:
        if (kind := feed(state, byte)) == 1:
            for one in (state.obs.data[index] for index in range(state.obs.n)):
                for slot in range(rtklib.NFREQ):
                    row = [column[slot] for column in (one.P, one.L, one.D, one.SNR, one.LLI)]
                    if row[0] or row[1]:
                        code = rtklib.code2obs(one.code[slot])
                        observed[seconds(one.time), NAMES[one.sat], code] = row
        elif kind == 2 and (name := NAMES[state.ephsat])[0] in "GRECJ":
            if name[0] == "R":
                one, locate = state.nav.geph[int(name[1:]) - 1], rtklib.geph2pos
            else:
                one = state.nav.eph[state.ephsat - 1 + state.ephset * rtklib.MAXSAT]
                locate = rtklib.eph2pos
            channel = one.frq if name[0] == "R" else None
            orbits[name, seconds(one.toe)] = rtklib_orbit(one, locate), one.svh, channel
    return observed, orbits


def rtklib_orbit(one, locate):
    rows = []
    for offset_s in (-900, 0, 900):
        position, clock, variance = (rtklib.Arr1Ddouble(size) for size in (3, 1, 1))
        locate(rtklib.timeadd(one.toe, offset_s), one, position, clock, variance)
        rows.append([position[0], position[1], position[2], clock[0] * 3e8])
    return np.array(rows)


def edie_reads(content):
    parser, messages = edie.Parser(), []
    for start in range(0, len(content), 8192):
        parser.write(content[start : start + 8192])
        messages += [each for each in parser if isinstance(each, edie.Message)]
    return messages


def edie_makes(name, like, **fields):
    """Return a message of another kind, with the time of `like` and the fields that both have."""
    kind = edie.get_builtin_database().get_msg_type(name)
    shared = {key: value for key, value in like.to_dict().items() if key in kind().to_dict()}
    shared.pop("header")
    message = kind(**shared | fields)
    for field in ("week", "milliseconds", "time_status"):
        setattr(message.header, field, getattr(like.header, field))
    return message


def assert_same_values(ours, theirs, atol):
    """Compare the rows of code, phase, Doppler and strength, whatever their order."""
    ours, theirs = (np.array(sorted(map(tuple, each))) for each in (ours, theirs))
    assert ours.shape == theirs.shape and len(ours) > 20
    assert (np.abs(ours - theirs) <= atol).all(), np.abs(ours - theirs).max(axis=0)


@pytest.mark.parametrize("name", [UM982, OEM729, OEM719, OEMV, "novatel/gav1_rcvr2.dat"])
def test_observations_equal_rtklibs(logs, saved, name):
    content = (logs / name).read_bytes()[:70_000]
    ours, theirs = table(saved(content)), rtklib_reads(content)[0]
    # It keeps a negative code, and leaves a token for a GLONASS phase that has no orbit yet.
    theirs = {key: row for key, row in theirs.items() if row[1] != 1e-9 and row[0] >= 0}
    mine, other = (np.array([each[key] for key in theirs]) for each in (ours, theirs))
    assert len(theirs) > 150
    np.testing.assert_allclose(mine[:, :4], other[:, :4], rtol=0, atol=1e-3)
    has_phase = mine[:, 1] != 0
    assert (mine[has_phase, 4] == other[has_phase, 4] % 4).all()


@pytest.mark.parametrize(("name", "systems"), [(UM980, "CEGR"), (OEM729, "CEGJR"), (OEMV, "GR")])
def test_orbits_equal_rtklibs(logs, name, systems):
    ours = orbits_in(logs / name)
    rtklib.timeset(rtklib.gpst2time(next(iter(ours.values())).toe.week, 0))  # For GPS's roll-over.
    theirs = rtklib_reads((logs / name).read_bytes())[1]
    rtklib.timereset()
    assert {name for name, _ in ours.keys() - theirs.keys()} <= {"C59", "C60"}  # Beyond its table.
    assert {name[0] for name, _ in theirs} == set(systems)
    for key, (orbit, health, channel) in theirs.items():
        error_m = np.abs(orbit_of(ours[key]) - orbit).max(axis=0)
        assert error_m[:3].max() < 0.01, key
        assert error_m[3] < (1.0 if key[0][0] == "E" else 0.01), key  # It prefers F/NAV's clock.
        assert (ours[key].health, getattr(ours[key], "channel", None)) == (health, channel), key


@pytest.mark.parametrize("is_compressed", [False, True])
def test_both_unicore_antennas_equal_pyunigpss(logs, saved, is_compressed):
    """No real compressed log is at hand, so pyunigps vouches for the re-encoded one."""
    path = saved((logs / UM982).read_bytes()[:30_000])
    if is_compressed:
        epochs = zip(read_observations(path), read_observations(path, 1), strict=False)
        path = saved(oem.Form("Unicore", is_compressed=True).encode(epochs))
    theirs = [[], []]
    for _, message in pyunigps.UNIReader(io.BytesIO(path.read_bytes()), quitonerror=0):
        if message.identity.startswith("OBSV"):
            fields = vars(message)
            for n in (f"_{index + 1:02d}" for index in range(message.numobs)):
                phase = -fields["adr" + n] * fields["cpsflag" + n]
                row = fields["psr" + n], phase, fields["cno" + n]
                theirs[message.identity[4] == "H"] += [row] * fields["psrflag" + n]
    for antenna, rows in enumerate(map(np.array, theirs)):
        ours = np.array(list(table(path, antenna).values()))[:, [0, 1, 3]]
        if is_compressed:  # It leaves the phase rolled.
            ours[:, 1] %= 2**23
            rows[:, 1] %= 2**23
        assert_same_values(ours, rows, 1e-6)


@pytest.mark.parametrize("name", [OEM729, OEM719, "novatel/gav_once_each.asc"])
def test_every_novatel_signal_equals_edies(logs, saved, name):
    content = (logs / name).read_bytes()[:50_000]
    theirs = [
        (max(row.psr, 0), -row.adr * (row.c_status >> 10 & 1), row.C_No)
        for message in edie_reads(content)
        if message.name == "RANGE"
        for row in message.obs
        if row.c_status >> 12 & 1 and (row.c_status >> 16 & 7 != 1 or row.c_status >> 11 & 1)
    ]
    ours = np.array(list(table(saved(content)).values()))[:, [0, 1, 3]]
    assert_same_values(ours, theirs, 0.00051 if name.endswith(".asc") else 1e-6)


def test_gpsephem_equals_edies(logs):
    theirs = [each for each in edie_reads((logs / OEM719).read_bytes()) if each.name == "GPSEPHEM"]
    ours = [each for each in read_ephemerides(logs / OEM719) if chr(each.system) == "G"]
    assert len(ours) == len(theirs) == 62
    for e, m in zip(ours, theirs, strict=True):
        assert np.hstack(dataclasses.astuple(e)[1:]).tolist() == pytest.approx(
            (
                m.satellite_id, m.iode1, m.health7 & 63, m.wn, m.toe, m.wn, m.toc, m.af0, m.af1,
                m.af2, m.tgd, m.a**0.5, m.ecc, m.m0, m.delta_n, m.omega, m.i0, m.i_dot, m.omega0,
                m.omega_dot, m.cuc, m.cus, m.crc, m.crs, m.cic, m.cis,
            ),
            rel=1e-15,
            abs=0,
        )  # fmt: skip


def assert_same_orbits(path, expected, tolerance_m):
    found = orbits_in(path)
    assert found.keys() == expected.keys() and found
    for key, ephemeris in expected.items():
        assert np.abs(orbit_of(found[key]) - orbit_of(ephemeris)).max() <= tolerance_m, key
        assert (found[key].issue, found[key].health) == (ephemeris.issue, ephemeris.health), key
        assert found[key].group_delay_s == pytest.approx(ephemeris.group_delay_s, abs=1e-11), key


@pytest.mark.parametrize("binary", [UM980, "novatel/gav_once_each.gps"])
def test_a_receivers_text_gives_the_orbits_of_its_binary(logs, binary):
    assert_same_orbits((logs / binary).with_suffix(".asc"), orbits_in(logs / binary), 0.5)


def test_edies_text_gives_the_records_of_the_binary(logs, saved):
    binary = saved((logs / OEM729).read_bytes()[:60_000])
    text = saved(b"".join(each.to_ascii().message for each in edie_reads(binary.read_bytes())))
    assert_same_orbits(text, orbits_in(binary), 0.5)
    found, expected = table(text), table(binary)
    assert found.keys() == expected.keys()
    keys = [key for key in found if key[1] != "I05"]  # EDIE rounds its absurdly large phase.
    assert_same_values(map(found.get, keys), map(expected.get, keys), 0.00051)


@pytest.mark.parametrize("form", ["to_binary", "to_ascii"])
def test_logs_that_no_recording_has_as_edie_writes_them(logs, saved, form):
    made = {"inav": [], "fnav": [], "subframes": [], "qzss": [], "raw qzss": []}
    for m in edie_reads((logs / OEM729).read_bytes()):
        if m.name == "GALEPHEMERIS":
            health = {"e1b_health": m.e1_b_health, "e1b_dvs": m.e1_bdvs}
            for kind, more in (("inav", health), ("fnav", {})):
                clock = {f"af{n}": getattr(m, f"inav_af{n}") for n in range(3)}
                times = {"toe": m.t0e, "toc": m.inavt0c, "io_dnav": m.iod_nav}
                name = f"GAL{kind.upper()}EPHEMERIS"
                made[kind].append(edie_makes(name, m, **clock, **times, **more))
        elif m.name == "RAWEPHEM" and m.satellite_id == 5:
            for bits in (m.subframe1, m.subframe2, m.subframe3):
                made["subframes"].append(edie_makes("RAWGPSSUBFRAME", m, raw_sub_frame_data=bits))
            made["raw qzss"].append(
                edie_makes("QZSSRAWEPHEM", m, satellite_id=m.satellite_id + 192)
            )
    first = next(m for m in edie_reads((logs / OEM719).read_bytes()) if m.name == "GPSEPHEM")
    made["qzss"].append(edie_makes("QZSSEPHEMERIS", first, satellite_id=first.satellite_id + 192))
    real = orbits_in(logs / OEM729) | orbits_in(logs / OEM719)
    for kind, messages in made.items():
        found = orbits_in(saved(b"".join(getattr(m, form)().message for m in messages)))
        assert len(found) >= 1, kind
        for (name, toe_s), ephemeris in found.items():
            assert (name[0] == "J") == ("qzss" in kind)
            twin = real[name.replace("J", "G"), toe_s]
            tolerance_m = 1e-6 if form == "to_binary" else 1.0
            assert np.abs(orbit_of(ephemeris) - orbit_of(twin)).max() < tolerance_m, (kind, name)
            assert ephemeris.issue == twin.issue
            if kind != "fnav":
                assert ephemeris.health == twin.health
                assert ephemeris.group_delay_s == pytest.approx(twin.group_delay_s, abs=1e-11)


def test_a_um982s_rangeh_has_unicores_signal_numbers(logs):
    """With the right band, each phase is as long as its code."""
    (record,) = read_records(logs / "unicore/um982_rangeh.asc")
    assert isinstance(record, AntennaObservations) and len(record.observations) == 42
    rows = tables.signal_table([record.observations], seconds)
    assert {name[0] + code for _, name, code in rows} >= {"G1C", "G2S", "C2I", "E7Q"}
    for (_, name, code), (code_m, phase_cycles, *_) in rows.items():
        if phase_cycles and name[0] != "R":
            hz = carrier_hz(ord(name[0]), int(code[0]))
            assert phase_cycles * 299_792_458 / hz == pytest.approx(code_m, abs=100)


def fixed_rows(capsys, *words):
    status = main(["solve", *map(str, words)])
    out, err = capsys.readouterr()
    assert status == 0, err
    return [row for row in csv.DictReader(out.splitlines()) if row["status"] == "fixed"]


def test_a_um982_gives_its_own_heading(logs, capsys):
    nav = logs / "unicore/fitted_20230417.nav"
    rows = fixed_rows(capsys, logs / UM982, "--nav", nav, "--baseline", 0.941)
    own_deg = oem.unicore_headings_deg((logs / UM982).read_bytes())
    errors_deg = [float(row["heading_deg"]) - own_deg[float(row["gps_tow_s"])] for row in rows]
    assert len(rows) >= 87 and np.sqrt(np.mean(np.square(errors_deg))) < 0.15


def test_a_um982_with_a_file_for_each_antenna(logs, capsys):
    paths = [logs / f"unicore/um982_s2_{name}.dat" for name in ("main", "second")]
    nav = logs / "unicore/fitted_20230417.nav"
    rows = fixed_rows(capsys, *paths, "--nav", nav, "--baseline", 0.941)
    assert len(rows) == 28
    assert np.mean([float(row["heading_deg"]) for row in rows]) == pytest.approx(321.14, abs=0.15)
    for path in paths:
        assert main(["solve", str(path), "--nav", str(nav), "--baseline", "0.941"]) == 1
        assert "2 antennas" in capsys.readouterr().err


def test_a_novatel_pair_needs_only_its_logs(logs, capsys):
    length_m = np.linalg.norm(NOVATEL_PAIR_ENU_M)
    paths = [logs / f"novatel/gav1_rcvr{number}.dat" for number in (1, 2)]
    rows = fixed_rows(capsys, *paths, "--baseline", length_m)
    yaw, pitch = np.radians([[float(row[f"{n}_deg"]) for row in rows] for n in ("yaw", "pitch")])
    found = np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), -np.sin(pitch)]).T
    assert len(rows) >= 0.99 * 545
    assert np.linalg.norm(length_m * found - NOVATEL_PAIR_ENU_M, axis=1).max() < 0.05


def test_a_second_novatel_antenna_as_edie_names_it(logs, saved):
    frame = next(f for f in frames_in(novatel.FRAMING, (logs / OEM719).read_bytes()) if f[4] == 43)
    binary = frame + oem.sealed(frame[:6] + b"\x01" + frame[7:-4])
    text = b"".join(each.to_ascii().message for each in edie_reads(binary))
    assert b"#RANGEA_1," in text
    for content in (binary, text):
        assert [record.antenna for record in read_records(saved(content))] == [0, 1]
