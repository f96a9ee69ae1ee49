"""Small files that stand for endless ones, and a protocol that is only named."""

import bz2
import gzip
import io
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile

import pytest
from support import ubx

from cwls_attitude.formats.bags.files import read_metadata
from cwls_attitude.formats.files import allowance
from cwls_attitude.formats.imu_table import read_imu_table
from cwls_attitude.formats.inputs import read_observations, read_records
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.parameter_file import read_sections
from cwls_attitude.sim import Scenario, Simulator

EPOCHS = [
    each.observations[0]
    for each in Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=3)).epochs()
]
METHODS = zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA
ZEROS = bytes(4 << 20)


def zipped(method, *contents):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for index, content in enumerate(contents):
            archive.writestr(str(index), content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("member")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("words", "limit"),
    [
        ("info 05-large.zip", "200 times its size, which is the limit"),
        ("info 05-large.tar.bz2", "200 times its size, which is the limit"),
        ("solve a b --config 05-aliases.yaml", "100000 entries, which is the limit"),
    ],
)
def test_fault_d16_a_quick_refusal_names_the_limit(data, tmp_path, words, limit):
    limits = f"ulimit -v 1000000 -f 100000 -t 30; TMPDIR={tmp_path} exec"
    command = ["bash", "-c", f"{limits} {sys.executable} -m cwls_attitude.cli {words}"]
    done = subprocess.run(command, cwd=data.parent / "faults", capture_output=True, text=True)
    assert done.returncode == 1 and limit in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


PACKINGS = {
    "gzip": lambda: gzip.compress(ZEROS),
    "tar.bz2": lambda: bz2.compress(tarred(ZEROS)),
    **{f"zip {method}": lambda method=method: zipped(method, ZEROS) for method in METHODS},
    "many members": lambda: zipped(zipfile.ZIP_DEFLATED, *[gzip.compress(ZEROS[: 1 << 19])] * 9),
    "nested": lambda: zipped(zipfile.ZIP_DEFLATED, zipped(zipfile.ZIP_STORED, ZEROS)),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_every_packing_has_the_limit_in_flat_memory(saved, monkeypatch, packing):
    monkeypatch.setattr(allowance, "_FREE_MB", 1)
    reading = saved(PACKINGS[packing]())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="the limit"):
            list(read_records(reading))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < len(ZEROS) + (8 << 20) * (packing == "zip 14")  # LZMA's dictionary.


def test_a_table_and_a_bag_have_it_too(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(allowance, "_FREE_MB", 1)
    with pytest.raises(InputError, match="the limit"):
        list(read_imu_table(saved(gzip.compress(ZEROS))))
    zstd = pytest.importorskip("cwls_attitude.formats.bags.bag")._zstd
    (tmp_path / "run.db3.zstd").write_bytes(zstd.compress(ZEROS))
    with pytest.raises(InputError, match="the limit"):
        list(read_records(tmp_path / "run.db3.zstd"))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_of_zip_is_read_and_checked(saved, method):
    packed = bytearray(zipped(method, ubx.encode(EPOCHS)))
    assert [each.time for each in read_observations(saved(packed))] == [e.time for e in EPOCHS]
    packed[len(packed) // 2] ^= 0x55
    with pytest.raises(InputError, match="damaged"):
        list(read_records(saved(packed)))


@pytest.mark.parametrize("pattern", ["[{}]", "{{<<: [{}]}}"])
def test_aliases_serve_up_to_their_limit(tmp_path, pattern):
    def write(levels):
        lines = [
            f"x{n + 1}: &x{n + 1} " + pattern.format(", ".join([f"*x{n}"] * 9)) for n in levels
        ]
        (tmp_path / "metadata.yaml").write_text("\n".join(["x0: &x0 {a: 1}", *lines]))
        return tmp_path / "metadata.yaml"

    with pytest.raises(InputError, match="aliases stand for more than"):
        read_sections(write(range(12)))
    assert read_metadata(tmp_path) is None
    (tmp_path / "rig.yaml").write_text("/**: {ros__parameters: {a: &p {b: [1]}, c: {<<: *p}}}")
    assert read_sections(tmp_path / "rig.yaml") == {"/**": {"a.b": [1], "c.b": [1]}}


def test_fault_d15_quectels_qgc_is_named_in_a_file_and_on_a_port(saved):
    body, first, second = b"\x0a\xb2\x55\x00" + bytes(range(85)), 0, 0
    for byte in body:
        first, second = (first + byte) % 256, (second + first + byte) % 256
    log = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n" * 99 + b"QG" + body + bytes([first, second])
    with pytest.raises(InputError, match=r"Quectel's QGC.*switch on RTCM 3 MSM"):
        list(read_records(saved(log)))
    stream = ReceiverStream("port", SharedDate())
    assert not stream.feed(log) and "Quectel's QGC" in stream.why_no_observations()
