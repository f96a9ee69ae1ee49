"""Choosing signals."""

import numpy as np

from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.selection import Masks, select
from cwls_attitude.gnss.signals import carrier_table
from cwls_attitude.gnss.time import GpsTime


def test_a_frequency_keeps_its_commonest_code_and_each_signal_once():
    signals = ["3 2L", "3 2W", "1 2W", "1 2W", "2 1C", "4 1C", "5 1C", "6 1C"]
    count = len(signals)
    observations = Observations(
        GpsTime(2300, 0),
        system=[ord("G")] * count,
        prn=[int(each[0]) for each in signals],
        band=[int(each[2]) for each in signals],
        attribute=[ord(each[3]) for each in signals],
        pseudorange_m=[2e7] * count,
        phase_cycles=[1e8] * 7 + [np.nan],
        doppler_hz=[np.nan] * count,
        cn0_dbhz=[40, 40, 40, 40, np.nan, 20, 40, 40],
        flags=[0] * 6 + [2, 0],
    )
    masks = Masks(carrier_table("G", ["L1", "L2"]), 15, 25)
    kept = observations.select(select(observations, masks).usable)
    names = zip(kept.prn, kept.band, kept.attribute, strict=True)
    assert [f"{prn} {band}{chr(code)}" for prn, band, code in names] == ["2 1C", "1 2W", "3 2W"]
