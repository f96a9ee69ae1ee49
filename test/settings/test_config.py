"""The settings file: what it means, however it was saved, and what is said when it is wrong."""

import codecs
import dataclasses
import os
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.parameters import parameters_of
from cwls_attitude.settings.config import (
    RECEIVER_NAME,
    Config,
    format_config,
    load_config,
    receiver_settings,
    text_for_ros,
)
from cwls_attitude.settings.origin import EXAMPLES, Origin, locate_settings

ROOT = Path(__file__).resolve().parents[2]
CLEAN = """\
# Höhe über dem Boden
/**:
  ros__parameters:
    antennas: [rear, front]
    rear:  {position: [-0.5, 0.0, 0.001], topic: /gnss/a}
    front: {position: [1.0, 0.0, 0.3], topic: /gnss/b}
    bands: [L1, L5]
    elevation_mask_deg: 20.0
"""


@pytest.fixture
def load(tmp_path):
    def load(content, namespace=""):
        path = tmp_path / "rig.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, namespace)

    return load


def test_values_and_defaults(load):
    config = load(CLEAN)
    assert config.estimator.positions_body_m.tolist() == [[-0.5, 0, 0.001], [1, 0, 0.3]]
    assert [(i.name, i.topic) for i in config.inputs] == [("rear", "/gnss/a"), ("front", "/gnss/b")]
    assert (config.estimator.bands, config.estimator.elevation_mask_deg) == (("L1", "L5"), 20.0)
    assert (config.estimator.min_probability, config.node.frame_id) == (0.999, "base_link")


SAVED = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "latin-1": CLEAN.encode("latin-1"),
    "trailing tabs": CLEAN.replace("\n", " \t\n\n"),
    "pasted spaces": CLEAN.replace("  ", "\xa0\xa0"),
    "integers": CLEAN.replace(".0,", ",").replace("20.0", "20"),
    "exponent": CLEAN.replace("0.001", "1e-3").replace("-0.5", "-.5"),
    "lower case": CLEAN.replace("L1, L5", "l1, l5"),
    "node name": CLEAN.replace("/**", "cwls_attitude"),
    "other node name": CLEAN.replace("/**", "/boat/heading"),
    "nested namespace": "boat:\n" + re.sub("(?m)^", "  ", CLEAN.replace("/**", "cwls_attitude")),
    "dotted keys": CLEAN.replace("rear:  {position", "rear.position")
    .replace(", topic: /gnss/a}", "\n    rear.topic: /gnss/a"),
    "from launch_ros": CLEAN.replace("antennas:", "antennas: !!python/tuple"),
    "another node": CLEAN + "ekf:\n  ros__parameters:\n    frequency: 30\n",
}  # fmt: skip


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(load, tmp_path, content):
    expected = load(CLEAN)
    assert load(content) == expected
    for_ros = yaml.safe_load(text_for_ros(tmp_path / "rig.yaml"))["/**"]["ros__parameters"]
    assert Config.from_parameters(for_ros) == expected
    assert {type(value) for value in for_ros["front.position"]} == {float}


WRONG = [
    ("elevation_mask_deg", "elevation_mask", "elevation_mask: .*did you mean elevation_mask_deg"),
    ("front: {position", "front: {postion", r"front\.postion: .*did you mean front\.position"),
    ("antennas", "antenna", "antennas: missing; found antenna"),
    ("[rear, front]", "[rear]", "antennas: expected at least 2"),
    ("[rear, front]", "[rear, front, left]", r"left\.position: missing"),
    ("[rear, front]", "[rear, fornt]", "front is not among the antennas"),
    ("[1.0, 0.0, 0.3]", "[-0.5, 0, 0]", r"front\.position: 0.001 m from rear"),
    ("[1.0, 0.0, 0.3]", "[1,0, 0,0, 0,3]", r"front\.position: expected \[x, y, z\]"),
    ("[1.0, 0.0, 0.3]", "[.nan, 0, 0]", r"front\.position: expected"),
    ("20.0", "95", "elevation_mask_deg: expected 0 to 89"),
    ("20.0", "20\n    bands: [L2]", "line 9: bands is given twice"),
    ("20.0", "20\n    imu_topic: my imu", "imu_topic: expected a ROS topic"),
    ("20.0", "20\n    imu_topic: ~/imu", "imu_topic: ~/imu is an output"),
    ("20.0", "20\n    imu_topic: /cwls_attitude/fused", "fused is an output"),
    ("20.0", "20\n    imu_topic: gnss/a", r"imu_topic: gnss/a is rear\.topic"),
    ("20.0", "20\n    imu_topic: gnss/ephemeris_glonass", "is a topic of ephemerides"),
    ("20.0", "20\n    imu_topic: imu\n    imu_rpy: [0, 0, 9]", "did you mean imu_rpy_deg"),
    ("20.0", "20\n    imu_rpy_deg: [0, 90]", "imu_rpy_deg: expected a list of 3 numbers"),
    ("20.0", "20\n    stamp: now", "stamp: expected input or gnss"),
    ("/gnss/b", "/gnss/front antenna", r"front\.topic: expected a ROS topic"),
    ("    bands", "\tbands", "line 7: .*not tabs"),
    ("ros__parameters", "ros_parameters", "ros_parameters.* expected .*ros__parameters"),
    (CLEAN, "", "holds no settings"),
    (CLEAN, "&a {k: *a}", "nested"),
    (CLEAN, "#" * 2_000_000, "too large"),
]


@pytest.mark.parametrize(("old", "new", "message"), WRONG, ids=[case[2] for case in WRONG])
def test_mistakes_are_named(load, old, new, message):
    with pytest.raises(InputError, match=f"rig.yaml: .*{message}"):
        load(CLEAN.replace(old, new))


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"none\.yaml: cannot be read"):
        load_config(tmp_path / "none.yaml")


def test_namespace_chooses_among_rigs(load):
    both = CLEAN.replace("/**", "/a/cwls_attitude")
    both += CLEAN.replace("/**", "/b/cwls_attitude").replace("20.0", "30.0")
    assert load(both, "b").estimator.elevation_mask_deg == 30
    with pytest.raises(InputError, match="several nodes"):
        load(both)


def test_nav_file_is_found_beside_the_settings(load, tmp_path):
    (tmp_path / "day.rnx").touch()
    assert load(CLEAN + "    nav_file: day.rnx\n").node.nav_file == str(tmp_path / "day.rnx")


def test_written_settings_read_back(load):
    config = Config.for_settings(Settings.for_baseline(1.25, systems="GE", single_epoch=True))
    assert load(format_config(config)) == config


@pytest.mark.parametrize("angles", ["[0, 0, 90]", "[0, 0.0, 90]", "[0.0, 0.0, 9e1]"])
def test_an_imu_s_settings_reach_ros_the_demo_and_a_new_file(load, tmp_path, angles):
    config = load(f"{CLEAN}    imu_topic: /imu/data\n    imu_rpy_deg: {angles}\n")
    assert config.fusion_in_use.imu_rpy_deg == (0, 0, 90) and not config.foreign
    for_ros = yaml.safe_load(text_for_ros(tmp_path / "rig.yaml"))["/**"]["ros__parameters"]
    assert len({type(angle) for angle in for_ros["imu_rpy_deg"]}) == 1
    assert Config.from_parameters(for_ros) == config == load(format_config(config))
    assert config.for_demo().fusion_in_use == config.fusion
    assert load(CLEAN).fusion_in_use is None


def written(config, *folder):
    return yaml.safe_load(format_config(config, *folder))["/**"]["ros__parameters"]


def test_no_default_is_written():
    assert written(Config.for_settings(Settings.for_baseline(1.25))) == {
        "antennas": ["rear", "front"],
        "rear.position": [0, 0, 0],
        "front.position": [1.25, 0, 0],
    }


@pytest.mark.parametrize(
    "about", [about for about in parameters_of(Settings) if about.limits], ids=lambda a: a.name
)
def test_a_changed_setting_is_written(load, about):
    value = next(limit for limit in about.limits if limit != about.default)
    config = load(CLEAN)
    estimator = dataclasses.replace(config.estimator, **{about.name: value})
    changed = dataclasses.replace(config, estimator=estimator)
    assert written(changed) == written(config) | {about.name: value}


def test_a_stated_default_is_kept(load):
    stated = {
        "work_limit": Settings.work_limit,
        "frame_id": "base_link",
        "nav_file": "",
        "front.line_bias_m": 0.0,
        "use_sim_time": False,
    }
    more = "".join(f"    {key}: {value!r}\n" for key, value in stated.items())
    config = load(CLEAN.replace("/gnss/a", "gnss/rear/observations") + more)
    assert written(config) == written(load(CLEAN)) | stated | {
        "rear.topic": "gnss/rear/observations"
    }


@pytest.mark.parametrize("key", ["nav_file", "ephemeris_cache"])
@pytest.mark.parametrize(
    ("folder", "expected"),
    [(".", "day.rnx"), ("a/b", "../../day.rnx"), ("link", "../../day.rnx")],
)
def test_a_relative_file_is_named_from_the_new_folder(load, tmp_path, key, folder, expected):
    (tmp_path / "a" / "b").mkdir(parents=True)
    (tmp_path / "link").symlink_to("a/b")
    (tmp_path / "day.rnx").touch()
    config, output = load(f"{CLEAN}    {key}: day.rnx\n"), tmp_path / folder / "new.yaml"
    assert written(config, output.parent)[key] == expected
    output.write_text(format_config(config, output.parent))
    assert os.path.samefile(getattr(load_config(output).node, key), tmp_path / "day.rnx")


def test_a_nav_file_in_the_working_folder_is_still_found(load, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    config = load(CLEAN + "    nav_file: day.rnx\n")
    assert written(config, tmp_path)["nav_file"] == "day.rnx"
    Path("day.rnx").touch()
    assert written(config, tmp_path)["nav_file"] == "work/day.rnx"


@pytest.mark.parametrize("key", ["nav_file", "ephemeris_cache"])
@pytest.mark.parametrize("name", ["/var/orbits//day.rnx", "~/day.rnx"])
def test_a_full_path_stays_as_it_was_given(load, tmp_path, key, name):
    assert written(load(f"{CLEAN}    {key}: {name}\n"), tmp_path / "other")[key] == name


@pytest.mark.parametrize(
    "path",
    [*sorted(ROOT.glob("config/*_antennas.yaml")), ROOT / "config" / "imu.yaml"],
    ids=lambda p: p.name,
)
def test_examples_show_the_true_defaults(load, path):
    uncommented = re.sub(r"(?m)^    # (?!position)(\w+: )", r"    \1", path.read_text())
    assert load(uncommented) == load_config(path)


@given(
    st.integers(0, len(CLEAN)), st.integers(0, 12), st.text(" \n\t:-[]{},&*!|?'\"0e.xé", max_size=6)
)
def test_damage_gives_settings_or_a_message(tmp_path_factory, start, length, text):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_text(CLEAN[:start] + text + CLEAN[start + length :], encoding="utf-8")
    try:
        assert len(load_config(path).inputs) == 2
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


# Keys that drivers and navigation stacks use, several of them close to ours.
FOREIGN = ["robot_name", "rate", "frequency", "device", "baud_rate", "timeout", "use_sim"]
FOREIGN += ["base_frame_id", "child_frame_id", "odom_frame", "publish_odom_tf", "publish.tf"]
FOREIGN += ["lidar.topic", "camera.frame_id", "stamped", "max_velocity", "min_range", "gyro_noise"]
NEAR = ["sistems", "system", "stmap", "Frame_ID", "frameId", "tilt_sigma", "tilt_sigma_rad"]
NEAR += ["min_prob", "cn0_mask_db", "nmea_ouput", "use_sim_tme", "rear.colour", "raer.topic"]
NEAR += ["left.position", "front.frame_id", "imu_topik"]


def test_other_nodes_keys_pass_with_one_line(load, caplog):
    config = load(CLEAN + "".join(f"    {key}: 1\n" for key in FOREIGN))
    assert config == load(CLEAN) and list(config.foreign) == FOREIGN
    (line,) = caplog.messages
    assert line.endswith(", ".join(FOREIGN))


@pytest.mark.parametrize("key", NEAR)
def test_a_near_miss_stops(load, key):
    with pytest.raises(InputError, match=f"rig.yaml: {key}: "):
        load(f"{CLEAN}    {key}: 1\n")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("/**", "cwls_attitude"),
        CLEAN.replace("/**", "/boat/heading"),
        CLEAN + "/**/cwls_attitude:\n  ros__parameters:\n",
    ],
)
def test_no_key_is_foreign_in_our_own_section(load, tmp_path, text):
    with pytest.raises(InputError, match="robot_name: unknown setting"):
        load(text + "    robot_name: r2\n")
    with pytest.raises(InputError, match="robot_name: unknown setting"):
        text_for_ros(tmp_path / "rig.yaml")
    assert "robot_name" in text_for_ros(tmp_path / "rig.yaml", RECEIVER_NAME)


def test_a_receiver_passes_other_nodes_keys_but_not_its_own_misspelt(load, tmp_path):
    given = {"device": "/dev/gnss"}
    others = dict.fromkeys(FOREIGN, 9600) | load(CLEAN).to_parameters()
    assert receiver_settings(others | given).device == "/dev/gnss"
    assert receiver_settings(given | {"baudrate": 1, "baud_rate": 9600}).baud_rate == 9600
    with pytest.raises(InputError, match="did you mean baud_rate"):
        receiver_settings(given | {"baudrate": 9600})
    load(CLEAN + "cwls_receiver_rear:\n  ros__parameters:\n    robot_name: r2\n")
    with pytest.raises(InputError, match="robot_name: unknown setting"):
        text_for_ros(tmp_path / "rig.yaml", RECEIVER_NAME)


def test_an_example_is_found_by_name_and_known_as_one(tmp_path, monkeypatch):
    folder = ROOT / "config"
    assert {path.stem for path in folder.glob("*.yaml")} == {
        *EXAMPLES,
        "ntrip_client",
        "robot_localization",
        "robot_localization_imu",
    }
    monkeypatch.chdir(tmp_path)
    shipped = locate_settings("rtcm", folder)
    assert shipped == locate_settings("rtcm.yaml", folder) == folder / "rtcm.yaml"
    given = yaml.safe_load(text_for_ros(shipped))["/**"]["ros__parameters"]["settings_file"]
    assert Origin(given).is_example and not Origin(given, simulated_inputs=True).is_example
    Path("rtcm.yaml").touch()
    assert locate_settings("rtcm.yaml", folder) == tmp_path / "rtcm.yaml"
    assert not Origin(str(tmp_path / "rtcm.yaml")).is_example
    with pytest.raises(InputError, match=r"no such file, nor one of the examples .*rtcm"):
        locate_settings("rtmc", folder)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_demo_of_an_example_opens_no_device_and_feeds_each_antenna(name):
    example = load_config(ROOT / "config" / f"{name}.yaml")
    demo = example.for_demo()
    assert not example.foreign and demo.estimator == example.estimator
    assert not (demo.receivers() or demo.node.ephemeris_cache)
    assert len({source.topic for source in demo.inputs}) == len(example.inputs)


def test_the_demo_sends_no_heading_to_an_autopilot(load):
    values = load(CLEAN).to_parameters() | {"nmea_output": "udp://127.0.0.1:10110"}
    demo = Config.from_parameters(values).for_demo()
    assert not demo.to_parameters()["nmea_output"] and not written(demo)["nmea_output"]
