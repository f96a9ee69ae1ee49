"""A receiver's own position, against what pyubx2, pysbf2, pyunigps and EDIE read and write."""

import gzip
import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import oem, sbf, ubx

from cwls_attitude.formats.positions.fix import Quality
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream

GGA = b"$GNGGA,184622.00,3723.81701345,N,12154.62941660,W,1,28,0.5,18.6886,M,-32.3720,M,,*74\r\n"


def fixes_in(data, size=1 << 16):
    stream = ReceiverStream("port", SharedDate())
    for at in range(0, len(data), size):
        stream.feed(data[at : at + size], 1)
    return [fix for fix, _ in stream.take_fixes()]


def nav_pvt(**fields):
    pyubx2 = pytest.importorskip("pyubx2")
    return pyubx2.UBXMessage("NAV", "NAV-PVT", pyubx2.GET, **fields).serialize()


def test_a_real_u_blox_log(data):
    pyubx2 = pytest.importorskip("pyubx2")
    log = gzip.decompress((data / "cheap" / "roof-ubx" / "a.ubx.gz").read_bytes())[:100_000]
    frames = (frame for frame, _ in pyubx2.UBXReader(io.BytesIO(log), parsing=False, quitonerror=0))
    theirs = [pyubx2.UBXReader.parse(frame) for frame in frames if frame[2:4] == b"\x01\x07"]
    ours = [
        (*fix[1:4], math.hypot(*fix.sigma_enu_m[:2]), fix.sigma_enu_m[2]) for fix in fixes_in(log)
    ]
    expected = [(m.lat, m.lon, m.height / 1e3, m.hAcc / 1e3, m.vAcc / 1e3) for m in theirs]
    assert len(theirs) > 3
    np.testing.assert_allclose(ours, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    ("fields", "quality"),
    [
        ({"fixType": 3}, Quality.NO_FIX),
        ({"fixType": 1, "gnssFixOk": 1}, Quality.NO_FIX),
        ({"fixType": 3, "gnssFixOk": 1}, Quality.FIX),
        ({"fixType": 3, "gnssFixOk": 1, "diffSoln": 1}, Quality.SBAS),
        ({"fixType": 3, "gnssFixOk": 1, "diffSoln": 1, "carrSoln": 1}, Quality.GROUND_BASED),
    ],
)
def test_u_blox_statuses(fields, quality):
    [fix] = fixes_in(nav_pvt(lat=5.0, **fields))
    assert fix.quality is quality and math.isnan(fix.latitude_deg) == (quality is Quality.NO_FIX)


def test_a_real_septentrio_log(data):
    pysbf2 = pytest.importorskip("pysbf2")
    log = (data / "logs" / "sbf" / "log_0000.sbf").read_bytes()
    blocks = (block for block, _ in pysbf2.SBFReader(io.BytesIO(log), parsing=False, quitonerror=0))
    theirs = [pysbf2.SBFReader.parse(b) for b in blocks if b[4] | (b[5] & 31) << 8 == 4007]
    assert theirs
    for fix, m in zip(fixes_in(log), theirs, strict=True):
        position = math.degrees(m.Latitude), math.degrees(m.Longitude), m.Height
        assert fix[1:4] == pytest.approx(position, abs=1e-9) and fix.tow_s * 1000 == m.TOW
        accuracy = 2 * math.hypot(*fix.sigma_enu_m[:2]), 2 * fix.sigma_enu_m[2]
        assert accuracy == pytest.approx((m.HAccuracy, m.VAccuracy))


@pytest.mark.parametrize(
    ("mode", "error", "quality"),
    [
        (0, 1, Quality.NO_FIX),
        (1, 0, Quality.FIX),
        (6, 0, Quality.SBAS),
        (4, 0, Quality.GROUND_BASED),
    ],
)
def test_septentrio_statuses(mode, error, quality):
    pysbf2 = pytest.importorskip("pysbf2")
    block = pysbf2.SBFMessage("PVTGeodetic", Type=mode, Error=error, Latitude=0.5).serialize()
    [fix] = fixes_in(sbf.block(4007, block[8:]))
    assert fix.quality is quality and fix.sigma_enu_m is None


def test_bestnav_as_pyunigps_writes_it():
    pyunigps = pytest.importorskip("pyunigps")
    place = {"lat": -12.5, "lon": 130.75, "hmsl": 30.0, "undulation": 51.5, "postype": 50}
    sigmas = {"latstd": 0.25, "lonstd": 0.5, "hmslstd": 1.0, "wno": 2300, "tow": 7500}
    [fix] = fixes_in(pyunigps.UNIMessage(2118, **place, **sigmas).serialize())
    assert fix[:7] == (Quality.GROUND_BASED, -12.5, 130.75, 81.5, (0.5, 0.25, 1.0), False, 7.5)
    [lost] = fixes_in(pyunigps.UNIMessage(2118, solstatus=1, **place, **sigmas).serialize())
    assert lost.quality is Quality.NO_FIX


@pytest.mark.parametrize("name", ["gav_once_each.asc", "gav_once_each.gps"])
def test_real_bestpos_equals_edies(data, name):
    edie = pytest.importorskip("novatel_edie.oem")
    log, parser = (data / "vendors" / "novatel" / name).read_bytes(), edie.Parser()
    parser.write(log)
    [m] = [each for each in parser if getattr(each, "name", "") == "BESTPOS"]
    [fix] = fixes_in(log)
    height_m = m.orthometric_height + m.undulation
    assert fix[:4] == pytest.approx((Quality.FIX, m.latitude, m.longitude, height_m), abs=1e-5)
    sigmas_m = m.longitude_std_dev, m.latitude_std_dev, m.height_std_dev
    assert fix.sigma_enu_m == pytest.approx(sigmas_m)
    assert fix.tow_s == pytest.approx(m.header.milliseconds / 1e3)


def test_gga_among_a_real_unicore_log(data):
    pynmeagps = pytest.importorskip("pynmeagps")
    log = (data / "vendors" / "unicore" / "um982_both.dat").read_bytes()[:80_000]
    theirs = [
        pynmeagps.NMEAReader.parse(b"$GNGGA" + rest[: rest.index(b"\n") + 1])
        for rest in log.split(b"$GNGGA")[1:]
    ]
    assert len(theirs) > 5
    expected = [(m.lat, m.lon, m.alt + m.sep) for m in theirs]
    np.testing.assert_allclose([fix[1:4] for fix in fixes_in(log)], expected, atol=1e-9, rtol=0)


@given(st.integers(1, 200))
def test_each_intact_gga_counts_once_however_it_is_cut(size):
    no_fix = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"
    found = fixes_in(GGA[30:] + GGA + GGA.replace(b"3723", b"3724") + no_fix + GGA[:50] + GGA, size)
    assert [fix.quality for fix in found] == [Quality.FIX, Quality.NO_FIX, Quality.FIX]


def test_gga_gives_way_to_the_makers_message_while_that_comes():
    stream = ReceiverStream("port", SharedDate())
    stream.feed(nav_pvt(fixType=3, gnssFixOk=1, lat=5.0), 1)
    for second in (1, 4):
        stream.feed(GGA, second * 10**9)
    assert [(round(f.latitude_deg), ns) for f, ns in stream.take_fixes()] == [
        (5, 1),
        (37, 4 * 10**9),
    ]


def test_malformed_positions_are_counted():
    stream = ReceiverStream("port", SharedDate())
    header = b"#BESTPOSA,COM1,0,74.0,FINESTEERING,1687,420221.000,00000000,6145,3153;"
    stream.feed(b"$GNGGA,1*55\r\n" + ubx.frame(b"\x01\x07", bytes(9)) + sbf.block(4007, bytes(8)))
    stream.feed(nav_pvt(fixType=3, gnssFixOk=1, lat=95.0) + oem.sealed(header + b"SOL_COMPUTED"))
    assert not stream.take_fixes() and stream.skipped["malformed positions"] == 5
