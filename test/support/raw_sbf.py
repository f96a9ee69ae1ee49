"""The navigation bits of a UBX log as SBF's raw blocks."""

import gzip
import struct

from support import sbf, ubx

from cwls_attitude.formats.sbf.reader import FRAMING as SBF_FRAMING
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.ubx.reader import FRAMING

# By gnssId: the block, what is added to the satellite's number, the signal, and the words.
_BLOCKS = {
    0: (4017, 0, 0, 10), 2: (4023, 70, 17, 8), 3: (4047, 140, 28, 10), 5: (4066, 180, 6, 10),
    6: (4026, 37, 8, 3),
}  # fmt: skip
_BROADCAST_S = 30


def from_ubx(log, week=0xFFFF, tow_s=0.0):
    """Return a block for each RXM-SFRBX of a first signal, at the time of the epoch before it."""
    blocks = []
    for frame in frames_in(FRAMING, log):
        if frame[2:4] == b"\x02\x15":
            tow_s, week = struct.unpack_from("<dH", frame, 6)
        elif frame[2:4] == ubx.SFRBX and frame[6] in _BLOCKS and frame[7] < 64:
            blocks.append(_block(frame, week, tow_s))
    return b"".join(blocks)


def real_bits(path):
    """Return a real SBF log's raw blocks alone, or a packed UBX log's bits as such blocks."""
    if path.suffix == ".gz":
        return from_ubx(gzip.decompress(path.read_bytes()))
    numbers = {number for number, *_ in _BLOCKS.values()}
    blocks = frames_in(SBF_FRAMING, path.read_bytes())
    return b"".join(b for b in blocks if int.from_bytes(b[4:6], "little") & 0x1FFF in numbers)


def log_blocks(epochs, ephemerides):
    """Yield each epoch's MeasEpoch and, as a receiver does, the current orbits' bits over again."""
    sent = None
    for message in sbf.meas_epoch_messages(epochs):
        week, tow_s = message.block_header.wnc, message.block_header.tow / 1000
        yield sbf.meas_epoch_block(message)
        if sent != tow_s // _BROADCAST_S:
            sent = tow_s // _BROADCAST_S
            by_age = sorted(ephemerides, key=lambda each: -abs(each.toe.tow_s - tow_s))
            current = {each.satellite_id: each for each in by_age}.values()
            yield from_ubx(ubx.encode([], current), week, tow_s)


def _block(frame, week, tow_s):
    gnss, sv, signal, frequency, count = frame[6:11]
    number, offset, source, size = _BLOCKS[gnss]
    words = struct.unpack_from(f"<{count}I", frame, 14)
    if signal > 1 or (gnss == 5 and signal) or count < size:
        return b""
    if gnss == 2:  # 114 bits of the even half page, and all 120 of the odd one.
        words = _run_on([(_joined(words[:4]) >> 14, 114), (_joined(words[4:8]) >> 8, 120)], size)
    elif gnss == 3:
        words = _run_on([(word % 2**30, 30) for word in words], size)
        offset += 42 * (sv > 40)
    offset += gnss == 6 and sv > 24
    head = struct.pack(
        "<IH6B", round(tow_s) * 1000, week, sv + offset, 1, 0, source, frequency + 1, 0
    )
    return sbf.block(number, head + struct.pack(f"<{size}I", *words[:size]))


def _joined(words):
    return int.from_bytes(struct.pack(f">{len(words)}I", *words), "big")


def _run_on(fields, count):
    bits = "".join(f"{value:0{size}b}" for value, size in fields).ljust(32 * count, "0")
    return [int(bits[at : at + 32], 2) for at in range(0, len(bits), 32)]
