"""Orbits from SBF's raw navigation blocks, against RTKLIB and the receiver's own decoding."""

import dataclasses
import gzip
import io
import shutil
import subprocess

import numpy as np
import pytest
from support import raw_sbf, sbf, ubx

from cwls_attitude.formats.inputs import read_ephemerides, read_records
from cwls_attitude.formats.navigation_bits.layout import BitLayout
from cwls_attitude.formats.navigation_bits.parts import OrbitParts
from cwls_attitude.formats.sbf.reader import FRAMING
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Scenario, Simulator

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=1, systems="GECJ"))
ORBITS = list({each.satellite_id: each for each in SIMULATOR.ephemerides}.values())
NOW = ORBITS[0].toe


def number_of(block):
    return int.from_bytes(block[4:6], "little") & 0x1FFF


def real_blocks(data):
    return list(frames_in(FRAMING, (data / "logs/sbf/log_0000.sbf").read_bytes()))


def by_name(ephemerides):
    return {(chr(each.system), each.prn, each.toe): each for each in ephemerides}


def state_m(orbit):
    healthy = Orbits([dataclasses.replace(orbit, health=0)])
    found = healthy.states([orbit.satellite_id] * 2, orbit.toe, np.array([-600.0, 600]))
    return np.column_stack([found.position_ecef_m, found.clock_bias_s * 3e8])


def assert_holds(ours, theirs, tolerance_m=0.01):
    assert theirs.keys() <= ours.keys()
    for key, orbit in theirs.items():
        assert np.abs(state_m(ours[key]) - state_m(orbit)).max() < tolerance_m, key
        assert bool(ours[key].health) == bool(orbit.health), key


@pytest.mark.skipif(not shutil.which("convbin"), reason="RTKLIB's convbin is not installed")
@pytest.mark.parametrize(
    ("name", "systems"),
    [("logs/sbf/log_0000.sbf", "E"), ("cheap/roof-ubx/a.ubx.gz", "ER")],
)
def test_fault_d12_the_orbits_are_those_that_convbin_finds(data, saved, tmp_path, name, systems):
    """Release 2.4.3 garbles the end of Galileo's words. A newer RTKLIB checks those values."""
    reading = saved(raw_sbf.real_bits(data / name))
    command = ["convbin", "-r", "sbf", "-v", "3.04", "-n", tmp_path / "nav", reading.path]
    subprocess.run(command, check=True, capture_output=True)
    theirs = by_name(read_ephemerides(tmp_path / "nav"))
    assert {letter for letter, _, _ in theirs} >= set(systems)
    ours = by_name(read_ephemerides(reading))
    assert theirs.keys() <= ours.keys()
    assert_holds(ours, {key: orbit for key, orbit in theirs.items() if key[0] != "E"})


def test_a_real_receivers_bits_hold_the_orbits_that_it_decoded(data, saved, monkeypatch):
    """Its log is too short for whole orbits, but not for single subframes and strings."""
    pysbf2, found = pytest.importorskip("pysbf2"), set()

    def note(self, number, part):
        layout = self._layout
        if number in layout.parts:
            own = BitLayout(
                {number: " ".join(f"{n}:{size}" for n, size in layout.parts[number])}, {}
            )
            found.update([own.unpack([part.bits]).get("sqrt_a", 0) * 2**-19])

    monkeypatch.setattr(OrbitParts, "add", note)
    blocks = real_blocks(data)
    list(read_records(reading := saved(b"".join(blocks))))
    assert not any("navigation bits" in cause for cause in reading.skipped)  # Hamming, and CRC.
    for number in 4081, 4002:
        theirs = pysbf2.SBFReader(io.BytesIO(b"".join(b for b in blocks if number_of(b) == number)))
        assert len(found & {each.SQRT_A for _, each in theirs}) >= 4


def test_the_blocks_give_what_the_same_bits_give_in_ubx(data, saved):
    log = gzip.decompress((data / "cheap/roof-ubx/a.ubx.gz").read_bytes())
    wanted = by_name(read_ephemerides(saved(log)))
    reading = saved(raw_sbf.from_ubx(log))
    found = by_name(read_ephemerides(reading))
    assert len(found) > 30 and found == {key: wanted[key] for key in found} and not reading.skipped


def test_each_orbit_comes_once_and_flagged_bits_are_not_used(saved):
    bits = raw_sbf.from_ubx(ubx.encode([], ORBITS), NOW.week, NOW.tow_s)
    assert_holds(by_name(read_ephemerides(saved(bits))), by_name(ORBITS), tolerance_m=2)
    assert len(list(read_ephemerides(saved(sbf.encode([], ORBITS) + bits + bits)))) == len(ORBITS)
    failed = [sbf.block(number_of(b), b[8:15] + b"\0" + b[16:]) for b in frames_in(FRAMING, bits)]
    records = read_records(saved(b"".join(failed) + sbf.encode([], ORBITS[:1])))
    assert [type(each) for each in records] == [Ephemeris]


def test_fnav_alone_says_what_to_switch_on(saved):
    gps, galileo = (next(each for each in ORBITS if each.system == ord(s)) for s in "GE")
    for orbit, causes in (gps, [True]), (galileo, []):
        reading = saved(sbf.block(4022, bytes(44)) + sbf.encode([], [orbit]))
        assert len(list(read_ephemerides(reading))) == 1
        assert ["GALRawINAV" in cause for cause in reading.skipped] == causes
