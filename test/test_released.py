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
from cwls_attitude.formats.config import load_config, receiver_settings
from cwls_attitude.formats.files.orbit_files import EphemerisCache
from cwls_attitude.formats.inputs import read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.results import COLUMNS, read_results
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.sim import MOTIONS

ROOT = Path(__file__).resolve().parents[1]
EPOCHS = 20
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
    "--bands": "L1,L2",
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
}
STATUSES = (
    "fixed unpaired no_ephemeris no_position no_velocity few_satellites ambiguous misfit imprecise "
    "search_limit rig_mismatch same_receiver"
)


@pytest.fixture(params=["388c450"])
def release(request, data):
    folder = data.parent / "released" / request.param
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
    assert {path.name for path in release.iterdir()} == {*SETTINGS, *BAGS, *ORBITS, *others}


@pytest.mark.parametrize("name", SETTINGS)
def test_settings_open_with_every_parameter_as_it_was(release, name):
    """That release wrote every parameter of the attitude node."""
    written = yaml.safe_load((release / name).read_text())["/**"]["ros__parameters"]
    if written["nav_file"]:
        written["nav_file"] = str(release.absolute() / written["nav_file"])
    values = load_config(release / name).to_parameters()
    read = {key: list(value) if type(value) is tuple else value for key, value in values.items()}
    assert {key: read.get(key) for key in written} == written


def test_the_receiver_node_takes_its_parameters():
    settings = receiver_settings(RECEIVER_PARAMETERS)
    assert {key: getattr(settings, key) for key in RECEIVER_PARAMETERS} == RECEIVER_PARAMETERS


def test_the_result_table_opens_whole_and_its_columns_still_come_first(release):
    rows, results = rows_of(release / "attitude.csv"), read_results(release / "attitude.csv")
    assert list(COLUMNS[: len(rows[0])]) == list(rows[0])
    assert list(results.status) == [row.pop("status") for row in rows] == ["fixed"] * EPOCHS
    for column in rows[0]:
        assert results[column].tolist() == [float(row[column]) for row in rows]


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
            found[kind].append(store.deserialize_cdr(serialized(stored), kind))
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
    assert len(released) == 5
    assert {name: fields(ROOT / "msg" / name) for name in released} == released


def test_every_flag_is_accepted_with_its_values(release):
    for command, *flags in map(str.split, (release / "flags.txt").read_text().splitlines()):
        parser = argparse.ArgumentParser(command, allow_abbrev=False)
        importlib.import_module(f"cwls_attitude.cli.{command}").add_arguments(parser)
        for flag in set(flags) - {"--help"}:
            words = [*([] if command == "simulate" else ["input"]), flag]
            words += VALUES.get(flag, "1").split()
            if "--config" in flags and flag not in ("--config", "--baseline"):
                words += ["--config", "rig.yaml"]
            if "--output" in flags and flag not in ("--output", "--publish"):
                words += ["-o", "output"]
            parser.parse_intermixed_args(words)  # It exits with the cause if it refuses them.
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])


@pytest.mark.parametrize("name", SIGNATURES)
def test_python_names_take_their_arguments(name):
    signature = inspect.signature(public(name))
    ordered, _, keywords = (part.split() for part in SIGNATURES[name].partition("*"))
    names = [word.rstrip("=") for word in ordered]
    assert list(signature.bind(*names).arguments) == names
    signature.bind(**{word.rstrip("="): None for word in ordered + keywords})
    signature.bind(*(word for word in ordered if not word.endswith("=")))


def test_python_attributes_and_words_remain():
    wanted = [(name, each) for name, words in ATTRIBUTES.items() for each in words.split()]
    assert [(name, each) for name, each in wanted if not hasattr(public(name), each)] == []
    assert issubclass(public("gnss.errors:InputError"), ValueError)
    assert all(Status[word.upper()] == word for word in STATUSES.split())
    assert {"rest", "turning", "tumbling"} <= set(MOTIONS)
