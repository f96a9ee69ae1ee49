"""Settling every baseline in as many of the samples as a bounded effort allows."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.candidates import Candidates, Search
from cwls_attitude.calibration.errors import (
    FASTEN,
    STRONGER_DATA,
    CalibrationError,
    not_one_rig,
)
from cwls_attitude.calibration.length import Fix, settle
from cwls_attitude.calibration.samples import MIN_SAMPLES, Sample
from cwls_attitude.estimator.settings import MAX_SEPARATION_M
from cwls_attitude.gnss.arrays import Bools, Floats

PARTS = 3  # The recording's beginning, middle and end must agree.

_WORK_LIMIT = 8_000_000  # For each baseline; past it, the least number of samples will do.
_HOPELESS_SAMPLES = 8
_GOLDEN = (5**0.5 - 1) / 2
_MIN_AGREEING_SHARE = 0.5
_MIN_CHANGE_EPOCHS = 3
_MIN_CHANGE_SHARE = 0.05


class Baselines(NamedTuple):
    """The times of the samples that were searched, and the other antennas' fixes in each."""

    reference: int
    elapsed_s: Floats
    fixes: dict[int, list[Fix | None]]


def fix_baselines(
    samples: Sequence[Sample], names: Sequence[str], progress: Callable[[float], None]
) -> Baselines:
    """Return the fixes. Raises CalibrationError if a baseline's integers remain in doubt."""
    reference = samples[0].measured.reference
    rows = [sample.measured.singles.baselines() for sample in samples]
    pairs = {antenna: f"{names[reference]} and {names[antenna]}" for antenna in rows[0]}
    searches = {antenna: Search([each[antenna] for each in rows]) for antenna in pairs}
    for antenna, search in searches.items():
        if search.scale_m > 1.1 * MAX_SEPARATION_M:
            raise not_one_rig(pairs[antenna], search.scale_m)

    # In this order, the samples done at any moment are spread over the whole recording.
    found: dict[int, dict[int, Candidates | None]] = {}
    for index in np.argsort(np.arange(len(rows)) * _GOLDEN % 1).tolist():
        found[index] = {a: search.candidates(rows[index][a]) for a, search in searches.items()}
        spent = sum(search.work for search in searches.values()) / len(searches) / _WORK_LIMIT
        done = max(len(found) / len(rows), min(spent, len(found) / (2 * MIN_SAMPLES)))
        progress(min(done, 1.0))
        fruitless = any(not any(each[antenna] for each in found.values()) for antenna in pairs)
        if done >= 1 or (fruitless and spent > 1 and len(found) >= _HOPELESS_SAMPLES):
            break

    elapsed_s = np.array([samples[index].time - samples[0].time for index in sorted(found)])
    fixes = {}
    for antenna, pair in pairs.items():
        epochs = [found[index][antenna] for index in sorted(found)]
        fixes[antenna] = settle(epochs, elapsed_s, searches[antenna].scale_m, pair)
        agrees = np.array([fix is not None for fix in fixes[antenna]])
        sure = np.array([each is not None and each.convincing for each in epochs])
        check_agreement(agrees, sure, f"distance between {pair}")
    return Baselines(reference, elapsed_s, fixes)


def check_agreement(agrees: Bools, sure: Bools, subject: str) -> None:
    """Raise CalibrationError unless most epochs agree, and some in each part of the recording.

    An epoch that is `sure` of something else may be a fault; several in a row are a change.
    """
    dissents = ~agrees[agrees | sure]
    runs = (len(list(run)) for dissent, run in itertools.groupby(dissents) if dissent)
    if max(runs, default=0) >= max(_MIN_CHANGE_EPOCHS, _MIN_CHANGE_SHARE * len(agrees)):
        raise CalibrationError(f"the {subject} changed during the recording", FASTEN)
    needed = max(_MIN_AGREEING_SHARE * len(agrees), MIN_SAMPLES)
    shares = [part.mean() for part in np.array_split(agrees, PARTS)]
    if sum(agrees) < needed or min(shares) < _MIN_AGREEING_SHARE / 2:
        raise CalibrationError(
            f"only {sum(agrees)} of {len(agrees)} epochs agree on the {subject}",
            f"check that no antenna can move on the rig; {STRONGER_DATA}",
        )
