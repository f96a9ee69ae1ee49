"""Positions in the makers' own frames: NAV-PVT, PVTGeodetic, BESTPOS and BESTNAV."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable

from cwls_attitude.formats.oem.frames import TEXT_SYNC, text_fields, text_name
from cwls_attitude.formats.positions.fix import Quality, ReceiverFix, split_horizontal

# Time, fix type, flags, longitude, latitude, height, horizontal and vertical accuracy.
_NAV_PVT = struct.Struct("<6xI16xBB2xiii4xII")
_UBX_2D, _UBX_FIX_TYPES = 2, (2, 3, 4, 5)  # 4 is with dead reckoning, 5 at a surveyed position.
_UBX_FIX_OK, _UBX_DIFFERENTIAL, _UBX_CARRIER = 0x01, 0x02, 0xC0

# Time, mode, error, latitude, longitude, height; and from revision 2 on, two accuracies.
_PVT_GEODETIC, _SBF_ACCURACY = struct.Struct("<8xI2xBBddd"), struct.Struct("<90xHH")
_SBF_NUMBER, _SBF_UNKNOWN = 4007, 65535
_SBF_MODES = {
    **dict.fromkeys((1, 3), Quality.FIX),
    **dict.fromkeys((6, 10), Quality.SBAS),  # 10 is precise point positioning.
    **dict.fromkeys((2, 4, 5, 7, 8), Quality.GROUND_BASED),
}

# Status, type, latitude, longitude, height above the sea, undulation, and three sigmas.
_BEST = struct.Struct("<IIdddf4xfff")
_BEST_NUMBERS, _BEST_NAMES = (42, 2118), ("BESTPOS", "BESTNAV")
_UNICORE_HEADER_BYTES, _NOVATEL_LONG, _NOVATEL_RESPONSE = 24, 0x12, 0x80
_BEST_TYPES = {
    Quality.NO_FIX: {0: "NONE"},
    Quality.SBAS: {
        18: "WAAS SBAS", 68: "PPP_CONVERGING", 69: "PPP", 73: "INS_PPP_CONVERGING",
        74: "INS_PPP", 77: "PPP_BASIC_CONVERGING", 78: "PPP_BASIC",
    },
    Quality.GROUND_BASED: {
        17: "PSRDIFF", 32: "L1_FLOAT", 33: "IONOFREE_FLOAT", 34: "NARROW_FLOAT", 48: "L1_INT",
        49: "WIDE_INT", 50: "NARROW_INT", 51: "RTK_DIRECT_INS", 54: "INS_PSRDIFF",
        55: "INS_RTKFLOAT", 56: "INS_RTKFIXED",
    },
}  # fmt: skip
_BEST_QUALITIES: dict[int | str, Quality] = {
    key: quality
    for quality, types in _BEST_TYPES.items()
    for number, names in types.items()
    for key in list[int | str]([number, *names.split()])
}


def fix_in(protocol: str, frame: bytes) -> ReceiverFix | None:
    """Return the position in an intact frame, if it is of that kind. ValueError if malformed."""
    try:
        fix = _PARSERS[protocol](frame) if protocol in _PARSERS else None
    except struct.error as error:
        raise ValueError(str(error)) from None
    return fix.checked() if fix else None


def _nav_pvt(frame: bytes) -> ReceiverFix | None:
    if frame[2:4] != b"\x01\x07" or frame[4:6] == b"\0\0":
        return None
    tow_ms, kind, flags, east, north, height_mm, *accuracy_mm = _NAV_PVT.unpack_from(frame)
    if not flags & _UBX_FIX_OK or kind not in _UBX_FIX_TYPES:
        quality = Quality.NO_FIX
    elif flags & _UBX_CARRIER:
        quality = Quality.GROUND_BASED
    else:  # The message does not tell SBAS from the rarer code corrections of a base station.
        quality = Quality.SBAS if flags & _UBX_DIFFERENTIAL else Quality.FIX
    height_m = math.nan if kind == _UBX_2D else height_mm / 1e3
    sigma_m = split_horizontal(accuracy_mm[0] / 1e3, accuracy_mm[1] / 1e3)
    return ReceiverFix(quality, north / 1e7, east / 1e7, height_m, sigma_m, True, tow_ms / 1e3)


def _pvt_geodetic(block: bytes) -> ReceiverFix | None:
    revision, number = divmod(int.from_bytes(block[4:6], "little"), 1 << 13)
    if number != _SBF_NUMBER:
        return None
    tow_ms, mode, error, north_rad, east_rad, height_m = _PVT_GEODETIC.unpack_from(block)
    quality = Quality.NO_FIX if error else _SBF_MODES.get(mode & 0xF, Quality.NO_FIX)
    sigma_m = None
    if revision >= 2 and _SBF_UNKNOWN not in (twice_cm := _SBF_ACCURACY.unpack_from(block)):
        sigma_m = split_horizontal(*(max(each, 1) / 200 for each in twice_cm))
    angles_deg = math.degrees(north_rad), math.degrees(east_rad)
    return ReceiverFix(quality, *angles_deg, height_m, sigma_m, True, tow_ms / 1e3)


def _unicore(frame: bytes) -> ReceiverFix | None:
    if frame.startswith(TEXT_SYNC):
        return _best_text(frame)
    return _best_binary(frame, _UNICORE_HEADER_BYTES, tow_at=12)


def _novatel(frame: bytes) -> ReceiverFix | None:
    if frame.startswith(TEXT_SYNC):
        return _best_text(frame)
    is_log = frame[2] == _NOVATEL_LONG and not frame[6] & _NOVATEL_RESPONSE
    return _best_binary(frame, frame[3], tow_at=16) if is_log else None


def _best_binary(frame: bytes, header_bytes: int, tow_at: int) -> ReceiverFix | None:
    if int.from_bytes(frame[4:6], "little") not in _BEST_NUMBERS:
        return None
    status, kind, *numbers = _BEST.unpack_from(frame, header_bytes)
    tow_ms = int.from_bytes(frame[tow_at : tow_at + 4], "little")
    return _best(status == 0, kind, numbers)._replace(tow_s=tow_ms / 1e3)


def _best_text(frame: bytes) -> ReceiverFix | None:
    if text_name(frame)[0] not in _BEST_NAMES:
        return None
    header, (status, kind, *fields) = text_fields(frame)
    _, load, _, _, _, tow_ms, tow_s, *_ = header  # NovAtel's has a port's name before the load.
    numbers = list(map(float, fields[:4] + fields[5:8]))
    fix = _best(status == b"SOL_COMPUTED", kind.decode(), numbers)
    return fix._replace(tow_s=float(tow_ms) / 1e3 if load.isdigit() else float(tow_s))


def _best(is_computed: bool, kind: int | str, numbers: list[float]) -> ReceiverFix:
    north_deg, east_deg, above_sea_m, undulation_m, north_m, east_m, up_m = numbers
    quality = _BEST_QUALITIES.get(kind, Quality.FIX) if is_computed else Quality.NO_FIX
    return ReceiverFix(
        quality, north_deg, east_deg, above_sea_m + undulation_m, (east_m, north_m, up_m)
    )


_PARSERS: dict[str, Callable[[bytes], ReceiverFix | None]] = {
    "UBX": _nav_pvt, "SBF": _pvt_geodetic, "Unicore": _unicore, "NovAtel": _novatel,
}  # fmt: skip
