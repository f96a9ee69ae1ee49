"""Stamps, losses and overload, on a line whose clock the test moves."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import oem, rtcm, sbf, ubx
from support.receivers import ScheduledLink, paced

from cwls_attitude.devices.level import Level
from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.ubx.reader import FRAMING
from cwls_attitude.sim import Scenario, Simulator

BYTE_S = 10 / 115_200
SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=6, rate_hz=10, satellites=12))
EPOCHS = [epoch.observations for epoch in SIMULATOR.epochs()]
REAR = [epoch[0] for epoch in EPOCHS]
RAWX = list(ubx.rawx_frames(REAR))
FEW = EPOCHS[:40:10]
# For each protocol: the number of antennas, and how an epoch is sent.
PROTOCOLS = {
    "UBX": (1, lambda epoch: ubx.encode(epoch[:1])),
    "SBF": (2, lambda epoch: sbf.encode([epoch])),
    "RTCM 3": (1, lambda epoch: rtcm.encode(epoch[:1])),
    **{str(form): (2, lambda epoch, f=form: f.encode([epoch])) for form in oem.FORMS[::2]},
}


def stamps_s(found):
    return [stamp_s for record, stamp_s in found if isinstance(record, AntennaObservations)]


def padded(frame, size):
    """Return an epoch's frame with other output behind it."""
    return frame + ubx.frame(b"\x0a\x09", bytes(size - len(frame) - 8))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("busy_s", [0.0, 0.04])
def test_an_epoch_has_the_arrival_of_its_first_byte(protocol, busy_s):
    antennas, encode = PROTOCOLS[protocol]
    pieces = paced(0.2, rtcm.encode([], SIMULATOR.ephemerides), BYTE_S) * (protocol == "RTCM 3")
    starts_s = [9.0, 10.0, 11.0, 12.0]
    for start_s, epoch in zip(starts_s, FEW, strict=True):
        pieces += paced(start_s, encode(epoch), BYTE_S)
    device, found = ScheduledLink(pieces).play(busy_s, topics=("a", "b")[:antennas], timeout_s=60)
    np.testing.assert_allclose(stamps_s(found), np.repeat(starts_s, antennas), atol=0.006)
    assert device.state().level is Level.OK


@given(st.integers(1, 180), st.integers(0, 300))
def test_the_place_within_a_read_is_allowed_for(size, before):
    data = bytes(before) + RAWX[0]
    _, found = ScheduledLink(paced(1.0, data, BYTE_S, size)).play()
    assert stamps_s(found) == pytest.approx([1.0 + before * BYTE_S], abs=1e-6)


@pytest.mark.parametrize("first", [b"\x02\x15", b"\x0a\x09"], ids=["RXM-RAWX", "MON-HW"])
def test_a_real_log_that_takes_400_ms_an_epoch(data, first):
    log = gzip.decompress((data / "cheap" / "roof-ubx" / "a.ubx.gz").read_bytes())[:130_000]
    epochs = []
    for frame in frames_in(FRAMING, log):
        epochs += [b""] * (frame[2:4] == first)
        epochs[-1:] = [each + frame for each in epochs[-1:]]
    pieces = [
        piece
        for at, epoch in enumerate(epochs[:8])
        for piece in paced(at + 1, epoch, 0.4 / len(epoch), size=256)
    ]
    device, found = ScheduledLink(pieces).play(baud_rate=460_800)
    np.testing.assert_allclose(stamps_s(found)[1:], range(2, 9), atol=0.005)
    assert device.state().level is Level.OK


@pytest.mark.parametrize(
    ("leading", "lead_s", "is_its_own"),
    [
        (bytes(1000), 0.087, True),
        (bytes(1000), 0.2, False),
        (bytes(7000), 0.608, False),
        (ubx.encode([], SIMULATOR.ephemerides[:1]), None, False),
    ],
    ids=["without a pause", "before a pause", "on a busy line", "an orbit"],
)
def test_output_that_leads_the_measurements(leading, lead_s, is_its_own):
    lead_s = lead_s or len(leading) * BYTE_S
    pieces = paced(1, RAWX[0], BYTE_S) + paced(2 - lead_s, leading, BYTE_S)
    _, found = ScheduledLink(pieces + paced(2, RAWX[10], BYTE_S)).play()
    assert stamps_s(found) == pytest.approx([1, 2 - lead_s * is_its_own], abs=0.001)


@pytest.mark.parametrize("name", ["/dev/ttyACM0", "tcp://127.0.0.1:1"])
@pytest.mark.parametrize("size", [1150, 3000])
def test_a_port_that_ignores_the_baud_rate_is_not_dated_back_or_called_overloaded(name, size):
    pieces = [(at / 10, padded(frame, size)) for at, frame in enumerate(RAWX)]
    device, found = ScheduledLink(pieces).play(device=name)
    np.testing.assert_allclose(stamps_s(found), np.arange(60) / 10, atol=1e-6)
    assert device.state()[:2] == (Level.OK, f"{name}: receiving UBX")


def over_a_line(size, baud_rate, buffer_s):
    """Send epochs of this size at 10 Hz, and drop those that find the receiver's buffer full."""
    pieces, free_s = [], 0.0
    for at, frame in enumerate(RAWX):
        if free_s - at / 10 <= buffer_s:
            start_s = max(free_s, at / 10)
            pieces += paced(start_s, padded(frame, size), 10 / baud_rate, size=128)
            free_s = start_s + size * 10 / baud_rate
    return ScheduledLink(pieces).play(baud_rate=baud_rate)[0].state()


@pytest.mark.parametrize(
    ("size", "buffer_s", "needed", "is_lossy"),
    [(2300, 0.5, 460_800, True), (1500, 0.2, 230_400, True), (1200, 9.0, 230_400, False)],
)
def test_an_overloaded_line_warns_with_a_baud_rate_that_is_enough(size, buffer_s, needed, is_lossy):
    level, message, _ = over_a_line(size, 115_200, buffer_s)
    assert level is Level.WARN and "overloaded" in message and f"at least {needed}" in message
    assert ("epochs are being lost" in message) == is_lossy
    assert over_a_line(size, needed, buffer_s).level is Level.OK


def test_loss_on_a_free_line_is_counted_and_forgiven():
    pieces = [(at / 10, frame) for at, frame in enumerate(RAWX) if at not in (9, 20, 21, 22, 40)]
    link = ScheduledLink(pieces)
    device, _ = link.play(device="tcp://127.0.0.1:1")
    level, message, values = device.state()
    assert level is Level.WARN and "being lost" in message and "overloaded" not in message
    assert values["lost epochs on observations"] == 5
    link.pieces.extend((6 + at / 5, frame) for at, frame in enumerate(RAWX))
    while link.pieces:
        device.poll()
    assert device.state().level is Level.OK


def test_a_position_behind_its_epochs_measurements_has_their_stamp():
    pyubx2 = pytest.importorskip("pyubx2")
    own, other = (
        pyubx2.UBXMessage("NAV", "NAV-PVT", pyubx2.GET, iTOW=round(each.time.tow_s * 1000))
        for each in REAR[:2]
    )
    pieces = paced(1, RAWX[0] + own.serialize(), BYTE_S) + paced(2, other.serialize(), BYTE_S)
    _, found = ScheduledLink(pieces).play()
    assert [s for record, s in found if isinstance(record, ReceiverFix)] == pytest.approx([1, 2])
