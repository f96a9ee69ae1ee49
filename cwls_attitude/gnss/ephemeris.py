"""One satellite's broadcast orbit and clock."""

from __future__ import annotations

from dataclasses import dataclass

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
