"""RTCM 3 (standard 10403.3): MSM 4 to 7, ephemerides and the date."""
