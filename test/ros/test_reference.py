"""The manual's parameter tables are those of the code. Run this file to write them anew."""

import re
from pathlib import Path

import pytest
import yaml

from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.formats.drivers import ADAPTERS
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.parameters import parameters_of
from cwls_attitude.settings.config import load_config
from cwls_attitude.settings.node_settings import (
    AntennaInput,
    NodeSettings,
    ReceiverSettings,
)
from cwls_attitude.settings.rig_frames import AntennaFrame, RigFrames

ROOT = Path(__file__).resolve().parents[2]
PAGES = {"node.md": ["node", "estimator", "fusion", "receiver"]}
TABLES = {
    "node": [("NAME.", AntennaFrame), ("NAME.", AntennaInput), ("", NodeSettings)],
    "estimator": [("", Settings), ("NAME.", Antenna)],
    "fusion": [("", FusionSettings), ("", RigFrames)],
    "receiver": [("", ReceiverSettings)],
}
MARKED = re.compile(r"(<!-- parameters: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
REMEDY = "the table differs from the code; rewrite it: tools/run python test/ros/test_reference.py"


def cells(prefix, about):
    default = about.default
    if isinstance(default, tuple):
        default = f"[{', '.join(map(str, default))}]"
    shown = str(default).lower() if isinstance(default, bool) else str(default)
    return {
        "Parameter": f"`{prefix}{about.name}`",
        "Default": f"`{shown}`" if shown else "empty",
        "Range": " to ".join(f"{limit:.12g}" for limit in about.limits or ()),
        "Live": "yes" if about.live else "",
        "Meaning": about.description,
    }


def table(name):
    rows = [cells(prefix, about) for prefix, kind in TABLES[name] for about in parameters_of(kind)]
    columns = [key for key in rows[0] if any(row[key] for row in rows)]
    lines = [columns, *([row[key] for key in columns] for row in rows)]
    lines = [f"| {' | '.join(line)} |\n" for line in lines]
    return "".join([lines[0], "|---" * len(columns) + "|\n", *lines[1:]])


def regenerated(text):
    return MARKED.sub(lambda found: f"{found[1]}\n{table(found[2])}\n{found[3]}", text)


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", PAGES)
def test_tables_are_those_of_the_code(name):
    assert [found[2] for found in MARKED.finditer(page(name))] == PAGES[name]
    assert page(name) == regenerated(page(name)), REMEDY


def test_every_setting_and_input_type_is_listed():
    keys = load_config(ROOT / "config" / "two_antennas.yaml").to_parameters()
    names = {re.sub(r"^\w+\.", "NAME.", key) for key in keys}
    names |= {name.replace("/msg/", "/") for name in ADAPTERS}
    assert {name for name in names if f"`{name}`" not in page("node.md")} == set()


def test_the_examples_load_and_show_what_they_are_for():
    rigs = {
        path.stem: load_config(path)
        for path in (ROOT / "config").glob("*.yaml")
        if not path.stem.startswith(("robot_localization", "ntrip_client"))
    }
    assert rigs["ground_vehicle"].estimator.tilt_sigma_deg > 0
    assert rigs["imu"].node.imu_topic
    assert rigs["common_clock"].estimator.common_clock
    assert len(rigs["devices"].receivers()) == 2


def test_the_filters_take_each_sensor_once_and_keep_a_heading_without_the_imu():
    sections = yaml.safe_load((ROOT / "config" / "robot_localization_imu.yaml").read_text())
    yaw, yaw_rate = 5, 11  # In robot_localization's state.

    def taken(node):
        values = sections[f"/**/{node}"]["ros__parameters"]
        inputs = [key for key in values if re.fullmatch(r"imu\d", key)]
        return [(values[k], n) for k in inputs for n, on in enumerate(values[f"{k}_config"]) if on]

    assert taken("ekf_odom") == [("cwls_attitude/fused", yaw_rate)]
    assert taken("ekf_map") == [("cwls_attitude/imu", yaw), *taken("ekf_odom")]


if __name__ == "__main__":
    for name in PAGES:
        (ROOT / "docs" / name).write_text(regenerated(page(name)), encoding="utf-8")
