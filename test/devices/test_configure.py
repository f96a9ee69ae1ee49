"""`configure` on mock receivers that start as from the factory, in simulated time."""

import re

import pytest
from support.factory import sky
from support.factory.oem import M20, OEM7, UM982
from support.factory.septentrio import Mosaic
from support.factory.ublox import F9P, M8T, X20P

from cwls_attitude.devices.level import Level
from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import Config

RIG = {"antennas": ["a", "b"], "a.position": [0, 0, 0], "b.position": [1, 0, 0]}
MAKE_OF = {
    M8T: "ublox", F9P: "ublox", X20P: "ublox", Mosaic: "septentrio", UM982: "unicore",
    OEM7: "novatel", M20: "novatel",
}  # fmt: skip
SERIAL = [(M8T, "UART1"), (F9P, "UART1"), (Mosaic, "COM1"), (UM982, "COM2"), (OEM7, "COM1")]
OWN_USB = [(M8T, "USB"), (F9P, "USB"), (X20P, "USB"), (Mosaic, "USB1"), (OEM7, "USB1")]


def named(cases):
    ids = [f"{model.__name__} on {port}" for model, port in cases]
    return pytest.mark.parametrize(("model", "port"), cases, ids=ids)


def assert_every_epoch_comes(bench, seconds=2, rate_hz=5):
    """Compare with what the mock made, once the first orbits have left its queue."""
    bench.run(0.5)
    first = len(bench.receiver.epochs_made)
    state = bench.run(seconds)
    made = bench.receiver.epochs_made[first:]
    bench.run(1 / rate_hz)
    assert len(made) == seconds * rate_hz
    for antenna in range(len(bench.receiver.antennas)):
        came = {round(each.time.tow_s, 3) for each in bench.epochs(antenna)}
        assert came >= {round(sky.epoch(tick)[0].time.tow_s, 3) for tick in made}
    return state


@named([*SERIAL, *OWN_USB, (X20P, "UART1"), (F9P, "UART2"), (M20, "COM2")])
def test_a_factory_receiver_gives_every_epoch_and_keeps_its_other_ports(rig, model, port):
    bench = rig(model, port, configure=True)
    receiver = bench.receiver
    receiver.obsfreq_hz = 5
    others = {name: each.baud_rate for name, each in receiver.ports.items() if name != port}
    bench.configured()
    level, message, values = assert_every_epoch_comes(bench)
    assert (level, values["make"]) == (Level.OK, MAKE_OF[model]), message
    assert receiver.own.baud_rate in (None, 460_800) and values["baud_rate"] == 460_800
    assert {chr(each.system) for each in bench.records if isinstance(each, Ephemeris)} == {*"GEC"}
    position = [each for each in bench.records if isinstance(each, ReceiverFix)][-1]
    assert position.latitude_deg == pytest.approx(sky.LATITUDE_DEG)
    assert not receiver.saved and not any(each.dropped_bytes for each in receiver.ports.values())
    for name, baud_rate in others.items():
        assert receiver.ports[name].baud_rate == baud_rate
        assert not re.search(rb"[^ -~\r\n]", receiver.ports[name].sent)


@named(SERIAL)
def test_a_line_that_is_too_slow_is_told_a_rate_and_a_speed_that_fit(rig, model, port):
    slow, rate_hz = 115_200, 5 if model in (UM982, OEM7) else 10
    bench = rig(model, port, configure=MAKE_OF[model], baud_rate=slow, rate_hz=rate_hz)
    bench.configured()
    words = rf"overloaded at {slow} baud: set baud_rate to at least (\d+), or rate_hz to (\d) Hz"
    while not (advice := re.search(words, bench.run(10).message)):
        assert bench.now_s < 30
    bench.reopen(baud_rate=int(advice[1]))
    bench.configured()
    assert assert_every_epoch_comes(bench, 1, rate_hz).level is Level.OK
    bench.receiver.restart()
    bench.reopen(baud_rate=slow, rate_hz=int(advice[2]))
    bench.configured()
    assert assert_every_epoch_comes(bench, 3, int(advice[2])).level is Level.OK


def test_a_faster_port_is_found_and_not_slowed(rig):
    bench = rig(UM982, "COM1", configure="unicore", baud_rate=115_200)
    bench.receiver.own.baud_rate = 921_600
    assert bench.configured().values["baud_rate"] == bench.receiver.own.baud_rate == 921_600


@pytest.mark.parametrize("port", ["COM1", "COM3"])
def test_a_unicore_that_does_not_name_our_port_keeps_its_others(rig, port):
    bench = rig(UM982, port, {"refuses": b"LOGLIST"}, configure="unicore")
    bench.receiver.ports["COM2"].baud_rate = 9600
    assert bench.configured().level is Level.OK
    speeds = {name: each.baud_rate for name, each in bench.receiver.ports.items() if "COM" in name}
    assert speeds == {"COM1": 115_200, "COM2": 9600, "COM3": 115_200, port: 460_800}


@pytest.mark.parametrize("fault", ["refuses", "ignores"])
def test_a_speed_that_is_not_taken_is_named_and_the_old_one_serves(rig, fault):
    bench = rig(M20, "COM1", {fault: b"SERIALCONFIG"}, configure=True, rate_hz=1)
    bench.configured()
    message = assert_every_epoch_comes(bench, 2, 1).message
    assert "receiving NovAtel; configure: the receiver's port stays at 115200 baud" in message


@pytest.mark.parametrize(
    ("model", "mock", "logs"),
    [
        (M20, {"refuses": b"VERSION$"}, {"RANGECMPB"}),
        (OEM7, {"refuses": b"RANGEB"}, {"RANGECMPB", "RANGECMPB_1"}),
        (UM982, {"ignores": b"OBSVHB 0"}, {"OBSVMB", "OBSVHCMPB"}),
    ],
)
def test_the_other_log_is_tried_if_nothing_arrives(rig, model, mock, logs):
    bench = rig(model, "COM1", mock, configure=True)
    bench.receiver.obsfreq_hz = 5
    bench.configured()
    assert assert_every_epoch_comes(bench, 1).level is Level.OK
    assert {name for name in bench.receiver.logs if name.startswith(("RANGE", "OBSV"))} == logs
    assert {chr(each.system) for each in bench.records if isinstance(each, Ephemeris)} == {*"GEC"}


def test_a_bynav_at_1_hz_is_told_the_command_that_it_would_save(rig):
    bench = rig(M20, "COM1", configure="novatel")
    bench.configured()
    level, message, _ = assert_every_epoch_comes(bench, 4, 1)
    assert level is Level.WARN and "at 1 Hz, not 5: send 'SET OBSFREQ 5'" in message
    assert not bench.receiver.saved


@pytest.mark.parametrize(
    ("model", "port", "fault", "pattern", "words"),
    [
        (F9P, "USB", "ignores", rb"\xa7\x02\x91", "accepts CFG-VALSET for RXM-RAWX on USB, but"),
        (OEM7, "USB1", "ignores", rb"RANGE", "accepts 'LOG RANGEB ONTIME 0.2' and 'LOG RANGECMPB"),
        (F9P, "USB", "ignores", rb"\x21\x30\xc8", "epochs come at 1 Hz, not 5: check that"),
        (
            F9P,
            "USB",
            "refuses",
            rb"\x21\x30\xc8",
            "UBX; configure: the receiver refused CFG-VALSET",
        ),
        (M8T, "USB", "refuses", rb"\x02\x15", "refused CFG-MSG for RXM-RAWX (NAK)"),
        (Mosaic, "USB1", "refuses", rb"msec", "msec200' (Invalid command!)"),
        (UM982, "COM1", "refuses", rb"OBSVH", "'OBSVHB 0.2' (PARSING FAILD NO MATCHING FUNC)"),
        (OEM7, "USB1", "refuses", rb"_1", "'LOG RANGEB_1 ONTIME 0.2' (ERROR:Invalid Message ID)"),
    ],
)
def test_what_is_refused_or_has_no_effect_is_named(rig, model, port, fault, pattern, words):
    bench = rig(model, port, {fault: pattern}, configure=MAKE_OF[model])
    bench.configured()
    level, message, _ = bench.run(5)
    assert level is not Level.OK and words in message


@pytest.mark.parametrize("configure", [True, "unicore"])
def test_silence_is_named_and_tried_again(rig, configure):
    bench = rig(UM982, "COM1", {"is_deaf": True}, configure=configure)
    bench.run(14)
    for _ in range(15):  # Through a reconnection for want of bytes.
        assert "configure: no reply to a query at any baud rate" in bench.run(1).message
    assert not bench.changes
    bench.receiver.is_deaf = False
    while bench.configured().level is not Level.OK:
        assert bench.now_s < 60


@named([(F9P, "UART1"), (OEM7, "COM1")])
def test_a_receiver_that_sends_but_cannot_hear_loses_no_epoch(rig, model, port):
    bench = rig(model, port, configure=True)
    bench.configured()
    bench.receiver.is_deaf = True
    bench.reopen()
    assert assert_every_epoch_comes(bench, 3).values["configuration"] == "in progress"
    assert bench.configured().level is Level.OK


def test_a_receiver_that_misses_the_first_query_is_asked_again(rig):
    bench = rig(F9P, "USB", {"is_deaf": True}, configure=True)
    bench.run(0.5)
    bench.receiver.is_deaf = False
    assert bench.configured().level is Level.OK


def test_a_lost_command_is_sent_again(rig):
    bench = rig(UM982, "COM1", configure="unicore")

    def lose_one():
        bench.receiver.is_deaf = bench.receiver.commands[-1:] == [b"GPSEPHB ONCHANGED"] and not lost
        lost.extend([True] * bench.receiver.is_deaf)

    lost = []
    assert bench.configured(lose_one).level is Level.OK
    assert lost and "GLOEPHB" in bench.receiver.logs


def test_each_change_is_logged_once_while_it_brings_no_epoch(rig):
    bench = rig(UM982, "COM2", {"ignores": b"OBSV"}, configure="unicore", topics=("a",))
    bench.run(40)
    settings = [each.decode() for each in bench.receiver.commands if b" " in each]
    assert settings.count("OBSVMB 0.2") > 1 and settings[0] == "CONFIG COM2 460800"
    assert bench.changes == [f"{bench.cable.device}: sent '{s}'" for s in dict.fromkeys(settings)]


@named([(F9P, "USB"), (UM982, "COM1")])
def test_it_is_done_again_after_a_reconnection(rig, model, port):
    bench = rig(model, port, configure=True)
    bench.configured()
    bench.cable.pull()
    assert "the port is gone" in [bench.device.poll(0), bench.device.state()][1].message
    bench.receiver.restart()
    bench.cable.plug()
    bench.run(1.5)
    bench.configured()
    assert assert_every_epoch_comes(bench, 1).values["connections"] == 2


@named(SERIAL[1:])
def test_corrections_wait_for_the_settings_also_after_a_reset(rig, model, port):
    bench = rig(model, port, configure=True, corrections_topic="rtcm", timeout_s=60)
    correction = b"\xd3\x00\x00\x47\xea\x4b"

    def correct():
        bench.device.send_corrections(correction)

    for _ in range(2):
        while bench.run(0.25, correct).values["configuration"] != "in progress":
            bench.receiver.received = b""
            assert bench.now_s < 60
        bench.configured(correct)
        bench.run(0.25, correct)
        # The last setting and all before it came in one piece, and the corrections behind them.
        before, _, after = bench.receiver.received.lstrip(correction).partition(correction)
        assert bench.receiver.commands[-1] in before and after and not after.strip(correction)
        assert assert_every_epoch_comes(bench, 1).level is Level.OK
        bench.receiver.restart()
    assert bench.device.state().values["connections"] == 1


@named([(F9P, "UART1"), (Mosaic, "USB1"), (UM982, "COM1")])
def test_not_one_byte_is_written_unasked(rig, model, port):
    bench, written = rig(model, port, timeout_s=2), []
    read = bench.cable.read
    bench.cable.read = lambda: written.append(read()) or written[-1]
    values = bench.run(12, lambda: bench.device.send_corrections(b"\xd3\x00\x00")).values
    assert written and not any(written) and not bench.changes
    assert values["baud_rate"] == 460_800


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
