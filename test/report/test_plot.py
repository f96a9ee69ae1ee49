"""The plot command, and what its figure holds."""

import signal
from xml.etree import ElementTree

import numpy as np
import pytest

from cwls_attitude.cli.main import main
from cwls_attitude.formats.results import COLUMNS, Results, read_results

pytest.importorskip("matplotlib")
from cwls_attitude.report.plots import picture


def row(time_s, heading_deg=None, roll_sigma_deg=103.9, status="ambiguous"):
    start = f"{2300 + int(time_s // 604_800)},{time_s % 604_800}"
    if heading_deg is None:
        return f"{start},{status},,,,,,,,,,,,0.5,5"
    return f"{start},fixed,0,0,0,1,0.5,-2.0,0,{heading_deg},{roll_sigma_deg},0.2,0.1,1.0,12"


@pytest.fixture
def table(tmp_path):
    def write(rows):
        (tmp_path / "r.csv").write_text("\n".join([",".join(COLUMNS), *rows, ""]))
        return tmp_path / "r.csv"

    return write


@pytest.fixture
def panels(table):
    def draw(rows):
        figure = picture.draw(read_results(table(rows)), "title")
        return {axes.get_label(): axes for axes in figure.axes}

    return draw


def texts(svg):
    return ["".join(each.itertext()) for each in ElementTree.parse(svg).iterfind(".//{*}text")]


def test_a_heading_about_north_is_one_narrow_track(panels):
    axes = panels([row(0, 359.8), row(1, 0.1), row(2, 359.9), row(3, 0.2)])["heading"]
    assert axes.lines[0].get_ydata() == pytest.approx([359.8, 360.1, 359.9, 360.2])
    assert np.ptp(axes.get_ylim()) < 1
    label = axes.yaxis.get_major_formatter()
    assert [label(at, 0) for at in (359.8, 360.0, 360.2)] == ["359.8", "0", "0.2"]


def test_full_turns_and_gaps_are_not_bridged(panels):
    times_s = [*range(40), *range(100, 140)]
    (line,) = panels([row(t, 17 * t % 360) for t in times_s])["heading"].lines
    assert line.get_linestyle() == "None"
    assert line.get_xdata().tolist() == times_s
    assert line.get_ydata().tolist() == [17 * t % 360 for t in times_s]


def test_an_unseen_angle_is_named_and_not_drawn(panels):
    found = panels([row(0, 10), row(1, 11)])
    assert "unseen" in found["roll"].texts[0].get_text()
    assert not found["roll"].lines and not found["roll"].collections
    assert found["sigma"].get_ylim()[1] < 1
    assert found["pitch"].collections[0].get_segments()[0][:, 1] == pytest.approx([-2.2, -1.8])


def test_an_angle_seen_at_times_is_drawn_then(panels):
    axes = panels([row(0, 10, 0.3), row(1, 10), row(2, 10, 0.3)])["roll"]
    assert axes.lines[0].get_xdata().tolist() == [0, 2]
    assert axes.get_title("right") == "unseen in 1 of 3 fixes"


def test_time_runs_on_across_the_weeks_end(panels):
    found = panels([row(604_799, 10), row(604_800), row(604_801, 10)])
    assert found["satellites"].lines[0].get_xdata().tolist() == [0, 1, 2]
    assert found["satellites"].get_xlabel() == "seconds since 2024-02-10 23:59:59 GPS time"


def test_a_long_table_is_thinned_but_keeps_its_stray_epochs():
    count = 300_000
    columns = {name: np.ones(count) for name in COLUMNS}
    columns["gps_tow_s"] = np.arange(count) / 50
    columns["heading_deg"][123_457] = 9.0
    status = ["fixed"] * count
    status[200_001] = "misfit"
    figure = picture.draw(Results(tuple(status), columns), "")
    heading, _, _, _, statuses, _ = figure.axes
    assert len(heading.lines[0].get_ydata()) < 1100 and heading.lines[0].get_ydata().max() == 9
    assert statuses.lines[1].get_xdata() == pytest.approx([200_001 / 50 / 60])
    assert "(99.9 %), 1 misfit" in picture.summary(Results(tuple(status), columns))


@pytest.mark.parametrize(
    ("rows", "shown"),
    [
        ([row(5, 10)], "1 of 1 epochs fixed (100 %)"),
        ([row(0), row(1, status="$\\bad{$ <b>")], "no fix"),
    ],
)
def test_one_row_or_no_fix_and_text_stays_text(table, tmp_path, rows, shown):
    title = "$x^$ & <y> 航向"
    assert main(["plot", str(table(rows)), "-o", str(tmp_path / "p.svg"), "--title", title]) == 0
    assert {shown, title} <= set(texts(tmp_path / "p.svg"))


def test_a_spreadsheets_copy_gives_the_same_picture(table, tmp_path):
    path = table([row(0.5, 10.25), row(1.5), row(2.5, 10.5)])
    assert main(["plot", str(path), "-o", str(tmp_path / "clean.png")]) == 0
    text = path.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-16"))
    assert main(["plot", str(path), "-o", str(tmp_path / "saved.PNG")]) == 0
    clean = (tmp_path / "clean.png").read_bytes()
    assert clean.startswith(b"\x89PNG") and clean == (tmp_path / "saved.PNG").read_bytes()


@pytest.mark.parametrize(
    ("rows", "name", "cause"),
    [([], "p.png", "no epochs"), (["1,x,fixed"], "p.png", "line 2"), ([row(0)], "p.jpg", ".svg")],
)
def test_a_refusal_leaves_the_old_picture(table, tmp_path, capsys, rows, name, cause):
    (tmp_path / name).write_text("earlier")
    assert main(["plot", str(table(rows)), "-o", str(tmp_path / name)]) == 1
    assert cause in capsys.readouterr().err
    assert (tmp_path / name).read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_ctrl_c_in_writing_leaves_the_old_picture(table, tmp_path, monkeypatch):
    def save_half(_, path, __):
        path.write_text("half")
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(picture, "save", save_half)
    (tmp_path / "p.png").write_text("earlier")
    assert main(["plot", str(table([row(0)])), "-o", str(tmp_path / "p.png")]) == 130
    assert (tmp_path / "p.png").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_the_fused_line_breaks_at_wraps_and_gaps_and_coasting_stands_out(table):
    epochs = read_results(table([row(t, 100 * t % 360) for t in range(1, 4)]))
    words = ["fused"] * 50 + ["coasting"] * 20 + ["coasting_limit"] * 10 + ["fused"] * 20
    rows = [row(k / 10, 10 * k % 360, 0.5).replace("fixed", word) for k, word in enumerate(words)]
    fused = read_results(table(rows[:82] + rows[-1:]))
    assert (fused.fixed.sum(), fused.coasting.sum()) == (73, 20)
    heading = picture.draw(epochs, "", fused).axes[0]
    dots, *lines = (each for each in heading.lines if each.get_xdata().size > 1)
    assert dots.get_xdata().tolist() == [1, 2, 3]
    times = [np.array(each.get_xdata()) for each in lines]
    ends = [at[np.isnan(np.append(at[1:], np.nan))].round(1).tolist() for at in times]
    assert ends == [[3.5, 4.9, 8.1, 9.9], [6.9]]
    assert lines[0].get_color() != lines[1].get_color() and len(heading.patches) == 1
