"""Files as they arrive: packed, cut, in archives, and split into several."""

import bz2
import dataclasses
import gzip
import io
import itertools
import lzma
import subprocess
import tarfile
import tracemalloc
import zipfile

import pytest
from support import rtcm, sbf, tables, ubx

from cwls_attitude.cli.main import main
from cwls_attitude.formats.inputs import read_ephemerides, read_observations, read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import LOCK_LOST
from cwls_attitude.sim import Scenario, Simulator

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=12, satellites=8))
REAR, FRONT = map(list, zip(*(epoch.observations for epoch in SIMULATOR.epochs()), strict=True))
ORBITS = list(SIMULATOR.ephemerides)


def zipped(*contents, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr("day/", b"")
        for index, content in enumerate(contents):
            archive.writestr(f"day/{index}", content)
        archive.writestr("__MACOSX/._0", b"\0\5\x16\7")
    return buffer.getvalue()


def tarred(*contents):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for index, content in enumerate(contents):
            member = tarfile.TarInfo(str(index))
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def compressed(content):
    return pytest.importorskip("ncompress").compress(content)


PACKINGS = {
    "Z": compressed,
    "bzip2": lambda content: bz2.compress(content, 1),
    "xz": lzma.compress,
    "zip": zipped,
    "stored zip": lambda content: zipped(content, method=zipfile.ZIP_STORED),
    "tar.gz": lambda content: gzip.compress(tarred(content), 1),
    "gzip in zip in zip": lambda content: zipped(zipped(gzip.compress(content, 1))),
}


def table(source):
    return tables.signal_table(read_observations(source), lambda time: time)


def saved(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    return Reading(path)


def rinex(epochs, folder):
    write_observations(folder / "scratch", epochs)
    return (folder / "scratch").read_bytes()


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("inner", ["rinex", "hatanaka", "ubx"])
def test_packing_changes_nothing(tmp_path, packing, inner):
    content = ubx.encode(REAR) if inner == "ubx" else rinex(REAR, tmp_path)
    expected = table(saved(tmp_path / "plain", content))
    if inner == "hatanaka":
        content = pytest.importorskip("hatanaka").rnx2crx(content)
    reading = saved(tmp_path / "packed", PACKINGS[packing](content))
    assert table(reading) == expected and not reading.skipped


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_cut_file_keeps_what_precedes_the_cut(pairs, tmp_path, packing):
    content = pairs["mosaic"].a.read_bytes()[:330_000]
    whole = [each.time for each in read_observations(saved(tmp_path / "plain", content))]
    packed = PACKINGS[packing](content)
    reading = saved(tmp_path / "packed", packed[: len(packed) * 3 // 4])
    kept = [each.time for each in read_observations(reading)]
    assert len(kept) > len(whole) / 2 and kept == whole[: len(kept)]
    assert packing == "Z" or any("cut short" in cause for cause in reading.skipped)


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress, zipped])
def test_damaged_packing_is_named(tmp_path, pack):
    packed = bytearray(pack(ubx.encode(REAR)))
    packed[len(packed) // 2] ^= 0x55
    with pytest.raises(InputError, match="data are damaged"):
        list(read_records(saved(tmp_path / "packed", packed)))


@pytest.mark.parametrize("packing", ["Z", "bzip2", "xz", "zip"])
def test_unpacking_takes_flat_memory(tmp_path, packing):
    pack = (lambda content: lzma.compress(content, preset=0)) if packing == "xz" else None
    reading = saved(
        tmp_path / "log", (pack or PACKINGS[packing])(bytes(12 << 20) + ubx.encode(REAR))
    )
    tracemalloc.start()
    count, peak = len(list(read_observations(reading))), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == len(REAR) and peak < 6 << 20


def test_a_zip_file_may_come_through_a_pipe(tmp_path):
    saved(tmp_path / "zip", zipped(ubx.encode(REAR)))
    with subprocess.Popen(["cat", tmp_path / "zip"], stdout=subprocess.PIPE) as cat:
        assert len(list(read_observations(f"/dev/fd/{cat.stdout.fileno()}"))) == len(REAR)


def pieces_of(form, folder):
    """Return what cuts a span of epochs out of one continuous recording."""
    if form == "rinex":
        return lambda start, end: rinex(REAR[start:end], folder)
    encode = {
        "ubx": ubx.encode,
        "sbf": lambda epochs: sbf.encode([[each] for each in epochs]),
        "rtcm": rtcm.encode,
    }[form]
    whole, ends = encode(REAR), [len(encode(REAR[:count])) for count in range(len(REAR) + 1)]
    return lambda start, end: whole[ends[start] : ends[end]]


@pytest.mark.parametrize("form", ["rinex", "ubx", "sbf", "rtcm"])
@pytest.mark.parametrize(
    "spans",
    [[(8, 12), (0, 4), (4, 8)], [(6, 12), (3, 8), (4, 5), (0, 5)]],
    ids=["apart", "overlap"],
)
def test_several_files_are_one_recording_in_any_order(tmp_path, form, spans):
    piece = pieces_of(form, tmp_path)
    whole = saved(tmp_path / "whole", piece(0, 12))
    whole.near = REAR[0].time
    expected, contents = table(whole), [piece(*span) for span in spans]
    write_ephemerides(tmp_path / "nav", ORBITS)
    contents.append((tmp_path / "nav").read_bytes())  # It dates the RTCM.
    for index, content in enumerate(contents):
        saved(tmp_path / "a" / f"{index}.gz", gzip.compress(content))
    saved(tmp_path / "a.zip", zipped(*contents))
    repeats = sum(end - start for start, end in spans) - 12
    for name in ("a", "a/*.gz", "a.zip"):
        reading = Reading(tmp_path / name)
        assert table(reading) == expected
        assert reading.skipped["epochs that an earlier file has too"] == repeats


def test_frames_and_lock_times_carry_over_from_file_to_file(tmp_path):
    slipped = dataclasses.replace(REAR[6], flags=REAR[6].flags | LOCK_LOST)
    log = ubx.encode([*REAR[:6], slipped, *REAR[7:]])
    expected = table(saved(tmp_path / "whole", log))
    cuts = 0, len(log) // 5, len(ubx.encode(REAR[:6])), len(log) * 4 // 5, len(log)
    for start, end in itertools.pairwise(cuts):
        saved(tmp_path / "a" / str(start), log[start:end])
    reading = Reading(tmp_path / "a")
    assert table(reading) == expected and not reading.skipped
    assert {row[4] for (time, *_), row in expected.items() if time == REAR[6].time} == {LOCK_LOST}


@pytest.mark.parametrize("first", [0, 5])
def test_files_of_two_receivers_are_refused(tmp_path, first):
    saved(tmp_path / "both" / "a", ubx.encode(REAR, ORBITS[:1]))
    saved(tmp_path / "both" / "b", ubx.encode(FRONT[first:], ORBITS[1:2]))
    with pytest.raises(InputError, match="give each antenna an input of its own"):
        list(read_records(tmp_path / "both"))
    assert len(list(read_ephemerides(tmp_path / "both"))) == 2


def test_other_files_are_counted_and_no_files_are_refused(tmp_path):
    saved(tmp_path / "a" / "README", b"Recorded on the roof.")
    with pytest.raises(InputError, match=r"holds no recording.*README: unknown format"):
        list(read_records(tmp_path / "a"))
    with pytest.raises(InputError, match="no file has this name or matches it"):
        list(read_records(tmp_path / "*.obs"))
    saved(tmp_path / "a" / "log[1]", ubx.encode(REAR))
    reading = Reading(tmp_path / "a")
    assert table(reading) == table(tmp_path / "a" / "log[1]")
    assert reading.skipped == {"files that cannot be used": 1}


def test_solve_takes_a_folder_or_a_pattern_for_each_antenna(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_ephemerides("nav", ORBITS)
    for name, epochs, cut in (("a", REAR, 5), ("b", FRONT, 7)):
        write_observations(f"{name}.obs", epochs)
        saved(tmp_path / name / "1", rinex(epochs[cut:], tmp_path))
        saved(tmp_path / name / "2", rinex(epochs[:cut], tmp_path))
    rest = ["--nav", "nav", "--baseline", "1"]
    assert main(["solve", "a.obs", "b.obs", *rest]) == 0
    expected = capsys.readouterr().out
    assert main(["solve", "a", "b/?", *rest]) == 0
    assert capsys.readouterr().out == expected and expected.count("fixed") > 6
    assert main(["solve", "a", "b/?", *rest, "-o", "b/1"]) == 1
    assert main(["solve", "a/1", "a/2", "b/1", "b/2", *rest]) == 1
    errors = capsys.readouterr().err
    assert "would overwrite" in errors and "a pattern in quotes" in errors
