"""What a release wrote keeps opening, and what it accepted keeps working.

Each release's files are in a folder of `released/`, beside the recordings. Nothing here is ever
changed to suit new code; a later release only adds to it.
"""

import argparse
import collections
import contextlib
import csv
import importlib
import inspect
import operator
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from cwls_attitude.cli.main import main
from cwls_attitude.estimator.solution import Status
from cwls_attitude.formats.files.orbit_files import EphemerisCache
from cwls_attitude.formats.imu_table import read_imu_table
from cwls_attitude.formats.inputs import read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.results import COLUMNS, read_results
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.fused import FusedStatus
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.settings.config import Config, load_config, receiver_settings
from cwls_attitude.settings.node_settings import OUTPUT_TOPICS
from cwls_attitude.sim import MOTIONS

ROOT = Path(__file__).resolve().parents[1]
RELEASES = {"388c450": 5, "0ed4bea": 6}  # With their counts of messages.
EPOCHS, SAMPLES = 20, 500
SETTINGS = ["rig.yaml", "calibrated.yaml"]
BAGS = ["observations", "observations.mcap"]
ORBITS = ["nav.rnx", "ephemeris_cache.rnx"]

# What follows a flag, where it is not one number.
VALUES = {
    **dict.fromkeys(["--accept-all", "--common-clock", "--json", "--no-doppler"], ""),
    **dict.fromkeys(["--publish", "--single-epoch"], ""),
    **dict.fromkeys(["--attitude", "--turn-rate", "--velocity"], "1 2 3"),
    **dict.fromkeys(["--clock-offsets-ms", "--line-biases"], "1 2"),
    **dict.fromkeys(["--config", "--namespace", "--nav", "--output", "--title"], "name"),
    **dict.fromkeys(["--fused", "--imu", "--record"], "name"),
    "--bands": "L1,L2",
    "--imu-rpy": "1 2 3",
    "--outage": "1 2",
    "--wheeled": "",
    "--date": "2025-01-15",
    "--motion": "tumbling",
    "--start": "2025-01-15T12:00:00",
    "--storage": "mcap",
    "--systems": "GE",
}
RECEIVER_PARAMETERS = {
    "device": "/dev/ttyACM0",
    "baud_rate": 9600,
    "topics": ("main", "aux"),
    "frame_ids": ("rear", "front"),
    "ephemeris_topic": "orbits",
    "nav_file": "nav.rnx",
    "timeout_s": 5.0,
    "configure": "septentrio",
    "rate_hz": 10.0,
    "corrections_topic": "rtcm",
    "fix_topic": "fix",
}
# The arguments in their order. Those with = are optional, and those after * are keywords only.
SIGNATURES = {
    "estimator.settings:Settings": "antennas systems= bands= elevation_mask_deg= cn0_mask_dbhz= "
    "min_probability= max_baseline_sigma_m= tilt_sigma_deg= phase_sigma_m= code_sigma_m= "
    "common_clock= work_limit= single_epoch= accept_all=",
    "estimator.settings:Settings.for_baseline": "length_m * systems= single_epoch=",
    "estimator.settings:Antenna": "name position_m line_bias_m=",
    "estimator.estimator:Estimator": "settings orbits=",
    "estimator.estimator:Estimator.process": "self epoch",
    "estimator.estimator:Estimator.reconfigure": "self settings",
    "estimator.pairing:pair_streams": "streams",
    "estimator.pairing:Pairer": "antenna_count patient=",
    "estimator.pairing:Pairer.add": "self antenna_index observations arrival_s=",
    "estimator.pairing:Pairer.flush": "self",
    "estimator.pairing:Pairer.pair": "self streams",
    "estimator.solution:Solution": "time status reason= attitude= probability= satellites= "
    "antennas= ambiguities= position_ecef_m= exclusions= phase_sigma_m= code_sigma_m= warnings=",
    "estimator.solution:Ambiguities": "reference_antenna= antenna= system= prn= pivot_prn= band= "
    "attribute= integer= residual_cycles=",
    "estimator.solution:Exclusion": "antenna system prn band attribute cause",
    "estimator.attitude:Attitude": "enu_from_body covariance_enu_rad2",
    "formats.config:load_config": "path namespace=",
    "formats.inputs:read_observations": "source antenna=",
    "formats.inputs:read_ephemerides": "source",
    "formats.results:read_results": "path",
    "gnss.observations:Observations": "time system prn band attribute pseudorange_m phase_cycles "
    "doppler_hz cn0_dbhz flags",
    "gnss.ephemeris:Ephemeris": "system prn issue health toe toc clock_bias_s clock_drift_s_s "
    "clock_drift_rate_s_s2 group_delay_s sqrt_semi_major_axis_sqrt_m eccentricity mean_anomaly_rad "
    "mean_motion_difference_rad_s perigee_argument_rad inclination_rad inclination_rate_rad_s "
    "node_longitude_rad node_rate_rad_s cuc_rad cus_rad crc_m crs_m cic_rad cis_rad",
    "gnss.orbits:Orbits": "ephemerides=",
    "gnss.orbits:Orbits.add": "self ephemeris",
    "gnss.orbits:Orbits.states": "self satellite_ids time offset_s=",
    "gnss.time:GpsTime": "week tow_s",
    "gnss.time:GpsTime.from_calendar": "year month day hour= minute= second=",
    "solver:solve": "design phase_cycles code_cycles baselines_body_m phase_cov code_cov= "
    "* work_limit=",
    "solver:Fix": "rotation baselines ambiguities cost probability covariance_rad2 minima complete",
    "sim:ClockJump": "time_s antenna step_s=",
    "sim:Clocks": "offsets_s= drifts_s_s= steered= jumps= common= line_biases_m=",
    "sim:Faults": "multipath_phase_m= multipath_code_m= multipath_time_s= outlier_share= "
    "outlier_code_m= outlier_phase_cycles= half_cycle_share= blocked_share= spell_s= slips_per_s= "
    "flagged_share= outages=",
    "sim:Motion": "roll_pitch_yaw_deg= roll_pitch_yaw_rate_deg_s= velocity_enu_m_s=",
    "sim:Noise": "phase_sigma_m= code_sigma_m= doppler_sigma_m_s= cn0_zenith_dbhz= "
    "cn0_horizon_dbhz=",
    "sim:Outage": "start_s end_s antenna= satellite=",
    "sim:Pose": "enu_from_body position_enu_m=",
    "sim:Scenario": "start= duration_s= rate_hz= latitude_deg= longitude_deg= height_m= systems= "
    "bands= elevation_mask_deg= satellites= doppler= motion= clocks= noise= faults= seed=",
    "sim:SimulatedEpoch": "time observations enu_from_body",
    "sim:Simulator": "positions_body_m scenario=",
    "sim:Simulator.epochs": "self",
    "sim.moving:move_pair": "epochs orbits baseline_enu_m positions_body_m motion",
    "sim.moving:inject_faults": "observations satellites code_m= phase_cycles=",
}
SIGNATURES_0ED4BEA = {
    "estimator.settings:Settings": "antennas systems= bands= elevation_mask_deg= cn0_mask_dbhz= "
    "min_probability= max_baseline_sigma_m= tilt_sigma_deg= phase_sigma_m= code_sigma_m= "
    "common_clock= work_limit= single_epoch= accept_all= position_sigma_m= travel_check=",
    "estimator.estimator:Estimator.process": "self epoch predicted= turn= held=",
    "estimator.solution:Solution": "time status reason= attitude= probability= satellites= "
    "antennas= ambiguities= position_ecef_m= exclusions= phase_sigma_m= code_sigma_m= warnings= "
    "signals=",
    "estimator.attitude:Turn": "before_from_now covariance_rad2 up_before=",
    "gnss.account:Account": "counts= epochs=",
    "gnss.glonass:ephemeris": "prn channel health toe clock_bias_s clock_drift_s_s state",
    "compass.compass:Compass": "settings fusion= orbits=",
    "compass.compass:Compass.process": "self epoch instant_ns=",
    "compass.compass:Compass.add": "self sample",
    "compass.compass:Compass.report": "self",
    "compass.compass:Compass.reconfigure": "self settings fusion=",
    "compass.replay:replay": "compass epochs samples",
    "fusion.imu:ImuSample": "time_ns rate_rad_s force_m_s2",
    "fusion.settings:FusionSettings": "imu_rpy_deg= max_coasting_sigma_deg= gyro_noise_deg_sqrt_s= "
    "gyro_drift_deg_s_sqrt_s=",
    "fusion.fused:Fused": "time_ns status reason= attitude= inertial= probability= satellites=",
    "fusion.fused:ImuReport": "status reason= gyro_bias_rad_s= clock_offset_s= "
    "clock_offset_sigma_s= heading_sigma_rad= since_fix_s=",
    "sim:Imu": "rate_hz= rpy_deg= position_body_m= clock_offset_s= gyro_bias_sigma_deg_s= "
    "gyro_scale_sigma= gyro_noise_deg_sqrt_s= gyro_drift_deg_s_sqrt_s= gyro_range_deg_s= "
    "accelerometer_bias_sigma_m_s2= accelerometer_scale_sigma= accelerometer_noise_m_s_sqrt_s= "
    "misalignment_sigma_deg=",
    "sim:Imu.ideal": "self",
    "sim:imu_samples": "motion start duration_s imu= seed=",
    "sim:Simulator.imu_samples": "self imu=",
    "sim:Simulator.measurements": "self imu",
    "sim.moving:move_pair": "epochs orbits baseline_enu_m positions_body_m motion systems=",
    "gnss.ephemeris:GlonassEphemeris": SIGNATURES["gnss.ephemeris:Ephemeris"]
    + " channel position_ecef_m velocity_ecef_m_s acceleration_ecef_m_s2",
}
ATTRIBUTES = {
    "estimator.settings:Settings": "positions_body_m",
    "estimator.estimator:Estimator": "settings",
    "estimator.pairing:Pairer": "counts",
    "estimator.solution:Solution": "fixed",
    "estimator.attitude:Attitude": "quaternion_xyzw roll_pitch_yaw_rad heading_deg "
    "roll_pitch_yaw_covariance_rad2 roll_pitch_yaw_sigma_rad",
    "gnss.observations:Observations": "satellite_id select",
    "gnss.time:GpsTime": "leap_seconds nearest to_datetime to_unix_ns",
    "sim:Simulator": "ephemerides",
    "formats.results:Results": "fixed coasting",
    "gnss.account:Use": "NOT_SUPPORTED NOT_CHOSEN WRONG_WAVELENGTH INCOMPLETE HALF_CYCLE WEAK "
    "SECOND_CODE NO_ORBIT UNHEALTHY NO_EPOCH LOW ONE_ANTENNA CHANNEL_BIAS EXCLUDED USED",
}
STATUSES = (
    "fixed unpaired no_ephemeris no_position no_velocity few_satellites ambiguous misfit imprecise "
    "search_limit rig_mismatch same_receiver"
)
FUSED_STATUSES = (
    "fused coasting no_fix coasting_limit wrong_hold imu_silent imu_clock imu_frozen imu_saturated "
    "imu_units imu_mounting"
)
# Those of 0ed4bea that neither its own files nor those of 388c450 state.
NODE_PARAMETERS = {
    "rear.configure": "ublox",
    "rate_hz": 10.0,
    "corrections_topic": "rtcm",
    "nmea_output": "udp://127.0.0.1:10110",
    "stamp": "measurement",
    "systems": "GECJR",
    "gyro_noise_deg_sqrt_s": 0.05,
    "gyro_drift_deg_s_sqrt_s": 0.004,
}
TOPICS = "~/orientation", "~/imu", "~/solution", "~/fused", "/tf", "/diagnostics"


@pytest.fixture(params=RELEASES)
def release(request, data):
    folder = data.parent / "released" / request.param
    if not folder.is_dir():
        pytest.skip(f"no released files at {folder}")
    return folder


@pytest.fixture
def with_imu(data):
    """The release that also wrote an IMU's table, and a fused one."""
    folder = data.parent / "released" / "0ed4bea"
    if not folder.is_dir():
        pytest.skip(f"no released files at {folder}")
    return folder


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def errors_deg(quaternions_xyzw, release):
    truth = [[float(row[f"q{axis}"]) for axis in "xyzw"] for row in rows_of(release / "truth.csv")]
    errors = Rotation.from_quat(quaternions_xyzw) * Rotation.from_quat(truth).inv()
    return np.degrees(errors.magnitude())


def public(name):
    module, _, attribute = name.partition(":")
    return operator.attrgetter(attribute)(importlib.import_module(f"cwls_attitude.{module}"))


def test_no_released_file_is_left_untested(release):
    others = ["attitude.csv", "attitude.mcap", "flags.txt", "msg", "truth.csv"]
    others += ["imu.csv", "fused.csv"] * (release.name == "0ed4bea")
    assert {path.name for path in release.iterdir()} == {*SETTINGS, *BAGS, *ORBITS, *others}


@pytest.mark.parametrize("name", SETTINGS)
def test_settings_open_with_every_parameter_as_it_was(release, name):
    """388c450 wrote every parameter of the attitude node; later releases, the chosen ones."""
    written = yaml.safe_load((release / name).read_text())["/**"]["ros__parameters"]
    if written["nav_file"]:
        written["nav_file"] = str(release.absolute() / written["nav_file"])
    values = load_config(release / name).to_parameters()
    read = {key: list(value) if type(value) is tuple else value for key, value in values.items()}
    assert {key: read.get(key) for key in written} == written


def test_the_attitude_node_takes_its_other_parameters_and_keeps_its_topics():
    rig = {"antennas": ["rear", "front"], "rear.position": [0, 0, 0], "front.position": [1, 0, 0]}
    devices = {"rear.device": "/dev/ttyACM0", "front.device": "/dev/ttyACM1"}
    values = Config.from_parameters(rig | devices | NODE_PARAMETERS).to_parameters()
    assert {key: values[key] for key in NODE_PARAMETERS} == NODE_PARAMETERS
    assert set(TOPICS) <= set(OUTPUT_TOPICS)


def test_the_receiver_node_takes_its_parameters():
    settings = receiver_settings(RECEIVER_PARAMETERS)
    assert {key: getattr(settings, key) for key in RECEIVER_PARAMETERS} == RECEIVER_PARAMETERS


def test_the_result_table_opens_whole_and_its_columns_still_come_first(release):
    rows, results = rows_of(release / "attitude.csv"), read_results(release / "attitude.csv")
    assert list(COLUMNS[: len(rows[0])]) == list(rows[0])
    assert list(results.status) == [row.pop("status") for row in rows] == ["fixed"] * EPOCHS
    for column in rows[0]:
        assert results[column].tolist() == [float(row[column]) for row in rows]


def test_the_fused_table_opens_whole(with_imu):
    rows, results = rows_of(with_imu / "fused.csv"), read_results(with_imu / "fused.csv")
    assert list(COLUMNS[: len(rows[0])]) == list(rows[0])
    assert list(results.status) == [row.pop("status") for row in rows]
    assert results.fixed.sum() == SAMPLES - 1
    for column in rows[0]:
        np.testing.assert_array_equal(results[column], [float(r[column] or "nan") for r in rows])


def test_the_imu_table_opens_whole(with_imu):
    reading = Reading(with_imu / "imu.csv")
    found = [[*each.rate_rad_s, *each.force_m_s2] for each in read_imu_table(reading)]
    written = [list(map(float, row.values()))[2:] for row in rows_of(with_imu / "imu.csv")]
    assert found == written and len(found) == SAMPLES and not reading.skipped


@pytest.mark.parametrize(
    ("name", "table"), [(BAGS[0], None), (BAGS[1], None), (BAGS[1], "imu.csv")]
)
def test_the_samples_of_bags_and_tables_fuse_as_they_did(with_imu, name, table, tmp_path):
    pytest.importorskip("rosbags")
    words = [
        "solve",
        with_imu / name,
        "--config",
        with_imu / "rig.yaml",
        "-o",
        tmp_path / "out.csv",
    ]
    words += ["--fused", tmp_path / "fused.csv", *(["--imu", with_imu / table] if table else [])]
    assert main(list(map(str, words))) == 0
    now, then = (read_results(folder / "fused.csv") for folder in (tmp_path, with_imu))
    assert now["gps_tow_s"] == pytest.approx(then["gps_tow_s"], abs=1e-6)
    assert now.fixed.sum() >= 0.99 * SAMPLES
    assert np.nanmax(abs(now["yaw_deg"] - then["yaw_deg"])) < 1


@pytest.mark.parametrize("name", ORBITS)
def test_orbit_files_open_whole(release, name):
    cache = EphemerisCache(str(release / name))
    records = re.findall(r"(?m)^[GECJ]\d\d ", (release / name).read_text())
    assert len(cache.load()) == len(records) > 0 and not cache.problem


@pytest.mark.parametrize("name", BAGS)
def test_observation_bags_open_whole(release, name):
    pytest.importorskip("rosbags")
    reading = Reading(release / name)
    records = list(read_records(reading))
    antennas = collections.Counter(r.antenna for r in records if not isinstance(r, Ephemeris))
    assert antennas == dict.fromkeys(range(3), EPOCHS) and not reading.skipped
    orbits = {(r.satellite_id, r.toe) for r in records if isinstance(r, Ephemeris)}
    assert orbits and orbits <= {(r.satellite_id, r.toe) for r in read_records(release / "nav.rnx")}


@pytest.mark.parametrize("name", BAGS)
def test_observation_bags_solve_to_the_truth(release, name, tmp_path):
    pytest.importorskip("rosbags")
    words = ["solve", release / name, "--config", release / "rig.yaml", "-o", tmp_path / "out.csv"]
    assert main(list(map(str, words))) == 0
    results = read_results(tmp_path / "out.csv")
    assert results.status == ("fixed",) * EPOCHS
    assert errors_deg(np.column_stack([results[f"q{a}"] for a in "xyzw"]), release).max() < 1


def test_the_result_bag_decodes_with_the_present_messages(release):
    store = pytest.importorskip("cwls_attitude.formats.bags.stores").known_store()
    from cwls_attitude.formats.bags.bag import Bag, serialized

    reading, found = Reading(release / "attitude.mcap"), collections.defaultdict(list)
    with contextlib.closing(Bag(reading)) as bag:
        for stored in bag.messages(bag.types):
            kind = bag.types[stored.topic]
            message = store.deserialize_cdr(serialized(stored), kind)
            found["fused" if stored.topic.endswith("/fused") else kind].append(message)
    fused = list(map(messages.read_imu, found.pop("fused", [])))
    assert len(fused) == (SAMPLES - 1 if (release / "fused.csv").exists() else 0)
    assert set(found) == {messages.ORIENTATION, messages.IMU, messages.SOLUTION}
    assert not reading.skipped
    for kind, each in found.items():
        field = "quaternion" if kind == messages.ORIENTATION else "orientation"
        xyzw = operator.attrgetter(*(f"{field}.{axis}" for axis in "xyzw"))
        assert len(each) == EPOCHS and errors_deg(list(map(xyzw, each)), release).max() < 1


def test_the_messages_have_their_released_fields(release):
    def fields(path):
        lines = (line.partition("#")[0].split() for line in path.read_text().splitlines())
        return [words for words in lines if words]

    released = {path.name: fields(path) for path in release.glob("msg/*.msg")}
    assert len(released) == RELEASES[release.name]
    assert {name: fields(ROOT / "msg" / name) for name in released} == released


def test_every_flag_is_accepted_with_its_values(release):
    for command, *flags in map(str.split, (release / "flags.txt").read_text().splitlines()):
        parser = argparse.ArgumentParser(command, allow_abbrev=False)
        importlib.import_module(f"cwls_attitude.cli.{command}").add_arguments(parser)
        for flag in set(flags) - {"--help"}:
            words = [*([] if command in ("simulate", "live") else ["input"]), flag]
            words += (
                [] if (command, flag) == ("simulate", "--imu") else VALUES.get(flag, "1").split()
            )
            if "--config" in flags and flag not in ("--config", "--baseline"):
                words += ["--config", "rig.yaml"]
            if "--output" in flags and flag not in ("--output", "--publish"):
                words += ["-o", "output"]
            parser.parse_intermixed_args(words)  # It exits with the cause if it refuses them.
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])


@pytest.mark.parametrize(("name", "arguments"), [*SIGNATURES.items(), *SIGNATURES_0ED4BEA.items()])
def test_python_names_take_their_arguments(name, arguments):
    signature = inspect.signature(public(name))
    ordered, _, keywords = (part.split() for part in arguments.partition("*"))
    names = [word.rstrip("=") for word in ordered]
    assert list(signature.bind(*names).arguments) == names
    signature.bind(**{word.rstrip("="): None for word in ordered + keywords})
    signature.bind(*(word for word in ordered if not word.endswith("=")))


def test_python_attributes_and_words_remain():
    wanted = [(name, each) for name, words in ATTRIBUTES.items() for each in words.split()]
    assert [(name, each) for name, each in wanted if not hasattr(public(name), each)] == []
    assert issubclass(public("gnss.errors:InputError"), ValueError)
    assert all(Status[word.upper()] == word for word in STATUSES.split())
    assert all(FusedStatus[word.upper()] == word for word in FUSED_STATUSES.split())
    assert {"rest", "turning", "tumbling", "driving"} <= set(MOTIONS)
    assert public("estimator.attitude:UNKNOWN_ANGLE_VARIANCE_RAD2") > 1


def test_a_settings_file_still_makes_a_compass(with_imu):
    config = load_config(with_imu / "rig.yaml")
    compass = public("compass.compass:Compass")(config.estimator, config.fusion)
    assert config.fusion.imu_rpy_deg == (180, 0, 90) and len(compass.orbits) == 0
