"""Reading bags that `rosbags` wrote directly: whole, packed, split, cut short and mislabelled."""

import contextlib
import gzip
import shutil
import sqlite3
import sys

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.inputs import read_ephemerides, read_records
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.sim import Scenario, Simulator

rosbag2 = pytest.importorskip("rosbags.rosbag2")
STORE = pytest.importorskip("cwls_attitude.formats.bags.stores").known_store()

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=30, rate_hz=1))
EPOCHS = [epoch.observations for epoch in SIMULATOR.epochs()]
EPHEMERIDES = list(SIMULATOR.ephemerides[:5])
STORAGES = ["sqlite3", "mcap"]


def make(type_name, **fields):
    return STORE.types[type_name](**fields)


def traffic(topics=("/a", "/b"), epochs=EPOCHS):
    header = messages.make_header(make, 7)
    for ephemeris in EPHEMERIDES:
        yield "/orbits", messages.make_ephemeris(make, header, ephemeris)
    for epoch in epochs:
        yield "/chatter", make("std_msgs/msg/String", data="hello")
        for index, topic in enumerate(topics):
            yield topic, messages.make_observations(make, header, epoch[index % 2])


def write(path, items, storage="sqlite3", compression="NONE", store=STORE):
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for time_ns, (topic, message) in enumerate(items, 1):
            if not isinstance(message, bytes):
                kind = message.__msgtype__
                message = store.serialize_cdr(message, kind)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time_ns, message)
    return path


def storage_file(folder):
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


def read(path, **hints):
    reading = BagReading(path, **hints)
    return [comparable(record) for record in read_records(reading)], reading


def comparable(record):
    if not isinstance(record, AntennaObservations):
        return record
    time, *columns = vars(record.observations).values()
    return record.antenna, time, b"".join(np.asarray(column).tobytes() for column in columns)


WHOLE = EPHEMERIDES + [
    comparable(AntennaObservations(*e)) for two in EPOCHS for e in enumerate(two)
]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [*((s, c) for s in STORAGES for c in ("NONE", "FILE", "MESSAGE")), ("mcap", "STORAGE")],
)
def test_folder_metadata_and_bare_file_give_the_same(tmp_path, storage, compression):
    folder = write(tmp_path / "bag", traffic(), storage, compression)
    folder = folder.rename(tmp_path / "run #1 é?%41")
    bare = storage_file(folder)
    for path in (folder, folder / "metadata.yaml", bare):
        records, reading = read(path)
        assert records == WHOLE and not reading.warnings()
        assert reading.topics == ("/a", "/b") and reading.bytes_read > 0.9 * bare.stat().st_size
    assert list(read_ephemerides(folder)) == EPHEMERIDES
    (folder / "metadata.yaml").write_bytes(b"")
    assert read(folder)[0] == WHOLE


@pytest.mark.parametrize("storage", STORAGES)
def test_a_renamed_or_gzipped_file_is_known_by_its_content(tmp_path, storage):
    content = storage_file(write(tmp_path / "bag", traffic(), storage)).read_bytes()
    for stored in (content, gzip.compress(content, 1)):
        (tmp_path / "recording").write_bytes(stored)
        assert read(tmp_path / "recording")[0] == WHOLE


@pytest.mark.parametrize("storage", STORAGES)
def test_a_split_bag_is_read_in_order_with_or_without_its_metadata(tmp_path, storage):
    items, folder = list(traffic()), tmp_path / "split"
    about = yaml.safe_load((write(folder, items, storage) / "metadata.yaml").read_text())
    storage_file(folder).unlink()
    names = about["rosbag2_bagfile_information"]["relative_file_paths"] = []
    for index in range(12):
        part = write(tmp_path / f"split_{index}", items[8 * index :][:8], storage)
        names.append(storage_file(part).rename(folder / storage_file(part).name).name)
    (folder / "metadata.yaml").write_text(yaml.safe_dump(about))
    assert read(folder)[0] == WHOLE
    (folder / names[-1]).unlink()
    records, reading = read(folder)
    assert records == WHOLE[:-5] and f"{names[-1]}: No such file" in reading.warnings()[0]
    (folder / "metadata.yaml").unlink()
    (folder / names[-1]).touch()
    records, reading = read(folder)
    assert records == WHOLE[:-5] and "the file is empty" in reading.warnings()[0]


@pytest.fixture(scope="module", params=STORAGES)
def content(request, tmp_path_factory):
    folder = write(tmp_path_factory.mktemp("whole") / "bag", traffic(), request.param)
    return storage_file(folder).read_bytes()


@given(share=st.floats(0.3, 0.95), is_zeroed=st.booleans())
def test_a_file_cut_short_keeps_what_is_whole(content, tmp_path_factory, share, is_zeroed):
    path = tmp_path_factory.getbasetemp() / "cut"
    path.write_bytes(content[: int(share * len(content))].ljust(len(content) * is_zeroed, b"\0"))
    records, reading = read(path)
    assert records == WHOLE[: len(records)] and len(records) >= (share - 0.15) * len(WHOLE)
    assert "cut short" in reading.warnings()[0]


@given(place=st.integers(0, 40_000), junk=st.binary(min_size=1, max_size=64), cut=st.booleans())
def test_damage_gives_records_or_a_message(content, tmp_path_factory, place, junk, cut):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content[:place] + (b"" if cut else junk + content[place + len(junk) :]))
    try:
        assert len(read(path)[0]) <= len(WHOLE)
    except InputError as error:
        assert str(error).startswith(str(path))


def test_messages_left_in_the_write_ahead_log_are_read(tmp_path):
    path = storage_file(write(tmp_path / "live", traffic()))
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 20").fetchall()
        database.execute("DELETE FROM messages WHERE id > 20")
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        shutil.copytree(path.parent, tmp_path / "bag", ignore=shutil.ignore_patterns("*.yaml"))
    assert read(tmp_path / "bag")[0] == WHOLE


def test_our_messages_need_no_definitions(tmp_path):
    path = storage_file(write(tmp_path / "bag", traffic()))
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(
            "DROP TABLE message_definitions; ALTER TABLE topics DROP type_description_hash;"
            "UPDATE schema SET schema_version = 3"
        )
    assert read(path)[0] == WHOLE


def test_the_bag_s_own_definition_comes_first(tmp_path):
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, kind = get_typestore(Stores.ROS2_HUMBLE), messages.OBSERVATIONS
    store.register(get_types_from_msg("string extra\n" + messages.definitions()[kind], kind))
    header = messages.make_header(make, 7)
    message = messages.make_observations(
        lambda _, **fields: store.types[kind](extra="new", **fields), header, EPOCHS[0][0]
    )
    assert read(write(tmp_path / "bag", [("/a", message)], store=store))[0] == WHOLE[5:6]


def test_a_repeated_ephemeris_is_given_once(tmp_path):
    assert read(write(tmp_path / "bag", [*traffic(), *traffic(epochs=[])]))[0] == WHOLE


def test_a_malformed_message_is_counted(tmp_path):
    records, reading = read(write(tmp_path / "bag", [*traffic(), ("/a", b"\0\1\0\0junk")]))
    assert records == WHOLE and reading.skipped == {"malformed messages on /a": 1}


@pytest.mark.parametrize(
    ("held", "hints", "taken"),
    [
        ("/b /a", {"antennas_wanted": 2}, "/a /b"),
        ("/gps_front/raw /gps_rear/raw", {"antennas_wanted": 2}, "/gps_rear/raw /gps_front/raw"),
        ("/x/a /x/b /y/a /y/b", {"antennas_wanted": 2, "namespace": "y"}, "/y/a /y/b"),
        ("/a /b /c", {"topics": ("/c", "a")}, "/c /a"),
        ("/x/y/a /x/y/b /z/a", {"topics": ("b", "a")}, "/x/y/b /x/y/a"),
        ("/a /b /x/a /x/b", {"topics": ("a", "b")}, "/a /b"),
        ("/a /b /x/a /x/b", {"topics": ("a", "b"), "namespace": "/x/"}, "/x/a /x/b"),
        ("/a /b", {"topics": ("a", "b"), "namespace": "x"}, "/a /b"),
        ("/x/cwls_attitude/a /b", {"topics": ("~/a", "/b")}, "/x/cwls_attitude/a /b"),
        ("/a /c", {"topics": ("a", "b", "c")}, "/a /b /c"),
    ],
)
def test_topics_are_chosen(tmp_path, held, hints, taken):
    records, reading = read(write(tmp_path / "bag", traffic(held.split(), EPOCHS[:1])), **hints)
    assert reading.topics == tuple(taken.split())
    expected = {
        comparable(AntennaObservations(antenna, EPOCHS[0][held.split().index(topic) % 2]))
        for antenna, topic in enumerate(taken.split())
        if topic in held.split()
    }
    assert records[:5] == EPHEMERIDES and set(records[5:]) == expected


@pytest.mark.parametrize(
    ("held", "hints", "message"),
    [
        (
            "/a /b /c",
            {"antennas_wanted": 2},
            r"(?s)3 antennas, expected 2.*--config.*/a .*/b .*/c ",
        ),
        ("/a /b", {"topics": ("a", "c")}, r"(?s)no message on /c.*/b  cwls_attitude/msg/Obs"),
        ("/a /b", {"topics": ("a", "a")}, "carries only one"),
        ("/a /b", {"topics": ("a", "chatter")}, "has the type std_msgs/msg/String"),
        ("/x/a /x/b /y/a /y/b", {"topics": ("a", "b")}, "in /x, /y; choose one with --namespace"),
        ("/x/a /x/b", {"topics": ("a", "b"), "namespace": "y"}, "no message on /y/a, /y/b"),
    ],
)
def test_topics_in_doubt_are_refused(tmp_path, held, hints, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "bag", traffic(held.split(), EPOCHS[:1])), **hints)


def test_other_orbits_are_ignored_if_the_named_topic_is_there(tmp_path):
    other = messages.make_ephemeris(make, messages.make_header(make, 7), SIMULATOR.ephemerides[9])
    path = write(tmp_path / "bag", [*traffic(), ("/other", other)])
    assert read(path, ephemeris_topic="orbits")[0] == WHOLE
    assert read(path, ephemeris_topic="absent, /orbits")[0] == WHOLE
    for named in ("absent", "orbits, other"):
        assert read(path, ephemeris_topic=named)[0] == [*WHOLE, SIMULATOR.ephemerides[9]]


def test_what_is_no_usable_bag_is_named(tmp_path):
    write(tmp_path / "talk", [("/chatter", make("std_msgs/msg/String", data="hello"))])
    (tmp_path / "old.bag").write_bytes(b"#ROSBAG V2.0\n")
    (tmp_path / "stub").write_bytes(b"\x89MCAP0\r\n")
    for name in ("a.mcap", "b.mcap"):
        (tmp_path / name).touch()
    for name, message in [
        ("talk", "(?s)no GNSS observations.*/chatter"),
        ("old.bag", "is a ROS 1 bag"),
        ("stub", "nothing in this bag can be read"),
        (".", "several bags"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    path = write(tmp_path / "bag", traffic(epochs=[]))
    for name in list(sys.modules):
        if name.startswith("cwls_attitude.formats.bags."):
            monkeypatch.delitem(sys.modules, name)
        elif name.startswith("rosbags"):
            monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match="pip install --upgrade rosbags"):
        read(path)
