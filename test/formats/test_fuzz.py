"""A quick run of benchmarks/fuzz.py, and proof that it can fail."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FAULTY_PARSER = """
import sys, tempfile
from benchmarks import fuzz
tempfile.tempdir, fuzz.HANG_S = {folder!r}, {hang_s}
fuzz.read_records = lambda reading: {fault}
sys.exit(fuzz.main())
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)


def test_no_parser_fails_on_damaged_input():
    result = python("-m", "benchmarks.fuzz", "--cases", "100")
    assert result.returncode == 0, result.stderr
    assert len(result.stdout.splitlines()) >= 4
    assert all("100 cases" in line and " read" in line for line in result.stdout.splitlines())


@pytest.mark.parametrize(
    ("fault", "hang_s", "message"),
    [
        ("[][0]", 20, "IndexError"),
        ("[x for x in iter(int, 1) if x]", 0.1, "no end"),
        ("[] * len(b'x' * 200_000_000)", 20, "has grown"),
    ],
)
def test_the_fuzzer_sees_a_fault(tmp_path, fault, hang_s, message):
    program = FAULTY_PARSER.format(folder=str(tmp_path), hang_s=hang_s, fault=fault)
    result = python("-c", program, "ubx", "--cases", "1")
    assert result.returncode == 1
    assert message in result.stderr
