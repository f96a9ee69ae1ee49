"""The library and the command line, with no ROS. colcon builds from CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")

setup(
    name="cwls-attitude",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=[*find_packages(include=["cwls_attitude*"]), "cwls_attitude.definitions"],
    package_dir={"cwls_attitude.definitions": "msg"},
    package_data={"cwls_attitude.definitions": ["*.msg"]},
    install_requires=["numpy>=1.21", "scipy>=1.8", "pyyaml", "transforms3d"],
    extras_require={
        "all": [
            "hatanaka; platform_machine in 'x86_64 AMD64'",
            "matplotlib",
            "pyrtcm",
            "pyserial",
            "rosbags",
            "tqdm",
        ]
    },
    entry_points={"console_scripts": ["cwls-attitude = cwls_attitude.cli.main:main"]},
)
