"""What the mocks' antennas see: a simulated rig at rest, in each make's frames."""

import functools
import math
import struct
from collections import defaultdict

from support import oem, sbf, ubx
from support.locks import LockClock

from cwls_attitude.sim import Clocks, Motion, Scenario, Simulator

TICK_MS, HEADING_DEG, LENGTH_M = 100, 50.0, 1.0
LATITUDE_DEG, LONGITUDE_DEG = 22.3, 114.2
UNICORE_BODY_BYTES = 3400  # As in a real UM982's log, whose OBSVH is filled up with zeros too.

_SCENARIO = Scenario(
    duration_s=600,
    rate_hz=1000 / TICK_MS,
    latitude_deg=LATITUDE_DEG,
    longitude_deg=LONGITUDE_DEG,
    systems="GEC",
    satellites=24,
    motion=Motion((0.0, 0.0, 90 - HEADING_DEG)),
    clocks=Clocks(offsets_s=(0.0, 0.0), drifts_s_s=(0.0, 0.0)),
)
_SIMULATOR = Simulator([[0, 0, 0], [LENGTH_M, 0, 0]], _SCENARIO)
_EPOCHS, _MADE, _LOCKS = iter(_SIMULATOR.epochs()), [], defaultdict(LockClock)


def epoch(tick):
    while len(_MADE) <= tick:
        _MADE.append(next(_EPOCHS).observations)
    return _MADE[tick]


@functools.cache
def orbits(letters="GEC"):
    """Return the current orbit of each satellite in view."""
    first = epoch(0)[0]
    by_age = sorted(_SIMULATOR.ephemerides, key=lambda each: -abs(each.toe - first.time))
    seen = {each.satellite_id: each for each in by_age if each.satellite_id in first.satellite_id}
    return [each for each in seen.values() if chr(each.system) in letters]


@functools.cache
def rawx(tick, antenna):
    return next(ubx.rawx_frames([epoch(tick)[antenna]]))


def sfrbx(number):
    return ubx.sfrbx_frames(orbits()[number % len(orbits())])


@functools.cache
def _sbf_encoder(antennas):
    """Return a list to put the next epoch in, and the messages, whose lock times run on."""
    waiting = []
    return waiting, sbf.meas_epoch_messages(iter(waiting.pop, None))


@functools.cache
def meas_epoch(tick, antennas):
    waiting, messages = _sbf_encoder(antennas)
    waiting.append([epoch(tick)[antenna] for antenna in antennas])
    return sbf.meas_epoch_block(next(messages))


@functools.cache
def ranges(form, tick, antenna, source):
    frame = form.ranges(epoch(tick)[antenna], source, _LOCKS[form, antenna])
    is_filled = form == oem.Form("Unicore")
    return oem.with_body(frame, oem.body_of(frame).ljust(UNICORE_BODY_BYTES * is_filled, b"\0"))


def _tow_ms(tick):
    return round(_SCENARIO.start.tow_s * 1000) + tick * TICK_MS


def nav_pvt(tick):
    place = round(LONGITUDE_DEG * 1e7), round(LATITUDE_DEG * 1e7), 50_000
    fields = struct.pack("<I16xBB2x3i4x2I44x", _tow_ms(tick), 3, 1, *place, 2000, 3000)
    return ubx.frame(b"\x01\x07", fields)


def pvt_geodetic(tick):
    place = math.radians(LATITUDE_DEG), math.radians(LONGITUDE_DEG), 50.0
    return sbf.block(4007, struct.pack("<IH2B3d56x", _tow_ms(tick), 0, 1, 0, *place))


def best_position(form, tick):
    name = "BESTNAV" if form.maker == "Unicore" else "BESTPOS"
    values = [0, 16, LATITUDE_DEG, LONGITUDE_DEG, 50.0, 0.0, 61, 1.0, 1.0, 2.0]
    packing = "2I3dfI3f" + ("68x" if form.maker == "Unicore" else "20x")
    return form.frame(name, _SCENARIO.start + tick * TICK_MS / 1000, packing, values)


def sentence(body):
    return b"$%s*%02X\r\n" % (body, functools.reduce(int.__xor__, body))
