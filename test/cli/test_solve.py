"""The solve command as a user meets it, on simulated recordings."""

import contextlib
import csv
import dataclasses
import fcntl
import os
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest

from cwls_attitude.cli.main import _COMMANDS, main
from cwls_attitude.formats.results import read_results
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.sim import Motion, Scenario, Simulator

PROGRAM = [sys.executable, "-m", "cwls_attitude.cli"]
ROOT = Path(__file__).resolve().parents[2]
USUAL = "a.obs b.obs --nav nav.rnx --baseline 1"
EPOCHS = 20


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    scenario = Scenario(duration_s=EPOCHS, rate_hz=1, motion=Motion((0, 0, 60)))
    simulator = Simulator(np.array([[0.0, 0, 0], [1, 0, 0]]), scenario)
    a, b = zip(*(epoch.observations for epoch in simulator.epochs()), strict=True)

    def shifted(epochs, seconds):
        return [dataclasses.replace(each, time=each.time + seconds) for each in epochs]

    recordings = {"a": a, "b": b, "short": b[5:], "next_day": shifted(b, 86_400)}
    for name, epochs in {**recordings, "offset": shifted(b, 0.25)}.items():
        write_observations(folder / f"{name}.obs", epochs)
    write_ephemerides(folder / "nav.rnx", simulator.ephemerides)
    week_old = (
        dataclasses.replace(each, toe=each.toe + -604_800, toc=each.toc + -604_800)
        for each in simulator.ephemerides
    )
    write_ephemerides(folder / "old.rnx", week_old)
    text = (folder / "b.obs").read_text()
    (folder / "cut.obs").write_text(text[:-1000])
    (folder / "xyz.obs").write_text(text.replace("     GPS ", "     XYZ "))
    (folder / "empty.obs").touch()
    (folder / "rig.yaml").write_text(
        "/**:\n  ros__parameters:\n    antennas: [a, b]\n    nav_file: nav.rnx\n"
        "    elevation_mask_deg: 89\n    a: {position: [0, 0, 0]}\n    b: {position: [0, 1, 0]}\n"
    )
    return folder


@pytest.fixture
def solve(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(words, *more):
        status = main(["solve", *words.split(), *map(str, more)])
        out, err = capsys.readouterr()
        return status, list(csv.DictReader(out.splitlines())), err

    return run


def start(folder, words, *more, **streams):
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        [*PROGRAM, "solve", *words.split(), *more],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": paths},
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams},
    )


def test_rows_go_to_stdout_and_the_summary_to_stderr(solve):
    status, rows, said = solve(USUAL)
    headings = [float(row["heading_deg"]) for row in rows if row["status"] == "fixed"]
    assert (status, len(rows)) == (0, EPOCHS)
    assert len(headings) >= EPOCHS - 3 and headings == pytest.approx([30] * len(headings), abs=1)
    assert said.startswith(f"Fixed {len(headings)} of {EPOCHS} epochs")


def test_an_output_file_holds_the_same(solve, tmp_path):
    _, rows, _ = solve(USUAL)
    assert solve("a.obs --baseline 1 b.obs --nav nav.rnx -o", tmp_path / "out.csv")[:2] == (0, [])
    assert list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines())) == rows


def test_flags_override_the_settings_file(solve):
    status, rows, said = solve("a.obs b.obs --config rig.yaml")
    assert status == 0 and {row["heading_deg"] for row in rows} == {""}
    assert "Fixed 0 of" in said
    flags = "--elevation-mask 10 --systems ge --bands l1,L2 --single-epoch --accept-all"
    _, rows, _ = solve(f"a.obs b.obs --config rig.yaml {flags}")
    assert [float(row["heading_deg"]) for row in rows] == pytest.approx([120] * EPOCHS, abs=1)


def test_epochs_that_one_file_lacks_are_results(solve):
    status, rows, said = solve("a.obs short.obs --nav nav.rnx --baseline 1")
    assert [row["status"] == "unpaired" for row in rows] == [k < 5 for k in range(EPOCHS)]
    assert status == 0 and "  5 unpaired" in said


def test_what_is_skipped_is_reported(solve):
    status, rows, said = solve("a.obs cut.obs --nav nav.rnx --baseline 1")
    assert (status, rows[-2]["status"], rows[-1]["status"]) == (0, "fixed", "unpaired")
    assert "warning: cut.obs: skipped damaged or incomplete epochs: 1 (first at line" in said


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("b.obs", "next_day.obs", "different days"),
        ("b.obs", "offset.obs", "0.250 s apart"),
        ("b.obs", "nav.rnx", "nav.rnx: is a navigation file"),
        ("b.obs", "empty.obs", "empty.obs: the file is empty"),
        ("b.obs", "xyz.obs", "xyz.obs: unsupported time system 'XYZ'"),
        ("b.obs", "absent.obs", "absent.obs: cannot be read: No such file"),
        ("b.obs", ".", "give each antenna an input of its own"),
        ("b.obs", "", "expected 2 input files"),
        ("b.obs", "b.obs b.obs", "expected 2 input files"),
        ("nav.rnx", "old.rnx", "old.rnx: the navigation data are of another day"),
        ("nav.rnx", "b.obs", "b.obs: holds observations but no ephemeris"),
        ("--nav nav.rnx", "", "name a navigation file with --nav"),
        ("1", "nan", "baseline: expected"),
        ("1", "1 --systems S", "systems: expected"),
        ("1", "1 --elevation-mask 95", "elevation_mask_deg: expected"),
    ],
)
def test_unusable_input_names_the_cause_and_spares_the_output(solve, tmp_path, old, new, cause):
    (tmp_path / "out.csv").write_text("earlier")
    status, _, said = solve(USUAL.replace(old, new), "-o", tmp_path / "out.csv")
    assert status == 1 and cause in said
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("name", ["b.obs", "nav.rnx", "rig.yaml"])
def test_an_input_is_never_overwritten(solve, name):
    status, _, said = solve("a.obs b.obs --config rig.yaml -o", name)
    assert status == 1 and "would overwrite the input" in said


@pytest.mark.parametrize("command", [[], *([name] for name in _COMMANDS)], ids=str)
def test_each_help_has_an_example(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--help"])
    assert "\n  cwls-attitude " in capsys.readouterr().out.partition("Example")[2]


def test_threads_can_be_limited_before_numpy_loads():
    check = "import sys, cwls_attitude.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], cwd=ROOT).returncode == 0


def test_a_closed_pipe_ends_it_quietly(folder):
    with start(folder, USUAL) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == (b"", 0)


def test_progress_shows_on_a_terminal(folder):
    pytest.importorskip("tqdm")
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    with start(folder, USUAL, stderr=terminal) as process:
        os.close(terminal)
        process.communicate(timeout=60)
    shown = b""
    with contextlib.suppress(OSError):
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert b"solve:" in shown and b"Fixed" in shown


@pytest.mark.parametrize("existed", [False, True])
def test_ctrl_c_keeps_the_rows_so_far_but_replaces_nothing(solve, tmp_path, monkeypatch, existed):
    from cwls_attitude.cli.console import Progress

    calls = iter(range(EPOCHS))
    monkeypatch.setattr(  # Only to time a real signal.
        Progress, "show", lambda *_: next(calls) == 6 and signal.raise_signal(signal.SIGINT)
    )
    out = tmp_path / "out.csv"
    if existed:
        out.write_text("earlier")
    status, _, said = solve(USUAL, "-o", out)
    assert status == 130 and "Interrupted" in said and "of 7 epochs" in said
    assert out.read_text() == "earlier" if existed else len(read_results(out)) == 7
    assert list(tmp_path.iterdir()) == [out]
