"""Observations of a rig in a scenario, each receiver at its own place and instant."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.arcs import ARC_S, CLOCK, CLOCK_DRIFT, Arcs
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.earth import ecef_from_geodetic
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.kepler import pack
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.ranging import range_rate_m_s, trace
from cwls_attitude.gnss.signals import SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim.channels import ChannelErrors, Channels, Signals
from cwls_attitude.sim.clocks import ReceiverClocks
from cwls_attitude.sim.constellation import nominal_ephemerides
from cwls_attitude.sim.imu import CONSUMER_IMU, Imu, imu_samples
from cwls_attitude.sim.motion import Platform, checked_rig
from cwls_attitude.sim.scenario import Scenario


class SimulatedEpoch(NamedTuple):
    """The time tag, what the receivers measured, and the truth.

    The attitude is that of the instant when the first receiver sampled. An antenna that tracks
    nothing has None for its observations.
    """

    time: GpsTime
    observations: Epoch
    enu_from_body: Floats


class Simulator:
    """Receivers at `positions_body_m`, one row an antenna (forward, left, up), in a scenario."""

    def __init__(self, positions_body_m: ArrayLike, scenario: Scenario | None = None) -> None:
        self.positions_body_m = checked_rig(positions_body_m)
        self.scenario = scenario = scenario or Scenario()
        latitude, longitude = np.radians([scenario.latitude_deg, scenario.longitude_deg]).tolist()
        self.site_ecef_m = ecef_from_geodetic(latitude, longitude, scenario.height_m)
        self._platform = Platform(self.site_ecef_m, scenario.motion)
        orbits = nominal_ephemerides(scenario.start, 0.0, scenario.systems)
        self._elements = np.array([pack(orbit) for orbit in orbits])
        self._signals = Signals(np.array([orbit.satellite_id for orbit in orbits]), scenario.bands)
        self._check()
        random = np.random.default_rng([scenario.seed, 0])
        self._clocks = ReceiverClocks(scenario.clocks, len(self.positions_body_m), random)
        self._preferred = random.permutation(np.unique(self._signals.row))

    def __len__(self) -> int:
        """The number of epochs."""
        return self.scenario.epoch_count

    @cached_property
    def ephemerides(self) -> list[Ephemeris]:
        """The broadcast orbits of the whole run, oldest first."""
        scenario = self.scenario
        return nominal_ephemerides(scenario.start, scenario.duration_s, scenario.systems)

    def epochs(self) -> Iterator[SimulatedEpoch]:
        """Yield the run's epochs, the same ones at each call."""
        scenario = self.scenario
        random = np.random.default_rng([scenario.seed, 1])
        channels = Channels(scenario, self._signals, len(self.positions_body_m), random)
        arcs = None
        for index in range(len(self)):
            elapsed_s = index / scenario.rate_hz
            time = scenario.start + elapsed_s
            if arcs is None or time - arcs.start > ARC_S:
                arcs = Arcs(self._signals.satellite_id, self._elements, time)
            yield self._epoch(time, elapsed_s, arcs, channels)

    def imu_samples(self, imu: Imu = CONSUMER_IMU) -> Iterator[ImuSample]:
        """Yield the run's samples of an IMU on the rig, the same ones at each call."""
        scenario = self.scenario
        return imu_samples(scenario.motion, scenario.start, scenario.duration_s, imu, scenario.seed)

    def measurements(self, imu: Imu | None) -> Iterator[SimulatedEpoch | ImuSample]:
        """Yield the epochs, and the samples of the IMU if any, in the order of their true times."""
        if imu is None:
            return self.epochs()

        def true_ns(item: SimulatedEpoch | ImuSample) -> int:
            return imu.true_ns(item) if isinstance(item, ImuSample) else item.time.to_unix_ns()

        return heapq.merge(self.imu_samples(imu), self.epochs(), key=true_ns)

    def _check(self) -> None:
        if not len(self._signals.row):
            bands = ", ".join(self.scenario.bands)
            raise InputError(f"bands: system {self.scenario.systems} has no signal on {bands}")
        last = len(self.positions_body_m) - 1
        for outage in self.scenario.faults.outages:
            if not 0 <= (outage.antenna or 0) <= last:
                raise InputError(f"outages: expected antenna 0 to {last}, got {outage.antenna}")

    def _epoch(
        self, time: GpsTime, elapsed_s: float, arcs: Arcs, channels: Channels
    ) -> SimulatedEpoch:
        biases_s = self._clocks.biases_s(elapsed_s)
        origin_m, enu_from_ecef, enu_from_body = self._platform.at(elapsed_s - float(biases_s[0]))
        states = np.array([arcs.at(time, -bias_s) for bias_s in biases_s.tolist()])
        sine = trace(states[0], origin_m).line_of_sight_ecef @ enu_from_ecef[2]
        seen = self._in_view(sine)
        rows = self._signals.row[seen]
        range_m, rate_m_s = self._true_ranges(states.take(rows, axis=1), elapsed_s, biases_s)
        errors = channels.step(elapsed_s, seen, sine[rows])
        observations = self._observations(time, seen, sine[rows], range_m, rate_m_s, errors)
        return SimulatedEpoch(time, observations, enu_from_body)

    def _in_view(self, sine: Floats) -> Ints:
        """Return the signals of the satellites in view."""
        visible = sine >= np.sin(np.radians(self.scenario.elevation_mask_deg))
        if self.scenario.satellites:
            visible[self._preferred[visible[self._preferred]][self.scenario.satellites :]] = False
        return np.flatnonzero(visible[self._signals.row])

    def _true_ranges(
        self, states: Floats, elapsed_s: float, biases_s: Floats
    ) -> tuple[Floats, Floats]:
        """Return pseudoranges and their rates without noise, by antenna and signal."""
        sampled = zip(self.positions_body_m, (elapsed_s - biases_s).tolist(), strict=True)
        antennas = np.array([self._platform.antenna(*antenna) for antenna in sampled])
        position_m, velocity_m_s = antennas[:, :1], antennas[:, 1, :, None]
        paths = trace(states, position_m)
        rate_m_s = range_rate_m_s(states, position_m, paths)
        rate_m_s -= (paths.line_of_sight_ecef @ velocity_m_s)[..., 0] + states[..., CLOCK_DRIFT]
        delay_m = SPEED_OF_LIGHT_M_S * biases_s + self._clocks.line_biases_m
        drifts_s_s = self._clocks.drifts_s_s[:, None]
        return (
            paths.range_m - states[..., CLOCK] + delay_m[:, None],
            rate_m_s * (1 - drifts_s_s) + SPEED_OF_LIGHT_M_S * drifts_s_s,
        )

    def _observations(
        self,
        time: GpsTime,
        seen: Ints,
        sine: Floats,
        range_m: Floats,
        rate_m_s: Floats,
        errors: ChannelErrors,
    ) -> Epoch:
        noise, wavelength_m = self.scenario.noise, self._signals.wavelength_m[seen]
        values = np.empty((len(range_m), 4, len(seen)))
        values[:, 0] = range_m + errors.code_m
        values[:, 1] = range_m / wavelength_m + errors.phase_cycles
        doppler_hz = (errors.rate_m_s - rate_m_s) / wavelength_m
        values[:, 2] = doppler_hz if self.scenario.doppler else np.nan
        gain_db = noise.cn0_zenith_dbhz - noise.cn0_horizon_dbhz
        values[:, 3] = noise.cn0_horizon_dbhz + gain_db * sine
        epoch: list[Observations | None] = []
        for own_values, flags, tracked in zip(values, errors.flags, errors.tracked, strict=True):
            kept = tracked.nonzero()[0]
            labels = self._signals.labels.take(seen[kept], axis=1)
            columns = *labels, *own_values.take(kept, axis=1), flags[kept]
            epoch.append(Observations(time, *columns) if len(kept) else None)
        return tuple(epoch)
