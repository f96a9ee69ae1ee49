"""What the attitude node writes to its log: how it starts, and each change of state."""

from __future__ import annotations

import time
import traceback
from typing import Any

from cwls_attitude.live.report import Report
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.origin import Origin
from cwls_attitude.settings.rig_notes import rig_in_words, tilt_advice

_LOG_GAP_S = 5.0
_START_UP_S = 5.0  # Sources that were launched with this node may be silent for so long.
_TRACEBACK_GAP_S = 60.0


class NodeLog:
    """Writes to an rclpy `logger`, and does not repeat itself."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._started_s = time.monotonic()
        self._logged: tuple[object, float] = (None, self._started_s - _LOG_GAP_S)
        self._file_problems: list[str] = []
        self._traced_s = self._started_s - _TRACEBACK_GAP_S

    def start(self, config: Config, origin: Origin) -> None:
        """Say which settings are in use, and what is doubtful about them."""
        log = self._logger
        log.info(f"started with the antennas {', '.join(each.name for each in config.inputs)}")
        log.info(f"settings: {origin.settings_file or 'given as parameters, with no file named'}")
        log.info(f"rig, in metres forward, left and up: {rig_in_words(config.estimator)}")
        if origin.is_example:
            log.warning(
                f"THIS IS AN EXAMPLE'S RIG, NOT YOURS. Copy {origin.settings_file}, enter your "
                "antennas' positions, and start with config:=YOUR_FILE. Until then there will be "
                "no fix, or an attitude that is not your vehicle's."
            )
        if topic := config.node.imu_topic:
            log.info(f"IMU: {topic}, with imu_rpy_deg {list(config.fusion.imu_rpy_deg)}")
            if doubt := config.fusion.doubt:
                log.warning(doubt)
        elif advice := tilt_advice(config.estimator):
            log.warning(advice)

    def file_problems(self, problems: list[str]) -> None:
        """Log those that are new."""
        for problem in problems:
            if problem not in self._file_problems:
                self._logger.warning(problem)
        self._file_problems = problems

    def exception(self) -> None:
        """Log the traceback of the exception that is being handled, at most once a minute."""
        if time.monotonic() - self._traced_s >= _TRACEBACK_GAP_S:
            self._traced_s = time.monotonic()
            self._logger.error(traceback.format_exc())

    def is_news(self, reports: list[Report]) -> bool:
        """Tell whether the first report, the summary, is to be logged now."""
        values, now_s = reports[0].values, time.monotonic()
        is_starting = self._logged[0] is None and now_s < self._started_s + _START_UP_S
        if is_starting and values["status"] == "no_data":
            return False
        faults = [report.values.get("status") for report in reports[1:] if report.level]
        warnings = sum(key.startswith("warning ") for key in values)
        state = values["status"], [report.level for report in reports], faults, warnings
        if state == self._logged[0] or now_s - self._logged[1] < _LOG_GAP_S:
            return False
        self._logged = state, now_s
        return True
