"""The configured line biases of a common clock are right. A wrong one would pass for tilt."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from cwls_attitude.estimator.evidence import Evidence, lasting_ratios, normalised
from cwls_attitude.estimator.measurements.clocks import ClockModel
from cwls_attitude.estimator.models.assumption import Assumption, Solved
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.status import NoFix, Status, WeakSky
from cwls_attitude.solver.candidates import CROSSING_SIGMAS_M
from cwls_attitude.solver.phases import Phases
from cwls_attitude.solver.priors import Flat

_ERRORS_M = np.arange(-0.35, 0.35, 0.002)  # Two bands tell biases apart over about this range.
_IS_WRONG = np.abs(_ERRORS_M) > 0.01  # Less tilts a baseline by no more than noise does.
_SIGMA_M, _WRONG_CHANCE = 0.002, 0.002  # Of a bias that was calibrated, and of any other.
_LOG_PRIOR = np.log(normalised(-0.5 * (_ERRORS_M / _SIGMA_M) ** 2) + _WRONG_CHANCE / len(_ERRORS_M))


class LineBiases(Assumption):
    """Fits each baseline with clock terms, which should be zero."""

    unconfirmed = WeakSky(Status.AMBIGUOUS, "the data have not yet confirmed the line biases")
    valid_samples = 0.0  # A restart of a receiver changes its bias, and the fit stays good.

    def __init__(self) -> None:
        self._evidence: dict[int, Evidence] = defaultdict(lambda: Evidence(_LOG_PRIOR))
        self._probability = _WRONG_CHANCE

    @property
    def probability(self) -> float:
        """That a bias is over a centimetre off."""
        return self._probability

    def follow(self, solved: Solved) -> bool:
        """Only a common clock has them."""
        return solved.settings.common_clock

    def searches(self, solved: Solved) -> int | None:
        """It needs a candidate, and no search."""
        return 0 if solved.posterior.probability > 0.5 else None

    def test(self, solved: Solved, samples: float) -> None:
        """Name a bias that is likelier wrong than not."""
        posterior, self._probability, self.refusal = solved.posterior, 0.0, None
        baselines = posterior.phases.with_clocks(ClockModel.BY_GROUP).baselines()
        starts_m = posterior.fit.points_m.reshape(-1, 1, 3)
        antennas = posterior.phases.rows.antennas
        for antenna, phases, start_m in zip(antennas, baselines, starts_m, strict=True):
            (error_m, sigma_m), evidence = _measured(phases, start_m), self._evidence[antenna]
            log_likelihood = -0.5 * ((_ERRORS_M - error_m) / sigma_m) ** 2
            evidence.advance(samples)
            evidence.observe(log_likelihood, lasting_ratios(log_likelihood))
            probability = float(evidence.probabilities @ _IS_WRONG)
            self._probability += probability
            if probability > 0.5:
                self.refusal = NoFix(
                    Status.RIG_MISMATCH,
                    f"the line bias of {solved.settings.names[antenna]} is measured {error_m:+.3f} "
                    "m off: correct line_bias_m, or let `cwls-attitude calibrate` measure it",
                )


def _measured(phases: Phases, start_m: Floats) -> tuple[float, float]:
    """Return the one length that a baseline's clock terms amount to, and its sigma."""
    fit = phases.mixture.fit(Flat(), start_m, (0.05, *CROSSING_SIGMAS_M)).select(0)
    geometry, span_m = phases.geometry, phases.errors.span_m
    clocks_m = geometry.clocks @ fit.clocks_m
    weight = fit.inlier / (fit.scale * phases.errors.variance_m2) + 1e-9
    share, tried_m = weight / weight.sum(), _ERRORS_M[::5]
    agreement = np.cos(math.tau * (clocks_m - tried_m[:, None]) / span_m) @ share
    rough_m = tried_m[(agreement - 0.1 * np.abs(tried_m)).argmax()]  # Of equals, the least.
    clocks_m -= span_m * np.rint((clocks_m - rough_m) / span_m)
    lever = share @ geometry.design
    return float(share @ clocks_m), math.sqrt(1 / weight.sum() + lever @ fit.covariance_m2 @ lever)
