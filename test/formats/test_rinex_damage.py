"""RINEX files as people save them, damaged ones and long ones. The samples are made up."""

import contextlib
import gzip
import random
import re
import tracemalloc

import pytest
from support.rinex import (
    NAV,
    SAMPLES,
    TYPES,
    contents,
    epoch,
    fields,
    first_obs,
    header,
    rinex3,
)

from cwls_attitude.formats.files import chunks
from cwls_attitude.formats.inputs import read_observations
from cwls_attitude.gnss.errors import InputError

VARIANTS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "latin1": lambda text: text.replace("Cafe", "Caf\u00e9").encode("latin-1"),
    "utf8": lambda text: text.replace("Cafe", "Caf\u00e9"),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
    "trimmed": lambda text: re.sub(" +\n", "\n", text),
    "padded": lambda text: text.replace("\n", "   \n"),
    "double spaced": lambda text: text.replace("\n", "\n\n"),
    "blank lines": lambda text: "\n" + re.sub("\n(?=>| 24|[CJ])", "\n\n \n", text) + "\n\n",
    "no last line feed": lambda text: text.removesuffix("\n"),
    "zero filled": lambda text: text + "\0" * 20_000,
    "d exponents": lambda text: re.sub(r"E(?=[-+])", "D", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in two": lambda text: b"".join(gzip.compress(t.encode()) for t in (text[:99], text[99:])),
}


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("chunk_bytes", [61, chunks.CHUNK_BYTES])
def test_saving_changes_nothing(saved, monkeypatch, sample, variant, chunk_bytes):
    expected = contents(saved(SAMPLES[sample]))
    monkeypatch.setattr(chunks, "CHUNK_BYTES", chunk_bytes)
    reading = saved(VARIANTS[variant](SAMPLES[sample]))
    assert contents(reading) == expected
    assert not reading.skipped


@pytest.mark.parametrize("sample", SAMPLES)
def test_files_joined_end_to_end(saved, sample):
    expected, reading = 2 * contents(saved(SAMPLES[sample])), saved(2 * SAMPLES[sample])
    assert contents(reading) == expected
    assert not reading.skipped


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("fault", ["cut", "line lost"])
def test_a_damaged_record_is_counted_and_the_rest_kept(saved, sample, fault):
    whole, lines = contents(saved(SAMPLES[sample])), SAMPLES[sample].splitlines(keepends=True)
    reading = saved("".join(lines[:-2] + ([lines[-2][:12]] if fault == "cut" else lines[-1:])))
    assert contents(reading) == whole[:-1]
    (warning,) = reading.warnings()
    assert re.search(r"file: skipped damaged or incomplete \w+: 1 \(first at line \d+\)", warning)


def test_a_damaged_epoch_line_does_not_join_two_epochs(saved):
    whole = contents(saved(rinex3()))
    reading = saved(rinex3().replace("> 2024 06 24 12 00  2", "> 2024 0# 24 12 00  2"))
    assert contents(reading) == whole[:2] + whole[3:]
    assert reading.skipped == {"stray lines": 3}


@pytest.mark.parametrize("packing", ["gzip", "hatanaka"])
def test_a_cut_packed_file_keeps_what_is_whole(saved, packing):
    rng = random.Random(0)
    lines = ("G05" + fields(7, *(rng.uniform(1, 9e5) for _ in range(4))) for _ in range(60))
    text = (rinex3(count=0) + "".join(map(epoch, range(60), lines))).encode()
    whole = contents(saved(text))
    pack = gzip.compress if packing == "gzip" else pytest.importorskip("hatanaka").rnx2crx
    assert contents(saved(pack(text))) == whole
    for cut in range(9, 50):
        reading = saved(pack(text)[:-cut])
        kept = contents(reading)
        assert len(kept) > 40 and kept[:-1] == whole[: len(kept) - 1]
        assert reading.skipped if packing == "gzip" else kept == whole[: len(kept)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("hello\n", "unknown format"),
        (b"\x1f\x8b" + b"x" * 40, "gzip data are damaged"),
        (NAV, "is a navigation file"),
        (rinex3(count=0), "holds no observations"),
        (rinex3()[:200], "no END OF HEADER"),
        (rinex3(first_obs("TAI")), "unsupported time system 'TAI'"),
        (rinex3(version=5.0), "expected RINEX 2, 3 or 4, got '5.00'"),
        (rinex3(("E    3 C1C", TYPES)), "3 types are announced, but 1"),
        (header(3.04, "METEOROLOGICAL DATA"), "is a RINEX meteorological file"),
        (header(3.04, "SUMMARY"), "got 'SUMMARY'"),
        (rinex3() + "x" * 9000, "line 18 is longer than"),
        (rinex3() + "junk\n" * 900_000, "no RINEX record begins"),
        (
            rinex3(("E    3 L1C L5Q L7Q", TYPES)) + epoch(9, *["E01" + fields(1, 2, 3)] * 999),
            "may hold 2048 signals",
        ),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_an_unusable_file_is_refused_with_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        list(read_observations(saved(content)))


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 6)):
        place, source = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        pieces = b"", rng.randbytes(1), b"\n", b"9", b" ", b"-", b"inf", content[source:][:90]
        piece = rng.choice(pieces)
        content[place : place + rng.choice([0, len(piece), len(piece), 1, 70])] = piece
    return bytes(content)


@pytest.mark.parametrize("sample", SAMPLES)
def test_fuzzing_finds_no_other_error(saved, sample):
    rng, survivors = random.Random(1), 0
    for _ in range(400):
        with contextlib.suppress(InputError):
            survivors += bool(contents(saved(mutated(SAMPLES[sample].encode(), rng))))
    assert survivors > 100


def test_memory_does_not_grow_with_the_file(saved):
    peaks = []
    for repeats in (3, 30):
        reading = saved(rinex3() + epoch(5, *["G05" + fields(1, 2, 3, 4, 5)] * 50) * 100 * repeats)
        tracemalloc.start()
        assert sum(1 for _ in read_observations(reading)) == 4 + 100 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
