"""Where a simulated body's points are on the Earth, by the geodesy of pynmeagps."""

import numpy as np
import pytest

pynmeagps = pytest.importorskip("pynmeagps")

SITE = 22.3, 114.2, 50.0  # A scenario's default.


def ecef_m(geodetic):
    return np.array(pynmeagps.llh2ecef(*geodetic))


def axes_at(geodetic):
    """Return the rows east, north and up: the ways in which the three coordinates grow."""
    steps = np.array([[0, 1e-3, 0], [1e-3, 0, 0], [0, 0, 100]])
    rows = np.array([ecef_m(geodetic + step) - ecef_m(geodetic - step) for step in steps])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def enu_m(geodetic, origin=SITE):
    return axes_at(origin) @ (ecef_m(geodetic) - ecef_m(origin))


def antenna_geodetic(motion, elapsed_s, place_body_m):
    """Return latitude, longitude and height. Within 300 m of the site it is good to 1 cm."""
    enu_from_body, way_m = motion(elapsed_s)
    place_m = np.add(way_m, enu_from_body @ place_body_m)
    return pynmeagps.ecef2llh(*(ecef_m(SITE) + place_m @ axes_at(SITE)).tolist())
