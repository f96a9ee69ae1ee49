"""The IMU's entry of the diagnostics. Times are as in `health`."""

from __future__ import annotations

import math
from collections import Counter

from cwls_attitude.devices.level import Level
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.live.notices import SHOWN_S
from cwls_attitude.live.report import Report
from cwls_attitude.live.traffic import TopicState

_WELL = (FusedStatus.FUSED, FusedStatus.COASTING, FusedStatus.NO_FIX)


class ImuHealth:
    """Follows the samples of the topic `source` and their results, and reports on them."""

    def __init__(self, source: TopicState, silence_s: float, now_s: float) -> None:
        self._source, self._silence_s = source, silence_s
        self._statuses: Counter[str] = Counter()
        self._latest_s = -math.inf
        self._reported = now_s, 0  # When, and after how many messages.
        self._fault, self._fault_s = "", -math.inf

    def saw_fused(self, fused: Fused, now_s: float) -> None:
        """Note a sample's result."""
        self._statuses[fused.status.value] += 1
        self._latest_s = now_s
        if fused.status not in _WELL:
            self._fault, self._fault_s = f"{fused.status}: {fused.reason}", now_s

    def saw_failure(self, cause: str, now_s: float) -> None:
        """Note a sample that was lost to an error in this program."""
        self._statuses["internal_error"] += 1
        self._fault = f"an IMU sample was lost to an internal error: {cause}"
        self._latest_s = self._fault_s = now_s

    def report(self, now_s: float, state: ImuReport) -> Report:
        """Report with the filter's `state`, which cannot show that everything has stopped."""
        source, complaint = self._source, self._source.complaint()
        causes = [state.reason, complaint]
        if now_s - self._latest_s > self._silence_s:
            causes = [complaint or self._why_silent()]
            if state.status is not FusedStatus.IMU_SILENT:
                state = ImuReport(FusedStatus.IMU_SILENT, causes[0])
        is_well = state.status in _WELL
        if is_well and now_s - self._fault_s < SHOWN_S:
            causes.append(f"a moment ago, {self._fault}")
        level = Level.OK if is_well and not any(causes[1:]) else Level.WARN
        text = "; ".join(filter(None, causes))
        values = {"status": state.status.value, "reason": state.reason, **source.values()}
        values |= {"rate_hz": f"{self._rate_hz(now_s):.1f}", **_figures(state)}
        values |= {f"samples_{word}": count for word, count in self._statuses.items()}
        source.malformed_reported = source.malformed
        return Report("imu", level, f"{state.status}: {text}".removesuffix(": "), values)

    def _why_silent(self) -> str:
        topic = self._source.topic
        if self._source.publishers:
            return f"no samples come on {topic}; check the IMU and its driver"
        return f"nobody publishes {topic}; start the IMU's driver or correct imu_topic"

    def _rate_hz(self, now_s: float) -> float:
        """Return the mean since the last report, as samples are often read in bursts."""
        (before_s, before), self._reported = self._reported, (now_s, self._source.messages)
        return (self._source.messages - before) / max(now_s - before_s, 1e-6)


def _figures(state: ImuReport) -> dict[str, str]:
    figures = {"passed_over": str(state.passed_over)}
    if state.gyro_bias_rad_s is not None:
        biases = (f"{math.degrees(each):.3f}" for each in state.gyro_bias_rad_s)
        figures["gyro_bias_deg_s"] = ", ".join(biases)
    if state.heading_sigma_rad is not None:
        figures["heading_sigma_deg"] = f"{math.degrees(state.heading_sigma_rad):.3f}"
    for name in ("clock_offset_s", "clock_offset_sigma_s", "since_fix_s"):
        if (seconds := getattr(state, name)) is not None:
            figures[name] = f"{seconds:.3f}"
    return figures
