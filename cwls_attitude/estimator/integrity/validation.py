"""Whether an epoch's likeliest candidate may be published."""

from __future__ import annotations

from cwls_attitude.estimator.ambiguities.candidates import has_a_satellite_to_spare
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.integrity.line_bias import bias_mismatch
from cwls_attitude.estimator.integrity.protection import HORIZONTAL_LIMIT_M, Protection
from cwls_attitude.estimator.integrity.rig_check import RigCheck
from cwls_attitude.estimator.integrity.time_tags import TagCheck
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import NoFix, Status, WeakSky


def check_integers(posterior: Posterior, rig: RigCheck, tags: TagCheck, settings: Settings) -> None:
    """Raise NoFix with what speaks against the likeliest candidate, unless nothing does."""
    if settings.accept_all:
        return
    try:
        _check_fit(posterior, rig, settings)
        _check_probability(posterior, rig, settings)
    except NoFix:
        if tags.mismatch:
            raise NoFix(Status.MISFIT, tags.mismatch) from None
        raise


def precise_enough(
    own: Protection, posterior: Posterior, held: Attitude | None, settings: Settings
) -> Protection:
    """Return the candidate's `own` errors, or else those by a `held` attitude, or raise NoFix."""
    flaw = "" if settings.accept_all else _imprecision(own, settings)
    if not flaw:
        return own
    if held and not _imprecision(bounded := Protection(posterior, held), settings):
        return bounded
    raise _imprecise(flaw)


def _imprecision(protection: Protection, settings: Settings) -> str:
    if not protection.is_within(settings.max_baseline_sigma_m):
        return "a baseline is less precise than max_baseline_sigma_m"
    if protection.horizontal_risk() > 1 - settings.min_probability:
        return (
            "noise or one satellite's error may have moved a baseline sideways by "
            f"{HORIZONTAL_LIMIT_M} m"
        )
    return ""


def _check_probability(posterior: Posterior, rig: RigCheck, settings: Settings) -> None:
    if posterior.probability < settings.min_probability:
        raise WeakSky(Status.AMBIGUOUS, "other sets of integers may be the right one", "wait")
    if rig.risk > 1 - settings.min_probability:
        raise WeakSky(
            Status.AMBIGUOUS,
            "the data have not yet confirmed the antennas' distances, and a wrong one would lead "
            "to other integers",
            "wait, or calibrate the rig",
        )
    if not has_a_satellite_to_spare(posterior.phases, posterior.shape):
        raise _imprecise("too few satellites are in view to check each other")


def _imprecise(cause: str) -> WeakSky:
    return WeakSky(Status.IMPRECISE, f"the integers are sure, but {cause}")


def _check_fit(posterior: Posterior, rig: RigCheck, settings: Settings) -> None:
    if rig.mismatch:
        raise NoFix(Status.RIG_MISMATCH, rig.mismatch)
    shows_biases = settings.common_clock and posterior.probability > 0.5
    if shows_biases and (mismatch := bias_mismatch(posterior, settings)):
        raise NoFix(Status.RIG_MISMATCH, mismatch)
    if posterior.is_misfit:
        bias = ", their line biases" if settings.common_clock else ""
        raise NoFix(
            Status.MISFIT,
            f"no attitude fits the phases better than chance: check the antennas' positions{bias} "
            "and order, and move away from reflectors",
        )
    if rig.doubt > 0.5:
        raise NoFix(
            Status.MISFIT,
            "another length of a baseline fits the phases better than the configured one: check "
            "the antennas' positions",
        )
