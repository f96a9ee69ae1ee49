"""The sentences of NMEA 0183 (IEC 61162-1) that carry one result, and PASHR and PAOGI."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Collection
from typing import NamedTuple

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.formats.nmea.position_fields import Located, PositionFields
from cwls_attitude.settings.node_settings import NMEA_SENTENCES, NodeSettings

# GP is what satellite compasses send, and equipment older than GN knows it too.
_LAYOUTS = {
    "THS": "GPTHS,{heading},{heading_mode}",
    "HDT": "GPHDT,{plain_heading},T",
    "ROT": "GPROT,{rate},{rate_status}",
    "PASHR": "PASHR,{at.time},{plain_heading},T,{tilt.roll},{tilt.pitch},,{tilt.sigmas},"
    "{heading_sigma},{aiding},",
    "XDR": "GPXDR,A,{tilt.pitch},D,PTCH,A,{tilt.roll},D,ROLL",
    "ZDA": "GPZDA,{at.time},{at.day_month_year},00,00",
    "GST": "GPGST,{at.time},,{at.errors}",
    "GGA": "GPGGA,{at.time},{at.place},{at.quality},{at.satellites},{at.hdop},{at.altitude},M,"
    "{at.geoid},M,,",
    "VTG": "GPVTG,{at.course},T,,M,{at.knots},N,{at.km_h},K,{at.mode}",
    "RMC": "GPRMC,{at.time},{status},{at.place},{at.knots},{at.course},{at.date},,,{at.mode}",
    "PAOGI": "PAOGI,{led.time},{led.place},{led.quality},{led.satellites},{led.hdop},"
    "{led.altitude},,{led.knots},{plain_heading},{tilt.roll},{tilt.pitch},{rate_deg_s}",
}
_NOWHERE = PositionFields()
_AIDING = {"0": "0", "4": "2"}  # PASHR's, by GGA's quality: none, RTK fixed, and else 1.
_MAX_TILT_SIGMA_RAD = math.radians(2.0)  # Beyond it, the angle is mostly noise on a level craft.
_ALONG_LINE = 0.7  # Of the cosine: the turn about such an axis is assumed, and not measured.


class _Tilt(NamedTuple):
    """Roll with the left side up, pitch with the nose up, and their sigmas, in degrees."""

    roll: str = ""
    pitch: str = ""
    sigmas: str = ","


class SentenceSet:
    """The sentences of these `names`, in the order of `NMEA_SENTENCES`.

    Only THS can mark a heading as coasting. The others carry such a one if it `coasts`.
    """

    def __init__(
        self, names: Collection[str], coasts: bool = True, geoid_height_m: float = 0.0
    ) -> None:
        self._coasts, self._geoid_height_m = coasts, geoid_height_m
        self._layouts = [_LAYOUTS[name] for name in NMEA_SENTENCES if name in names]
        self.needs_position = any("{at." in each or "{led." in each for each in self._layouts)
        self._needs_tilt = any("{tilt." in each for each in self._layouts)

    @classmethod
    def of(cls, settings: NodeSettings) -> SentenceSet:
        """Return the set that the settings choose."""
        return cls(settings.nmea_sentences, settings.nmea_coasting, settings.geoid_height_m)

    def encode(
        self,
        attitude: Attitude | None = None,
        rate_deg_min: float | None = None,
        is_coasting: bool = False,
        located: Located | None = None,
    ) -> bytes:
        """Return the sentences. What is None has empty fields, and is marked as invalid.

        The heading is clockwise from true north, and the rate is negative in a turn to port.
        """
        heading = f"{round(attitude.heading_deg, 3) % 360:.3f}" if attitude else ""
        plain_heading = heading if self._coasts or not is_coasting else ""
        at = PositionFields.of(located, self._geoid_height_m)
        tilt, heading_sigma = _tilt(attitude) if attitude and self._needs_tilt else (_Tilt(), "")
        fields = {
            "heading": heading,
            "heading_mode": "V" if not heading else "E" if is_coasting else "A",
            "plain_heading": plain_heading,
            "heading_sigma": plain_heading and heading_sigma,
            "rate": "" if rate_deg_min is None else _number(rate_deg_min, 1),
            "rate_deg_s": "" if rate_deg_min is None else _number(rate_deg_min / 60, 2),
            "rate_status": "V" if rate_deg_min is None else "A",
            "tilt": tilt,
            "at": at,
            "led": at if plain_heading else _NOWHERE,  # AgOpenGPS reads no heading as north.
            "status": "A" if at.time else "V",
            "aiding": _AIDING.get(at.quality, "1"),
        }
        return b"".join([_framed(layout.format_map(fields)) for layout in self._layouts])


DEFAULT_SET = SentenceSet(NodeSettings.nmea_sentences)


def _tilt(attitude: Attitude) -> tuple[_Tilt, str]:
    """Return the angles that were measured well enough, and the heading's sigma."""
    roll_rad, pitch_rad, _ = attitude.roll_pitch_yaw_rad.tolist()
    *sigmas_rad, heading_sigma_rad = map(
        math.sqrt, attitude.roll_pitch_yaw_covariance_rad2.diagonal()
    )
    line = attitude.line_enu
    along = (0.0, 0.0) if line is None else abs(line.dot(attitude.enu_from_body[:, :2]))
    (roll, roll_sigma), (pitch, pitch_sigma) = (
        (_number(math.degrees(angle_rad), 2), _number(math.degrees(sigma_rad), 3))
        if sigma_rad <= _MAX_TILT_SIGMA_RAD and cosine < _ALONG_LINE
        else ("", "")
        for angle_rad, sigma_rad, cosine in zip(
            (roll_rad, -pitch_rad), sigmas_rad, along, strict=True
        )
    )
    tilt = _Tilt(roll, pitch, f"{roll_sigma},{pitch_sigma}")
    return tilt, _number(math.degrees(heading_sigma_rad), 3)


def _number(value: float, digits: int) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}"  # Never -0.0.


def _framed(fields: str) -> bytes:
    body = fields.encode("ascii")
    return b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))
