"""Observations in, attitude out. The node and the command line both drive this."""

from __future__ import annotations

from cwls_attitude.estimator.errors import NoFix
from cwls_attitude.estimator.frontend import Frontend, Measurements
from cwls_attitude.estimator.model import Rig
from cwls_attitude.estimator.resolver import Resolution, Resolver
from cwls_attitude.estimator.rig_check import RigCheck
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Ambiguities, Solution, Status
from cwls_attitude.estimator.verdict import attitude_of, is_line, objection
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime

_LOST_AXIS = "the antennas in use are about in one line, so the turn about that line is unknown"


class Estimator:
    """Turns epochs into solutions, one by one. Give it ephemerides through `orbits.add`."""

    def __init__(self, settings: Settings, orbits: Orbits | None = None) -> None:
        self.orbits = Orbits() if orbits is None else orbits
        self._start(settings)

    def _start(self, settings: Settings) -> None:
        self._frontend = Frontend(settings, self.orbits)
        self._resolver = Resolver(settings)
        self._rig_check = RigCheck(settings.phase_sigma_m)
        self._rigs = [Rig.of(settings, reference) for reference in range(len(settings.antennas))]
        self._rig_is_line = is_line(self._rigs[0].baselines_body_m[1:].T)
        self._time: GpsTime | None = None

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self._resolver.settings

    def reconfigure(self, settings: Settings) -> None:
        """Change the settings. What was learned stays, unless the rig or the noise is changed."""
        lasting = ("antennas", "common_clock", "phase_sigma_m", "code_sigma_m")
        if any(getattr(settings, name) != getattr(self.settings, name) for name in lasting):
            self._start(settings)
        else:
            self._resolver.settings = settings
            self._frontend = Frontend(settings, self.orbits)

    def process(self, epoch: Epoch) -> Solution:
        """Return an epoch's solution. No fix is a solution too, with its status and reason.

        Raises InputError if the epoch is empty or has the wrong number of antennas.
        """
        time = self._time_of(epoch)
        try:
            measured = self._frontend.measure(epoch)
            interval_s = 0.0 if self._time is None else max(time - self._time, 0.0)
            self._time = time
            rig = self._rigs[measured.reference]
            wrong = bool(self._rig_check.mismatch) and not self.settings.accept_all
            resolution = self._resolver.resolve(measured.singles, rig, interval_s, wrong)
        except NoFix as no_fix:
            return Solution(time, no_fix.status, no_fix.reason)
        self._rig_check.observe(resolution, rig, interval_s, self.settings.min_probability)
        return self._solution(time, measured, resolution)

    def _time_of(self, epoch: Epoch) -> GpsTime:
        if len(epoch) != len(self._rigs):
            raise InputError(f"epoch: expected {len(self._rigs)} antennas, got {len(epoch)}")
        for observations in epoch:
            if observations is not None:
                return observations.time
        raise InputError("epoch: expected the observations of at least one antenna, got none")

    def _solution(self, time: GpsTime, measured: Measurements, resolution: Resolution) -> Solution:
        trial, model = resolution.trial, resolution.trial.model
        ambiguities = Ambiguities(measured.reference)
        if trial.found:
            integers = trial.minima.candidates.integers[trial.best]
            ambiguities = model.ambiguities(measured.reference, trial.point_m, integers)
        no_fix = objection(resolution, self._rig_check, self.settings)
        attitude, sees_all = (None, True) if no_fix else attitude_of(trial, self.settings)
        lost = () if sees_all or self._rig_is_line else (_LOST_AXIS,)
        return Solution(
            time=time,
            status=no_fix.status if no_fix else Status.FIXED,
            reason=no_fix.reason if no_fix else "",
            attitude=attitude,
            probability=trial.probability,
            satellites=model.satellite_count,
            antennas=tuple(sorted((measured.reference, *model.singles.antennas))),
            ambiguities=ambiguities,
            position_ecef_m=measured.sky.position_ecef_m,
            exclusions=resolution.exclusions,
            phase_sigma_m=self._resolver.phase_noise.typical_m,
            code_sigma_m=self._resolver.code_noise.sigma_m,
            warnings=measured.warnings + self._rig_check.warnings + lost,
        )
