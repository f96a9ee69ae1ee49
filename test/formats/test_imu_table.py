"""The IMU table, as loggers write it and as people save it."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.formats.files import chunks
from cwls_attitude.formats.imu_table import read_imu_table
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.errors import InputError

HEADER = "gps_week,gps_tow_s,gx_rad_s,gy_rad_s,gz_rad_s,ax_m_s2,ay_m_s2,az_m_s2\n"
WEEK_2300_NS = 1_707_004_782 * 10**9  # 2024-02-03 23:59:42 UTC.
ROWS = [f"2300,{100 + k / 100:.2f},0.01,-0.02,{k}e-3,0.4,-0.5,9.81\n" for k in range(30)]
TEXT = HEADER + "".join(ROWS)
SAMPLES = [
    (WEEK_2300_NS + 10**11 + k * 10**7, [0.01, -0.02, k / 1000], [0.4, -0.5, 9.81])
    for k in range(30)
]


def samples_in(path):
    reading = Reading(Path(path))
    found = [(at, rate.tolist(), force.tolist()) for at, rate, force in read_imu_table(reading)]
    return found, dict(reading.skipped)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("imu") / "imu.csv"

    def read_content(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return samples_in(path)

    return read_content


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def reversed_columns(text):
    return "".join(",".join(["x", *row.split(",")[::-1]]) + "\n" for row in text.splitlines())


SAVED = {
    "plain": TEXT,
    "no last newline": TEXT[:-1],
    "windows": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": TEXT.replace("\n", "\r"),
    "unicode text": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": "sep=;\n" + TEXT.replace(",", ";").replace(".", ","),
    "titles": ("Trajet d'\u00e9t\u00e9\n\n" + TEXT.replace("\n", "\n,,,\n")).encode("latin-1"),
    "quoted": re.sub(r"[^,\n]+", r' "\g<0>"', TEXT.upper()),
    "reordered": reversed_columns(TEXT),
    "numpy": "# " + TEXT + "# end\n",
    "joined": HEADER + "".join(ROWS[:9]) + "\ufeff" + reversed_columns(HEADER + "".join(ROWS[9:])),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped(a=HEADER + "".join(ROWS[20:]), b=HEADER + "".join(ROWS[:20])),
}


@pytest.mark.parametrize("kind", SAVED)
@pytest.mark.parametrize("chunk_bytes", [7, chunks.CHUNK_BYTES])
def test_saving_changes_nothing(read, monkeypatch, kind, chunk_bytes):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", chunk_bytes)
    assert read(SAVED[kind]) == (SAMPLES, {})


def test_a_pipe_and_a_folder(tmp_path):
    outlet, inlet = os.pipe()
    with open(inlet, "wb") as pipe:
        pipe.write(SAVED["gzip"])
    with open(outlet, "rb"):
        assert samples_in(f"/dev/fd/{outlet}") == (SAMPLES, {})
    (tmp_path / "10.csv").write_text(HEADER + "".join(ROWS[12:]))
    (tmp_path / "9.csv").write_text(HEADER + "".join(ROWS[:12]))
    (tmp_path / "notes.txt").write_text("A drive.")
    assert samples_in(tmp_path) == (SAMPLES, {"files that are no IMU table": 1})
    assert samples_in(tmp_path / "*.csv") == (SAMPLES, {})


@pytest.mark.parametrize("after", ["2301,0.0", "2300,604800.0", "2300,0.0"])
def test_time_runs_on_across_the_weeks_end(read, after):
    times = "2300,604799.98", "2300,604799.99", after + "0", after + "1"
    found, skipped = read(HEADER + "".join(f"{time},0,0,0,0,0,9.8\n" for time in times))
    assert [at - WEEK_2300_NS - 604_800 * 10**9 for at, _, _ in found] == [
        k * 10**7 for k in (-2, -1, 0, 1)
    ]
    assert not skipped


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2300,100.095,nan,0,0,0,0,9.8\n", "damaged rows"),
        ("2300,100.095,0,0\n", "damaged rows"),
        ("2300,100.095,0,0,0,0,0,9,8\n", "damaged rows"),
        ("2300.5,100.095,0,0,0,0,0,9.8\n", "damaged rows"),
        ("2300,1e300,0,0,0,0,0,9.8\n", "damaged rows"),
        ('"\0' * 9000 + "\n", "damaged rows"),
        (ROWS[9], "rows with the time of the row before"),
        (ROWS[2], "rows out of order"),
        ("2300,900.0,0,0,0,0,0,9.8\n", "rows out of order"),
    ],
    ids=range(9),
)
def test_a_bad_row_costs_only_itself(read, row, cause):
    assert read(HEADER + "".join([*ROWS[:10], row, *ROWS[10:]])) == (SAMPLES, {cause: 1})


def test_what_precedes_a_cut_is_read(read):
    assert read(TEXT[:-12]) == (SAMPLES[:-1], {"last rows that are cut short": 1})
    assert read(gzip.compress(TEXT.encode())[:-8]) == (SAMPLES, {"gzip data cut short": 1})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "expected an IMU table, with a header such as gps_week,.*give --imu-columns"),
        (bytes(range(256)) * 99, "expected an IMU table"),
        (HEADER, "holds no IMU sample"),
        (TEXT.replace("gz_rad_s", "heading"), "line 1: columns are missing: gz_rad_s"),
        (TEXT.replace("az_m_s2", "az_m_s2,gx_rad_s"), "there twice: gx_rad_s"),
        (TEXT.replace("2300,", '"2,300",'), "rows: 30 .line 2: gps_week: expected a number"),
        (zipped(**{"[Content_Types].xml": "", "sheet": TEXT}), "save it as CSV"),
    ],
    ids=range(7),
)
def test_a_wrong_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@given(st.integers(len(HEADER), len(TEXT)), st.binary(max_size=30), st.integers(0, 30))
def test_damage_in_one_place_keeps_the_rest_in_order(read, at, noise, lost):
    found, _ = read(TEXT.encode()[:at] + noise + TEXT.encode()[at + lost :])
    assert sum(sample in found for sample in SAMPLES) >= len(SAMPLES) - 2
    times_ns = [time_ns for time_ns, _, _ in found]
    assert times_ns == sorted(set(times_ns))
