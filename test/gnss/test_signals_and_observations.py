import numpy as np
import pytest

from cwls_attitude.gnss import signals
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import MAX_SIGNALS, Observations
from cwls_attitude.gnss.time import GpsTime


def observations(count, **changes):
    names = "system prn band attribute pseudorange_m phase_cycles doppler_hz cn0_dbhz flags"
    return Observations(GpsTime(2300, 0), **{n: [1] * count for n in names.split()} | changes)


@pytest.mark.parametrize(
    ("satellite", "names"),
    [("G01", "1C 2W 5Q"), ("E01", "1C 5Q 6C 7Q 8Q"), ("C20", "1P 2I 5P 6I 7I 8X"), ("J02", "6L")],
)
def test_wavelengths_are_rtklibs(satellite, names):
    rtklib = pytest.importorskip("pyrtklib5")
    for name in names.split():
        hertz = rtklib.sat2freq(rtklib.satid2no(satellite), rtklib.obs2code(name), rtklib.nav_t())
        ours_m = signals.wavelength_m(ord(satellite[0]), int(name[0]))
        assert ours_m * hertz == pytest.approx(299_792_458, rel=1e-12)


def test_unused_systems_have_no_wavelength():
    assert np.isnan(signals.wavelength_m([signals.NAVIC, signals.SBAS], [5, 1])).all()


def test_a_band_name_selects_each_systems_own_digits():
    chosen = np.argwhere(signals.carrier_table("GC", ["L1"])).tolist()
    assert chosen == [[signals.BEIDOU, 1], [signals.BEIDOU, 2], [signals.GPS, 1]]


def test_selection_keeps_the_columns_together():
    both = observations(2, system=list(b"GE"), prn=[5, 200], phase_cycles=[0.5, 1.5])
    second = both.select(np.array([False, True]))
    assert second.satellite_id.tolist() == [256 * ord("E") + 200]
    assert second.phase_cycles.tolist() == [1.5]


def test_unequal_columns_and_too_many_signals_are_refused():
    with pytest.raises(InputError, match="doppler_hz has 1 entries"):
        observations(2, doppler_hz=[0.0])
    with pytest.raises(InputError, match=str(MAX_SIGNALS)):
        observations(MAX_SIGNALS + 1)
