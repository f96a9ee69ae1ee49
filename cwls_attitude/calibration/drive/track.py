"""The attitudes and velocities of a drive, from a bounded number of its epochs."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.correlation import BODY_SHARE, MULTIPATH_S, correlations
from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.estimator.attitude import UPRIGHT_SINE, Attitude, Velocity
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.status import NoFix
from cwls_attitude.gnss.time import GpsTime

MAX_GAP_S = 2.5  # Fixes further apart do not show how the rig turned between them.
_SPACING_S = 0.95  # One epoch a second, however the time tags jitter.
_MAX_EPOCHS = 1200  # Twenty minutes: five times as long as the errors last.
_BLOCK_EPOCHS = 5  # Whether the rig moves is asked once for so many.
_MIN_FIXES = 15


class DriveTrack(NamedTuple):
    """N fixes in the order of their times, which count from `start_ns` on the IMU's clock.

    The attitudes' covariances are about east, north and up. If the antennas lie along `line_body`,
    the attitudes are those closest to level, and the covariances leave out the turn about it. Each
    velocity is that of the antenna at `places_body_m`, as a mean over twice `ages_s`.
    """

    start_ns: int
    times_s: Floats
    enu_from_body: Floats
    covariances_rad2: Floats
    line_body: Floats | None
    velocities_enu_m_s: Floats
    variances_m2_s2: Floats
    places_body_m: Floats
    ages_s: Floats

    @property
    def yaws_rad(self) -> Floats:
        """The yaws, without steps of a whole turn."""
        return np.unwrap(np.arctan2(self.enu_from_body[:, 1, 0], self.enu_from_body[:, 0, 0]))

    @property
    def reach_m(self) -> float:
        """About how far the rig got from its start. The way across gaps is left out."""
        steps_s = np.minimum(np.diff(self.times_s), MAX_GAP_S)[:, None]
        way_m = np.cumsum(self.velocities_enu_m_s[1:, :2] * steps_s, axis=0)
        return float(np.linalg.norm(way_m, axis=1).max())

    def correlations(self) -> Floats:
        """Return those (N, N) of the attitudes' errors, which last until the rig turns."""
        ahead = self.enu_from_body[:, :, 0]
        alike = BODY_SHARE + (1 - BODY_SHARE) * np.maximum(ahead @ ahead.T, 0.0)
        return correlations(self.times_s, MULTIPATH_S, alike)


class _Fix(NamedTuple):
    instant_ns: int
    attitude: Attitude
    velocity: Velocity


class DriveLog:
    """Keeps an epoch a second while the rig moves, as they can be solved only once it is known."""

    def __init__(self, settings: Settings, orbits: Orbits) -> None:
        self._frontend, self._orbits = settings.frontend(orbits), orbits
        self._kept: list[tuple[Epoch, int]] = []
        self._block: list[tuple[Epoch, int]] = []
        self._time: GpsTime | None = None
        self._was_moving = False

    def add(self, epoch: Epoch, instant_ns: int = 0) -> None:
        """Offer an epoch. `instant_ns` is its time on the IMU's clock; 0: its time tag as UTC."""
        times = [each.time for each in epoch if each is not None]
        if len(times) < len(epoch) or len(self._kept) >= _MAX_EPOCHS:
            return
        if self._time is None or abs(times[0] - self._time) >= _SPACING_S:
            self._time = times[0]
            self._block.append((epoch, instant_ns or times[0].to_unix_ns()))
        if len(self._block) == _BLOCK_EPOCHS:
            is_moving = self._is_moving()
            if is_moving or self._was_moving:
                self._kept += self._block
            self._block, self._was_moving = [], is_moving

    def track(self, settings: Settings, progress: Callable[[float], None]) -> DriveTrack:
        """Solve the epochs with the measured rig. Raises CalibrationError if too few are fixed."""
        epochs = self._kept + (self._block if self._was_moving else [])
        estimator = Estimator(replace(settings, accept_all=False, travel_check=False), self._orbits)
        fixes: dict[int, _Fix] = {}
        for index, (epoch, instant_ns) in enumerate(epochs):
            attitude = estimator.process(epoch).attitude
            if attitude and (found := estimator.velocities()) and found[0].age_s <= MAX_GAP_S / 2:
                fixes[instant_ns] = _Fix(instant_ns, attitude, found[0])
            progress((index + 1) / len(epochs))
        if len(fixes) < _MIN_FIXES:
            raise CalibrationError(
                f"only {len(fixes)} epochs in motion have a fix and a velocity",
                "drive for a few minutes under open sky, and record at 1 Hz or more",
            )
        return _track_of([fixes[instant_ns] for instant_ns in sorted(fixes)])

    def _is_moving(self) -> bool:
        for epoch, _ in self._block[-2:]:  # Without Doppler, the epoch before gives the velocity.
            with contextlib.suppress(NoFix):
                self._frontend.measure(epoch)
        velocities = self._frontend.velocities(2)
        return any(math.hypot(*each.enu_m_s[:2]) > each.least_speed_m_s for each in velocities)


def _track_of(fixes: list[_Fix]) -> DriveTrack:
    """Of a rig that is nearly a line, some fixes see the third angle. The commoner kind is kept."""
    lines = [fix for fix in fixes if fix.attitude.line_enu is not None]
    whole = [fix for fix in fixes if fix.attitude.line_enu is None]
    instants_ns, attitudes, velocities = zip(*max(whole, lines, key=len), strict=True)
    covariances_rad2 = np.array([each.covariance_enu_rad2 for each in attitudes])
    line_body = None
    if attitudes[0].line_enu is not None:
        line_body = attitudes[0].line_enu @ attitudes[0].enu_from_body
        if abs(line_body[2]) > UPRIGHT_SINE:
            raise CalibrationError(
                "the antennas stand above each other, and show no heading", "set them side by side"
            )
        across = np.array([np.eye(3) - np.outer(a.line_enu, a.line_enu) for a in attitudes])
        covariances_rad2 = across @ covariances_rad2 @ across
    return DriveTrack(
        instants_ns[0],
        np.array([(each - instants_ns[0]) / 1e9 for each in instants_ns]),
        np.array([each.enu_from_body for each in attitudes]),
        covariances_rad2,
        line_body,
        np.array([each.enu_m_s for each in velocities]),
        np.array([each.covariance_m2_s2.diagonal() for each in velocities]),
        np.array([each.position_body_m for each in velocities]),
        np.array([each.age_s for each in velocities]),
    )
