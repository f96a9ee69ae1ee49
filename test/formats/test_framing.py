"""The frame splitter on damaged streams, with UBX as the protocol."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.ubx import frame

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.streams.crc24q import MAX_BYTES, crc24q
from cwls_attitude.formats.streams.framing import Splitter
from cwls_attitude.formats.ubx.reader import FRAMING

WHOLE = frame(b"\x01\x07", bytes(range(92)))
NMEA = b"$GNGGA,092725.00,4717.11399,N,00833.91590,E,1,08,1.01,499.6,M,48.0,M,,*45\r\n"
FALSE_HEADER = b"\xb5\x62\x02\x15\x00\x10"
FLIPPED = WHOLE[:30] + b"\xff" + WHOLE[31:]
JUNK = [NMEA, FALSE_HEADER, b"\xb5\x62\x02\x15\xff\xff", b"\xb5", WHOLE[:40], WHOLE[50:], FLIPPED]


def split(data, size, framing=FRAMING):
    reading = Reading(Path("log"))
    splitter = Splitter(framing, reading)
    pieces = [data[start : start + size] for start in range(0, len(data), size)]
    frames = [found for piece in pieces for found in splitter.feed(piece)]
    return [*frames, *splitter.finish()], reading


@given(st.lists(st.sampled_from(JUNK) | st.integers(0, 300), max_size=30), st.integers(1, 200))
def test_every_whole_frame_is_kept_and_every_other_byte_counted(parts, size):
    pieces = [p if p in JUNK else frame(b"\x02\x13", (p * WHOLE)[:p]) for p in parts]
    frames, reading = split(b"".join(pieces), size)
    assert frames == [piece for piece in pieces if piece not in JUNK]
    counted = sum(count for cause, count in reading.skipped.items() if cause.startswith("bytes"))
    assert counted == sum(len(piece) for piece in pieces if piece in JUNK)
    assert sorted(reading.warnings()) == sorted(split(b"".join(pieces), 1 << 20)[1].warnings())


def test_warnings_say_what_and_where():
    assert split(WHOLE + FLIPPED + WHOLE, 64)[1].warnings() == [
        "log: skipped damaged UBX frames: 1 (first at byte 100)",
        "log: skipped bytes that are no whole UBX frame, such as NMEA: 100 (first at byte 100)",
    ]


def test_a_false_header_delays_a_live_stream_by_at_most_one_long_frame():
    splitter, count = Splitter(FRAMING, Reading(Path())), FRAMING.max_bytes // len(WHOLE) + 1
    assert list(splitter.feed(FALSE_HEADER + WHOLE)) == []
    assert list(splitter.feed(count * WHOLE)) == (count + 1) * [WHOLE]


def test_a_flood_of_false_headers_is_tested_once_each():
    tested = []
    framing = FRAMING._replace(is_intact=lambda f: tested.append(f) or FRAMING.is_intact(f))
    assert split(2000 * FALSE_HEADER + WHOLE, 7, framing)[0] == [WHOLE]
    assert len(tested) <= 2000


@pytest.mark.parametrize("size", [0, 1, 25, MAX_BYTES])
def test_crc24q_equals_pyrtcms(size):
    data = (11 * WHOLE)[:size]
    assert crc24q(data) == pytest.importorskip("pyrtcm").calc_crc24q(data)
