"""Fixtures for the tests of the readers: files to read, and both ways of splitting one."""

import pytest

from indexrule.io.tables.formats import splitting


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Write text or bytes to a file in the working folder, and return its short name."""
    monkeypatch.chdir(tmp_path)

    def save(content, name="t.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save


@pytest.fixture(params=["small", "large"])
def either_size(request, monkeypatch):
    """Run a test as a small file is read, and again as a large one is."""
    if request.param == "large":
        monkeypatch.setattr(splitting, "_LARGE", 0)
