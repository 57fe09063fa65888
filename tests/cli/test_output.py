import sys

import pytest

from jaxwave.cli.output import progress_once_reported, significant


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(1.23456789, 2e-4, "1.2346"), (2.0, 0.0, "2.000000000"), (0.5, 9.0, "0.500")],
)
def test_a_number_is_shown_to_one_digit_past_its_error(value, error, text):
    assert significant(value, error) == text


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_starts_with_its_first_report(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress_once_reported(lambda done, total: f"[from {done}]") as update:
        assert capsys.readouterr().err == ""
        for done in range(3, 101):
            update(done, 100)
    out, err = capsys.readouterr()
    assert out == "" and "[from 3]" in err and "100/100" in err
    assert ("\x1b[" in err) if terminal else len(err.splitlines()) == 11
