"""From an epoch's raw observations to single differences, or to the reason why there are none."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cwls_attitude.gnss.account import Account
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.bookkeeping import Bookkeeper, Rows
from cwls_attitude.gnss.differences import Differenced, SingleDifferences, difference
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.pairing import MAX_LAG_S
from cwls_attitude.gnss.position import NoPosition, Sky, locate, seen_from
from cwls_attitude.gnss.screening import Screen
from cwls_attitude.gnss.selection import Masks
from cwls_attitude.gnss.standing import Standing, weak_antenna
from cwls_attitude.gnss.status import NoFix, Status, WeakSky
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.gnss.velocity import Sightlines, Velocity, fit_dopplers, fit_velocity

MIN_DOUBLES = 3  # With fewer, any integers fit a baseline of known length.
_MIN_SATELLITES = 3  # Two give one direction, on however many bands.
_BLIND_LAG_S = 0.6e-3  # Bridged with no velocity, this costs 18 mm at 30 m/s.
_NO_KEYS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Measurements:
    """An epoch's single differences against the antenna `reference`, and remarks on them.

    `time` is that antenna's tag, and `partner` the best of the others. `position_ecef_m` is None if
    the sky is seen from an earlier one. `untagged_lags_s` is how much later the antennas sampled
    that have the same time tag.
    """

    time: GpsTime
    sky: Sky
    position_ecef_m: Floats | None
    reference: int
    partner: int
    singles: SingleDifferences
    warnings: tuple[str, ...]
    untagged_lags_s: dict[int, float]

    def of_baseline(self, antenna: int) -> Measurements:
        """Return the part from the reference antenna to this one."""
        singles = self.singles.select(self.singles.antenna == antenna)
        lags_s = {own: lag_s for own, lag_s in self.untagged_lags_s.items() if own == antenna}
        return replace(self, partner=antenna, singles=singles, untagged_lags_s=lags_s)

    @property
    def antennas(self) -> tuple[int, ...]:
        """The reference antenna, followed by the others in use."""
        return (self.reference, *self.singles.antennas)


class Frontend:
    """Masks, locates and differences, and keeps the account of the last epoch's signals."""

    def __init__(
        self, names: Sequence[str], positions_body_m: Floats, masks: Masks, orbits: Orbits
    ) -> None:
        self._names, self._positions_body_m = names, positions_body_m
        self._masks, self._orbits, self._standing = masks, orbits, Standing()
        self._screens = [Screen(masks) for _ in self._names]
        self._bookkeeper = Bookkeeper(orbits, masks.elevation_deg)
        self._before: dict[int, Observations] = {}
        self._sky: Sky | None = None  # The last that had a position of its own.
        self._sky_antenna = 0  # Whose position that is.
        self._earlier: dict[int, Observations] = {}  # `_before` as it was before the last epoch.
        self._located: Sky | None = None  # The last epoch's.
        self._velocities: dict[int, Velocity | None] = {}  # The last epoch's, as far as asked for.
        self._present: dict[int, Observations] = {}
        self._usable: dict[int, Observations] = {}
        self._formed: tuple[Sky, int, list[tuple[Ints, bool]]] | None = None  # Keys, if kept.

    def account(self, fitted: Ints | None = None, excluded: Ints = _NO_KEYS) -> Account:
        """Return that of the last epoch, given the keys of the rows in its fit and its outliers."""
        selections = {index: self._screens[index].selection for index in self._present}
        if self._formed is None:
            time = next(iter(self._present.values())).time
            return self._bookkeeper.account(time, selections, None, None)
        sky, reference, baselines = self._formed
        formed = b"".join([keys.tobytes() for keys, _ in baselines])
        refused = b"".join([keys.tobytes() for keys, is_kept in baselines if not is_kept])
        held = formed if fitted is None else fitted.tobytes() + refused
        rows = Rows(reference, formed, held, excluded.tobytes())
        return self._bookkeeper.account(sky.time, selections, sky, rows)

    def measure(self, epoch: Epoch) -> Measurements:
        """Return the epoch's single differences, or raise NoFix."""
        present = {index: each for index, each in enumerate(epoch) if each is not None}
        self._present, self._formed, self._located, self._velocities = present, None, None, {}
        usable = {index: self._screens[index].usable(each) for index, each in present.items()}
        before = self._earlier = self._before
        self._before, self._usable = before | usable, usable
        if len(present) < 2:
            absent = ", ".join(name for i, name in enumerate(self._names) if i not in present)
            raise NoFix(
                Status.UNPAIRED,
                f"no measurements of this instant from {absent}: check that the receivers run, "
                "and at the same rate",
            )
        self._check_distinct(present)
        self._standing.take(usable)
        reference = self._standing.reference()
        sky = self._located = self._locate(reference)
        for index, each in present.items():
            if self._screens[index].wavelengths.check_dopplers(each, sky):
                usable[index] = self._screens[index].usable(each)
        mask_deg = self._masks.elevation_deg
        baselines = {
            index: difference(usable[reference], each, before.get(index), index, sky, mask_deg)
            for index, each in usable.items()
            if index != reference
        }
        flaws = {index: self._flaw(reference, index, each) for index, each in baselines.items()}
        self._formed = sky, reference, [(baselines[i].rows.key, flaws[i] is None) for i in flaws]
        good = {index: baselines[index].rows for index, flaw in flaws.items() if flaw is None}
        if not good and (flaw := flaws[self._standing.best(list(flaws))]):
            raise flaw
        time = present[reference].time
        return Measurements(
            time=time,
            sky=sky,
            position_ecef_m=sky.position_ecef_m if sky is self._sky else None,
            reference=reference,
            partner=self._standing.best(list(good)),
            singles=SingleDifferences.join(list(good.values())),
            warnings=tuple(self._warnings(flaws)),
            untagged_lags_s={i: baselines[i].lag_s for i in good if present[i].time == time},
        )

    def explained(self, refusal: NoFix, account: Account) -> str:
        """Return the reason for the last epoch's refusal, given its account."""
        if not isinstance(refusal, WeakSky):
            return refusal.reason
        remedy = weak_antenna(self._present, self._names) or account.remedy(self._names)
        return f"{refusal.reason}, and {remedy}"

    @property
    def instant(self) -> GpsTime | None:
        """When the last epoch was sampled, if any of its antennas can be located."""
        sky = self._any_sky()
        return sky.time + -sky.clock_bias_s if sky else None

    def located(self) -> tuple[Sky, Floats] | None:
        """Return the last epoch's sky, and the place on the body of the antenna that saw it."""
        sky = self._any_sky()
        return (sky, self._positions_body_m[self._sky_antenna]) if sky else None

    def velocities(self, count: int) -> list[Velocity]:
        """Return the last epoch's velocities of the first `count` antennas that have one."""
        found: list[Velocity] = []
        sky = self._any_sky()
        for index in self._usable:
            if len(found) >= count or sky is None:
                break
            if index not in self._velocities:
                self._velocities[index] = self._velocity(index, sky)
            found += filter(None, [self._velocities[index]])
        return found

    def _velocity(self, index: int, sky: Sky) -> Velocity | None:
        now, heard = self._usable[index], self._screens[index].with_rate(self._present[index])
        fit = fit_dopplers(heard, Sightlines.of(heard, sky))
        if not (fit := fit or fit_velocity(now, self._earlier.get(index), Sightlines.of(now, sky))):
            return None
        covariance = fit.cofactor * fit.variance_m2_s2
        return Velocity(fit.enu_m_s, covariance, self._positions_body_m[index], fit.age_s)

    def _any_sky(self) -> Sky | None:
        """An epoch that gives no differences is located only on demand."""
        if self._located is None:
            with contextlib.suppress(NoFix):
                self._located = self._locate(next(iter(self._present)))
        return self._located

    def _locate(self, first: int) -> Sky:
        """A line of sight needs only a rough position: any antenna's, or the last one."""
        errors = []
        for index in sorted(self._present, key=lambda each: each != first):
            try:
                self._sky = locate(self._present[index], self._orbits, self._sky)
                self._sky_antenna = index
                return self._sky
            except NoPosition as error:
                errors.append(error)
        if any(each.lacks_orbits for each in errors):
            remedy = "give a navigation file of that day, or switch on the receiver's orbit output"
            cause = next(each for each in errors if each.lacks_orbits)
            raise NoFix(Status.NO_EPHEMERIS, f"{cause}: {remedy}")
        if self._sky and (sky := seen_from(self._sky, self._present[first], self._orbits)):
            return sky
        raise NoFix(Status.NO_POSITION, str(errors[0]))

    def _warnings(self, flaws: dict[int, NoFix | None]) -> Iterator[str]:
        """Each cause has one text, however the counts of signals come and go."""
        for index, flaw in flaws.items():
            if isinstance(flaw, WeakSky):
                yield (
                    f"{self._names[index]} is left out, as it shares too few signals with the "
                    "others: give it the same sky, systems and bands"
                )
            elif flaw:
                yield flaw.reason
        for index in self._present:
            for remark in self._screens[index].wavelengths.remarks:
                yield f"{self._names[index]}: {remark}"
        if weak := weak_antenna(self._present, self._names):
            yield weak

    def _check_distinct(self, present: dict[int, Observations]) -> None:
        largest = {np.fmax.reduce(each.phase_cycles, initial=0.0) for each in present.values()}
        if len(largest) == len(present):
            return
        seen: dict[bytes, int] = {}
        for index, each in present.items():
            phases = np.sort(each.phase_cycles[np.abs(each.phase_cycles) > 0])
            first = seen.setdefault(phases.tobytes(), index)
            if first != index and len(phases):
                raise NoFix(
                    Status.SAME_RECEIVER,
                    f"{self._names[first]} and {self._names[index]} carry the same measurements: "
                    "give each antenna the topic or file of its own receiver",
                )

    def _flaw(self, reference: int, index: int, baseline: Differenced) -> NoFix | None:
        pair = f"{self._names[reference]} and {self._names[index]}"
        lag_s = abs(baseline.lag_s)
        if baseline.rows.double_count < MIN_DOUBLES:
            return WeakSky(
                Status.FEW_SATELLITES,
                f"{pair} have {len(baseline.rows)} usable signals in common, which give "
                f"{baseline.rows.double_count} of the {MIN_DOUBLES} double differences needed",
            )
        if len(set(baseline.rows.satellite_id.tolist())) < _MIN_SATELLITES:
            return WeakSky(
                Status.FEW_SATELLITES,
                f"{pair} have fewer than {_MIN_SATELLITES} usable satellites in common",
            )
        if lag_s > MAX_LAG_S:
            return NoFix(
                Status.UNPAIRED,
                f"{pair} sampled {lag_s:.3f} s apart: let the receivers steer their clocks",
            )
        if baseline.at_rest and lag_s > _BLIND_LAG_S:
            return NoFix(
                Status.NO_VELOCITY,
                f"{pair} sampled {lag_s * 1e3:.1f} ms apart, and neither Doppler nor an earlier "
                "epoch gives the velocity to bridge that: switch on the Doppler output",
            )
        return None
