"""All the methods behind one interface, and their timing."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.rivals.ambiguity_function import ambiguity_function_method
from benchmarks.rivals.lambda_methods import constrained_lambda, plain_lambda
from benchmarks.rivals.model import Estimate, Model
from benchmarks.rivals.printed import printed_cwls
from benchmarks.trials import Trial
from cwls_attitude.solver import Fix, solve

Method = Callable[[Model], Estimate]


def our_fix(model: Model) -> Fix:
    """Call the package's solver as a user would, with its defaults."""
    return solve(
        model.design,
        model.phase_cycles,
        model.code_cycles,
        model.body_m,
        model.phase_cov,
        model.code_cov,
    )


def estimate_of(fix: Fix) -> Estimate:
    """Return the solver's answer in the rivals' form."""
    return Estimate(fix.rotation, fix.ambiguities.T.ravel().astype(np.float64))


RIVALS: dict[str, Method] = {
    "printed": printed_cwls,
    "printed-no-angle": partial(printed_cwls, angle_check=False),
    "mc-lambda": constrained_lambda,
    "lambda": plain_lambda,
    "afm": ambiguity_function_method,
}
TITLES = {
    "ours": "This package",
    "printed": "C-WLS as printed",
    "printed-no-angle": "As printed, no angle check",
    "mc-lambda": "C- or MC-LAMBDA",
    "lambda": "LAMBDA",
    "afm": "Ambiguity function",
}


def timed_rival(method: Method, trial: Trial) -> tuple[Estimate, float]:
    """Return a rival's answer and the CPU seconds that it took."""
    model, start_s = trial.fresh_model(), time.process_time()
    return method(model), time.process_time() - start_s


def timed_fix(trial: Trial) -> tuple[Fix, float]:
    """Return our answer and the CPU seconds that it took."""
    start_s = time.process_time()
    return our_fix(trial.model), time.process_time() - start_s
