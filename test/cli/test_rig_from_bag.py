"""The commands take the rig from a bag's /tf_static, and calibrate gives it back as URDF."""

from xml.etree import ElementTree

import numpy as np
import pytest
from support.transforms import IMU_RPY_DEG, ROBOT, TYPED, copy_with_transforms, matrix

from cwls_attitude.cli.calibrate_urdf import urdf_lines
from cwls_attitude.cli.main import main
from cwls_attitude.settings.config import Config, load_config
from cwls_attitude.settings.parameter_file import format_sections

pytest.importorskip("rosbags")

COMMON = {"antennas": list(TYPED), "imu_topic": "imu/data"}
BY_HAND = COMMON | {f"{name}.position": at for name, at in TYPED.items()}
BY_HAND |= {"imu_rpy_deg": IMU_RPY_DEG}
FRAMED = COMMON | {"rear.frame": "rear_link", "front.frame": "front_link", "imu_frame": "imu_link"}
MOVED = [("bar", "front_link", (0.0, 0.85, 0.0), (0, 0, 0))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tf")
    for name, values in ("typed", BY_HAND), ("framed", FRAMED):
        (folder / f"{name}.yaml").write_text(format_sections({"/**": values}))
    words = "simulate --duration 20 --rate 1 --motion turning --imu-rate 20 --storage sqlite3"
    settings = ["--config", str(folder / "typed.yaml"), "-o", str(folder / "plain")]
    assert main([*words.split(), *settings]) == 0
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    return lambda words, *more: (main([*words.split(), *map(str, more)]), *capsys.readouterr())


def joints_in(lines):
    robot = ElementTree.fromstring(f"<robot>{''.join(x for x in lines if '<' in x)}</robot>")
    return {
        (joint.find("parent").get("link"), joint.find("child").get("link")): [
            [float(x) for x in joint.find("origin").get(key).split()] for key in ("xyz", "rpy")
        ]
        for joint in robot
    }


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_solve_gives_what_the_typed_rig_gives(run, tmp_path, storage):
    from rosbags.rosbag2 import StoragePlugin

    messages = [ROBOT[3:], ROBOT[:3], ROBOT]  # From two publishers, and then repeated.
    plugin = StoragePlugin[storage]
    bag = copy_with_transforms("plain", tmp_path / "bag", messages, storage_plugin=plugin)
    tables = {}
    for name in "typed", "framed":
        status, out, said = run(f"solve --config {name}.yaml --fused", tmp_path / "fused.csv", bag)
        assert status == 0, said
        tables[name] = out, (tmp_path / "fused.csv").read_text()
    assert tables["typed"][0].count(",fixed,") >= 18 and tables["typed"][1].count("\n") > 100
    assert tables["framed"] == tables["typed"]


@pytest.mark.parametrize(
    ("messages", "message"),
    [
        ([], "rear.frame: no input is a bag with /tf_static; give rear.position instead"),
        ([ROBOT[:5]], "imu_frame: /tf_static has no frame imu_link"),
        ([ROBOT, [("bar", "mast", (0, 0, 0), (0, 0, 0))]], "a loop, bar -> mast -> bar"),
        ([ROBOT, MOVED, ROBOT], "front_link has changed by 0.0500 m within the recording"),
        ([ROBOT, b"\0\1\0\0\xff\xff"], "a message on /tf_static is damaged"),
    ],
)
def test_a_fault_of_the_bag_s_tf_is_named(run, tmp_path, messages, message):
    bag = copy_with_transforms("plain", tmp_path / "bag", messages)
    status, out, said = run("solve --config framed.yaml", bag)
    assert status == 1 and message in said and not out


def test_a_namespace_s_own_tf_is_taken(run, tmp_path):
    bag = copy_with_transforms("plain", tmp_path / "bag", [ROBOT[:5]], "/r1/tf_static")
    assert "no frame imu_link" in run("solve --config framed.yaml --namespace r1", bag)[2]


def test_calibrate_writes_positions_and_prints_them_as_joints(run, tmp_path):
    bag = copy_with_transforms("plain", tmp_path / "bag", [ROBOT + MOVED])
    status, _, said = run("calibrate --config framed.yaml -o", tmp_path / "rig.yaml", bag)
    assert status == 0, said
    rig, joints = load_config(tmp_path / "rig.yaml"), joints_in(said.splitlines())
    positions_m = rig.estimator.positions_body_m
    assert np.linalg.norm(positions_m[1] - positions_m[0]) == pytest.approx(1.0, abs=0.005)
    assert list(joints) == [("base_link", "rear_link"), ("base_link", "front_link")]
    assert [xyz for xyz, _ in joints.values()] == pytest.approx(positions_m, abs=1e-5)
    assert rig.fusion.body_from_imu == pytest.approx(matrix((0, 0, 0), IMU_RPY_DEG)[:3, :3])


def test_names_stay_text_in_urdf_and_the_imu_is_in_radians():
    names = ['a"/><link name="b', "R&D's <größe> -->", "two\nlines", "${1/0}$(x)"]
    values = {f"{name}.position": [n, 0, 0] for n, name in enumerate(names)}
    values |= {"antennas": names, "frame_id": "<&>", "imu_rpy_deg": [180, -10, 90]}
    joints = joints_in(urdf_lines(Config.from_parameters(values), has_imu=True))
    links = [*names[:2], "two\\nlines", "$${1/0}$$(x)", "imu_link"]
    assert list(joints) == [("<&>", link) for link in links]
    assert joints["<&>", "imu_link"][1] == pytest.approx(np.radians([180, -10, 90]), abs=1e-5)
