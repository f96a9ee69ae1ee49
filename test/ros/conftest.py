"""Real processes and real DDS, on loopback, in a domain and a namespace of their own."""

import csv
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import pytest

from cwls_attitude.cli.main import main
from cwls_attitude.formats.inputs import read_ephemerides, read_observations

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 40)
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.pop("ROS_DISCOVERY_SERVER", None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

PATIENCE_S = 45
NUMBERS = itertools.count()


class Process:
    """A program in a process group of its own, with its output in a file."""

    def __init__(self, command, log):
        self.log = log
        with open(log, "w") as file:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=log.parent,
                start_new_session=True,
            )

    @property
    def output(self):
        return self.log.read_text()

    def wait(self):
        return self.popen.wait(PATIENCE_S)

    def ctrl_c(self):
        os.killpg(self.popen.pid, signal.SIGINT)
        return self.wait()

    def end(self):
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGKILL)
            self.wait()


class Bench:
    """Starts programs, and keeps in `heard` what the attitude node publishes."""

    def __init__(self, node, folder, programs):
        from rclpy.executors import SingleThreadedExecutor

        self.node, self.folder, self.programs = node, folder, programs
        self.namespace = node.get_namespace()
        self.processes = []
        self.heard = defaultdict(list)
        self.executor = SingleThreadedExecutor(context=node.context)
        self.executor.add_node(node)
        self.listen("geometry_msgs/msg/QuaternionStamped", "cwls_attitude/orientation")
        self.listen("sensor_msgs/msg/Imu", "cwls_attitude/imu")
        self.listen("cwls_attitude/msg/Solution", "cwls_attitude/solution")
        self.listen("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")

    def listen(self, type_name, topic):
        from cwls_attitude.ros.interfaces import message_class

        keep = self.heard[topic.rpartition("/")[2]].append
        self.node.create_subscription(message_class(type_name), topic, keep, 2000)

    def settings(self, extra="", **positions):
        positions = positions or {"rear": [0, 0, 0], "front": [1, 0, 0]}
        lines = [f"antennas: [{', '.join(positions)}]", *extra.splitlines()]
        lines += [f"{name}: {{position: {position}}}" for name, position in positions.items()]
        path = self.folder / "rig.yaml"
        path.write_text("/**:\n  ros__parameters:\n" + "".join(f"    {x}\n" for x in lines))
        return path

    def start(self, *command):
        self.processes.append(Process(command, self.folder / f"{len(self.processes)}.log"))
        return self.processes[-1]

    def run(self, program, *arguments):
        return self.start(sys.executable, self.programs / program, *arguments)

    def start_node(self, settings, *arguments):
        ros = ["--ros-args", "--params-file", settings, "-r", f"__ns:={self.namespace}"]
        return self.run("attitude_node", *ros, *arguments)

    def until(self, condition):
        end_s = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            outputs = [p.output for p in self.processes if p.popen.poll()]
            assert not outputs, outputs
            assert time.monotonic() < end_s, [self.reports(), *(p.output for p in self.processes)]
            self.executor.spin_once(timeout_sec=0.05)
        return result

    def spin(self, seconds):
        end_s = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end_s)

    def reports(self, subject="attitude", node="cwls_attitude"):
        """Return this node's diagnostics on a subject, oldest first, as (level, text, values)."""
        return [
            (ord(status.level), status.message, {pair.key: pair.value for pair in status.values})
            for array in self.heard["diagnostics"]
            for status in array.status
            if status.name == f"{self.namespace[1:]}/{node}: {subject}"
        ]

    def until_report(self, text, *source):
        return self.until(lambda: [r for r in self.reports(*source) if text in r[1]])[-1]

    def quaternions(self, count):
        """Wait for so many attitudes, and return all that have come."""
        self.until(lambda: len(self.heard["orientation"]) >= count)
        return [[getattr(m.quaternion, axis) for axis in "xyzw"] for m in self.heard["orientation"]]

    def until_held(self, count):
        """Wait until the node holds so many ephemerides."""
        self.until(lambda: [r for r in self.reports("ephemerides") if int(r[2]["held"]) >= count])

    def call(self, kind, service, **request):
        client = self.node.create_client(kind, f"cwls_attitude/{service}")
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**request))
        self.until(future.done)
        return future.result()


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))
    pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")
    from ament_index_python.packages import get_package_prefix

    from cwls_attitude.ros.player import standalone_node

    programs = Path(get_package_prefix("cwls_attitude")) / "lib" / "cwls_attitude"
    with standalone_node("bench", f"test_{os.getpid()}_{next(NUMBERS)}") as node:
        bench = Bench(node, tmp_path, programs)
        yield bench
        for process in bench.processes:
            process.end()
        bench.executor.shutdown()


@pytest.fixture(scope="session")
def mosaic(pairs):
    """A real pair's first epochs, and each satellite's nearest ephemeris."""
    pair = pairs["mosaic"]
    streams = [list(itertools.islice(read_observations(path), 12)) for path in (pair.a, pair.b)]
    nearest = sorted(read_ephemerides(pair.nav), key=lambda e: -abs(e.toe - streams[0][0].time))
    seen = set(streams[0][0].satellite_id.tolist())
    ephemerides = {each.satellite_id: each for each in nearest if each.satellite_id in seen}
    return SimpleNamespace(pair=pair, streams=streams, ephemerides=list(ephemerides.values()))


@pytest.fixture
def solve(capsys):
    """Run `cwls-attitude solve`, and return the quaternions of its rows, which must be fixed."""

    def solve(*words):
        status = main(["solve", *map(str, words)])
        out, err = capsys.readouterr()
        rows = list(csv.DictReader(out.splitlines()))
        assert status == 0 and {row["status"] for row in rows} == {"fixed"}, err
        return [[float(row[f"q{axis}"]) for axis in "xyzw"] for row in rows]

    return solve


@pytest.fixture
def ros2():
    if not shutil.which("ros2"):
        pytest.skip(
            "the ros2 command and launch_ros are not installed; there are no wheels of them"
        )
    return "ros2"
