"""A serial port that another program has too, and one that takes no corrections."""

import os
import select

import pytest
from support.factory import sky
from support.receivers import Terminal, Time

from cwls_attitude.devices.device import Device
from cwls_attitude.devices.level import Level
from cwls_attitude.devices.outbox import MAX_WAITING_BYTES
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.settings.node_settings import ReceiverSettings

serial = pytest.importorskip("serial")


@pytest.fixture
def port(tmp_path):
    port = Terminal(tmp_path / "gnss")
    port.plug()
    yield port
    port.pull()


def opened(port, time, **settings):
    device = Device(ReceiverSettings(str(port.device), **settings), clock=time.clock)
    device.poll(0)
    return device


def assert_called_shared(state):
    assert state.level is not Level.OK and "gone" not in state.message
    assert all(words in state.message for words in ("port is shared", "gpsd", "ModemManager"))


def test_another_reader_is_named_and_the_port_stays_open(port, monkeypatch):
    time, wait = Time(), select.select
    device = opened(port, time, timeout_s=60)

    def wait_and_lose_the_race(*arguments):
        if (ready := wait(*arguments))[0]:
            os.read(port.ends[1], 4096)
        return ready

    port.write(sky.rawx(0, 0))
    with monkeypatch.context() as patch:
        patch.setattr(select, "select", wait_and_lose_the_race)
        device.poll(5)
    assert_called_shared(device.state())
    time.sleep(11)
    port.write(sky.rawx(1, 0))
    while not device.poll(5):
        pass
    level, _, values = device.state()
    assert (level, values["connections"]) == (Level.OK, 1)
    device.close()


def test_a_port_that_another_program_has_locked_is_called_shared(port):
    with serial.Serial(str(port.device), exclusive=True):
        assert_called_shared(opened(port, Time()).state())


def test_corrections_that_nobody_takes_delay_no_epoch_and_stay_whole(port):
    device = opened(port, Time(), corrections_topic="rtcm")
    sent = [bytes([number]) * 1000 for number in range(240)]
    for at in range(30):
        for message in sent[8 * at : 8 * at + 8]:
            device.send_corrections(message)
        port.write(sky.rawx(at, 0))
        while not (arrivals := device.poll(5)):
            pass
        assert isinstance(arrivals[0].record, AntennaObservations)
    written = b""
    while not written.endswith(sent[-1]):
        device.poll(0)
        more = port.read(5)
        assert more
        written += more
    numbers = list(written[::1000])
    assert written == b"".join(sent[number] for number in sorted(set(numbers)))
    assert numbers[-(MAX_WAITING_BYTES // 1000) :] == list(range(224, 240))
    values = device.state().values
    assert values["correction bytes dropped"] == 240_000 - len(written) > 0
    device.close()
