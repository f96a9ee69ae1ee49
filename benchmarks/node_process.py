"""The attitude node as a process of its own, on loopback, for the commands that measure it."""

from __future__ import annotations

import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import Config, format_config

_PROGRAM = "import sys, cwls_attitude.ros.main as m; sys.exit(m.attitude_main())"
_PATIENCE_S = 60.0
_NUMBERS = itertools.count()


class NodeProcess:
    """The running node, and `listener`, a node of this process in the same namespace."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path, listener: Any) -> None:
        from rclpy.executors import SingleThreadedExecutor

        self.listener = listener
        self._process, self._log = process, log
        self._executor = SingleThreadedExecutor(context=listener.context)
        self._executor.add_node(listener)

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    @property
    def log(self) -> str:
        return self._log.read_text()

    def cpu_s(self) -> float:
        """Return the processor time of all its threads so far."""
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def resident_mb(self) -> float:
        """Return the memory that it holds now."""
        pages = int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def listen(self, limit_s: float, is_done: Callable[[], object] = lambda: False) -> bool:
        """Run the listener's callbacks for a time, or until done. Tell which it was."""
        end_s = time.perf_counter() + limit_s
        while not is_done() and (left_s := end_s - time.perf_counter()) > 0:
            self._executor.spin_once(timeout_sec=min(left_s, 0.05))
        return bool(is_done())

    def turn(self) -> None:
        """Run a callback for each of the listener's subscriptions that has a message waiting."""
        for _ in self.listener.subscriptions:
            self._executor.spin_once(timeout_sec=0)

    def await_match(self, publishers: list[Any]) -> None:
        """Wait until the node subscribes to these publishers and can be heard, or has ended."""
        topics = [each.topic_name for each in self.listener.subscriptions]

        def is_settled() -> bool:
            is_heard = any(self.listener.count_publishers(topic) for topic in topics)
            is_matched = all(each.get_subscription_count() for each in publishers)
            return not self.is_running or (is_heard and is_matched)

        if not self.listen(_PATIENCE_S, is_settled):
            raise InputError(f"the node did not subscribe; its log:\n{self.log}")
        self.listen(0.5)  # It may learn of the match later than the publisher.


@contextmanager
def running_node(
    config: Config, core: int | None = None, program: str = _PROGRAM
) -> Iterator[NodeProcess]:
    """Start the node, or a `program` in its place, with all its threads on `core` if given."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(60 + os.getpid() % 40)
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    try:
        from cwls_attitude.ros.player import standalone_node
    except ImportError as error:
        raise InputError(f"this needs ROS 2 ({error}): start it with tools/run") from None

    namespace = f"/benchmark_{os.getpid()}"
    pin = "" if core is None else f"import os; os.sched_setaffinity(0, [{core}]); "
    name = f"listener_{next(_NUMBERS)}"
    with tempfile.TemporaryDirectory() as folder, standalone_node(name, namespace) as node:
        settings, log = Path(folder, "rig.yaml"), Path(folder, "log")
        settings.write_text(format_config(config, folder))
        ros = ["--ros-args", "--params-file", str(settings), "-r", f"__ns:={namespace}"]
        command = [sys.executable, "-c", pin + program, *ros]
        with (
            open(log, "wb") as file,
            subprocess.Popen(command, stdout=file, stderr=file, cwd=folder) as process,
        ):
            try:
                yield NodeProcess(process, log, node)
            finally:
                process.send_signal(signal.SIGINT)
