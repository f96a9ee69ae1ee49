"""The raw messages of two u-blox drivers: aussierobots/ublox_dgnss and KumarRobotics/ublox."""

from __future__ import annotations

from typing import Any

import numpy as np

from cwls_attitude.formats.navigation_bits import BitDecoder
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.ubx import rawx
from cwls_attitude.formats.ubx.sfrbx import add_subframe


class _Rawx:
    def __init__(self, reading: Reading) -> None:
        self._decoder = rawx.RawxDecoder(reading)

    def finish(self) -> list[Record]:
        return []

    def _decode(self, message: Any, rows: list[tuple[Any, ...]]) -> list[Record]:
        table = np.array(rows, rawx.MEASUREMENT)
        return self._decoder.decode(message.week, message.rcv_tow, message.version, table)


class DgnssRawx(_Rawx):
    """`ublox_ubx_msgs/UBXRxmRawx`: the tracking bits are apart, the deviation codes unmasked."""

    def convert(self, message: Any) -> list[Record]:
        rows = [
            (m.pr_mes, m.cp_mes, m.do_mes, m.gnss_id, m.sv_id, m.sig_id, m.locktime, m.c_no,
             m.cp_stdev, _tracking_bits(m.trk_stat))
            for m in message.rawx_data
        ]  # fmt: skip
        return self._decode(message, rows)


class KumarRawx(_Rawx):
    """`ublox_msgs/RxmRAWX`: the signal id is in `reserved0`, and `cno` is signed."""

    def convert(self, message: Any) -> list[Record]:
        rows = [
            (m.pr_mes, m.cp_mes, m.do_mes, m.gnss_id, m.sv_id, m.reserved0, m.locktime,
             m.cno % 256, m.cp_stdev, m.trk_stat)
            for m in message.meas
        ]  # fmt: skip
        return self._decode(message, rows)


class _Sfrbx:
    def __init__(self, reading: Reading) -> None:
        self._bits = BitDecoder(reading)

    def finish(self) -> list[Record]:
        return [*self._bits.finish()]

    def _decode(self, message: Any, signal: int) -> list[Record]:
        words = [int(word) for word in message.dwrd]  # NumPy's integers would overflow.
        gnss, sv, frequency = int(message.gnss_id), int(message.sv_id), int(message.freq_id)
        add_subframe(self._bits, gnss, sv, int(signal), frequency, words)
        return [*self._bits.take()]


class DgnssSfrbx(_Sfrbx):
    """`ublox_ubx_msgs/UBXRxmSfrbx`."""

    def convert(self, message: Any) -> list[Record]:
        return self._decode(message, message.sig_id)


class KumarSfrbx(_Sfrbx):
    """`ublox_msgs/RxmSFRBX`: the signal id is in `reserved0`."""

    def convert(self, message: Any) -> list[Record]:
        return self._decode(message, message.reserved0)


def _tracking_bits(status: Any) -> int:
    return int(
        rawx.CODE_VALID * status.pr_valid
        + rawx.PHASE_VALID * status.cp_valid
        + rawx.HALF_RESOLVED * status.half_cyc
        + rawx.HALF_SUBTRACTED * status.sub_half_cyc
    )
