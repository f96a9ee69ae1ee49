"""Made-up RINEX text, and what was read from it."""

import numpy as np

from cwls_attitude.formats.inputs import read_records
from cwls_attitude.gnss.time import GpsTime

NOON = GpsTime(2320, 129_600)  # 2024-06-24 12:00
TYPES = "SYS / # / OBS TYPES"


def labelled(*lines):
    return "".join(f"{text:60}{label}\n" for text, label in lines)


def header(version, kind, *lines):
    first = f"{version:9.2f}{'':11}{kind:20}M", "RINEX VERSION / TYPE"
    return labelled(first, ("Cafe", "COMMENT"), *lines, ("", "END OF HEADER"))


def first_obs(system):
    return f"  2024     6    24    12     0    0.0000000     {system}", "TIME OF FIRST OBS"


def fields(*values):
    return "".join(" " * 16 if value is None else f"{value:14.3f}  " for value in values)


def epoch(second, *lines, flag=0):
    return "\n".join([f"> 2024 06 24 12 00{second:11.7f}  {flag}{len(lines):3d}", *lines, ""])


def rinex3(*lines, version=3.04, count=4):
    types = ("G    5 X1  C1C L1C D1C S1C", TYPES), ("R    2 C1C L1C", TYPES)
    return header(version, "OBSERVATION DATA", *types, *lines) + "".join(
        epoch(k, "G05" + fields(7, 2e7 + k, 1e8 + k, -5.25, 45), "R01" + fields(1.9e7, None))
        for k in range(count)
    )


def rinex2(*lines):
    types = "     6    L1    C1    P1    L2    P2    S1", "# / TYPES OF OBSERV"
    text = header(2.11, "OBSERVATION DATA", types, *lines)
    for k in range(4):
        text += f" 24  6 24 12  0{k:11.7f}  0 13" + "".join(f" {n:2d}" for n in range(1, 13))
        text += f"\n{'':32}R 7\n"
        for n in range(13):
            text += fields(1e8 + n, 2e7 + k, None, 8e7, 2.1e7) + f"\n{fields(n or None)}\n"
    return text


def record(name, sources=0.0, hour=12):
    values = [0.001 * index for index in range(31)]
    values[3], values[10], values[11], values[20] = 77, 5153.6, hour * 3600 + 86_400, sources
    cells = [f"2024 06 24 {hour:02d} 00 00", *(f"{value:19.12E}" for value in values)]
    return f"{name} " + "\n    ".join("".join(cells[k : k + 4]) for k in range(0, 32, 4)) + "\n"


def glonass_record(when="2024 06 24 12 15 00", channel=-3, lines=4):
    state = [15306.0, -1.5, 1e-9, 0, 0, 2.5, 0, channel, 20408.0, 1.125, -2e-9, 0, 179, 0, 2, 0]
    cells = [when, *(f"{value:19.12E}" for value in (9e-5, 1e-12, 130_500, *state))]
    return "R01 " + "\n    ".join("".join(cells[k : k + 4]) for k in range(0, 4 * lines, 4)) + "\n"


NAV = header(3.04, "N") + record("G05") + glonass_record() + record("C20") + record("J03")
SAMPLES = {"rinex3": rinex3(), "rinex2": rinex2(), "navigation": NAV}


def contents(reading):
    return [
        [np.asarray(x).tobytes() if k != "time" else x for k, x in vars(each[1]).items()]
        if isinstance(each, tuple)
        else each
        for each in read_records(reading)
    ]


def signals(observations):
    labels = observations.system, observations.prn, observations.band, observations.attribute
    return [f"{chr(s)}{p:02d} {b}{chr(a)}" for s, p, b, a in zip(*labels, strict=True)]
