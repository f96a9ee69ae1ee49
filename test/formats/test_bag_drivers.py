"""A real pair, re-encoded as each driver's messages in a bag, gives the attitude of its RINEX."""

import contextlib
import csv
import itertools
import sqlite3

import numpy as np
import pytest
from support import rtcm, sbf, ubx

from cwls_attitude.cli.main import main
from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.formats.rinex import write_observations
from cwls_attitude.formats.topics import messages

rosbag2 = pytest.importorskip("rosbags.rosbag2")
known_store = pytest.importorskip("cwls_attitude.formats.bags.stores").known_store

EPOCHS = 12
RESOLUTION_DEG = np.degrees(0.001 / 0.989)  # Half a sigma of pitch, since C/N0 is rounded too.


def maker(store):
    return lambda type_name, **fields: store.types[type_name](**fields)


def ublox_topics(store, package, streams, ephemerides):
    logs = {"/sfrbx": ubx.encode([], ephemerides), "/r1/rawx": ubx.encode(streams[0])}
    logs["/r2/rawx"] = ubx.encode(streams[1])
    return {
        topic: [message for _, message in ubx.driver_messages(log, package, maker(store))]
        for topic, log in logs.items()
    }


def septentrio_topics(store, _package, streams, _ephemerides):
    header = messages.make_header(maker(store), 1)
    blocks = sbf.meas_epoch_messages(zip(*streams, strict=True))
    return {"/measepoch": [sbf.typed(store, block, header) for block in blocks]}


def rtcm_topics(store, _package, streams, ephemerides):
    header, kind = messages.make_header(maker(store), 1), store.types["rtcm_msgs/msg/Message"]
    parts = {"/orbits": ([], ephemerides), "/r1": (streams[0],), "/r2": (streams[1],)}
    return {
        topic: [kind(header, each.message) for each in rtcm.messages(*part)]
        for topic, part in parts.items()
    }


DRIVERS = {
    "ublox_ubx_msgs": (ublox_topics, ubx.as_tracked),
    "ublox_msgs": (ublox_topics, ubx.as_tracked),
    "septentrio_gnss_driver": (septentrio_topics, sbf.encodable),
    "rtcm_msgs": (rtcm_topics, rtcm.encodable),
}


@pytest.fixture(scope="module")
def mosaic(pairs):
    pair = pairs["mosaic"]
    streams = [list(itertools.islice(read_observations(path), EPOCHS)) for path in pair[:2]]
    nearest = sorted(read_ephemerides(pair.nav), key=lambda e: -abs(e.toe - streams[0][0].time))
    return pair, streams, list({each.satellite_id: each for each in nearest}.values())


def write_bag(path, package, mosaic, storage):
    """Write topic after topic, the orbits first; only the times interleave the antennas."""
    store, plugin = known_store(package), rosbag2.StoragePlugin[storage.upper()]
    with rosbag2.Writer(path, version=8, storage_plugin=plugin) as writer:
        for topic, items in DRIVERS[package][0](store, package, *mosaic[1:]).items():
            kind = items[0].__msgtype__
            connection = writer.add_connection(topic, kind, typestore=store)
            start_ns = 0 if topic in ("/sfrbx", "/orbits") else 10**9
            for index, message in enumerate(items):
                time_ns = start_ns + 10**9 * index // len(items)
                writer.write(connection, time_ns, store.serialize_cdr(message, kind))
    return path


def angles_deg(capsys, *words):
    status = main(["solve", *map(str, words)])
    out, err = capsys.readouterr()
    rows = list(csv.DictReader(out.splitlines()))
    assert status == 0 and [row["status"] for row in rows] == ["fixed"] * EPOCHS, err
    return np.array([[float(row["yaw_deg"]), float(row["pitch_deg"])] for row in rows]), err


@pytest.mark.parametrize("package", DRIVERS)
def test_same_attitude_as_from_rinex(mosaic, tmp_path, capsys, package):
    pair, streams, _ = mosaic
    paths, rig = [tmp_path / "a.obs", tmp_path / "b.obs"], ["--baseline", pair.length_m]
    for path, stream in zip(paths, streams, strict=True):
        write_observations(path, map(DRIVERS[package][1], stream))
    expected_deg, _ = angles_deg(capsys, *paths, *rig, "--nav", pair.nav)
    rig += ["--nav", pair.nav] if package == "septentrio_gnss_driver" else []

    found_deg, err = angles_deg(capsys, write_bag(tmp_path / "new", package, mosaic, "mcap"), *rig)
    np.testing.assert_allclose(found_deg, expected_deg, atol=RESOLUTION_DEG)
    assert "the first antenna (rear) is" in err and "definition" not in err

    humble = write_bag(tmp_path / "humble", package, mosaic, "sqlite3")
    with contextlib.closing(sqlite3.connect(humble / "humble.db3")) as database:
        database.executescript("DROP TABLE message_definitions")
    again_deg, err = angles_deg(capsys, humble, *rig)
    np.testing.assert_allclose(again_deg, found_deg, atol=1e-6)
    assert f"no usable definition of {package}/" in err


def test_antennas_that_share_a_topic_take_its_antennas_in_order(mosaic, tmp_path, capsys):
    pair = mosaic[0]
    bag = write_bag(tmp_path / "bag", "septentrio_gnss_driver", mosaic, "sqlite3")
    (tmp_path / "rig.yaml").write_text(
        "/**:\n  ros__parameters:\n    antennas: [main, aux]\n"
        f"    aux: {{position: [0, {pair.length_m}, 0], topic: /measepoch}}\n"
        "    main: {position: [0, 0, 0], topic: measepoch}\n"
    )
    found_deg, _ = angles_deg(capsys, bag, "--config", tmp_path / "rig.yaml", "--nav", pair.nav)
    east_m, north_m, _ = pair.baseline_enu_m
    np.testing.assert_allclose(found_deg[:, 0], np.degrees(np.arctan2(-east_m, north_m)), atol=1)


def test_an_rtcm_file_takes_its_date_from_the_other_input(mosaic, tmp_path, capsys):
    pair, streams, ephemerides = mosaic
    paths, found_deg = [tmp_path / "a.rtcm", tmp_path / "b.rtcm"], []
    for dated in (*paths, None):
        for path, stream in zip(paths, streams, strict=True):
            path.write_bytes(rtcm.encode(stream, ephemerides if path == dated else ()))
        if dated:
            found_deg.append(angles_deg(capsys, *paths, "--baseline", pair.length_m)[0])
    np.testing.assert_allclose(*found_deg, atol=1e-6)
    assert main(["solve", *map(str, paths), "--baseline", "1"]) == 1
    assert "--date" in capsys.readouterr().err
