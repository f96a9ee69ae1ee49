"""The rig from static transforms, against SciPy's rotations."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.transforms import IMU_PLACE_M, IMU_RPY_DEG, ROBOT, TYPED, matrix, tf_message

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import Config, format_config, load_config, read_config
from cwls_attitude.settings.frame_tree import FrameTree
from cwls_attitude.settings.rig_frames import what_moved

FRAMED = {"antennas": ["rear", "front"], "rear.frame": "rear_link", "front.frame": "/front_link"}
NOWHERE = (0, 0, 0)


def triples(limit):
    return st.tuples(*[st.floats(-limit, limit)] * 3)


def tree_of(*messages):
    tree = FrameTree()
    for joints in messages:
        tree.add(tf_message(lambda _, **fields: SimpleNamespace(**fields), joints))
    return tree


@given(st.lists(st.tuples(st.integers(0, 99), triples(5), triples(180)), min_size=1), st.data())
def test_any_chain_of_a_tree_in_any_order_of_arrival(branches, data):
    root_from, joints = [np.eye(4)], []
    for child, (choice, offset_m, rpy_deg) in enumerate(branches, start=1):
        root_from.append(root_from[choice % child] @ matrix(offset_m, rpy_deg))
        joints.append([(f"f{choice % child}", f"f{child}", offset_m, rpy_deg)])
    tree = tree_of(*data.draw(st.permutations(joints)))
    target, source = (data.draw(st.integers(0, len(branches))) for _ in range(2))
    expected = np.linalg.inv(root_from[target]) @ root_from[source]
    assert tree.target_from_source(f"f{target}", f"f{source}") == pytest.approx(expected, abs=1e-9)


@given(triples(180) | st.tuples(st.floats(-180, 180), st.sampled_from([-90, 90]), st.just(30)))
def test_any_mounting_of_the_imu_even_on_end(rpy_deg):
    config = Config.from_parameters(FRAMED | {"imu_frame": "chip"})
    placed = config.placed(tree_of(ROBOT, [("base_link", "chip", NOWHERE, rpy_deg)]))
    assert placed.fusion.body_from_imu == pytest.approx(matrix(NOWHERE, rpy_deg)[:3, :3], abs=1e-6)


@pytest.mark.parametrize("mixed", [{}, {"rear.frame": "", "rear.position": TYPED["rear"]}])
def test_the_rig_from_tf_is_the_typed_one(mixed):
    placed = Config.from_parameters(FRAMED | mixed | {"imu_frame": "imu_link"}).placed(
        tree_of(ROBOT)
    )
    assert placed.estimator.positions_body_m.tolist() == list(TYPED.values())
    assert placed.fusion.body_from_imu == pytest.approx(matrix(NOWHERE, IMU_RPY_DEG)[:3, :3])
    assert list(placed.frames.imu_position_m) == IMU_PLACE_M and not placed.awaits_frames
    typed = Config.from_parameters(placed.typed_in().to_parameters())
    assert (typed.estimator, typed.fusion) == (placed.estimator, placed.fusion)


@pytest.mark.parametrize(
    ("joints", "message"),
    [
        ([], "rear.frame: /tf_static has no frame rear_link; publish it"),
        (ROBOT[1:], "has no frame base_link"),
        (
            [*ROBOT[:4], ("bar", "front_lnk", NOWHERE, NOWHERE)],
            "front_link; did you mean front_lnk",
        ),
        ([*ROBOT[:2], *ROBOT[3:]], "from base_link to rear_link, whose chain ends at bar"),
        ([*ROBOT, ("bar", "mast", NOWHERE, NOWHERE)], "a loop, bar -> mast -> bar; remove"),
        ([*ROBOT, ("mast", "bar", NOWHERE, (0, 0, 0, 0))], "from mast to bar .* is invalid"),
        ([*ROBOT, ("mast", "bar", (np.nan, 0, 0), NOWHERE)], "from mast to bar .* is invalid"),
        ([*ROBOT, ("mast", "bar", NOWHERE, (np.nan, 0, 0, 1))], "from mast to bar .* is invalid"),
        ([*ROBOT, ("rear_link", "front_link", NOWHERE, NOWHERE)], "as TF places .* 0.000 m from"),
    ],
)
def test_a_fault_of_tf_is_named(joints, message):
    with pytest.raises(InputError, match=message):
        Config.from_parameters(FRAMED).placed(tree_of(joints))


@pytest.mark.parametrize(
    ("joint", "change"),
    [
        (("bar", "front_link", (0, 0.83, 0), NOWHERE), "front_link has changed by 0.0300 m"),
        (("mast", "imu_link", (0.1, 0, -0.5), (178, 0, 0)), "imu_link has changed by 2.00 deg"),
        (("bar", "front_link", (0, 0.8, 0), (0, 0, 45)), None),
        (("lidar", "lidar_mount", NOWHERE, (0, 0, 0, 0)), None),
        (("bar", "bar", (1, 1, 1), NOWHERE), None),
    ],
)
def test_only_a_change_of_the_rig_counts(joint, change):
    frames = Config.from_parameters(FRAMED | {"imu_frame": "imu_link"}).frames
    before, after = (frames.look_up(tree_of(ROBOT, more), "base_link") for more in ([], [joint]))
    said = what_moved(frames, before, after)
    assert change in said if change else not said


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"rear.position": [0, 0, 0]}, "rear.frame: stands beside rear.position"),
        ({"imu_frame": "imu", "imu_rpy_deg": [0, 0, 0]}, "imu_frame: stands beside imu_rpy_deg"),
        ({"rear.frame": ""}, "rear.position: missing; .* or rear.frame"),
        ({"rear.frame": 7}, "rear.frame: expected text"),
        ({"rear.fram": "x"}, "did you mean rear.frame"),
    ],
)
def test_bad_settings_are_named(extra, message):
    with pytest.raises(InputError, match=message):
        Config.from_parameters(FRAMED | extra)


def test_stand_ins_are_neither_written_nor_given_to_a_caller_without_tf(tmp_path):
    config, path = Config.from_parameters(FRAMED | {"imu_frame": "1e3"}), tmp_path / "rig.yaml"
    path.write_text(format_config(config))
    assert read_config(path) == config == Config.from_parameters(config.to_parameters())
    assert "position" not in path.read_text()
    with pytest.raises(InputError, match=r"rear\.frame: there is no TF .* give rear\.position"):
        load_config(path)


def test_a_replay_keeps_the_topics_and_touches_nothing(tmp_path):
    ports = {"rear.device": "/dev/ttyS9", "rear.configure": True, "front.topic": "/roof/front"}
    ports |= {"nmea_output": "udp://127.0.0.1:10110", "corrections_topic": "rtcm"}
    live = Config.from_parameters(FRAMED | ports | {"ephemeris_cache": str(tmp_path / "cache")})
    replay = Config.from_parameters(live.for_replay().to_parameters())
    assert live.receivers() and not replay.receivers()
    assert not (replay.node.nmea_output or replay.node.ephemeris_cache)
    assert [each.topic for each in replay.inputs] == [each.topic for each in live.inputs]
    assert replay.frames == live.frames
