"""An output is replaced whole or not at all."""

import os

import pytest

from cwls_attitude.formats.files.output import open_output
from cwls_attitude.gnss.errors import InputError


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old.csv").write_text("old")
    return tmp_path / "old.csv"


def test_a_failure_leaves_the_old_file_and_no_litter(old):
    with pytest.raises(KeyboardInterrupt), open_output(old) as file:
        file.write("new" * 100_000)
        raise KeyboardInterrupt
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_a_link_and_the_permissions_are_kept(old):
    old.chmod(0o640)
    link = old.with_name("link.csv")
    link.symlink_to(old)
    with open_output(link) as file:
        file.write("new")
    assert (link.is_symlink(), old.read_text(), old.stat().st_mode & 0o777) == (True, "new", 0o640)


@pytest.mark.parametrize("make_alias", [os.symlink, os.link])
def test_an_input_is_not_overwritten_under_any_name(old, make_alias):
    make_alias(old, old.with_name("alias"))
    with pytest.raises(InputError, match="would overwrite the input"):
        open_output(old.with_name("alias"), [None, old]).__enter__()


def test_a_pipe_is_written_directly(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with open_output(tmp_path / "pipe") as file:
        file.write("new")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


@pytest.mark.parametrize(("name", "cause"), [("no/out.csv", "No such file"), ("", "is a folder")])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        open_output(tmp_path / name).__enter__()
