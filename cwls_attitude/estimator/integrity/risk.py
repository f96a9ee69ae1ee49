"""The one sum of risks, and what else a candidate must pass to be published."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.integrity.protection import HORIZONTAL_LIMIT_M, Protection
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.gnss.status import NoFix, Status, WeakSky
from cwls_attitude.solver.candidates import has_a_satellite_to_spare

_SIDEWAYS = f"noise or one satellite may have moved a baseline sideways by {HORIZONTAL_LIMIT_M} m"
_TOO_WIDE = "a baseline is less precise than max_baseline_sigma_m"
_NO_SPARE = "too few satellites are in view to check each other"


class Risk(NamedTuple):
    """The probability that a fix would be wrong for one cause, and the refusal that names it."""

    probability: float
    refusal: NoFix


class Verdict(NamedTuple):
    """The `probability` that the likeliest candidate is a right fix; its attitude, or a refusal.

    `unaided` is set if its integers are sure, and has the covariance of the epoch's own data.
    """

    probability: float
    attitude: Attitude | None = None
    unaided: Attitude | None = None
    refusal: NoFix | None = None


def judge(
    posterior: Posterior,
    risks: Sequence[Risk],
    refusal: NoFix | None,
    held: Attitude | None,
    settings: Settings,
) -> Verdict:
    """Decide on the likeliest candidate, given the risks of its integers and any known `refusal`.

    probability = 1 - sum of those risks - the risk of a large error with the right integers

    If the epoch alone is too imprecise, a `held` attitude may bound its errors.
    """
    risk = sum(each.probability for each in risks)
    refusal = refusal or _refusal(posterior, risks, risk, settings)
    if refusal and not settings.accept_all:
        return Verdict(max(1 - risk, 0.0), refusal=refusal)
    own = chosen = Protection(posterior)
    unaided = own.attitude(settings.tilt_sigma_deg)
    if held and _flaw(own, risk, settings):
        bounded = Protection(posterior, held)
        chosen = own if _flaw(bounded, risk, settings) else bounded
    probability = max(1 - risk - chosen.horizontal_risk, 0.0)
    if flaw := _flaw(chosen, risk, settings):
        return Verdict(probability, None, unaided, _imprecise(flaw))
    attitude = unaided if chosen is own else chosen.attitude(settings.tilt_sigma_deg)
    return Verdict(probability, attitude, unaided)


def _refusal(
    posterior: Posterior, risks: Sequence[Risk], risk: float, settings: Settings
) -> NoFix | None:
    """Return what speaks against the integers."""
    if posterior.is_misfit:
        bias = ", their line biases" if settings.common_clock else ""
        return NoFix(
            Status.MISFIT,
            f"no attitude fits the phases better than chance: check the antennas' positions{bias} "
            "and order, and move away from reflectors",
        )
    if risk > settings.max_risk:
        return max(risks, key=lambda each: each.probability).refusal
    if not has_a_satellite_to_spare(posterior.phases, posterior.shape):
        return _imprecise(_NO_SPARE)
    return None


def _flaw(protection: Protection, risk: float, settings: Settings) -> str:
    if settings.accept_all:
        return ""
    if not protection.is_within(settings.max_baseline_sigma_m):
        return _TOO_WIDE
    return _SIDEWAYS if risk + protection.horizontal_risk > settings.max_risk else ""


def _imprecise(cause: str) -> WeakSky:
    return WeakSky(Status.IMPRECISE, f"the integers are sure, but {cause}")
