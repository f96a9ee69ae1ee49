"""The library and the command line, with no ROS. colcon builds from CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")
# Elsewhere, as on ARM Linux, hatanaka has no wheel, and would need a compiler.
HATANAKA_HAS_WHEEL = (
    "sys_platform == 'darwin' or platform_machine == 'x86_64' or platform_machine == 'AMD64'"
)

setup(
    name="cwls-attitude",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=[*find_packages(include=["cwls_attitude*"]), "cwls_attitude.definitions"],
    package_dir={"cwls_attitude.definitions": "msg"},
    package_data={"cwls_attitude.definitions": ["*.msg"]},
    install_requires=[
        f"hatanaka; {HATANAKA_HAS_WHEEL}",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "pyserial",
        "pyyaml",
        "rosbags>=0.11.9",
        "scipy>=1.8",
        "tqdm",
        "transforms3d>=0.3.1",
    ],
    entry_points={"console_scripts": ["cwls-attitude = cwls_attitude.cli.main:main"]},
)
