"""The manual's examples run, its commands are ones that the program takes, and its links lead."""

import importlib
import itertools
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

from cwls_attitude.cli import main as program
from cwls_attitude.settings.config import load_config

ROOT = Path(__file__).resolve().parents[1]
PAGES = [path.relative_to(ROOT).as_posix() for path in sorted(ROOT.glob("docs/**/*.md"))]
PAGES.append("README.md")
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
INPUT_ARGUMENTS = ("inputs", "input", "nav", "config", "result")


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, *languages):
    found = [match for match in FENCE.finditer(read(page)) if match[2] in languages]
    return [re.sub(f"(?m)^{match[1]}", "", match[3]) for match in found]


def commands(shell_text):
    """Yield the arguments of each call of cwls-attitude, up to a pipe or a redirection."""
    for line in shell_text.replace("\\\n", " ").splitlines():
        call = re.search(r"(?:^|\$ |&& |tools/run |ros2 run \w+ )cwls-attitude( .*)", line.strip())
        if call:
            words = shlex.shlex(call[1], posix=True, punctuation_chars=True)
            words.whitespace_split = True
            yield list(itertools.takewhile(lambda word: word[:1] not in "|&;<>", words))


def shell_text(page):
    return "".join(blocks(page, "sh", "bash", "console", ""))


def parse(words):
    """Return what the program makes of a command line without running it; None for --help."""
    parsed = []
    with pytest.MonkeyPatch.context() as patch:
        if words[0] in program._COMMANDS:
            module = importlib.import_module(f"cwls_attitude.cli.{words[0]}")
            patch.setattr(module, "run", lambda arguments: parsed.append(arguments) or 0)
        try:
            status = program.main(words)
        except SystemExit as end:
            status = end.code
    assert status == 0, f"not accepted: cwls-attitude {shlex.join(words)}"
    return parsed[0] if parsed else None


def can_run(arguments, folder):
    """Whether a command needs no subscriber, and no file but those in the folder."""
    if arguments is None or getattr(arguments, "publish", False):
        return False
    values = [getattr(arguments, name, None) or [] for name in INPUT_ARGUMENTS]
    files = [file for each in values for file in (each if isinstance(each, list) else [each])]
    return all((folder / file).exists() for file in files)


def run_python(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, f"{shlex.join(arguments)}\n{done.stderr}"


def check_commands(text, folder):
    for words in commands(text):
        if can_run(parse(words), folder) and words[0] != "play":
            if any(word.endswith((".mcap", ".db3")) for word in words) or words[0] == "convert":
                pytest.importorskip("rosbags")
            run_python(folder, "-m", "cwls_attitude.cli", *words)


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    found = set()
    for heading in re.findall(r"(?m)^#+ +(.*?) *$", FENCE.sub("", read(page))):
        name = re.sub(r"[^\w\- ]", "", re.sub(r"\]\(.*?\)", "", heading).lower()).replace(" ", "-")
        numbered = (f"{name}-{number}" for number in itertools.count(1))
        found.add(next(each for each in itertools.chain([name], numbered) if each not in found))
    return found


def leads_somewhere(page, link):
    file, _, anchor = unquote(link).partition("#")
    target = ((ROOT / page).parent / file).resolve() if file else ROOT / page
    if not (target.exists() and target.is_relative_to(ROOT)):
        return False
    return not anchor or target.suffix != ".md" or anchor in anchors(target)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run_in_order(page, tmp_path):
    (tmp_path / "examples.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    run_python(tmp_path, "examples.py")


@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(shell_text(page)))])
def test_commands_of_a_page_are_accepted_and_run(page, tmp_path):
    check_commands(shell_text(page), tmp_path)
    if page == "README.md":  # Its example needs no file of the reader's, so all of it has run.
        assert (tmp_path / "attitude.png").exists()
        assert (tmp_path / "attitude.csv").read_text().count(",fixed,") >= 50


def test_the_first_page_shows_the_example_that_it_copies(tmp_path):
    (tmp_path / "rough.yaml").write_text(*blocks("docs/first-heading.md", "yaml"))
    shown = load_config(tmp_path / "rough.yaml").stated
    shipped = load_config(ROOT / "config" / "devices.yaml").stated
    differing = {key for key in {*shown, *shipped} if shown.get(key) != shipped.get(key)}
    assert differing == {"rear.position", "front.position"}


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[:-1] if f"]({page})" not in read("README.md")] == []


@pytest.mark.parametrize("command", ["", *program._COMMANDS])
def test_help_has_examples_that_are_accepted_and_run(command, tmp_path, capsys):
    parse([*command.split(), "--help"])
    examples = capsys.readouterr().out.partition("\nExample")[2]
    assert any(command in ("", words[0]) for words in commands(examples))
    check_commands(examples, tmp_path)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page)))
    links = re.findall(r"\]\(([^)\s]+)", prose) + re.findall(r'(?:src|href)="([^"]+)"', prose)
    relative = [link for link in links if not re.match(r"\w+:", link)]
    assert [link for link in relative if not leads_somewhere(page, link)] == []


def test_the_checks_find_examples_and_notice_faults(tmp_path):
    assert blocks("docs/python.md", "python") and any(commands(shell_text("README.md")))
    assert leads_somewhere("README.md", "docs/python.md#the-python-api")
    assert not leads_somewhere("README.md", "docs/python.md#absent")
    assert not leads_somewhere("README.md", "python.md")
    with pytest.raises(AssertionError, match="not accepted"):
        check_commands("cwls-attitude info a.obs \\\n  --absent  # comment", tmp_path)
    with pytest.raises(AssertionError, match="cwls-attitude: error"):
        check_commands("cwls-attitude simulate --baseline -1 -o run", tmp_path)
