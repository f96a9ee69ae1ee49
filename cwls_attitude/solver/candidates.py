"""An epoch's candidates: the likelihood's maxima, each also with any one satellite faulty."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import Floats, Ints, dots, sums
from cwls_attitude.solver.fits import Fits
from cwls_attitude.solver.phases import Phases
from cwls_attitude.solver.priors import Prior, Shape

CROSSING_SIGMAS_M = (0.022, 0.009)  # From the error of a crossing down to none.
CARRIED_SIGMAS_M = (0.015,)  # The error of a point that was carried over from the epoch before.

_SAME_MAXIMUM_M = 0.012  # Closer, by `Geometry.separation_m`, two climbs have met.
_RETRY_SCALE = 2.0  # Above this many times the expected variance, a climb from below may do better.
_MANY_SATELLITES = 16  # Among so many, a fault cannot hide in the attitude: its residual shows it.
_HARMLESS_SLOPE_M = 0.01  # Shift for each sigma of a fault's test: 5 cm would show at five sigmas.
# As far as half a cycle on two satellites moves a fit.
_PROBES_M = np.array([-0.16, -0.08, 0.08, 0.16])
_HIDDEN_FAULT_CHANCE = 0.01  # Of each satellite. Never learned lower, as good fits do not show it.


class Candidates(NamedTuple):
    """n maxima, followed in `fits` by their variants without one satellite.

    `parent` is each fit's maximum. `log_tolerant` (n, S) is the evidence of the last n S fits with
    no price for the fault: what speaks for them anew if the satellite is faulty all along.
    """

    fits: Fits
    parent: Ints
    log_tolerant: Floats

    @classmethod
    def of(cls, fits: Fits) -> Candidates:
        """Return maxima with no variants."""
        return cls(fits, np.arange(len(fits.scale)), fits.log_evidence[:, None])


def maxima(
    phases: Phases,
    prior: Prior,
    starts_m: Floats,
    start_sigmas_m: tuple[float, ...],
    known_scale: float = 1.0,
) -> Fits:
    """Return the distinct maxima that these points climb to, the likeliest first.

    `known_scale` is that of the epoch's best fit in another model, which has had its second climb.
    """
    fits = phases.mixture.fit(prior, starts_m, start_sigmas_m)
    is_loose = max(fits.scale.tolist()) > _RETRY_SCALE
    if is_loose and len(again_m := _second_starts_m(phases, fits, starts_m, known_scale)):
        fits = fits.join(phases.mixture.fit(prior, again_m, (0.0, 0.0), 1 / _RETRY_SCALE))
    fits.log_evidence[:] += phases.code.log_likelihood(fits.points_m)
    if len(fits.scale) == 1:
        return fits
    order = (-fits.log_evidence).argsort()
    ranked_m = fits.points_m.take(order, axis=0)
    near = phases.geometry.separation_m(ranked_m, ranked_m)
    return fits.select(order[(near < _SAME_MAXIMUM_M).argmax(axis=0) == np.arange(len(order))])


def _second_starts_m(phases: Phases, fits: Fits, starts_m: Floats, known_scale: float) -> Floats:
    """Return where to climb again with no start sigma, which may have let outliers pass for noise.

    That is from the best fit, if it is loose. Among few satellites it may also have led a
    start far from its own maximum, so there the start of each loose fit is tried again.
    """
    loose, best = fits.scale > _RETRY_SCALE, int(fits.log_evidence.argmax())
    is_new = fits.scale[best] > _RETRY_SCALE * max(known_scale, 1.0)
    again_m = fits.points_m[best : best + int(is_new)]
    return np.concatenate([again_m, starts_m[loose]]) if phases.has_few_satellites else again_m


def log_unclimbed(fits: Fits, log_chance: float) -> float:
    """Return the evidence of the maxima that a search left: as many again as its worse half."""
    return min(float(np.median(fits.log_evidence)) + math.log(len(fits.scale) / 2), log_chance)


def log_partial_fit(phases: Phases, shape: Shape, fit: Fits) -> float:
    """Return one fit's evidence if either baseline of a triangle has random phases.

    The turn about the other one is then open. Any other rig keeps its attitude without one.
    """
    if shape.angles < 3 or len(shape.body_m) > 2:
        return -math.inf
    parts = phases.mixture.without(shape, fit, phases.geometry.by.baseline.member.T > 0)
    return float((parts.log_evidence + phases.code.log_likelihood(parts.points_m)).max())


def has_a_satellite_to_spare(phases: Phases, shape: Shape) -> bool:
    """Tell whether a line of antennas can be placed without any one satellite, and its length.

    If not, the rest leave two directions open, and that satellite's error may choose between them.
    """
    satellites, clocks = phases.geometry.by.satellite.member, phases.geometry.clocks
    if shape.line is None or satellites.shape[1] - clocks.shape[1] > 3:
        return True
    # Each set of satellites that shares no clock term with the others gives one direction less.
    return bool(np.linalg.matrix_rank(np.hstack([satellites, clocks])) - clocks.shape[1] > 3)


def can_hide_a_fault(phases: Phases, fit: Fits) -> bool:
    """Tell whether one satellite's error could move a fit far, and leave its residuals small."""
    geometry, member = phases.geometry, phases.geometry.by.satellite.member
    if geometry.by.satellite_count >= _MANY_SATELLITES:
        return False
    weight = fit.inlier / (fit.scale * phases.errors.variance_m2)
    errors = geometry.less_clocks(weight, member)
    weighted = errors.T * weight
    pulls = weighted.dot(geometry.design)
    shifts = pulls.dot(fit.covariance_m2)
    information = dots(weighted, errors.T) - dots(shifts, pulls)
    return bool(np.count_nonzero(dots(shifts, shifts) > _HARMLESS_SLOPE_M**2 * information + 1e-6))


def probes_m(fit: Fits) -> Floats:
    """Return steps along a fit's weakest axis: that way lie its maxima with other outliers."""
    axis = np.linalg.eigh(fit.covariance_m2)[1][:, -1]
    longest = max(math.hypot(*each) for each in axis.reshape(-1, 3).tolist())
    return np.asarray(_PROBES_M[:, None] * (axis / longest))


def with_hidden_faults(phases: Phases, prior: Prior, fits: Fits) -> Candidates:
    """Add the fault hypotheses of each maximum: that one satellite's error has moved it.

    Among few satellites the attitude takes up most of such an error, so the climb does not see it.
    """
    if phases.geometry.by.satellite_count >= _MANY_SATELLITES:
        return Candidates.of(fits)
    own, member = np.arange(len(fits.scale)), phases.geometry.by.satellite.member
    mixture, errors = phases.mixture, phases.errors
    variants = mixture.without(prior, fits, member.T > 0)
    log_evidence = variants.log_evidence + phases.code.log_likelihood(variants.points_m)

    # An error of range leaves a satellite's rows in agreement, and that agreement is evidence:
    # ln agreement = (1 - 1 / rows) sum over its inliers of ln (w N(residual; 0, variance))
    variance_m2 = fits.scale[:, None] * errors.variance_m2
    checked = np.maximum(1 - phases.geometry.clock_shares(fits.inlier / variance_m2), 1e-3)
    density = np.maximum(mixture.log_density(fits.residual_m / checked, variance_m2 / checked), 0.0)
    share, inliers = 1.0 / sums(member.T), fits.inlier.dot(member)
    log_agreement = (fits.inlier * density).dot(member) * (1.0 - share)
    log_evidence = log_evidence.reshape(log_agreement.shape)
    # A fault that the first maximum fits on all bands is as good as a range error for its rivals,
    # as far as it leaves them with more faults than the first has.
    faults = 1.0 - inliers * share
    counts = sums(faults)
    log_first_agreement = log_agreement[0] * ((counts - (counts[0] - 1))[:, None] - faults).clip(
        0.0, 1.0
    )
    log_tolerant = log_evidence + np.maximum(log_agreement, log_first_agreement)
    # Where the maximum has left the satellite out already, the variant is nothing new.
    log_new = np.log(inliers.clip(1e-12, 1.0))
    log_own = log_agreement + log_new + math.log(max(errors.usual_chance, _HIDDEN_FAULT_CHANCE))
    log_first = log_first_agreement + log_new[0] + math.log(_HIDDEN_FAULT_CHANCE)
    variants.log_evidence[:] = (log_evidence + np.maximum(log_own, log_first)).ravel()
    parent = np.concatenate([own, own.repeat(member.shape[1])])
    return Candidates(fits.join(variants), parent, log_tolerant)
