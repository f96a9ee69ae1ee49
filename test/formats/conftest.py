"""What the tests of several formats share."""

import pytest

from cwls_attitude.formats.reading import Reading


@pytest.fixture
def saved(tmp_path):
    """Give a function that saves text or bytes, and returns the `Reading` of that file."""

    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return Reading(tmp_path / "file")

    return save
