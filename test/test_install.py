"""The wheel works away from the checkout, and the manifests name what the code imports."""

import ast
import csv
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).resolve().parents[1]
MANIFEST = ElementTree.parse(ROOT / "package.xml")
# Module: its name for pip, and its rosdep key if Ubuntu has a package of it.
LIBRARIES = {
    "matplotlib": ("matplotlib", "python3-matplotlib"),
    "numpy": ("numpy", "python3-numpy"),
    "rosbags": ("rosbags", None),
    "scipy": ("scipy", "python3-scipy"),
    "serial": ("pyserial", "python3-serial"),
    "tqdm": ("tqdm", "python3-tqdm"),
    "transforms3d": ("transforms3d", "python3-transforms3d"),
    "yaml": ("pyyaml", "python3-yaml"),
}
RINEX = "run/rear.obs run/front.obs --nav run/nav.rnx --config run/rig.yaml"


def imported(*folders):
    """Return the modules from elsewhere that the code in some folders imports."""
    names = set()
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module)
    tops = {name.partition(".")[0] for name in names}
    return tops - set(sys.stdlib_module_names) - {"cwls_attitude"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip has installed a wheel of the sources."""
    for module in ("pip", "wheel"):
        pytest.importorskip(module)
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in ("cwls_attitude", "msg"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "pyproject.toml", "MANIFEST.in", "package.xml"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*pip, "--no-build-isolation", "--no-compile", "-t", site, source], check=True)
    return site


@pytest.fixture(scope="module")
def cwls(site, tmp_path_factory):
    """Run the installed program beside a simulated recording, with no ROS and some more absent."""
    folder = tmp_path_factory.mktemp("user")

    def cwls(line, without=(), status=0):
        script = f"""
import runpy, sys, cwls_attitude
assert cwls_attitude.__path__ == [{str(site / "cwls_attitude")!r}]
sys.modules.update(dict.fromkeys({["rclpy", *without]}))
runpy.run_path({str(site / "bin" / "cwls-attitude")!r}, run_name="__main__")"""
        done = subprocess.run(
            [sys.executable, "-c", script, *line.split()],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(site)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return done.stderr if status else done.stdout

    cwls("simulate --baseline 1 --duration 5 -o run")
    cwls(f"solve {RINEX} -o attitude.csv", without=["matplotlib", "rosbags", "tqdm"])
    return cwls


def test_the_version_is_that_of_the_ros_package(cwls):
    assert cwls("--version") == f"cwls-attitude {MANIFEST.findtext('version')}\n"


def test_the_wheel_holds_every_module_and_message(site):
    def names(folder, pattern):
        return {path.relative_to(folder) for path in folder.rglob(pattern)}

    package = site / "cwls_attitude"
    assert names(package, "*.py") == names(ROOT / "cwls_attitude", "*.py")
    assert names(package / "definitions", "*.msg") == names(ROOT / "msg", "*.msg")


def test_the_installed_program_writes_and_solves_a_bag(cwls):
    pytest.importorskip("rosbags")
    cwls(f"convert {RINEX} -o run.mcap")
    rows = list(csv.DictReader(cwls("solve run.mcap --config run/rig.yaml").splitlines()))
    assert rows[-1]["status"] == "fixed"


@pytest.mark.parametrize(
    ("line", "absent", "remedy"),
    [
        (f"play {RINEX}", "rclpy", "needs ROS 2"),
        ("simulate --baseline 1 --publish", "rclpy", "needs ROS 2"),
        (f"convert {RINEX} -o none.mcap", "rosbags", "pip install .*rosbags"),
        ("plot attitude.csv -o attitude.png", "matplotlib", "pip install matplotlib"),
    ],
)
def test_an_absent_library_is_named(cwls, line, absent, remedy):
    assert re.search(remedy, cwls(line, without=[absent], status=1))


def test_pip_installs_every_library_that_is_imported(site):
    (ours,) = distributions(path=[str(site)])
    required = {re.match(r"\w+", each)[0] for each in ours.requires}
    assert {LIBRARIES[name][0] for name in imported("cwls_attitude") & set(LIBRARIES)} <= required


def test_rosdep_installs_all_that_is_imported_and_packaged():
    declared = {each.text for tag in ("depend", "exec_depend") for each in MANIFEST.iter(tag)}
    keys = {LIBRARIES.get(name, (None, name))[1] for name in imported("cwls_attitude", "launch")}
    assert "rclpy" in keys and keys - {None} <= declared
