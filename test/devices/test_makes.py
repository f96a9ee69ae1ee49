"""What each make needs of its own, and its commands against others' encoders."""

import re

import pytest
import pyubx2
from devices.test_configure import assert_every_epoch_comes
from support.factory import septentrio
from support.factory.oem import OEM7, UM982
from support.factory.septentrio import Mosaic
from support.factory.ublox import F9P, M8T, X20P

from cwls_attitude.devices.level import Level

BLOCKS = "MeasEpoch+PVTGeodetic+GPSNav+GLONav+GALNav+BDSNav+QZSNav"


def in_ram(*pairs):
    return pyubx2.UBXMessage.config_set(pyubx2.SET_LAYER_RAM, pyubx2.TXN_NONE, pairs).serialize()


@pytest.mark.parametrize("model", [F9P, X20P])
def test_f9_and_x20_get_pyubx2s_bytes(rig, model):
    bench = rig(model, "UART1", configure="u-blox")
    bench.configured()
    slowed = [
        (f"CFG_MSGOUT_NMEA_ID_{sentence}_{port}", 5)
        for port in ("I2C", "UART1", "USB")
        for sentence in ("GGA", "GLL", "GSA", "GSV", "RMC", "VTG")
    ]
    assert [each for each in bench.receiver.commands if each[2:4] == b"\x06\x8a"] == [
        in_ram(("CFG_UART1_BAUDRATE", 460_800)),
        in_ram(("CFG_RATE_MEAS", 200), ("CFG_RATE_NAV", 1), *slowed),
        *(in_ram((f"CFG_MSGOUT_UBX_{m}_UART1", 1)) for m in ("RXM_SFRBX", "NAV_PVT", "RXM_RAWX")),
    ]


@pytest.mark.parametrize("model", [M8T, F9P])
def test_another_devices_nmea_keeps_its_pace_at_every_rate(rig, model):
    bench = rig(model, "USB", configure=True)
    uart = bench.receiver.ports["UART1"]
    bench.receiver.values["CFG_MSGOUT_NMEA_ID_RMC_UART1"] = 2
    for rate_hz in (5, 5, 10, 1):
        bench.reopen(rate_hz=rate_hz)
        bench.configured()
        bench.run(1)
        uart.sent = b""
        assert bench.run(2).level is Level.OK
        assert (uart.sent.count(b"GGA"), uart.sent.count(b"RMC")) == (2, 1)


def test_a_port_that_another_program_overloaded_is_reported(rig):
    bench = rig(F9P, "USB", configure=True)
    bench.configured()
    bench.receiver.values["CFG_MSGOUT_UBX_RXM_RAWX_UART1"] = 1
    level, message, _ = bench.run(6)
    assert level is not Level.OK and "reports 'txbuf alloc', as one of its ports" in message
    bench.receiver.values["CFG_MSGOUT_UBX_RXM_RAWX_UART1"] = 0
    assert bench.run(17).level is Level.OK


@pytest.mark.parametrize("port", ["USB", "UART1"])
def test_a_port_whose_ubx_output_is_off_needs_its_make_named(rig, port):
    bench = rig(F9P, port, configure=True)
    bench.receiver.values[f"CFG_{port}OUTPROT_UBX"] = 0
    assert "name the make in configure" in bench.configured().message
    bench.reopen(configure="ublox")
    bench.configured()
    assert assert_every_epoch_comes(bench, 1).level is Level.OK


def test_septentrio_takes_a_free_stream_and_the_same_one_again(rig):
    pysbf2 = pytest.importorskip("pysbf2")
    assert set(BLOCKS.split("+")) <= set(pysbf2.SBF_BLOCKS)
    bench = rig(Mosaic, "USB1", configure="septentrio")
    streams = bench.receiver.streams
    streams[10] = "COM4", "IPStatus", "OnChange"  # As in SparkFun's RTK mosaic-X5.
    expected = dict(streams)
    for rate_hz, interval in ((10, "msec100"), (1, "sec1")):
        bench.reopen(rate_hz=rate_hz)
        bench.configured()
        assert streams == expected | {9: ("USB1", BLOCKS, interval)}
    assert not any(b"setGNSSAttitude" in each for each in bench.receiver.commands)
    bench.receiver.attitude = "none"
    bench.reopen()
    bench.configured()
    assert bench.receiver.attitude == "MultiAntenna"
    streams.update(dict.fromkeys(streams, streams[10]))
    bench.reopen()
    assert "all SBF streams are in use" in bench.configured().message


LOGIN = f"machine 127.0.0.1 login {septentrio.USER} password {septentrio.PASSWORD}\n"


@pytest.mark.parametrize(
    ("content", "mode", "words"),
    [
        (LOGIN, 0o600, "receiving SBF"),
        (None, 0, "add the line 'machine 127.0.0.1 login USER password PASSWORD' to ~/.netrc"),
        (LOGIN.replace("machine 127.0.0.1", "default"), 0o600, "add the line 'machine 127.0.0.1"),
        (
            LOGIN.replace("pilot", "guest"),
            0o600,
            "refused the login: correct its user and password",
        ),
        (LOGIN.replace("password ", ""), 0o600, "~/.netrc is malformed"),
        (LOGIN, 0o644, "~/.netrc is not yours alone"),
    ],
    ids=["right", "no file", "a default", "wrong", "malformed", "readable"],
)
def test_a_login_comes_from_netrc_and_shows_nowhere(
    rig, tmp_path, monkeypatch, content, mode, words
):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("NETRC", raising=False)
    if content:
        (tmp_path / ".netrc").write_text(content)
        (tmp_path / ".netrc").chmod(mode)
    bench = rig(Mosaic, "IP10", configure=True)
    state = bench.configured()
    assert words in state.message
    assert "k3y" not in repr([state, bench.changes, bench.settings, bench.receiver.own.sent])
    assert (b"k3y" in bench.receiver.received) == ("SBF" in words or "refused" in words)


def test_unicore_is_asked_for_logs_that_pyunigps_knows(rig):
    known = set(pytest.importorskip("pyunigps").UNI_MSGIDS.values())
    assert {name.removesuffix("B") for name in UM982.LOGS} <= known
    bench = rig(UM982, "COM1", configure="unicore", topics=("a",), rate_hz=10)
    bench.configured()
    orbits = dict.fromkeys(["GPSEPHB", "GLOEPHB", "GALEPHB", "BDSEPHB", "QZSSEPHB"], 0)
    assert bench.receiver.logs == {"OBSVMB": 100, "BESTNAVB": 100, **orbits}


def test_novatels_own_encoder_takes_its_commands(rig):
    edie = pytest.importorskip("novatel_edie")
    bench = rig(OEM7, "COM2", configure="novatel", corrections_topic="rtcm")
    bench.configured()
    lines = [each for each in bench.receiver.commands if b"VERSION" not in each]
    encode = pytest.importorskip("novatel_edie.oem").Commander().encode
    # The encoder wants every field, so the manual's defaults are filled in.
    for short, full in [
        (rb"^LOG", b"LOG THISPORT"),
        (rb"ONCHANGED$", b"ONCHANGED 0"),
        (rb"^LOG.*", rb"\g<0> 0 NOHOLD"),
        (rb"^SERIALCONFIG.*", rb"\g<0> N 8 1 N ON"),
    ]:
        lines = [re.sub(short, full, line) for line in lines]
    bodies = [re.split(rb"[;*]", encode(line, edie.ENCODE_FORMAT.ASCII))[1] for line in lines]
    speed, *logs, mode = [body.decode().split(",") for body in bodies]
    systems = ("GPSEPHEM", "GLOEPHEMERIS", "BDSEPHEMERIS", "QZSSEPHEMERIS", "GALINAVEPHEMERIS")
    orbits = [(f"{system}B", "ONCHANGED", 0.0) for system in systems]
    timed = [(log, "ONTIME", 0.2) for log in ("BESTPOSB", "RANGEB", "RANGEB_1")]
    assert speed[:2] == ["COM2", "460800"]
    assert [(log[1], log[2], float(log[3])) for log in logs] == orbits + timed
    assert mode == ["THISPORT", "RTCMV3", "NOVATEL", "ON"]
