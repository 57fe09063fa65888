import pytest

import jaxwave as jw
from jaxwave.io.files import read_text
from jaxwave.io.writing import atomic_path, require_writable


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("old")
    with pytest.raises(OSError), atomic_path(path) as partial:
        partial.write_text("half")
        raise OSError("disk full")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_destinations_are_checked_in_advance(tmp_path):
    (tmp_path / "old").write_text("kept")
    for name, cause in (("missing/run.csv", "cannot write"), (".", "folder"), ("old", "exists")):
        with pytest.raises(jw.InputError, match=cause):
            require_writable(tmp_path / name, overwrite=False)


def test_oversized_files_are_refused(tmp_path):
    (tmp_path / "large").write_text("x" * 11)
    with pytest.raises(jw.InputError, match="limit of 10 bytes"):
        read_text(tmp_path / "large", 10)
