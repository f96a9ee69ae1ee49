"""Unicore's and NovAtel's logs: every form of a re-encoded real recording, and their faults."""

import contextlib
import dataclasses
import itertools
import sqlite3
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import oem, tables
from support.decoding import decode_stream

from cwls_attitude.formats.drivers import adapter_for
from cwls_attitude.formats.inputs import read_ephemerides, read_observations, read_records
from cwls_attitude.formats.novatel.reader import NovatelDecoder
from cwls_attitude.formats.reading import AntennaObservations, Reading
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.unicore.reader import UnicoreDecoder
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST, Observations
from cwls_attitude.gnss.time import WEEK_S, GpsTime

NMEA = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"
DECODERS = {"Unicore": UnicoreDecoder, "NovAtel": NovatelDecoder}
UNICORE, NOVATEL = oem.Form("Unicore"), oem.Form("NovAtel")
START = GpsTime(2300, 1000.0)
every_form = pytest.mark.parametrize("form", oem.FORMS, ids=str)


@pytest.fixture(scope="module")
def real(data):
    """Both antennas of a UM982, and an OEM729's orbits of five systems."""
    log = data / "vendors/unicore/um982_both.dat"
    epochs = list(itertools.islice(zip(*(read_observations(log, n) for n in (0, 1))), 3))  # noqa: B905
    orbits = read_ephemerides(data / "vendors/novatel/oem7_rangecmp_eph.nov")
    return epochs, list({each.system: each for each in orbits if not each.health}.values())


def one_signal(after_s=0.0, flags=0, prn=5):
    columns = ord("G"), prn, 1, ord("C"), 2.1e7, 110_355_000.25, -1500.0, 45.0, flags
    return Observations(START + after_s, *([each] for each in columns))


def decoded(form, content, size=1 << 20):
    reading = Reading(Path("log"))
    pieces = (content[start : start + size] for start in range(0, len(content), size))
    return list(decode_stream(DECODERS[form.maker](reading), pieces)), reading.skipped


def read(tmp_path, content):
    (tmp_path / "log").write_bytes(content)
    reading = Reading(tmp_path / "log")
    return list(read_records(reading)), reading


def flat(ephemeris):
    return np.hstack([np.ravel(each) for each in dataclasses.astuple(ephemeris)])


@pytest.mark.parametrize(
    "form",
    [
        oem.Form("Unicore", is_compressed=True, build=18),  # A UM980 has its leap seconds there.
        oem.Form("Unicore", build=18),
        oem.Form("NovAtel", is_compressed=True, build=784),  # A Bynav M20.
    ],
    ids=["Unicore's RANGECMPB", "Unicore's RANGEB", "Bynav's RANGECMPB"],
)
def test_novatels_header_does_not_hide_whose_signal_numbers_follow(real, tmp_path, form):
    main = [epoch[:1] for epoch in real[0]]
    position = form._replace(maker="NovAtel").frame("BESTPOS", START, "72x", [])
    records, reading = read(tmp_path, position + form.encode(main))
    assert (reading.format_name, reading.skipped) == (form.maker, {})
    plain, _ = read(tmp_path, oem.Form(form.maker, False, form.is_compressed).encode(main))
    assert len(records) == len(plain) == 3
    for found, expected in zip(records, plain, strict=True):
        for name in ("satellite_id", "band", "attribute", "phase_cycles", "flags"):
            np.testing.assert_array_equal(
                getattr(found.observations, name), getattr(expected.observations, name)
            )


@every_form
def test_every_form_gives_both_antennas_and_all_orbits(real, tmp_path, form):
    epochs, orbits = real
    records, reading = read(tmp_path, form.encode(epochs, orbits))
    assert (reading.format_name, reading.antenna_count, reading.skipped) == (form.maker, 2, {})
    assert len(orbits) == 5
    for found, expected in zip(records, orbits, strict=False):
        np.testing.assert_allclose(flat(found), flat(expected), rtol=1e-14)
    assert [record.antenna for record in records[5:]] == [0, 1] * 3
    ours = tables.signal_table([record.observations for record in records[6::2]], str)
    theirs = tables.signal_table([second for _, second in epochs], str)
    assert len(ours) > 0.9 * len(theirs)
    for row in theirs.values():
        row[3] = min(row[3], 51) if form.is_compressed else row[3]
    difference = np.array([np.subtract(row, theirs[key]) for key, row in ours.items()])
    resolution = (0.004, 0.002, 0.002, 0.51, 0) if form.is_compressed else (0, 0, 0, 1e-5, 0)
    assert (np.abs(difference) <= resolution).all()


@given(
    st.lists(
        st.sampled_from([0, 1, 2, NMEA, b"#", b"#RANGEA,COM1", b"\xaa\x44", b"*12"]), max_size=9
    ),
    st.sampled_from(list(DECODERS)),
    st.integers(1, 90),
)
def test_binary_text_and_junk_may_mix_and_be_cut_anywhere(parts, maker, size):
    forms = oem.Form(maker), oem.Form(maker, True), oem.Form(maker, True, True)
    pieces = [
        part if isinstance(part, bytes) else forms[part].encode([(one_signal(index),)])
        for index, part in enumerate(parts)
    ]
    records, skipped = decoded(forms[0], b"".join(pieces), size)
    sent = [index for index, part in enumerate(parts) if not isinstance(part, bytes)]
    assert [record.observations.time - START for record in records] == sent
    junk_bytes = sum(len(part) for part in parts if isinstance(part, bytes))
    assert sum(n for cause, n in skipped.items() if cause.startswith("bytes")) == junk_bytes


@every_form
def test_a_slip_shows_even_within_a_gap(form):
    flags = [0, 0, LOCK_LOST, 0, LOCK_LOST, 0, 0]
    frames = list(form.frames((one_signal(5 * n, flag),) for n, flag in enumerate(flags)))
    del frames[4]
    found = [record.observations.flags[0] for record in decoded(form, b"".join(frames))[0]]
    assert found == [0, 0, LOCK_LOST, 0, LOCK_LOST, 0]


def test_a_compressed_lock_time_that_has_stopped_is_no_slip():
    form = oem.Form("NovAtel", is_compressed=True)
    frames = list(form.frames((one_signal(after_s),) for after_s in (0, 70_000, 70_001, 70_031)))
    assert [r.observations.flags[0] for r in decoded(form, b"".join(frames))[0]] == [0] * 4


def test_only_novatel_tells_of_a_half_cycle():
    for form, expected in ((NOVATEL, HALF_CYCLE), (UNICORE, 0)):
        (record,), _ = decoded(form, form.encode([(one_signal(flags=HALF_CYCLE),)]))
        assert record.observations.flags[0] == expected


@every_form
def test_what_is_passed_over_is_counted(form):
    name = "OBSVM" if form.maker == "Unicore" else "RANGE"
    twice = one_signal(1).select(np.array([0, 0]))
    logs = {
        "epochs without GPS time": form.frame(name, START, "I", [0], has_time=False),
        "epochs without signals": form.frame(name, START, "I", [0]),
        f"damaged or incomplete {name} logs": form.frame(name, START, "I", [3]),
        "signals or satellites of unknown number": form.encode([(one_signal(prn=33),)]),
        "signals that came twice": form.encode([(twice,)]),
        "epochs that came twice": form.encode([(one_signal(),)] * 2),
        f"damaged {form.maker} frames": form.encode([(one_signal(),)])
        .replace(b"2300", b"2301")
        .replace(b"\xfc\x08", b"\xfd\x08"),
    }
    for cause, log in logs.items():
        assert [n for each, n in decoded(form, log)[1].items() if each.startswith(cause)] == [1]


@pytest.mark.parametrize("is_text", [False, True])
@pytest.mark.parametrize("name", ["RANGECMP2", "RANGECMP4", "RANGECMP5", "BD3EPH"])
def test_logs_that_are_not_read_are_named(tmp_path, name, is_text):
    form = oem.Form("Unicore" if name == "BD3EPH" else "NovAtel", is_text)
    (tmp_path / "log").write_bytes(3 * form.frame(name, START, "I4s", [4, b"1234"]))
    with pytest.raises(InputError, match=rf"{name} logs, which are not read \(switch on .*\): 3"):
        list(read_observations(tmp_path / "log"))


def test_a_log_without_raw_data_says_what_to_switch_on(data, tmp_path):
    lines = (data / "vendors/novatel/gav_once_each.asc").read_bytes().splitlines(keepends=True)
    with pytest.raises(InputError, match="switch on RANGEB"):
        read(tmp_path, b"".join(line for line in lines if line.startswith(b"#BEST")))


def test_rtcm_among_a_makers_other_logs_is_still_read(data, tmp_path):
    other = oem.sealed(b"#BESTNAVA,97,GPS,FINE,2300,1000000,0,0,18,22;SOL_COMPUTED")
    content = (data / "logs/rtcm3/20221213-010900.rtcm").read_bytes()[:20_000]
    records, _ = read(tmp_path, other + content)
    assert any(isinstance(record, AntennaObservations) for record in records)


def test_the_main_antenna_never_takes_the_place_of_a_lone_second(tmp_path):
    epochs = [(one_signal(n, prn=1) if n > 600 else None, one_signal(n)) for n in range(603)]
    records, reading = read(tmp_path, UNICORE.encode(epochs))
    assert {(record.antenna, record.observations.prn[0]) for record in records} == {(0, 5)}
    assert list(reading.skipped.values()) == [2]


@pytest.mark.parametrize("week_is_advanced", [False, True])
def test_an_orbit_sent_before_the_weeks_end_is_dated_after_it(real, week_is_advanced):
    gps = next(each for each in real[1] if chr(each.system) == "G")
    gps = dataclasses.replace(gps, toe=GpsTime(2301, 0), toc=GpsTime(2301, 0))
    fields = oem.Form("Unicore", True).encode([], [gps])[:-11].split(b",")
    fields[10], fields[14:16] = (
        b"%d" % (WEEK_S - 7000),
        [b"%d" % (2300 + week_is_advanced), b"2300"],
    )
    (found,), _ = decoded(UNICORE, oem.sealed(b",".join(fields)))
    assert found.toe == found.toc == gps.toe


@every_form
def test_a_port_gives_both_antennas(real, form):
    stream, content = ReceiverStream("port", SharedDate()), NMEA + form.encode(*real)
    pieces = (content[start : start + 777] for start in range(0, len(content), 777))
    records = [each.record for piece in pieces for each in stream.feed(piece, 10**9)]
    assert stream.protocol == form.maker
    assert [getattr(record, "antenna", None) for record in records] == [None] * 5 + [0, 1] * 3


def test_the_drivers_messages_give_both_antennas(real):
    adapter = adapter_for(oem.RAW_MESSAGE, Reading(Path()))
    sent = (SimpleNamespace(message_data=np.frombuffer(f, np.uint8)) for f in NOVATEL.frames(*real))
    found = [[getattr(each, "antenna", None) for each in adapter.convert(m)] for m in sent]
    assert found == [[None]] * 5 + [[0], [1]] * 3


def test_a_bag_of_the_drivers_topic_needs_no_definition(real, tmp_path):
    """Humble's bags describe no types."""
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    store = pytest.importorskip("cwls_attitude.formats.bags.stores").known_store(
        "novatel_oem7_msgs"
    )
    header = messages.make_header(lambda name, **fields: store.types[name](**fields), 1)
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        topic = writer.add_connection("/novatel/oem7/oem7raw", oem.RAW_MESSAGE, typestore=store)
        for index, frame in enumerate(NOVATEL.frames(*real)):
            message = store.types[oem.RAW_MESSAGE](header, np.frombuffer(frame, np.uint8))
            writer.write(topic, index, store.serialize_cdr(message, oem.RAW_MESSAGE))
    with contextlib.closing(sqlite3.connect(tmp_path / "bag/bag.db3")) as database:
        database.executescript("DROP TABLE message_definitions")
    found = [getattr(record, "antenna", None) for record in read_records(tmp_path / "bag")]
    assert found == [None] * 5 + [0, 1] * 3
