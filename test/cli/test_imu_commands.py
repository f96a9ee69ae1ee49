"""solve, convert, info and plot with an IMU. The rig turns at 10 degrees a second."""

import gzip
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from cwls_attitude.cli.console import Progress
from cwls_attitude.cli.main import main
from cwls_attitude.compass.replay import replay
from cwls_attitude.formats.results import COLUMNS, read_results
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.imu import ImuSample

rosbag2 = pytest.importorskip("rosbags.rosbag2")
STORE = pytest.importorskip("cwls_attitude.formats.bags.stores").known_store()

WEEK, START_S, START_NS = 2349, 302_400, 1_736_942_382 * 10**9
SAMPLES, RATE_HZ, TURN_DEG_S, BIAS_DEG_S = 240, 20, 10.0, 0.5
SIMULATE = (
    "simulate --baseline 1 --duration 12 --systems GE --bands L1 --outage 6.5 10.5 -o . "
    f"--attitude 0 0 0 --turn-rate 0 0 {TURN_DEG_S} --clock-offsets-ms 0 0"
)
RINEX = "rear.obs front.obs --config rig.yaml"


def write_table(path, late_s=0.0, up=1, count=SAMPLES):
    """`up` is -1 for an IMU that lies on its back."""
    values = np.random.default_rng(1).normal(0, 1e-3, (count, 6))
    values[:, [2, 5]] += up * np.array([np.radians(TURN_DEG_S + BIAS_DEG_S), 9.8])
    tows_s = START_S + late_s + (np.arange(count) + 0.5) / RATE_HZ
    header = "gps_week,gps_tow_s,gx_rad_s,gy_rad_s,gz_rad_s,ax_m_s2,ay_m_s2,az_m_s2"
    rows = np.column_stack([np.full(count, WEEK), tows_s, values])
    np.savetxt(path, rows, "%.6f", ",", header=header)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("turn")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_table("imu.csv")
        assert main(SIMULATE.split()) == 0
        Path("named.yaml").write_text(Path("rig.yaml").read_text() + "    imu_topic: imu/data\n")
        assert main(f"convert {RINEX} --imu imu.csv -o bag".split()) == 0
        assert main(f"solve {RINEX} --imu imu.csv --fused fused.csv -o epochs.csv".split()) == 0
    return folder


@pytest.fixture
def command(recording, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(recording, tmp_path / "work"))

    def run(words, status=0):
        capsys.readouterr()
        returned = main(words.split())
        out, err = capsys.readouterr()
        assert returned == status, err
        return out + err

    return run


def played(path):
    with rosbag2.Reader(path) as reader:
        return [
            (each.topic, time_ns, STORE.deserialize_cdr(data, each.msgtype))
            for each, time_ns, data in reader.messages()
        ]


def record(path, items):
    with rosbag2.Writer(path, version=8) as writer:
        known = {}
        for topic, time_ns, message in sorted(items, key=lambda item: item[1]):
            kind = message.__msgtype__
            if topic not in known:
                known[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(known[topic], time_ns, STORE.serialize_cdr(message, kind))


def restamped(items, by_ns):
    for topic, time_ns, message in items:
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(messages.stamp_ns_of(message) + by_ns, 10**9)
        yield topic, time_ns + by_ns, message


def stamps_ns(items, topic):
    return [messages.stamp_ns_of(message) for name, _, message in items if name == topic]


def assert_follows_the_turn(path):
    results = read_results(path)
    times_s = results["gps_tow_s"] - START_S
    assert times_s == pytest.approx((np.arange(SAMPLES) + 0.5) / RATE_HZ, abs=2e-6)
    assert (
        results.fixed[times_s > 1].all() and results.coasting[(times_s > 9) & (times_s < 11)].all()
    )
    errors_deg = (results["yaw_deg"] - TURN_DEG_S * times_s)[results.fixed]
    assert (np.abs(errors_deg) < 4 * results["yaw_sigma_deg"][results.fixed]).all()
    assert np.abs(errors_deg).max() < 1.5
    return results


def test_replay_feeds_each_epoch_its_samples_and_reads_no_further():
    class Log(list):
        def take(self, sample):
            self.append(sample.time_ns)

        def fused_at(self, time_ns):
            return time_ns, self[-1]

        def process(self, epoch, instant_ns):
            return epoch, self[-1]

        def sample_time_ns(self, instant_ns):
            return instant_ns + 10

    samples = (ImuSample(time_ns, None, None) for time_ns in range(90, 150, 10))
    results = replay(Log(), [("a", 100), ("b", 115)], samples)
    assert [next(results) for _ in range(3)] == [(90, 100), (100, 110), ("a", 110)]
    assert next(samples).time_ns == 130
    assert list(results) == [(110, 120), ("b", 120), (120, 140), (140, 140)]


def test_a_table_gives_a_row_a_sample_with_the_results_columns(command):
    assert Path("fused.csv").read_text().partition("\n")[0] == ",".join(COLUMNS)
    assert_follows_the_turn("fused.csv")
    assert read_results("epochs.csv").status == ("fixed",) * 8


def test_the_flag_turns_the_imu_and_the_summary_counts_the_samples(command):
    write_table("back.csv", up=-1)
    with gzip.open("back.gz", "wb") as file:
        file.write(Path("back.csv").read_bytes() + b"oops\n")
    said = command(f"solve {RINEX} --imu back.gz --imu-rpy -180 0 0 --fused out.csv")
    results = assert_follows_the_turn("out.csv")
    fused, coasting = results.status.count("fused"), results.status.count("coasting")
    assert f"of {SAMPLES} IMU samples" in said and f"{fused} fused, {coasting} coasting" in said
    assert said.count("warning:") == 1
    assert "back.gz: skipped damaged rows: 1 (first at line 242" in said and "Clock offset" in said
    up_deg_s = float(said.partition(" deg/s")[0].rpartition(" ")[2])
    assert up_deg_s == pytest.approx(BIAS_DEG_S, abs=0.3)


def test_a_bag_on_its_own_clock_keeps_its_stamps_and_gives_gps_times(command):
    ahead_ns = 50 * 10**9 - START_NS
    items = list(restamped(played("bag"), ahead_ns))
    record("boot", [(f"/boat{topic}", *rest) for topic, *rest in items])
    command("solve boot --config named.yaml --fused out.csv -o out --storage sqlite3")
    results, out = assert_follows_the_turn("out.csv"), played("out")
    raw_ns = np.array(stamps_ns(items, "/imu/data"))
    assert stamps_ns(out, "/cwls_attitude/fused") == raw_ns[results.fixed].tolist()

    command("convert boot --config rig.yaml -o passed")
    command("convert boot --config rig.yaml --imu imu.csv -o laid")
    for name in ("passed", "laid"):
        assert stamps_ns(played(name), "/imu/data") == raw_ns.tolist()


def test_fused_rate_hz_thins_a_result_bag_but_not_the_table(command):
    Path("thin.yaml").write_text(Path("named.yaml").read_text() + "    fused_rate_hz: 4\n")
    command("solve bag --config thin.yaml --fused out.csv -o out --storage sqlite3")
    assert_follows_the_turn("out.csv")
    assert len(stamps_ns(played("out"), "/cwls_attitude/fused")) == pytest.approx(48, abs=3)


def test_a_bags_epochs_are_as_late_as_they_were_for_the_node(command):
    late = [(t, ns + 6 * 10**8 * t.endswith("observations"), m) for t, ns, m in played("bag")]
    record("late", late)
    assert "the IMU is /imu/data" in command("solve late --config rig.yaml --fused out.csv")
    status = assert_follows_the_turn("out.csv").status
    assert status[:13] == ("no_fix",) * 12 + ("fused",)


def test_convert_spreads_the_orbits_among_the_samples(command):
    write_table("early.csv", late_s=-4)
    command(f"convert {RINEX} --imu early.csv -o early")
    items = played("early")
    assert max(abs(time_ns - messages.stamp_ns_of(m)) for _, time_ns, m in items) < 1000
    assert len(stamps_ns(items, "/imu/data")) == SAMPLES


def test_which_of_a_bags_topics_is_the_imu(command):
    items = [item for item in played("bag") if item[1] < START_NS + 12 * 10**8]
    gnss = [item for item in items if item[0] != "/imu/data"]
    imu = [item[1:] for item in items if item[0] == "/imu/data"]
    record("two", gnss + [(topic, *item) for topic in ("/a", "/b") for item in imu])
    said = command("solve two --config named.yaml")
    assert "(its Imu topics are /a, /b); going on without" in said and "Fixed 2 of 2" in said
    assert "several: /a, /b" in command("solve two --config rig.yaml --fused - -o x", status=1)

    _, _, compass = next(item for item in played("bag") if item[0] == "/imu/data")
    compass.angular_velocity_covariance = np.full(9, -1.0)
    compass.angular_velocity.x = compass.angular_velocity.y = compass.angular_velocity.z = 0.0
    others = [("/imu/data", START_NS, compass), ("/cwls_attitude/fused", *imu[0])]
    record("one", gnss + others + [("/a", *item) for item in imu])
    assert "the IMU is /a" in command("solve one --config rig.yaml --fused out.csv")
    assert "marked as absent" in command("solve one --config named.yaml --fused x", status=1)
    assert "IMU" not in command("solve one --config rig.yaml")
    facts = {each["topic"]: each for each in json.loads(command("info one --json"))["imus"]}
    assert facts["/a"]["samples"] == len(imu) and facts["/imu/data"]["unusable_because"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--fused fused.csv", "--fused needs an IMU"),
        ("--imu truth.csv --fused fused.csv", "truth.csv: line 1: columns are missing: gx_rad_s"),
        ("--imu none.csv -o epochs.csv", "none.csv: cannot be read"),
        ("--imu imu.csv --fused imu.csv", "would overwrite the input imu.csv"),
        ("--imu imu.csv -o imu.csv", "would overwrite the input imu.csv"),
        ("--imu imu.csv --fused new.csv -o ./new.csv", "would both write to"),
        ("--imu imu.csv --fused -", "would both write to standard output"),
        ("--imu imu.csv --fused new.mcap", "--fused writes CSV"),
        ("--imu imu.csv --imu-rpy 0 nan 0", "imu_rpy_deg"),
    ],
)
def test_a_refusal_writes_nothing(command, words, cause):
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    said = command(f"solve {RINEX} {words}", status=1)
    assert cause in said and "gps_week," not in said
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before


def test_a_table_in_utc_is_named_with_both_spans(command):
    write_table("utc.csv", late_s=-18)
    said = command(f"convert {RINEX} --imu utc.csv -o new", status=1)
    assert "do not overlap" in said
    assert "UTC is 18 s behind" in said and not os.path.exists("new")
    assert "utc.csv: 2025-01-15 11:59:42.025 GPST to 2025-01-15 11:59:53.975 GPST" in said
    assert "epochs: 2025-01-15 12:00:00.000 GPST to 2025-01-15 12:00:11.000 GPST" in said

    command("simulate --baseline 1 --duration 20 --systems G --bands L1 -o .")
    write_table("utc.csv", late_s=-18, count=20 * RATE_HZ)
    said = command(f"convert {RINEX} --imu utc.csv -o new")
    assert "warning: the IMU's samples begin and end 18 s before the epochs" in said


@pytest.mark.parametrize(
    ("late_s", "count", "cause"),
    [(0, 80, "end 7 s before the last epoch"), (6, 120, "begin 6 s after the first epoch")],
)
def test_a_table_that_covers_a_part_of_the_epochs_is_named(command, late_s, count, cause):
    write_table("part.csv", late_s, count=count)
    said = command(f"solve {RINEX} --imu part.csv")
    assert f"warning: the IMU's samples {cause}:\n  part.csv: 2025" in said


def test_ctrl_c_replaces_neither_table(command, monkeypatch):
    monkeypatch.setattr(Progress, "show", lambda *_: signal.raise_signal(signal.SIGINT))
    before = Path("fused.csv").read_bytes()
    said = command(f"solve {RINEX} --imu imu.csv --fused fused.csv -o new.csv", status=130)
    assert "fused.csv is unchanged" in said and Path("fused.csv").read_bytes() == before
    assert not os.path.exists("new.csv")


def test_info_describes_a_table_and_a_bag_of_the_imu_alone(command):
    lines = Path("imu.csv").read_text().splitlines(keepends=True)
    Path("gap.csv").write_text("".join(lines[:50] + lines[69:]))
    said = command("info gap.csv")
    assert "221 at 20 Hz" in said and "1, the longest of 1 s" in said and "z 9.80 m/s^2" in said
    assert "2025-01-15 12:00:00.025 GPST to 2025-01-15 12:00:11.975 GPST" in said
    record("alone", [item for item in played("bag") if item[0] == "/imu/data"])
    assert "240 at 20 Hz" in command("info alone")


def test_plot_takes_the_two_tables_in_their_order(command):
    pytest.importorskip("matplotlib")
    said = command("plot epochs.csv --fused fused.csv -o p.svg")
    assert "8 of 8 epochs fixed" in said and "of them coasting" in said
    assert "expected the epochs" in command("plot fused.csv --fused epochs.csv -o p.svg", status=1)


def test_a_mounting_in_radians_is_queried(command):
    assert "did you mean [180, 0, 0]" in command(f"solve {RINEX} --imu imu.csv --imu-rpy 3.14 0 0")
    assert "radians" not in command(f"solve {RINEX} --imu imu.csv --imu-rpy 0.5 0 0")


def test_a_glitch_is_counted(command):
    rows = np.loadtxt("imu.csv", delimiter=",")
    rows[150, 4] += np.radians(2045)
    np.savetxt("imu.csv", rows, "%.6f", ",", header=Path("imu.csv").read_text().split()[1])
    assert "Passed over 1 of them" in command(f"solve {RINEX} --imu imu.csv --fused glitch.csv")
    found, clean = (read_results(name) for name in ("glitch.csv", "fused.csv"))
    assert found["heading_deg"][-1] == pytest.approx(clean["heading_deg"][-1], abs=0.05)


def test_a_simulated_imu_has_the_units_of_the_settings(command):
    scales = "    imu_gyro_scale: [0.0174533, 0.0174533, -0.0174533]\n"
    scales += "    imu_accel_scale: [9.8, 9.8, 9.8]\n"
    Path("units.yaml").write_text(Path("named.yaml").read_text() + scales)
    command("simulate --config units.yaml --duration 3 --motion turning -o units")
    rows = np.genfromtxt("units/imu.csv", delimiter=",", skip_header=1)
    assert rows[:, 4].mean() == pytest.approx(-10, abs=6) and rows[0, 7] == pytest.approx(
        1, abs=0.1
    )
    said = command(
        "solve units/rear.obs units/front.obs --config units/rig.yaml --imu units/imu.csv"
    )
    assert "An attitude at 30" in said or "An attitude at 29" in said
