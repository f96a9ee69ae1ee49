"""The position in `solve`'s tables and bags, from a receiver's log and from a bag's topic."""

import csv
import gzip
import io
import itertools
from pathlib import Path

import numpy as np
import pytest
from support.placed import SITE, antenna_geodetic, enu_m

from cwls_attitude.cli.main import main
from cwls_attitude.formats.positions.fix import Quality, ReceiverFix
from cwls_attitude.formats.positions.message import NAV_SAT_FIX, make_fix
from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.formats.topics import messages
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

RIG = """/**:
  ros__parameters:
    antennas: [rear, front]
    rear: {position: [3, 0, 0]}
    front: {position: [4, 0, 0]}
    nav_file: nav.rnx
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(*words):
    assert main(["solve", *map(str, words), "-o", "out.csv"]) == 0
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


def places(rows):
    names = "latitude_deg", "longitude_deg", "ellipsoid_height_m"
    return np.array([[float(row[name]) for name in names] for row in rows])


def test_a_u_blox_log_gives_its_own_positions(data):
    pyubx2 = pytest.importorskip("pyubx2")
    logs = [gzip.decompress((data / f"cheap/roof-ubx/{n}.ubx.gz").read_bytes()) for n in "ab"]
    for name, log in zip("ab", logs, strict=True):
        Path(name).write_bytes(log[: len(log) // 2])
    rows = solved("a", "b", "--baseline=1.661", "--systems=G")
    reader = pyubx2.UBXReader(io.BytesIO(Path("a").read_bytes()), parsing=False, quitonerror=0)
    found = (pyubx2.UBXReader.parse(frame) for frame, _ in reader if frame[2:4] == b"\x01\x07")
    theirs = {m.iTOW // 1000: (m.lat, m.lon, m.height / 1e3) for m in found}
    rows = [row for row in rows[:-1] if row["position_source"] == "sbas"]
    expected = [theirs[round(float(row["gps_tow_s"]))] for row in rows]
    assert len(rows) > 30 and np.abs(places(rows) - expected).max() < 1e-9


def test_gga_in_a_log_is_of_the_main_antenna_and_of_its_own_second(data):
    pynmeagps = pytest.importorskip("pynmeagps")
    folder = data / "vendors" / "unicore"
    Path("a").write_bytes(log := (folder / "um982_both.dat").read_bytes()[:80_000])
    rows = solved("a", "--nav", folder / "fitted_20230417.nav", "--baseline=0.941")[:5]
    lines = (b"$GNGGA" + rest.splitlines(True)[0] for rest in log.split(b"$GNGGA")[1:])
    theirs = {
        m.time.second: (m.lat, m.lon, m.alt + m.sep) for m in map(pynmeagps.NMEAReader.parse, lines)
    }
    expected = [theirs[(round(float(row["gps_tow_s"])) - 18) % 60] for row in rows]
    assert np.abs(places(rows) - expected).max() < 1e-9


def write_bag(fix_topic):
    """A body that turns on the spot. A driver stamps on arrival, and its fixes come 30 ms later."""
    pytest.importorskip("rosbags")
    from cwls_attitude.formats.bags.writer import create_bag

    scenario = Scenario(duration_s=2, rate_hz=5, motion=MOTIONS["turning"], systems="GE")
    simulator = Simulator([[3, 0, 0], [4, 0, 0]], scenario)
    write_ephemerides("nav.rnx", simulator.ephemerides)
    topics = "gnss/rear/observations", "gnss/front/observations"
    with create_bag("in.mcap") as bag:
        for topic, kind in (
            *zip(topics, itertools.repeat(messages.OBSERVATIONS)),
            (fix_topic, NAV_SAT_FIX),
        ):
            bag.advertise(topic, kind)
        for index, epoch in enumerate(simulator.epochs()):
            stamp_ns = 10**12 + index * 200_000_000
            for topic, seen in zip(topics, epoch.observations, strict=True):
                header = messages.make_header(bag.make, stamp_ns)
                bag.write(topic, stamp_ns, messages.make_observations(bag.make, header, seen))
            place = antenna_geodetic(scenario.motion, index / 5, [3, 0, 0])
            header = messages.make_header(bag.make, stamp_ns + 30_000_000)
            fix = make_fix(bag.make, header, ReceiverFix(Quality.GROUND_BASED, *place, (0.01,) * 3))
            bag.write(fix_topic, stamp_ns + 30_000_000, fix)


def test_a_bags_fixes_give_the_bodys_position_in_the_table():
    write_bag("gnss/rear/fix")
    Path("rig.yaml").write_text(RIG)
    rows = solved("in.mcap", "--config=rig.yaml")
    assert [row["position_source"] for row in rows] == ["rtk"] * 10
    assert np.abs([enu_m(each) for each in places(rows)]).max() < 0.03


def test_a_bag_of_results_holds_the_pose_about_the_datum():
    write_bag("gps/fix")
    datum = [SITE[0], SITE[1], SITE[2] - 2]
    Path("rig.yaml").write_text(
        f"{RIG}    fix_topic: gps/fix\n    odometry_tf: true\n    datum: {datum}\n"
    )
    assert main(["solve", "in.mcap", "--config=rig.yaml", "-o", "out.mcap"]) == 0
    heard = {}
    with pytest.importorskip("rosbags.highlevel").AnyReader([Path("out.mcap")]) as reader:
        for each, _, data in reader.messages():
            heard.setdefault(each.topic, []).append(reader.deserialize(data, each.msgtype))
    assert [m.status.status for m in heard["/cwls_attitude/fix"]] == [2] * 10
    for odometry, tf in zip(heard["/cwls_attitude/odometry"], heard["/tf"], strict=True):
        [sent], pose = tf.transforms, odometry.pose.pose
        assert (sent.header.frame_id, sent.child_frame_id) == ("map", "base_link")
        assert sent.transform.rotation == pose.orientation
        for point in sent.transform.translation, pose.position:
            assert (point.x, point.y, point.z) == pytest.approx((0, 0, 2), abs=0.03)


def test_a_fix_topic_that_was_not_recorded_is_named(capsys):
    write_bag("other")
    Path("rig.yaml").write_text(f"{RIG}    fix_topic: gps/fix\n")
    rows = solved("in.mcap", "--config=rig.yaml")
    assert {row["position_source"] for row in rows} == {"single_point"}
    assert "holds no NavSatFix on /gps/fix" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["datum: [114.2, 22.3, 0]"], "datum: expected latitude (-90 to 90)"),
        (["datum: [22.3, 114.2]"], "datum: expected a list of 3 numbers"),
        (["fix_topic: ~/fix"], "fix_topic: ~/fix is an output"),
        (["odometry_tf: true", "publish_tf: true"], "publish_tf gives base_link a parent too"),
        (["odometry_tf: true", "odometry_frame_id: base_link"], "cannot be its own parent"),
    ],
)
def test_settings_that_cannot_work_are_refused(lines, cause, capsys):
    Path("rig.yaml").write_text(RIG + "".join(f"    {line}\n" for line in lines))
    assert main(["solve", "absent", "--config=rig.yaml"]) == 1 and cause in capsys.readouterr().err
