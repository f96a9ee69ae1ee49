"""Navigation bits across change-overs, gaps and the ends of weeks."""

from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ubx

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.ubx.reader import UbxDecoder
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.time import GpsTime

SATELLITES = ["G07", "J02", "E11", "C21", "C03", "C60"]
NOON = GpsTime(2300, 43_200)


def orbit(name, toe=NOON, issue=5, scale=1.0):
    toe += 14 * (name[0] == "C")
    clock = 1e-4, -1e-11, 0.0, -5e-9
    kepler = 0.01, -1.0, 4e-9, 2.0, 0.9, -1e-10, -2.5, -8e-9, 1e-6, -2e-6, 200, -30, 1e-7, -1e-7
    elements = [*(scale * x for x in clock), 5200 + scale, *(scale * x for x in kepler)]
    return Ephemeris(ord(name[0]), int(name[1:]), issue, 0, toe, toe, *elements)


def decoded(frames, near=NOON):
    decoder = UbxDecoder(Reading(Path("log"), near))
    return decoder.feed(b"".join(frames)) + decoder.finish()


@pytest.mark.parametrize("name", SATELLITES)
@given(st.data())
def test_two_issues_are_never_mixed(name, data):
    old = ubx.sfrbx_frames(orbit(name), NOON + 20)
    new = ubx.sfrbx_frames(orbit(name, NOON + 3600, 6, 1.1), NOON + 50)
    (first,), (second,) = decoded(old), decoded(new)
    received = data.draw(st.permutations(old + new))[: data.draw(st.integers(0, 2 * len(old)))]
    for each in decoded(received):  # Galileo's group delay belongs to no issue.
        assert replace(each, group_delay_s=0) in [
            replace(whole, group_delay_s=0) for whole in (first, second)
        ]


@pytest.mark.parametrize("name", SATELLITES)
def test_an_issue_number_that_comes_round_again_is_another_issue(name):
    old = ubx.sfrbx_frames(orbit(name))
    new = ubx.sfrbx_frames(orbit(name, NOON + 76_800, scale=1.1))
    assert decoded(old + old[:2] + new[2:]) == decoded(old)
    assert decoded(old + old + new + new) == decoded(old) + decoded(new)


@pytest.mark.parametrize("name", SATELLITES)
@pytest.mark.parametrize("week", [2047, 2048, 2300])
@pytest.mark.parametrize(("toe_s", "sent_s"), [(0, -60), (-3600, 60)])
def test_the_week_is_right_across_its_end(name, week, toe_s, sent_s):
    sent = orbit(name, GpsTime(week, toe_s))
    (found,) = decoded(ubx.sfrbx_frames(sent, GpsTime(week, sent_s)), GpsTime(week + 200, 0))
    assert (found.toe, found.toc) == (sent.toe, sent.toc)


def test_gps_waits_for_a_date():
    decoder = UbxDecoder(Reading(Path("log")))
    assert decoder.feed(b"".join(ubx.sfrbx_frames(orbit("G07")))) == []
    ephemeris, epoch = decoder.feed(ubx.rawx(2300, 43_000, []))
    assert (ephemeris.toe, epoch.observations.time.week) == (NOON, 2300)


def test_what_nothing_dates_is_counted():
    decoder = UbxDecoder(reading := Reading(Path("log")))
    assert decoder.feed(b"".join(ubx.sfrbx_frames(orbit("G07")))) + decoder.finish() == []
    assert "--date" in reading.warnings()[0]


@pytest.mark.parametrize(
    ("name", "health"), [("G07", 63), ("E11", 0b110000001), ("E11", 0b001000110), ("C21", 1)]
)
def test_a_change_of_health_is_given_anew(name, health):
    frames = ubx.sfrbx_frames(orbit(name)) + ubx.sfrbx_frames(replace(orbit(name), health=health))
    assert [each.health for each in decoded(frames)] == [0, health]


def test_a_galileo_page_with_a_wrong_bit_or_sender_is_refused():
    frames = ubx.sfrbx_frames(orbit("E11"))[1:]
    assert len(decoded(frames)) == 1
    payload = bytearray(frames[0][6:-2])
    payload[13] ^= 1
    assert decoded([ubx.frame(ubx.SFRBX, bytes(payload)), *frames[1:]]) == []
    assert decoded([ubx.frame(ubx.SFRBX, b"\x02\x0c" + each[8:-2]) for each in frames]) == []


def test_an_impossible_orbit_is_refused():
    assert decoded(ubx.sfrbx_frames(replace(orbit("G07"), sqrt_semi_major_axis_sqrt_m=0))) == []
