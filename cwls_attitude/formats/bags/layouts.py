"""The wire layout of the drivers' messages, for bags that describe no types (Humble's SQLite).

Each type's fields stand in the order of the wire; a run of one type shares that type's name.
"""

from __future__ import annotations

_HEADER = "std_msgs/Header header"
_RAWX_TIME = "float64 rcv_tow; uint16 week; int8 leap_s"
_RAWX_VALUES = "float64 pr_mes cp_mes; float32 do_mes"

_LAYOUTS = {
    "ublox_ubx_msgs": {
        "UBXRxmRawx": f"{_HEADER}; {_RAWX_TIME}; uint8 num_meas; RecStat rec_stat; uint8 version;"
        "RawxData[] rawx_data",
        "RecStat": "bool leap_sec clk_reset",
        "RawxData": f"{_RAWX_VALUES}; uint8 gnss_id sv_id sig_id freq_id; uint16 locktime;"
        "uint8 c_no pr_stdev cp_stdev do_stdev; TrkStat trk_stat",
        "TrkStat": "bool pr_valid cp_valid half_cyc sub_half_cyc",
        "UBXRxmSfrbx": f"{_HEADER}; uint8 gnss_id sv_id sig_id freq_id num_words chn version;"
        "uint32[] dwrd",
    },
    "ublox_msgs": {
        "RxmRAWX": f"{_RAWX_TIME}; uint8 num_meas rec_stat version; uint8[2] reserved1;"
        "RxmRAWXMeas[] meas",
        "RxmRAWXMeas": f"{_RAWX_VALUES}; uint8 gnss_id sv_id reserved0 freq_id; uint16 locktime;"
        "int8 cno; uint8 pr_stdev cp_stdev do_stdev trk_stat reserved1",
        "RxmSFRBX": "uint8 gnss_id sv_id reserved0 freq_id num_words chn version reserved1;"
        "uint32[] dwrd",
    },
    "septentrio_gnss_driver": {
        "MeasEpoch": f"{_HEADER}; BlockHeader block_header;"
        "uint8 n sb1_length sb2_length common_flags cum_clk_jumps; MeasEpochChannelType1[] type1",
        "BlockHeader": "uint8 sync_1 sync_2; uint16 crc id; uint8 revision; uint16 length;"
        "uint32 tow; uint16 wnc",
        "MeasEpochChannelType1": "uint8 rx_channel type sv_id misc; uint32 code_lsb; int32 doppler;"
        "uint16 carrier_lsb; int8 carrier_msb; uint8 cn0; uint16 lock_time; uint8 obs_info n2;"
        "MeasEpochChannelType2[] type2",
        "MeasEpochChannelType2": "uint8 type lock_time cn0 offsets_msb; int8 carrier_msb;"
        "uint8 obs_info; uint16 code_offset_lsb carrier_lsb doppler_offset_lsb",
    },
    "novatel_oem7_msgs": {"Oem7RawMsg": f"{_HEADER}; uint8[] message_data"},
    "rtcm_msgs": {"Message": f"{_HEADER}; uint8[] message"},
}


def driver_definitions(package: str) -> dict[str, str]:
    """Return the types of a driver's package that we read, in .msg syntax, by their full names."""
    layouts = _LAYOUTS.get(package, {})
    return {f"{package}/msg/{name}": _as_msg(layout) for name, layout in layouts.items()}


def _as_msg(layout: str) -> str:
    runs = (run.split() for run in layout.split(";"))
    return "".join(f"{kind} {name}\n" for kind, *names in runs for name in names)
