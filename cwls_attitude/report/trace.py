"""The course of a recording in a bounded number of pieces, for the timeline."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.report.sightings import Rows

GAP = "gap"  # In the place of a status, where the recording has no epochs.
_MAX_PIECES = 1024  # About one a pixel. When there are more, every two become one.


@dataclass
class Piece:
    """Some epochs in a row, with the seconds of each status among them.

    The heading and its sigma are those of their last fix, `satellites` is the fewest that any used,
    and `cn0_dbhz` each antenna's mean on L1.
    """

    start_s: float
    seconds: dict[str, float] = field(default_factory=dict)
    heading_deg: float | None = None
    heading_sigma_deg: float | None = None
    satellites: int = 0
    cn0_dbhz: list[float | None] = field(default_factory=list)

    def extend(self, later: Piece) -> Piece:
        """Take in the piece that follows, and return this one."""
        for status, duration_s in later.seconds.items():
            self.seconds[status] = self.seconds.get(status, 0.0) + duration_s
        if later.heading_deg is not None:
            self.heading_deg, self.heading_sigma_deg = later.heading_deg, later.heading_sigma_deg
        self.satellites = min(self.satellites, later.satellites)
        return self


class Trace:
    """Gathers epochs into pieces of equal count."""

    def __init__(self) -> None:
        self._pieces: list[Piece] = []
        self._epochs, self._epochs_a_piece = 0, 1

    def add(self, time_s: float, solution: Solution, own_s: float, gap_s: float) -> None:
        """Take in an epoch that stands for `own_s`, and the gap after it."""
        piece = Piece(time_s, {solution.status.value: own_s}, satellites=solution.satellites)
        if gap_s:
            piece.seconds[GAP] = gap_s
        if attitude := solution.attitude:
            piece.heading_deg = attitude.heading_deg
            piece.heading_sigma_deg = math.degrees(attitude.roll_pitch_yaw_sigma_rad[2])
        if self._epochs % self._epochs_a_piece:
            self._pieces[-1].extend(piece)
        else:
            self._make_room()
            self._pieces.append(piece)
        self._epochs += 1

    def pieces(self, rows: Rows) -> list[Piece]:
        """Return the pieces, with the C/N0 of the sightings that fall into each."""
        starts_s = np.maximum.accumulate([each.start_s for each in self._pieces]).astype("f4")
        number = (starts_s.searchsorted(rows["time_s"], side="right") - 1).clip(0)
        for levels_dbhz in rows["cn0_dbhz"].T:
            heard = levels_dbhz > 0
            counts = np.bincount(number[heard], minlength=len(starts_s)).tolist()
            sums = np.bincount(number[heard], levels_dbhz[heard], len(starts_s)).tolist()
            for piece, count, total in zip(self._pieces, counts, sums, strict=True):
                piece.cn0_dbhz.append(total / count if count else None)
        return self._pieces

    def _make_room(self) -> None:
        if len(self._pieces) == _MAX_PIECES:
            self._pieces = list(map(Piece.extend, self._pieces[::2], self._pieces[1::2]))
            self._epochs_a_piece *= 2
