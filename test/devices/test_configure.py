"""What is written to a receiver: against others' encoders, and mocks on a pseudo-terminal."""

import re

import pytest
from support import ubx
from support.receivers import MockReceiver, Time

from cwls_attitude.devices import commands
from cwls_attitude.devices.device import Device
from cwls_attitude.devices.level import Level
from cwls_attitude.devices.outbox import MAX_WAITING_BYTES
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.node_settings import MAKES, ReceiverSettings
from cwls_attitude.sim import Scenario, Simulator

pytest.importorskip("serial")
pyubx2 = pytest.importorskip("pyubx2")

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=30, satellites=6))
FRAMES = list(ubx.rawx_frames([epoch.observations[0] for epoch in SIMULATOR.epochs()]))
RIG = {"antennas": ["a", "b"], "a.position": [0, 0, 0], "b.position": [1, 0, 0]}
BOTH = {"topics": ("a", "b"), "rate_hz": 10}


class Rig(Time):
    """A mock and the device that holds its port, in a time of their own."""

    def __init__(self, mock, settings):
        super().__init__()
        self.mock = mock
        mock.plug()
        self.device = Device(ReceiverSettings(str(mock.device), **settings), clock=self.clock)
        self.device.poll(0)

    def run(self, seconds, step_s=0.1):
        found = []
        for _ in range(round(seconds / step_s)):
            found += self.device.poll(0)
            self.mock.serve()
            self.sleep(step_s)
        return found

    def configured(self):
        self.run(8)
        state = self.device.state()
        assert state.values["configuration"] == "accepted", state
        return self.mock.commands


@pytest.fixture
def rig(tmp_path):
    made = []

    def rig(make, mock=None, **settings):
        made.append(Rig(MockReceiver(tmp_path / f"gnss{len(made)}", make, **mock or {}), settings))
        return made[-1]

    yield rig
    for each in made:
        each.device.close()
        each.mock.pull()


def test_f9_and_x20_get_pyubx2s_bytes(rig):
    def in_ram(*pairs):
        return pyubx2.UBXMessage.config_set(
            pyubx2.SET_LAYER_RAM, pyubx2.TXN_NONE, pairs
        ).serialize()

    def outputs(port):
        logs = [(f"CFG_MSGOUT_UBX_{log}_{port}", 1) for log in ("RXM_RAWX", "RXM_SFRBX", "NAV_PVT")]
        return in_ram((f"CFG_{port}OUTPROT_UBX", 1), *logs)

    expected = [
        outputs("UART1"),
        outputs("USB"),
        in_ram(("CFG_RATE_MEAS", 200), ("CFG_RATE_NAV", 1)),
    ]
    assert rig("ublox", configure="u-blox").configured() == expected
    without_usb = {"refuses": re.escape(expected[1])}
    assert rig("ublox", without_usb, configure="ublox").configured() == expected


def test_m8_gets_the_older_messages(rig):
    *outputs, rate = rig("m8", configure="ublox", rate_hz=4).configured()[2:]
    numbers = {name: key for key, name in pyubx2.UBX_MSGIDS.items()}
    assert outputs == [
        pyubx2.UBXMessage("CFG", "CFG-MSG", pyubx2.SET, payload=numbers[log] + b"\x01").serialize()
        for log in ("RXM-RAWX", "RXM-SFRBX", "NAV-PVT")
    ]
    fields = {"measRate": 250, "navRate": 1, "timeRef": 1}
    assert rate == pyubx2.UBXMessage("CFG", "CFG-RATE", pyubx2.SET, **fields).serialize()


def test_the_query_of_the_make_only_polls():
    version = pyubx2.UBXMessage("MON", "MON-VER", pyubx2.POLL).serialize()
    period = pyubx2.UBXMessage.config_poll(pyubx2.POLL_LAYER_RAM, 0, ["CFG_RATE_MEAS"]).serialize()
    assert commands.questions() == version + period + b"\r\nVERSIONA\r\n"


def test_septentrio_is_told_on_the_port_of_its_prompt(rig):
    pysbf2 = pytest.importorskip("pysbf2")
    orbits = "GPSNav+GLONav+GALNav+BDSNav+QZSNav"
    assert set(f"MeasEpoch+PVTGeodetic+{orbits}".split("+")) <= set(pysbf2.SBF_BLOCKS)
    assert b" ".join(rig("septentrio", configure="septentrio", **BOTH).configured()).split() == [
        b"SSSSSSSSSS",
        b"setDataInOut,USB2,,+SBF",
        b"setGNSSAttitude,MultiAntenna",
        f"setSBFOutput,Stream10,USB2,MeasEpoch+PVTGeodetic+{orbits},msec100".encode(),
        f"exeSBFOnce,USB2,{orbits}".encode(),
    ]
    slow = rig("septentrio", configure="septentrio", rate_hz=1).configured()
    assert len(slow) == 4 and slow[2].endswith(b",sec1")


def test_unicore_is_asked_for_logs_that_pyunigps_knows(rig):
    known = set(pytest.importorskip("pyunigps").UNI_MSGIDS.values())
    lines = rig("unicore", configure="unicore", **BOTH).configured()
    logs = {log.removesuffix("B"): when for log, when in (line.decode().split() for line in lines)}
    orbits = dict.fromkeys(["GPSEPH", "GLOEPH", "GALEPH", "BDSEPH", "QZSSEPH"], "ONCHANGED")
    assert logs == {"OBSVM": "0.1", "OBSVH": "0.1", "BESTNAV": "0.1", **orbits}
    assert set(logs) <= known
    assert not any(b"OBSVH" in line for line in rig("unicore", configure="unicore").configured())


def test_novatels_own_encoder_takes_its_commands(rig):
    edie = pytest.importorskip("novatel_edie")
    lines = rig("novatel", configure="novatel", corrections_topic="rtcm", **BOTH).configured()
    encode = pytest.importorskip("novatel_edie.oem").Commander().encode
    # The encoder wants every field of LOG, so the manual's defaults are filled in.
    for short, full in [
        (rb"^LOG", b"LOG THISPORT"),
        (rb"ONCHANGED$", b"ONCHANGED 0"),
        (rb"^LOG.*", rb"\g<0> 0 NOHOLD"),
    ]:
        lines = [re.sub(short, full, line) for line in lines]
    bodies = [re.split(rb"[;*]", encode(line, edie.ENCODE_FORMAT.ASCII))[1] for line in lines]
    *logs, mode = [body.decode().split(",") for body in bodies]
    timed = [(log, "ONTIME", 0.1) for log in ("RANGEB", "RANGEB_1", "BESTPOSB")]
    systems = ("GPSEPHEM", "GLOEPHEMERIS", "GALINAVEPHEMERIS", "BDSEPHEMERIS", "QZSSEPHEMERIS")
    orbits = [(f"{system}B", "ONCHANGED", 0.0) for system in systems]
    assert [(log[1], log[2], float(log[3])) for log in logs] == timed + orbits
    assert mode == ["THISPORT", "RTCMV3", "NOVATEL", "ON"]


@pytest.mark.parametrize("make", [*MAKES, "m8"])
def test_true_finds_the_make_of_a_receiver_that_sends_nothing(rig, make):
    named = rig(make, configure=make.replace("m8", "ublox")).configured()
    asked = rig(make, configure=True)
    assert asked.configured()[-len(named) :] == named
    assert asked.device.state().values["make"] == make.replace("m8", "ublox")


def test_a_receiver_that_shows_its_make_is_not_asked(rig):
    heard = rig("ublox", configure=True)
    heard.mock.write(FRAMES[0])
    assert heard.configured() == rig("ublox", configure="ublox").configured()


@pytest.mark.parametrize(
    ("make", "refuses", "words"),
    [
        ("ublox", rb"\x01\x00\x21\x30", "CFG-VALSET for 10 Hz (NAK)"),
        ("m8", rb"\x02\x15", "CFG-MSG for RXM-RAWX (NAK)"),
        ("septentrio", rb"Multi", "'setGNSSAttitude,MultiAntenna' (Invalid command!)"),
        ("unicore", rb"OBSVH", "'OBSVHB 0.1' (PARSING FAILD NO MATCHING FUNC)"),
        ("novatel", rb"_1", "'LOG RANGEB_1 ONTIME 0.1' (ERROR:Invalid Message ID)"),
    ],
)
def test_a_refusal_is_named_and_the_rest_is_still_sent(rig, make, refuses, words):
    settings = {"configure": make.replace("m8", "ublox"), **BOTH}
    refusing = rig(make, {"refuses": refuses}, **settings)
    refusing.run(4)
    assert refusing.device.state().message.endswith(f"configure: the receiver refused {words}")
    assert refusing.mock.commands == rig(make, **settings).configured()


@pytest.mark.parametrize("configure", [True, *MAKES])
def test_silence_is_named_and_tried_again(rig, configure):
    silent = rig(
        "unicore" if configure is True else configure, {"is_silent": True}, configure=configure
    )
    silent.run(7)
    for _ in range(15):  # Through a reconnection for want of bytes.
        assert "configure: no reply to " in silent.device.state().message
        silent.run(1)
    silent.mock.is_silent = False
    silent.run(16)
    assert "configure:" not in silent.device.state().message


def test_a_refusal_warns_while_epochs_come(rig):
    refusing = rig("ublox", {"refuses": rb"\x01\x00\x21\x30"}, configure=True)
    for frame in FRAMES[:15]:
        refusing.mock.write(frame)
        refusing.run(1)
    level, message, _ = refusing.device.state()
    assert level is Level.WARN and "receiving UBX; configure: the receiver refused" in message
    assert len(refusing.mock.commands) == 3


@pytest.mark.parametrize("make", MAKES)
def test_it_is_done_again_after_a_reconnection(rig, make):
    bench = rig(make, configure=make)
    first = list(bench.configured())
    bench.mock.pull()
    bench.device.poll(0)
    bench.mock.plug()
    assert bench.configured() == first * 2


def test_it_is_done_again_when_the_epochs_stop(rig):
    bench = rig("ublox", configure="ublox", timeout_s=600)
    for frame in FRAMES[:20]:
        bench.mock.write(frame)
        bench.run(1)
    assert len(bench.mock.commands) == 3
    bench.run(12)
    assert len(bench.mock.commands) == 6 and bench.device.state().values["connections"] == 1


def test_not_one_byte_is_written_unasked(rig):
    bench = rig("ublox")
    for data in (b"", FRAMES[0], b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n", b"USB1>"):
        bench.mock.write(data)
        bench.device.send_corrections(b"\xd3\x00\x00\x47\xea\x4b")
        for _ in range(15):
            bench.device.poll(0)
            bench.sleep(1)
    assert bench.device.state().values["connections"] > 1 and bench.mock.read(0.05) == b""


def test_corrections_that_nobody_takes_delay_no_epoch_and_stay_whole(rig):
    bench = rig("ublox", corrections_topic="rtcm")
    sent = [bytes([number]) * 1000 for number in range(240)]
    for at, frame in enumerate(FRAMES):
        for message in sent[8 * at : 8 * at + 8]:
            bench.device.send_corrections(message)
        bench.mock.write(frame)
        [(record, _)] = bench.device.poll(5)
        assert isinstance(record, AntennaObservations)
    written = b""
    while not written.endswith(sent[-1]):
        bench.device.poll(0)
        more = bench.mock.read(5)
        assert more
        written += more
    numbers = list(written[::1000])
    assert written == b"".join(sent[number] for number in sorted(set(numbers)))
    assert numbers[-(MAX_WAITING_BYTES // 1000) :] == list(range(224, 240))
    values = bench.device.state().values
    assert values["correction bytes dropped"] == 240_000 - len(written) > 0


def test_settings_reach_the_right_device():
    given = {"a.device": "/dev/a", "b.device": "/dev/b", "b.configure": "NovAtel", "rate_hz": 2}
    a, b = Config.from_parameters(RIG | given | {"corrections_topic": "rtcm"}).receivers()
    assert (a.configure, a.corrections_topic, a.fix_topic) == (False, "rtcm", "gnss/a/fix")
    assert (b.configure, b.corrections_topic, b.rate_hz) == ("novatel", "", 2.0)
    shared = {"a.device": "/dev/b", "a.configure": True}
    [both] = Config.from_parameters(RIG | given | shared).receivers()
    assert both.configure == "novatel"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"a.device": "/dev/a", "a.configure": "trimble"}, "a.configure: expected true, false or"),
        ({"a.device": "/dev/a", "a.configure": 1}, "a.configure: expected true, false or"),
        ({"a.configure": True}, "a.configure: needs a.device"),
        ({"b.device": "/dev/b", "corrections_topic": "rtcm"}, "needs a.device"),
        ({"a.device": "/dev/a", "corrections_topic": "gnss/a/fix"}, "already carries"),
        ({"rate_hz": 0}, "rate_hz: expected 0.1 to 100"),
    ],
)
def test_mistakes_in_the_settings_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Config.from_parameters(RIG | given)
