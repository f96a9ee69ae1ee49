"""The closing summary of a run: the share fixed, the causes of the rest, the signals, warnings."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.gnss.account import Tally
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.report.gaps import GAP_REMEDY, GapFinder, Stretch
from cwls_attitude.report.texts import without_figures

_MAX_TEXTS = 20  # Kinds of reason for one status, and of warning.


class _Texts:
    """Counts texts in flat memory. Of those that differ only in figures, the last is kept."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._latest: dict[str, str] = {}

    def add(self, kind: str, text: str, count: int = 1) -> None:
        kind = without_figures(kind)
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


class _Gaps:
    """Adds up the time that has no epoch at all, and that which has a fix."""

    def __init__(self) -> None:
        self._finder, self._longest = GapFinder(), ""
        self._count, self._longest_s = 0, 0.0
        self._gaps_s = self._fixed_s = self._total_s = 0.0

    def add(self, solution: Solution) -> None:
        self._count_in(self._finder.add(solution.time - GpsTime(0, 0.0), solution))

    def lines(self) -> list[str]:
        self._count_in(self._finder.finish())
        if not self._count:
            return []
        gaps = "1 gap," if self._count == 1 else f"{self._count} gaps, the longest"
        percent = math.floor(1000 * self._fixed_s / self._total_s + 1e-3) / 10
        return [
            f"No epoch at all for {_seconds(self._gaps_s)} of {_seconds(self._total_s)} s, so "
            f"{percent:.1f} % of the time has a fix.",
            f"  {gaps} {self._longest}: {GAP_REMEDY}",
        ]

    def _count_in(self, stretches: Iterable[Stretch]) -> None:
        for _, solution, own_s, gap_s in stretches:
            self._total_s += own_s + gap_s
            self._fixed_s += own_s * solution.fixed
            self._gaps_s, self._count = self._gaps_s + gap_s, self._count + (gap_s > 0)
            if gap_s > self._longest_s:
                self._longest_s, self._longest = (
                    gap_s,
                    f"of {_seconds(gap_s)} s after {solution.time}",
                )


def _seconds(duration_s: float) -> str:
    return f"{duration_s:.2f}".rstrip("0").rstrip(".") if duration_s < 10 else f"{duration_s:.0f}"


class Summary:
    """Counts the results of a rig whose antennas have these names. Set `imu` if there is one."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._epochs, self._samples = _Outcomes(), _Outcomes()
        self._warnings = _Texts()
        self._signals, self._gaps = Tally(), _Gaps()
        self.imu: ImuReport | None = None

    def add(self, solution: Solution) -> None:
        """Count one epoch."""
        self._epochs.add(solution, solution.fixed)
        self._gaps.add(solution)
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
        lines += [] if self._epochs.counts["skipped"] else self._gaps.lines()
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
