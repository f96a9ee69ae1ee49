"""SBF's numbers of satellites and signals, as RINEX names them."""

from __future__ import annotations

# Section 4.1.9: the first and last number of a range, its system, and the first one's PRN.
_RANGES = (
    (1, 37, "G", 1), (38, 61, "R", 1), (63, 68, "R", 25), (71, 106, "E", 1), (120, 140, "S", 20),
    (141, 180, "C", 1), (181, 190, "J", 1), (191, 197, "I", 1), (198, 215, "S", 41),
    (216, 222, "I", 8), (223, 245, "C", 41),
)  # fmt: skip
# Section 4.1.10.
_SIGNALS = {
    0: "G1C", 1: "G1W", 2: "G2W", 3: "G2L", 4: "G5Q", 5: "G1L", 6: "J1C", 7: "J2L", 8: "R1C",
    9: "R1P", 10: "R2P", 11: "R2C", 12: "R3Q", 13: "C1P", 14: "C5P", 15: "I5A", 17: "E1C",
    19: "E6C", 20: "E5Q", 21: "E7Q", 22: "E8Q", 24: "S1C", 25: "S5I", 26: "J5Q", 27: "J6L",
    28: "C2I", 29: "C7I", 30: "C6I", 32: "J1L", 33: "J1Z", 34: "C7D", 38: "J1E", 39: "J5P",
}  # fmt: skip

# Each number's system and PRN.
SATELLITES = {
    number: (ord(letter), prn + number - first)
    for first, last, letter, prn in _RANGES
    for number in range(first, last + 1)
}
# Each number's system, band and attribute.
SIGNALS = {number: (ord(name[0]), int(name[1]), ord(name[2])) for number, name in _SIGNALS.items()}
