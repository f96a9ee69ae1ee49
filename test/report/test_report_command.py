"""The report command: its page, its JSON and its refusals."""

import json
import signal
from html.parser import HTMLParser

import pytest

from cwls_attitude.cli.main import main
from cwls_attitude.report.logbook import Inspector

MARKUP = '<script>alert("&amp;")</script><img src=x>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    words = "simulate --baseline 1 --motion turning --rate 1 --duration 12 --imu -o"
    assert main([*words.split(), str(folder)]) == 0
    return folder


@pytest.fixture
def report(drive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = [str(drive / "rear.obs"), str(drive / "front.obs"), "--nav", str(drive / "nav.rnx")]
    return lambda *words: main(["report", *inputs, "--baseline", "1", *words])


def test_the_page_fetches_nothing_and_a_name_stays_text(report, tmp_path):
    assert report("-o", "p.html", "--json", "p.json", "--title", MARKUP) == 0
    page, facts = Page(tmp_path / "p.html"), json.loads((tmp_path / "p.json").read_text())
    assert page.links == ["data:,"] and not page.tags & {"script", "img", "iframe"}
    assert not any("url(" in text or "@import" in text for text in page.texts)
    assert MARKUP in page.texts and facts["title"] == MARKUP
    assert "Nothing to mend." in page.texts and facts["findings"] == []
    names = [each["name"] for each in facts["satellites"]]
    assert len(names) > 8 and [text for text in page.texts if text in names] == names


def test_a_recording_without_a_fix_has_one_outage(report, tmp_path, capsys):
    assert report("-o", "p.html", "--json", "-", "--elevation-mask", "80") == 0
    facts = json.loads(capsys.readouterr().out)
    (outage,) = facts["outages"]
    assert outage["duration_s"] == pytest.approx(12, abs=0.01)
    assert {each["status"] for each in outage["causes"]} == {"few_satellites"}
    assert facts["distances"][0]["measured_m"] is None
    assert "No epoch has a heading." in Page(tmp_path / "p.html").texts


def test_an_imu_that_falls_silent_is_a_finding(report, drive, tmp_path):
    rows = (drive / "imu.csv").read_text().splitlines(keepends=True)
    third = len(rows) // 3
    (tmp_path / "imu.csv").write_text("".join(rows[:third] + rows[2 * third :]))
    assert report("-o", "p.html", "--json", "p.json", "--imu", "imu.csv") == 0
    facts = json.loads((tmp_path / "p.json").read_text())
    assert facts["imu"]["samples"] == len(rows) - third - 1
    assert [each["kind"] for each in facts["findings"]] == ["imu"]
    assert "IMU" in Page(tmp_path / "p.html").texts


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--json", "./p.html"], "name two files"), (["--json", "no/p.json"], "cannot be written")],
)
def test_a_refusal_leaves_the_old_page(report, tmp_path, capsys, words, cause):
    (tmp_path / "p.html").write_text("earlier")
    assert report("-o", "p.html", *words) == 1
    assert cause in capsys.readouterr().err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_an_input_is_not_overwritten(report, drive, capsys):
    assert report("-o", str(drive / "nav.rnx")) == 1
    assert "would overwrite the input" in capsys.readouterr().err


def test_ctrl_c_leaves_the_old_page(report, tmp_path, monkeypatch):
    monkeypatch.setattr(Inspector, "process", lambda *_: signal.raise_signal(signal.SIGINT))
    (tmp_path / "p.html").write_text("earlier")
    assert report("-o", "p.html") == 130
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
