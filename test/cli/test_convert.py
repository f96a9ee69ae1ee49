"""The commands that write bags: convert, simulate and solve."""

import csv
import os
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import yaml

from cwls_attitude.cli.main import main
from cwls_attitude.formats.bags.recorders import InputRecorder
from cwls_attitude.formats.inputs import read_observations
from cwls_attitude.formats.topics import messages

highlevel = pytest.importorskip("rosbags.highlevel")

SIMULATE = "simulate --baseline 1 --duration 5 --rate 1 --motion turning --systems GE"
RINEX = "run/rear.obs run/front.obs --config run/rig.yaml"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(words, *more, status=0):
        returned = main([*words.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert returned == status, err
        return out if status == 0 else err

    return run


def played(path):
    """Return each topic's (time, message), by the library's reader and the bag's definitions."""
    topics = defaultdict(list)
    with highlevel.AnyReader([Path(path)]) as reader:
        for connection, time_ns, data in reader.messages():
            topics[connection.topic].append((time_ns, reader.deserialize(data, connection.msgtype)))
    return topics


def xyzw(quaternion):
    return [quaternion.x, quaternion.y, quaternion.z, quaternion.w]


def quaternions(table):
    return [[float(row[f"q{a}"]) for a in "xyzw"] for row in csv.DictReader(table.splitlines())]


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(("name", "bags"), [("wettzell", ["a"]), ("eurocard", ["a", "b.mcap"])])
def test_a_real_pair_gives_the_same_from_rinex_and_from_bags(command, pairs, name, bags):
    pair = pairs[name]
    rig = f"--baseline {pair.length_m}"
    expected = command(f"solve {rig}", pair.a, pair.b, "--nav", pair.nav)
    assert expected.count(",fixed,") > 0.9 * pair.epochs
    for bag in bags:
        command(f"convert {rig} -o {bag}", pair.a, pair.b, "--nav", pair.nav)
        assert command(f"solve {bag} {rig}") == expected


@pytest.mark.parametrize(
    ("output", "stored", "magic"),
    [
        ("bag", "bag/bag_0.db3", b"SQLite"),
        ("bag --storage mcap", "bag/bag_0.mcap", b"\x89MCAP"),
        ("bag.mcap", "bag.mcap", b"\x89MCAP"),
        ("50%41#?/bag.db3", "50%41#?/bag.db3", b"SQLite"),
    ],
)
def test_storage_goes_by_option_or_suffix_and_a_bag_is_replaced(command, output, stored, magic):
    os.mkdir("50%41#?")
    command(f"{SIMULATE} -o run")
    command(f"convert {RINEX} -o {output} --namespace old")
    before = snapshot()
    command(f"convert {RINEX} -o {output} --namespace robot")
    assert snapshot().keys() == before.keys() and Path(stored).read_bytes().startswith(magic)
    bag = f"{output.split()[0]} --config run/rig.yaml --namespace robot"
    assert command(f"solve {bag}") == command(f"solve {RINEX}")


def test_the_metadata_is_what_every_release_s_player_parses(command):
    command(f"{SIMULATE} -o bag --storage sqlite3")
    about = yaml.safe_load(Path("bag/metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert about["version"] == 8 and isinstance(about["custom_data"], dict)
    offered = {}
    for topic in (each["topic_metadata"] for each in about["topics_with_message_count"]):
        (qos,) = yaml.safe_load(topic["offered_qos_profiles"])
        offered[topic["name"]] = qos["reliability"], qos["durability"]
    assert offered["/gnss/ephemeris"] == (1, 1)  # rmw's numbers for reliable, transient local.
    assert offered["/gnss/rear/observations"] == offered["/gnss/front/observations"] == (1, 2)


def test_a_node_that_misses_the_start_still_gets_every_orbit(command):
    command("simulate --baseline 1 --duration 70 --rate 1 --systems G -o bag.mcap")
    topics = played("bag.mcap")
    first_ns = topics["/gnss/rear/observations"][0][0]

    def satellites(start_s, end_s):
        orbits = topics["/gnss/ephemeris"]
        return {m.prn for time_ns, m in orbits if start_s <= (time_ns - first_ns) / 1e9 < end_s}

    assert satellites(-3.1, -1.4) == satellites(-1.6, 0) == satellites(35, 66)
    assert satellites(-1.6, 0) >= set(topics["/gnss/rear/observations"][0][1].prn)


def test_simulate_s_bag_solves_to_the_truth_in_it(command):
    command(f"{SIMULATE} -o bag.mcap")
    truth = [xyzw(message.quaternion) for _, message in played("bag.mcap")["/truth/orientation"]]
    found = quaternions(command("solve bag.mcap --baseline 1"))
    assert len(truth) == 5
    np.testing.assert_allclose(np.abs(np.sum(np.multiply(found, truth), axis=1)), 1, atol=1e-4)


def test_the_results_bag_is_stamped_by_the_earliest_arrivals(command, monkeypatch):
    command(f"{SIMULATE} -o run")
    instants_ns = [10**18 + 10**9 * second for second in range(5)]
    late_ns = [[ns + 4 * 10**8, ns + 10**8 * (k == 3)] for k, ns in enumerate(instants_ns)]
    add_epoch = InputRecorder.add_epoch
    monkeypatch.setattr(InputRecorder, "add_epoch", lambda s, e, _: add_epoch(s, e, late_ns.pop(0)))
    command(f"convert {RINEX} -o bag")
    command("solve bag --config run/rig.yaml -o out --storage mcap")
    found_ns = [messages.stamp_ns_of(m) for _, m in played("out")["/cwls_attitude/solution"]]
    assert np.abs(np.subtract(found_ns, instants_ns)).max() < 10**6


def test_the_results_bag_has_the_node_s_topics_and_the_inputs_stamps(command, monkeypatch):
    command(f"{SIMULATE} -o run")
    rig = Path("run/rig.yaml")
    rig.write_text(rig.read_text() + "    publish_tf: true\n")
    stamps_ns = [10**18 + 10**9 * second for second in (5, 6, 7, 1, 2)]  # The clock was set back.
    add_epoch, left_ns = InputRecorder.add_epoch, iter(stamps_ns)
    with monkeypatch.context() as patch:
        patch.setattr(InputRecorder, "add_epoch", lambda s, e, _: add_epoch(s, e, [next(left_ns)]))
        command(f"convert {RINEX} -o bag")
    command(f"solve bag --config {rig} -o out --storage mcap --namespace boat")
    topics = {topic: [m for _, m in items] for topic, items in played("out").items()}
    expected = quaternions(command(f"solve {RINEX}"))
    for found in (
        [xyzw(m.quaternion) for m in topics["/boat/cwls_attitude/orientation"]],
        [xyzw(m.orientation) for m in topics["/boat/cwls_attitude/imu"]],
        [xyzw(m.orientation) for m in topics["/boat/cwls_attitude/solution"]],
        [xyzw(m.transforms[0].transform.rotation) for m in topics["/tf"]],
    ):
        np.testing.assert_allclose(found, expected, atol=1e-6)
    assert list(map(messages.stamp_ns_of, topics["/boat/cwls_attitude/imu"])) == stamps_ns


def test_one_bag_an_antenna_and_a_bag_of_orbits(command):
    command(f"{SIMULATE} -o run")
    command(f"convert {RINEX} -o full")
    command("convert run/rear.obs run/front.obs --baseline 1 -o bare")
    assert len(list(read_observations("bare", antenna=1))) == 5
    assert "hold no ephemeris" in command("solve bare --baseline 1", status=1)
    expected = command(f"solve {RINEX}")
    assert command("solve bare --baseline 1 --nav full") == expected
    assert command("solve run/rear.obs bare/metadata.yaml --config run/rig.yaml") == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"convert {RINEX} -o other", "holds more than a bag (metadata.yaml)"),
        (f"convert {RINEX} -o annotated", "holds more than a bag (notes.txt)"),
        (f"convert {RINEX} -o run", "would overwrite the input"),
        (f"convert {RINEX} -o run/truth.csv", "is a file"),
        (f"convert {RINEX} -o absent/bag", "cannot be written"),
        (f"convert {RINEX} -o -", "standard output"),
        (f"convert {RINEX} -o x.mcap --storage sqlite3", "the suffix means mcap"),
        (f"convert {RINEX} -o bag --namespace 1-a", "not a valid ROS name"),
        (f"convert {RINEX} -o bag --nav later/nav.rnx", "another day"),
        ("convert run/rear.obs later/front.obs --baseline 1 -o bag", "do not overlap"),
        ("convert run/rear.obs run/front.obs --config shared.yaml -o bag", "a topic for each"),
        ("convert bag/metadata.yaml --baseline 1 -o bag", "would overwrite the input"),
        ("convert bag/bag_0.db3 --baseline 1 -o bag", "would overwrite the input"),
        ("solve bag/metadata.yaml --baseline 1 -o bag/bag_0.db3", "would overwrite the input"),
        (f"{SIMULATE} --storage mcap -o run", "holds more than a bag"),
    ],
)
def test_a_refusal_changes_nothing(command, words, message):
    command(f"{SIMULATE} --duration 2 -o run")
    command(f"{SIMULATE} --duration 2 -o later --start 2025-06-01T00:00:00")
    for name in ("bag", "annotated"):
        command(f"convert {RINEX} -o {name}")
    Path("annotated/notes.txt").write_text("calm sea")
    os.mkdir("other")
    Path("other/metadata.yaml").write_text("title: thesis")
    Path("shared.yaml").write_text(
        "/**:\n  ros__parameters:\n    antennas: [a, b]\n"
        "    a: {position: [0, 0, 0], topic: x}\n    b: {position: [1, 0, 0], topic: /x}\n"
    )
    before = snapshot()
    assert message in command(words, status=1)
    assert snapshot() == before


@pytest.mark.parametrize("output", ["bag", "bag.mcap"])
def test_an_interrupted_run_leaves_the_old_bag(command, monkeypatch, output):
    command(f"{SIMULATE} -o run")
    command(f"convert {RINEX} -o {output}")
    before = snapshot()
    monkeypatch.setattr(
        "cwls_attitude.cli.console.Progress.show", lambda *_: os.kill(os.getpid(), 2)
    )
    for words in (f"convert {RINEX}", f"solve {RINEX}", SIMULATE):
        storage = "mcap" if "." in output else "sqlite3"
        assert "Interrupted" in command(f"{words} -o {output} --storage {storage}", status=130)
        assert snapshot() == before
