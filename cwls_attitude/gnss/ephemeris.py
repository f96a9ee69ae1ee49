"""One satellite's broadcast orbit and clock."""

from __future__ import annotations

from dataclasses import dataclass, replace

from cwls_attitude.gnss.time import GpsTime


@dataclass(frozen=True)
class Ephemeris:
    """The Keplerian elements that GPS, Galileo, BeiDou and QZSS share (IS-GPS-200, table 20-III).

    `toe` and `toc` are on the GPS scale for every system, BeiDou too. Angles are in radians.
    `health` is RINEX's health field for that system, 0 when all is well. `issue` is the IODE,
    IODnav or AODE. `group_delay_s` is the TGD, BGD or TGD1 that goes with this clock on L1.
    """

    system: int
    prn: int
    issue: int
    health: int
    toe: GpsTime
    toc: GpsTime
    clock_bias_s: float
    clock_drift_s_s: float
    clock_drift_rate_s_s2: float
    group_delay_s: float
    sqrt_semi_major_axis_sqrt_m: float
    eccentricity: float
    mean_anomaly_rad: float
    mean_motion_difference_rad_s: float
    perigee_argument_rad: float
    inclination_rad: float
    inclination_rate_rad_s: float
    node_longitude_rad: float
    node_rate_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float

    @property
    def satellite_id(self) -> int:
        """The number that `Observations.satellite_id` gives this satellite."""
        return self.system << 8 | self.prn

    def weeks_later(self, weeks: int) -> Ephemeris:
        """Return the same orbit and clock in another week."""
        return replace(self, toe=self.toe.weeks_later(weeks), toc=self.toc.weeks_later(weeks))


@dataclass(frozen=True)
class GlonassEphemeris(Ephemeris):
    """A GLONASS satellite's state at `toe` in the Earth-fixed frame, and its frequency channel.

    Make one with `glonass.ephemeris`. `acceleration_ecef_m_s2` is that by sun and moon. The clock's
    bias is -TauN and its drift GammaN (GLONASS ICD 5.1, section 4.4). `issue` is tb, the quarter of
    an hour in the Moscow day. The Keplerian elements describe the ellipse that touches the orbit at
    `toe`, for programs that know only those; no orbit is computed from them here.
    """

    channel: int
    position_ecef_m: tuple[float, float, float]
    velocity_ecef_m_s: tuple[float, float, float]
    acceleration_ecef_m_s2: tuple[float, float, float]
