"""Single differences between two receivers, brought to one instant."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.observations import LOCK_LOST, Observations, unpack_labels
from cwls_attitude.gnss.position import Sky
from cwls_attitude.gnss.selection import signal_ids
from cwls_attitude.gnss.signals import CHANNEL_STEP, SPEED_OF_LIGHT_M_S, carrier_index, wavelength_m
from cwls_attitude.gnss.velocity import Sightlines, fit_velocity

_SAME_INSTANT_S = 20e-6  # 0.6 mm at 30 m/s.
_STALE_S2 = 0.011  # Interval times lag: past it, a mean velocity costs over 16 mm at 3 m/s².


@dataclass(frozen=True, eq=False)
class SingleDifferences:
    """Other antennas' measurements minus the reference antenna's, one row a signal and antenna.

    With x the baseline, `code_m` is `-sight_enu @ x` plus a clock term, and so is the phase in
    metres, up to whole cycles. `key` names a row and sorts them; its bytes, from the top, are:
    antenna, system, band, the two receivers' tracking codes, PRN. Rows that differ in PRN alone
    form a *group*, with one clock term. `cn0_dbhz` (rows, 2) is that of both antennas.
    """

    key: Ints
    sight_enu: Floats
    wavelength_m: Floats
    cn0_dbhz: Floats
    phase_cycles: Floats
    code_m: Floats
    lock_lost: Bools

    def __len__(self) -> int:
        return len(self.key)

    @classmethod
    def join(cls, parts: Sequence[SingleDifferences]) -> SingleDifferences:
        """Return the rows of several baselines, given in the order of their antennas."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS))

    def select(self, which: Bools | Ints | slice) -> SingleDifferences:
        """Return some of the rows. Their keys must rise."""
        return SingleDifferences(*(getattr(self, name)[which] for name in _FIELDS))

    @property
    def antenna(self) -> Ints:
        """Each row's antenna."""
        return _labels(self.key.tobytes()).antenna

    @property
    def antennas(self) -> tuple[int, ...]:
        """The antennas that have rows, in rising order."""
        return _labels(self.key.tobytes()).antennas

    @property
    def group(self) -> Ints:
        """Each row's group, numbered from 0."""
        return _labels(self.key.tobytes()).group

    @property
    def frequency(self) -> Ints:
        """A number for each row's baseline and frequency, whatever its system."""
        return _labels(self.key.tobytes()).frequency

    @property
    def shares_frequencies(self) -> bool:
        """Whether two groups of a baseline are on one frequency."""
        return bool(max(self.frequency.tolist()) < self.group[-1])

    @property
    def satellite_id(self) -> Ints:
        """Each row's satellite."""
        return _labels(self.key.tobytes()).satellite_id

    @property
    def carrier(self) -> Ints:
        """Each row's system and frequency, by `signals.carrier_index`."""
        return _labels(self.key.tobytes()).carrier

    @property
    def channel(self) -> Floats:
        """Each row's GLONASS channel; 0 in other systems."""
        _, system, _, band, _ = unpack_keys(self.key)
        return np.rint((wavelength_m(system, band) / self.wavelength_m - 1) / CHANNEL_STEP)

    @property
    def double_count(self) -> int:
        """How many double differences the rows give."""
        return len(self.key) - int(self.group[-1]) - 1 if len(self.key) else 0


class _Labels(NamedTuple):
    antenna: Ints
    antennas: tuple[int, ...]
    group: Ints
    frequency: Ints
    satellite_id: Ints
    carrier: Ints


@lru_cache(maxsize=64)  # The signals in use stay the same for many epochs.
def _labels(key_bytes: bytes) -> _Labels:
    keys = np.frombuffer(key_bytes, dtype=np.int64)
    antenna, system, _, band, _ = unpack_keys(keys)
    antennas = tuple(dict.fromkeys(antenna.tolist()))
    carriers = list(
        zip(antenna.tolist(), wavelength_m(system, band).round(6).tolist(), strict=True)
    )
    numbers = {each: number for number, each in enumerate(sorted(set(carriers)))}
    frequency = np.array([numbers[each] for each in carriers], dtype=np.int64)
    satellites, carrier = satellite_ids(keys), carrier_index(system, band)
    return _Labels(antenna, antennas, groups_of(keys), frequency, satellites, carrier)


_FIELDS = [field.name for field in dataclasses.fields(SingleDifferences)]


def group_key(keys: Ints) -> Ints:
    """Return the keys less their PRN."""
    return keys >> 8


def band_key(keys: Ints) -> Ints:
    """Return the keys less their PRN and tracking codes."""
    return keys >> 24


def reference_key(keys: Ints) -> Ints:
    """Return what of the keys names the reference antenna's measurement, which baselines share."""
    return keys & 0xFF_FF_00_FF_FF


def groups_of(keys: Ints) -> Ints:
    """Number the groups of sorted keys from 0."""
    group = np.zeros(len(keys), dtype=np.int64)
    carriers = group_key(keys)
    np.cumsum(carriers[1:] != carriers[:-1], out=group[1:])
    return group


def find_keys(wanted: Ints, among: Ints) -> tuple[Ints, Ints]:
    """Return the indices, in each of two sorted arrays, of the keys that both hold."""
    if not len(among):
        return among, among
    if wanted.tobytes() == among.tobytes():
        return (np.arange(len(among)),) * 2
    places = among.searchsorted(wanted)
    found = (among.take(places, mode="clip") == wanted).nonzero()[0]
    return found, places[found]


def satellite_ids(keys: Ints) -> Ints:
    """Return each key's system and PRN as one number."""
    return keys >> 24 & 0xFF00 | keys & 0xFF


def unpack_keys(keys: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Return antenna, system, PRN, band and the antenna's tracking code."""
    return keys >> 40, keys >> 32 & 0xFF, keys & 0xFF, keys >> 24 & 0xFF, keys >> 16 & 0xFF


class Differenced(NamedTuple):
    """One baseline's rows. The antenna sampled `lag_s` after the reference antenna.

    `at_rest` is true if that lag had to be bridged without knowing the velocity.
    """

    rows: SingleDifferences
    lag_s: float = 0.0
    at_rest: bool = False


def difference(
    reference: Observations,
    other: Observations,
    other_before: Observations | None,
    antenna: int,
    sky: Sky,
    elevation_mask_deg: float,
) -> Differenced:
    """Difference two receivers' usable signals at the instant when the reference sampled.

    The other receiver's instant follows from its time tag and its pseudoranges. Its measurements
    move to the reference's instant along each range's rate, of satellite and antenna alike.
    """
    sight_enu, wavelengths_m, rate_m_s = geometry = Sightlines.of(other, sky)
    least_sine = math.sin(math.radians(elevation_mask_deg))
    visible = np.isfinite(rate_m_s) & (sight_enu[:, 2] >= least_sine)
    here, there, keys, order = _match(antenna, other.labels, reference.labels, visible.tobytes())
    code_m = other.pseudorange_m[here] - reference.pseudorange_m[there]
    clock_s = sorted(code_m.tolist())[len(here) // 2] / SPEED_OF_LIGHT_M_S if len(here) else 0.0
    lag_s = other.time - reference.time - clock_s

    at_rest = False
    if abs(lag_s) > _SAME_INSTANT_S:
        if other_before is not None and abs((other.time - other_before.time) * lag_s) > _STALE_S2:
            other_before = None
        velocity = fit_velocity(other, other_before, geometry)
        at_rest = velocity is None
        rate_m_s = rate_m_s if velocity is None else rate_m_s - sight_enu.dot(velocity.enu_m_s)
    moved_m, sight_enu = rate_m_s[here] * lag_s, sight_enu.take(here, axis=0)

    wavelengths_m = wavelengths_m[here]
    rows = SingleDifferences(
        key=keys.copy(),
        sight_enu=sight_enu,
        wavelength_m=wavelengths_m,
        cn0_dbhz=np.array([reference.cn0_dbhz[there], other.cn0_dbhz[here]]).T,
        phase_cycles=other.phase_cycles[here]
        - reference.phase_cycles[there]
        - moved_m / wavelengths_m,
        code_m=code_m - moved_m,
        lock_lost=((other.flags[here] | reference.flags[there]) & LOCK_LOST).astype(bool),
    )
    return Differenced(rows if order is None else rows.select(order), lag_s, at_rest)


@lru_cache(maxsize=64)  # The signals in use stay the same for many epochs.
def _match(
    antenna: int, other: bytes, reference: bytes, visible: bytes
) -> tuple[Ints, Ints, Ints, Ints | None]:
    """Find the visible signals that two receivers' labels share.

    Return their indices at each receiver, their keys, and what `_comparable` makes of those.
    """
    ids = signal_ids(other)
    here, there = find_keys(ids, signal_ids(reference))
    is_visible = np.frombuffer(visible, bool)[here]
    here, there = here[is_visible], there[is_visible]
    ids, codes = ids[here], unpack_labels(other)[3][here] << 8 | unpack_labels(reference)[3][there]
    keys = antenna << 40 | ids >> 8 << 24 | codes << 8 | ids & 0xFF
    return here, there, keys, _comparable(keys, other, reference)


def _commonest_codes(labels: bytes) -> dict[int, int]:
    """Return the tracking code that most signals of each system and band have."""
    systems, _, bands, codes = unpack_labels(labels).tolist()
    counts = Counter(zip(systems, bands, codes, strict=True))
    ranked = sorted(counts, key=lambda kind: (counts[kind], -kind[2]))
    return {system << 8 | band: code for system, band, code in ranked}


def _comparable(keys: Ints, other: bytes, reference: bytes) -> Ints | None:
    """Return the rows to keep, in the order of their keys; None if that changes nothing.

    Tracking codes may lie a quarter cycle apart, which cancels only if both receivers use the same.
    So a band keeps each receiver's commonest code, and other twins only if those are twins too.
    """
    ours, theirs = _commonest_codes(other), _commonest_codes(reference)
    listed, order = keys.tolist(), []
    for row in keys.argsort().tolist():
        key = listed[row]
        carrier, codes = key >> 24 & 0xFFFF, (key >> 16 & 0xFF, key >> 8 & 0xFF)
        mains = ours[carrier], theirs[carrier]
        if codes == mains or (codes[0] == codes[1] and mains[0] == mains[1]):
            order.append(row)
    return None if order == list(range(len(keys))) else np.array(order, np.int64)
