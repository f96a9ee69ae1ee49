"""Name the common formats that are not read, and say what to do about each."""

from __future__ import annotations

import binascii
import re
from pathlib import Path

from cwls_attitude.formats.imu.hints import COLUMNS_FLAG
from cwls_attitude.formats.imu.rows import has_header
from cwls_attitude.formats.streams.framing import Framing, frames_in
from cwls_attitude.formats.ubx.reader import FRAMING as UBX_FRAMING

_CONVERT = "convert it to RINEX with {}"
_CONVBIN = _CONVERT.format("RTKLIB's `convbin -r {}`")
_BROADCAST = "give a RINEX navigation file of that day, such as IGS's BRDC"
_RAW = "record the receiver's raw measurements"
_NO_DATA = "it holds neither observations nor ephemerides"
_UNPACK = "unpack it first"
_JAVAD = f"is a Javad or Topcon log (GREIS); {_CONVBIN.format('javad')}"
_TRIMBLE = f"is a Trimble log; {_CONVERT.format('Trimble Convert to RINEX')}"
_LEICA = f"is a Leica log (MDB); {_CONVERT.format('mdb2rinex')}"

# What the first bytes hold. NMEA is last, because other formats come mixed with it.
_BY_CONTENT = (
    (rb"\A\s*#[a-d][PV ]\d{4} ", f"is an SP3 file, whose orbits are not read; {_BROADCAST}"),
    (rb"(?i)almanac for PRN", f"is an almanac, which is too coarse; {_BROADCAST}"),
    (rb"(?m)^1 \d{5}U .{60}\r?\n2 ", f"holds two-line elements, too coarse; {_BROADCAST}"),
    (rb"IONEX VERSION / TYPE", f"is an IONEX map of the ionosphere; {_NO_DATA}"),
    (rb"ANTEX VERSION / SYST", f"is an ANTEX file of antenna calibrations; {_NO_DATA}"),
    (rb"\A%=(SNX|BIA|TRO)", f"is a SINEX file; {_NO_DATA}"),
    (rb"\A% +(program|GPST|UTC)", "holds RTKLIB's positions; give the files they were made from"),
    (rb"\Agps_week\W", "is a result of solve; give the recording, or draw it with plot"),
    (
        rb"\A\s*(?:[-+.\deE]{1,30}[,; \t]{1,20}){6}[-+.\d]",
        f"is a table of numbers with no header; if it is an IMU's, give {COLUMNS_FLAG}",
    ),
    (rb"(?i)<!doctype html|<html", "is a web page; the download may have needed a login"),
    (rb"<gpx|<kml", f"is a GPX or KML track, which holds only positions; {_RAW}"),
    (rb"(?m)^# ?Raw,", "is a log of Android's GnssLogger; let it record RINEX"),
    (rb'\{"class":"[A-Z]+"', "is gpsd's JSON; record the receiver's own bytes with `gpspipe -R`"),
    (rb"\A7z\xbc\xaf", f"is a 7z archive; {_UNPACK}"),
    (rb"\ARar!", f"is a RAR archive; {_UNPACK}"),
    (rb"\A\x28\xb5\x2f\xfd", f"is packed with Zstandard; {_UNPACK}"),
    (rb"\A[JT]P055RLOGF|(?s:~~005.{5}[\r\n]*[!-~]{2}[0-9A-F]{3})", _JAVAD),
    (rb"\$BIN[\x01-\xff][\x00\x01]", f"is a Hemisphere log; {_CONVBIN.format('hemis')}"),
    (rb"\r\n\xa0\xa1[\x00-\x0f]", f"is a SkyTraq log; {_CONVBIN.format('stq')}"),
    (rb"\xb0\xb3\xa0\xa2", f"is a SiRF log, which is not read; {_RAW} in another format"),
    (rb"\A\xe2[\x00\x01\x7d-\x7f]", f"is BINEX; {_CONVBIN.format('binex')}"),
    (
        rb"[$](G[A-Z]|BD|P[A-Z]{0,3})[A-Z]{3},[^$*\n]*\*[0-9A-Fa-f]{2}",
        f"holds only NMEA, which has positions but no carrier phases; {_RAW}",
    ),
)
_BY_SUFFIX = {**dict.fromkeys((".t00", ".t01", ".t02", ".t04"), _TRIMBLE), ".m00": _LEICA}


def _is_intact_sbp(frame: bytes) -> bool:
    return binascii.crc_hqx(frame[1:-2], 0) == int.from_bytes(frame[-2:], "little")


def _is_intact_trimble(frame: bytes) -> bool:
    return frame[-1] == 3 and sum(frame[1:-2]) % 256 == frame[-2]


# Each with the share of the bytes that its frames must have. With one byte to mark them, chance
# gives a frame in many megabytes.
_BY_FRAMES = (
    (
        UBX_FRAMING._replace(name="QGC", sync=b"QG"),  # Its header and checksum are those of UBX.
        0.0,
        "is Quectel's QGC, which is not read; switch on RTCM 3 MSM 4 to 7 and its ephemerides",
    ),
    (
        Framing("SBP", b"\x55", 6, 263, lambda header: header[5] + 8, _is_intact_sbp),
        0.1,
        f"is a Swift Navigation log (SBP); {_CONVERT.format('sbp2rinex')}",
    ),
    (
        Framing("Trimble", b"\x02", 4, 261, lambda header: header[3] + 6, _is_intact_trimble),
        0.1,
        f"is a Trimble stream; if it is RT17, {_CONVBIN.format('rt17')}",
    ),
)
_RTCM2 = f"is RTCM 2, which is not read; send RTCM 3 MSM, or {_CONVBIN.format('rtcm2')}"
_RTCM2_BYTES = bytes(range(0x40, 0x80))  # Six bits of data in each, below the bits 01.


def what_it_is(path: Path, head: bytes) -> str | None:
    """Say what a file is and what to do, by its first bytes; None if its format is unknown."""
    if text := foreign_frames(head):
        return text
    if _is_rtcm2(head):
        return _RTCM2
    if has_header(iter([head])):
        return "is an IMU table; give it with --imu"
    named = (text for pattern, text in _BY_CONTENT if re.search(pattern, head))
    return _BY_SUFFIX.get(path.suffix.lower()) or next(named, None)


def foreign_frames(data: bytes) -> str | None:
    """Say the same of any part of a stream, if it has the frames of a protocol that is not read."""
    for framing, share, text in _BY_FRAMES:
        if sum(map(len, frames_in(framing, data))) > share * len(data):
            return text
    return None


def _is_rtcm2(head: bytes) -> bool:
    """Its preamble reads `f` or, inverted, `Y`. Unlike words, it uses all its 64 signs."""
    data = head.translate(None, b"\r\n")
    others = data.translate(None, _RTCM2_BYTES)
    has_signs = len(set(data) & set(b"@[\\]^`{|}~\x7f")) >= 3
    return len(others) < 0.02 * len(data) and has_signs and (b"f" in data or b"Y" in data)
