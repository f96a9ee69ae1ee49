"""The shipped examples through `live`, on mock receivers that start as from the factory."""

import contextlib
import re

import pytest
from cli.test_live import live
from support.factory import sky
from support.factory.bench import in_real_time
from support.factory.examples import EXAMPLES, ROOT, plug_in
from support.nmea import until

from cwls_attitude.settings.config import read_config


def test_every_example_that_names_a_device_has_its_mocks():
    rigs = [path for path in (ROOT / "config").glob("*.yaml") if "antennas:" in path.read_text()]
    assert {path.stem for path in rigs if read_config(path).receivers()} < set(EXAMPLES)


def test_each_example_gives_the_heading(tmp_path, monkeypatch):
    """All run at once, since most of their time is spent in waiting."""
    folders = [tmp_path / str(number) for number in range(len(EXAMPLES))]
    with contextlib.ExitStack() as stack:
        cables = []
        for example, folder in zip(EXAMPLES, folders, strict=True):
            folder.mkdir()
            cables += plug_in(example, folder)
        stack.enter_context(in_real_time(cables))
        for folder in folders:
            monkeypatch.setenv("HOME", str(folder))  # For the cache of orbits.
            stack.enter_context(live(folder, stack.enter_context(open(folder / "shown", "w"))))

        def headings_deg():
            shown = [(folder / "shown").read_text() for folder in folders]
            return [list(map(float, re.findall(r"fixed, heading ([\d.]+) ", s))) for s in shown]

        until(lambda: all(headings_deg()), limit_s=120)
    for folder, found_deg in zip(folders, headings_deg(), strict=True):
        assert found_deg == pytest.approx([sky.HEADING_DEG] * len(found_deg), abs=1.0)
        assert f"{folder}/gnss0: sent " in (folder / "said").read_text()
    assert not any(cable.receiver.saved for cable in cables)
