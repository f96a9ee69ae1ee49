"""The closing summary of a run: the share fixed, the causes of the rest, the signals, warnings."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.gnss.account import Tally

_MAX_TEXTS = 20  # Kinds of reason for one status, and of warning.
_FIGURE = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?")


class _Texts:
    """Counts texts in flat memory. Of those that differ only in figures, the last is kept."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._latest: dict[str, str] = {}

    def add(self, kind: str, text: str, count: int = 1) -> None:
        kind = _FIGURE.sub("", kind)
        if kind not in self._counts and len(self._counts) >= _MAX_TEXTS:
            kind, text = "", "others"
        self._counts[kind] += count
        self._latest[kind] = text

    def counted(self) -> list[tuple[int, str]]:
        return [(count, self._latest[kind]) for kind, count in self._counts.most_common()]


class _Outcomes:
    """Counts statuses. Reasons with the same cause count as one, whatever their remedies."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._reasons: defaultdict[str, _Texts] = defaultdict(_Texts)

    def add(self, result: Solution | Fused, has_attitude: bool) -> None:
        self.counts[result.status.value] += 1
        if not has_attitude:
            self._reasons[result.status.value].add(result.reason.partition(": ")[0], result.reason)

    def add_unsolved(self, count: int, word: str, reason: str) -> None:
        if count:
            self.counts[word] += count
            self._reasons[word].add(reason, reason, count)

    def share(self, count: int, of_what: str) -> str:
        total = self.counts.total()
        percent = 1000 * count // max(total, 1) / 10  # Rounded down: 100 % means all.
        return f"{count} of {total} {of_what} ({percent:.1f} %)"

    def lines(self) -> list[str]:
        return [
            f"  {count} {status}: {reason}".removesuffix(": ")
            for status, _ in self.counts.most_common()
            for count, reason in self._reasons[status].counted()
        ]


class Summary:
    """Counts the results of a rig whose antennas have these names. Set `imu` if there is one."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._epochs, self._samples = _Outcomes(), _Outcomes()
        self._warnings = _Texts()
        self._signals = Tally()
        self.imu: ImuReport | None = None

    def add(self, solution: Solution) -> None:
        """Count one epoch."""
        self._epochs.add(solution, solution.fixed)
        for text in solution.warnings:
            self._warnings.add(text, text)
        self._signals.add(solution.signals)

    def add_skipped(self, count: int) -> None:
        """Count epochs that came, and were never solved."""
        self._epochs.add_unsolved(count, "skipped", "this computer did not keep up")

    def add_fused(self, fused: Fused) -> None:
        """Count one IMU sample."""
        self._samples.add(fused, fused.attitude is not None)

    def __str__(self) -> str:
        fixed = self._epochs.counts[Status.FIXED.value]
        lines = [f"Fixed {self._epochs.share(fixed, 'epochs')}.", *self._epochs.lines()]
        lines += self._signals.total.lines(self._names)
        lines += [f"warning, at {n} of them: {text}" for n, text in self._warnings.counted()]
        lines += self._imu_lines(self.imu) if self.imu else []
        return "\n".join(lines)

    def _imu_lines(self, report: ImuReport) -> list[str]:
        counts = self._samples.counts
        fused, coasting = counts[FusedStatus.FUSED.value], counts[FusedStatus.COASTING.value]
        share = self._samples.share(fused + coasting, "IMU samples")
        lines = [f"An attitude at {share}: {fused} fused, {coasting} coasting."]
        lines += self._samples.lines()
        if report.passed_over:
            lines.append(f"Passed over {report.passed_over} of them: glitches, or out of order.")
        if report.gyro_bias_rad_s is not None:
            bias = ", ".join(f"{each:+.3f}" for each in np.degrees(report.gyro_bias_rad_s))
            lines.append(f"Gyro bias about forward, left and up: {bias} deg/s.")
        if report.clock_offset_s is not None and report.clock_offset_sigma_s is not None:
            offset_ms, sigma_ms = 1000 * report.clock_offset_s, 1000 * report.clock_offset_sigma_s
            lines.append(
                f"Clock offset, the IMU's times less the epochs': {offset_ms:+.1f} ms, "
                f"sigma {sigma_ms:.1f} ms."
            )
        return lines
