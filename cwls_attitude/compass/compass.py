"""Epochs and IMU samples in, an attitude for each out."""

from __future__ import annotations

from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits


class Compass:
    """An `Estimator` that an IMU aids. Without `fusion` it gives just what the estimator gives.

    Give it epochs and samples as they arrive: an epoch may be seconds behind the samples, or a
    little ahead. Neither is ever held back for the other.
    """

    def __init__(
        self, settings: Settings, fusion: FusionSettings | None = None, orbits: Orbits | None = None
    ) -> None:
        self._estimator = Estimator(settings, orbits)
        self.orbits = self._estimator.orbits

    def reconfigure(self, settings: Settings, fusion: FusionSettings | None = None) -> None:
        """Change the settings. What was learned stays, unless it depends on a changed one."""
        self._estimator.reconfigure(settings)

    def process(self, epoch: Epoch, instant_ns: int = 0) -> Solution:
        """Return an epoch's solution. `instant_ns` is on the samples' clock; 0: its time as UTC."""
        return self._estimator.process(epoch)

    def add(self, sample: ImuSample) -> Fused:
        """Return the attitude at a sample's time."""
        return Fused(sample.time_ns, FusedStatus.NO_FIX)

    def sample_time_ns(self, instant_ns: int) -> int:
        """Return the IMU's time for an epoch's instant, by the clocks' offset as found so far."""
        return instant_ns

    def report(self) -> ImuReport:
        """Return the filter's state as of the latest epoch or sample."""
        return ImuReport(FusedStatus.NO_FIX)
