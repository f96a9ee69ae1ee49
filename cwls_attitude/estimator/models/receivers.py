"""What is assumed of the receivers: that they are of one make, and their time tags true."""

from __future__ import annotations

import itertools
import math

import numpy as np

from cwls_attitude.estimator.measurements.channel_bias import ChannelBias
from cwls_attitude.estimator.measurements.clocks import ClockModel
from cwls_attitude.estimator.measurements.phases import CarrierPhases
from cwls_attitude.estimator.models.assumption import Remodelling, Solved
from cwls_attitude.gnss.status import NoFix, Status, WeakSky

_CLOCKS = ClockModel.BY_FREQUENCY, ClockModel.BY_GROUP
_CLOCKS_PRIOR = 0.99, 0.01  # Nearly every rig has receivers of one make.
# Makes differ by up to about 3 cm for each channel. Half a step is 9 mm on the outer channels.
_SLOPES_M = 0.003 * np.array(sorted(range(-12, 13), key=abs))
_TAG_STEP_S = 0.001
_ROUNDING_CHANCE = 2e-5  # Chance then passes for rounded tags in no more epochs than this.
_MAX_ROUNDINGS = 9  # Two ways for each of three antennas, and none.


class ClockTerms(Remodelling):
    """The systems on one frequency share a clock term, or else each has its own.

    If they share it, a double difference may span systems. The likelier model is the one assumed.
    """

    unconfirmed = WeakSky(
        Status.AMBIGUOUS,
        "the data have not yet shown whether the receivers delay all systems alike",
    )

    def __init__(self) -> None:
        super().__init__(np.log(_CLOCKS_PRIOR))

    @property
    def likelier(self) -> ClockModel:
        """The model to use."""
        return _CLOCKS[int(self.probabilities.argmax())]

    def follow(self, solved: Solved) -> bool:
        """The models are the same where no two systems are on one frequency."""
        phases = solved.posterior.phases
        if phases.clocks not in _CLOCKS or not phases.rows.shares_frequencies:
            return False
        self.in_use = _CLOCKS.index(phases.clocks)
        return True

    def phases(self, solved: Solved, alternative: int) -> CarrierPhases:
        """Return the phases with the other clock terms."""
        return solved.posterior.phases.with_clocks(_CLOCKS[alternative])


class OneMake(Remodelling):
    """GLONASS has no slope between its channels, where it is used before that has been learned.

    A slope moves a fit much as another attitude would, so the other slopes have to be searched.
    """

    unconfirmed = WeakSky(Status.AMBIGUOUS, "other integers fit if the receivers are of two makes")
    valid_samples = math.inf

    def __init__(self, channels: ChannelBias) -> None:
        super().__init__(np.log(np.where(_SLOPES_M == 0, len(_SLOPES_M) - 1, 1.0)))
        self._channels = channels

    def follow(self, solved: Solved) -> bool:
        """Only with few satellites of other systems is GLONASS used so."""
        return self._channels.is_assumed

    def searches(self, solved: Solved) -> int | None:
        """They are many, so they wait for a candidate that is worth them."""
        return super().searches(solved) if solved.is_sure else None

    def phases(self, solved: Solved, alternative: int) -> CarrierPhases:
        """Return the phases if each channel adds a length to the one before."""
        phases = solved.posterior.phases
        return phases.less(_SLOPES_M[alternative] * phases.rows.channel)


class TimeTags(Remodelling):
    """The time tags were not rounded while their measurements were left alone.

    Receivers such as u-blox's sample within half a millisecond of the second, and tag that instant
    whole milliseconds off it. After rounding they seem to sample so far apart, and no attitude
    fits. An alternative gives the steps by which each antenna's lag was taken too long.
    """

    unconfirmed = WeakSky(Status.AMBIGUOUS, "the time tags may have been rounded")
    valid_samples = math.inf

    def __init__(self) -> None:
        super().__init__(np.zeros(1))
        self._errors: list[dict[int, int]] = [{}]

    def follow(self, solved: Solved) -> bool:
        """Start anew when the lags, and so the alternatives, have changed."""
        lags = {a: lag_s / _TAG_STEP_S for a, lag_s in solved.measured.untagged_lags_s.items()}
        ways = [
            {(antenna, math.floor(lag)), (antenna, math.ceil(lag))}
            for antenna, lag in lags.items()
            if abs(lag) > 0.5
        ]
        roundings = ({a: n for a, n in each if n} for each in itertools.product(*map(sorted, ways)))
        errors = [{}, *filter(None, roundings)][:_MAX_ROUNDINGS]
        if errors != self._errors:
            super().__init__(np.log([1.0] + [_ROUNDING_CHANCE / len(errors)] * (len(errors) - 1)))
            self._errors, self.refusal = errors, None
        return len(errors) > 1

    def phases(self, solved: Solved, alternative: int) -> CarrierPhases:
        """Return the phases moved back along the ranges' rates."""
        phases, sky, steps = solved.posterior.phases, solved.measured.sky, self._errors[alternative]
        rate_m_s = sky.range_rate_m_s[sky.satellite_id.searchsorted(phases.rows.satellite_id)]
        error_s = _TAG_STEP_S * np.array([steps.get(a, 0) for a in phases.rows.antenna.tolist()])
        return phases.less(-rate_m_s * error_s)

    def test(self, solved: Solved, samples: float) -> None:
        """Name an antenna whose phases fit only with other tags."""
        super().test(solved, samples)
        self.refusal, names = None, solved.settings.names
        for antenna, steps in self._errors[int(self.probabilities.argmax())].items():
            self.refusal = NoFix(
                Status.MISFIT,
                f"the time tags of {names[solved.measured.reference]} and {names[antenna]} are "
                f"{abs(steps)} ms off against their measurements, as if they had been rounded: use "
                "the raw logs, or convert them with the tags left as they are",
            )
