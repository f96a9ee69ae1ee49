import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.gnss.earth import ecef_from_geodetic, enu_from_ecef_at, geodetic_from_ecef

places = st.tuples(st.floats(-np.pi / 2, np.pi / 2), st.floats(-3.14, 3.14), st.floats(-500, 3e4))


@given(places)
def test_geodetic_coordinates_go_there_and_back(place):
    position_m = ecef_from_geodetic(*place)
    back_m = ecef_from_geodetic(*geodetic_from_ecef(position_m))
    assert back_m == pytest.approx(position_m, abs=1e-4)


@given(places)
def test_position_and_frame_are_rtklibs(place):
    rtklib = pytest.importorskip("pyrtklib5")
    geodetic, position, frame = (rtklib.Arr1Ddouble(size) for size in (3, 3, 9))
    geodetic[0], geodetic[1], geodetic[2] = place
    rtklib.pos2ecef(geodetic, position)
    rtklib.xyz2enu(geodetic, frame)
    assert ecef_from_geodetic(*place) == pytest.approx([position[i] for i in range(3)], abs=1e-6)
    assert enu_from_ecef_at(*place[:2]).T.ravel() == pytest.approx([frame[i] for i in range(9)])
