import csv
import io
import json
import os

import numpy as np
import pytest

import jaxwave as jw
from jaxwave.cli import doctor
from jaxwave.cli.main import main
from jaxwave.sweeps import run

pytestmark = pytest.mark.usefixtures("small_chunks")

SWEEP = ["sweep", "--diffusion", "a", "--reaction", "b*u*(1-u)", "--method", "linear"]
GRID = [*SWEEP, "-p", "a=1:4:4", "-p", "b=log:1:100:9"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_csv_has_a_row_for_each_point_and_exact_numbers(model, tmp_path, capsys):
    assert main([*GRID, "--out", "run.csv", "--plot", "run.png"]) == 0
    printed = capsys.readouterr()
    assert printed.out == "" and "linear: 36 ok" in printed.err
    header, *rows = csv.reader(io.StringIO((tmp_path / "run.csv").read_text()))
    assert header == ["a", "b", "linear", "linear_error", "linear_status"]
    wanted = jw.sweep(model, {"a": [1, 2, 3, 4], "b": np.geomspace(1, 100, 9)}, "linear")
    table = wanted.linear.to_dataframe().reset_index()
    assert [[float(cell) for cell in row[:3]] for row in rows] == table.values.tolist()
    assert sorted(os.listdir()) == ["run.csv", "run.png"]
    assert main(GRID) == 0
    assert capsys.readouterr().out == (tmp_path / "run.csv").read_text()


def test_json_is_all_that_is_printed_and_a_failure_exits_1(capsys, linear_sensitivities):
    assert main([*SWEEP, "-p", "a=-1,1,4", "-p", "b=4", "--json", "--sensitivity"]) == 1
    printed = capsys.readouterr()
    failed, _, last = json.loads(printed.out, parse_constant=pytest.fail)["points"]
    assert failed["results"]["linear"] == {
        "speed": None,
        "kind": "lower bound",
        "error": None,
        "status": "negative-diffusion",
        "sensitivity": {"a": None, "b": None},
    }
    assert last["parameters"] == {"a": 4, "b": 4}
    assert last["results"]["linear"]["speed"] == pytest.approx(8)
    assert "D is negative" in printed.err


def test_a_method_that_does_not_apply_is_no_failure(capsys):
    assert main(["sweep", "porous-fisher", "-p", "m=1,2,3", "--method", "linear"]) == 0
    assert capsys.readouterr().out.splitlines()[1] == "1.0,1.0,,,not-applicable"


def test_labels_stay_text(tmp_path, capsys):
    labels = ["=1+1", "@x", "-2+3", 'a,"b"', r"$\nonsense$", "007"]
    with open("points.csv", "w", newline="") as file:
        csv.writer(file).writerows(
            [["+$site^$/x", "a", "b"], *([label, n + 1, 9 - n] for n, label in enumerate(labels))]
        )
    assert main([*SWEEP, "--points", "points.csv", "--out", "run.csv", "--plot", "run.svg"]) == 0
    header, *rows = csv.reader(io.StringIO((tmp_path / "run.csv").read_text()))
    assert header[2] == "'+$site^$/x"
    assert [row[2] for row in rows] == ["'=1+1", "'@x", "'-2+3", *labels[3:]]
    assert main([*SWEEP, "--points", "points.csv", "--out", "run.json"]) == 0
    points = json.loads((tmp_path / "run.json").read_text())["points"]
    assert [point["labels"]["+$site^$/x"] for point in points] == labels


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "absent/run.csv"], "cannot write"),
        (["--out", ""], "cannot tell a format"),
        (["--out", "old.csv"], "--overwrite"),
        (["--plot", "old.png"], "--overwrite"),
        (["--plot", "absent/run.png"], "cannot write"),
        (["--plot", "run.doc"], "picture format"),
        (["--device", "cpu:99"], "no device"),
        (["--precision", "32"], "does not apply"),
    ],
)
def test_bad_input_exits_2_before_any_computing(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.setattr(run, "compute", lambda *_: pytest.fail("it computed"))
    for name in ("old.csv", "old.png"):
        (tmp_path / name).write_text("old")
    assert main([*GRID, *words]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert {file.read_text() for file in tmp_path.iterdir()} == {"old"}


@pytest.mark.parametrize(
    ("fault", "code"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left on device"), 1)]
)
def test_a_stopped_sweep_says_how_to_resume_and_can_be_drawn(monkeypatch, capsys, fault, code):
    compute = run.compute

    def stop_after_a_chunk(*arguments):
        yield next(compute(*arguments))
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr(run, "compute", stop_after_a_chunk)
        assert main([*GRID, "--out", "run.zarr", "--overwrite"]) == code
    assert "again, without --overwrite, to resume" in capsys.readouterr().err
    assert main(["plot", "run.zarr", "--out", "run.png"]) == 0
    assert main([*GRID, "--out", "run.zarr", "--plot", "run.png"]) == 0
    assert "resuming at 25%" in capsys.readouterr().err


def test_plot_holds_an_axis_and_refuses_what_is_no_sweep(tmp_path, capsys):
    assert main([*GRID, "--out", "run.nc"]) == 0
    assert main(["plot", "run.nc", "-p", "a=2.9", "--out", "run.svg"]) == 0
    assert "a = 3" in (tmp_path / "run.svg").read_text()
    (tmp_path / "empty.zarr").mkdir()
    (tmp_path / "text.nc").write_text("text")
    for words, cause in [
        (["run.nc", "--out", "run.svg"], "--overwrite"),
        (["run.nc", "--out", "new.png", "-p", "c=1"], "unknown swept parameter"),
        (["absent.zarr", "--out", "new.png"], "does not exist"),
        (["empty.zarr", "--out", "new.png"], "not a jaxwave sweep"),
        (["text.nc", "--out", "new.png"], "not a jaxwave sweep"),
        (["run.svg", "--out", "new.png"], "must be a .zarr"),
    ]:
        assert main(["plot", *words]) == 2
        assert cause in capsys.readouterr().err


def test_doctor_fails_on_a_wrong_speed(monkeypatch, capsys):
    """Linear theory gives 2 for every b, which is wrong for the pushed fronts."""
    monkeypatch.setattr(doctor, "_CHECKS", (("linear", {}, 1e-8),))
    assert main(["doctor", "--device", "cpu:0"]) == 1
    assert "FAILED" in capsys.readouterr().out


@pytest.mark.slow
def test_doctor_passes_here(capsys):
    assert main(["doctor", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert len(report["checks"]) == 4 * len(report["devices"])
    assert all(check["error"] <= check["allowed"] for check in report["checks"])
