"""Every command, flag, JSON key and exit code that release 0.1.0 documented."""

import json
import re
import shlex

import pytest
from release import cases

from jaxwave.cli.main import main

MODEL = "-p --json --diffusion --reaction --resident --far-field --taxis --stefan --rear"
SPEED = f"{MODEL} --method --sensitivity --tolerance --precision"
FLAGS = {
    "models": "--json",
    "speed": SPEED,
    "simulate": f"{MODEL} --initial --dx --end-time --length --plot --tolerance --precision",
    "sweep": f"{SPEED} --points --out --plot --overwrite --device --workers --scheduler",
    "transition": f"{MODEL} --vary --plot",
    "optimise": f"{MODEL} --family --size --steps --load --out --overwrite --plot --plot-control",
    "plot": "--out -p --overwrite",
    "doctor": "--device --json",
}
REPORT = {"model", "parameters", "regime", "bracket", "notes", "results"}
RESULT = {"speed", "error", "kind", "status", "details"}


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command, checks its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, code=0):
        assert main(shlex.split(command)) == code
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in command else out

    return run


def is_picture(path):
    return path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(re.findall(r"-[-\w]+", capsys.readouterr().out)) >= set(FLAGS[command].split())


def test_models(run):
    described = run("models --json")["haptotaxis"]
    terms = "name diffusion reaction resident far_field taxis rear parameters"
    assert described.keys() >= set(terms.split())


def test_speed_of_a_typed_model(run):
    terms = "--diffusion 1-w --reaction u(1-u/2) --resident -u*w --far-field nu --taxis u/9"
    answer = run(f"speed {terms} --rear 2 -p nu=0.75 --method linear --json")
    assert answer.keys() >= REPORT and answer["parameters"] == {"nu": 0.75}
    assert answer["bracket"] is None and answer["notes"] == []
    result = answer["results"]["linear"]
    assert result.keys() >= RESULT and "advice" not in result
    assert (result["speed"], result["kind"], result["status"]) == (1, "lower bound", "ok")


def test_a_missing_number_is_null_and_exit_codes(run):
    answer = run("speed --diffusion 1 --reaction u(1-u) --stefan 2 --method linear --json", code=1)
    result = answer["results"]["linear"]
    assert result["speed"] is result["error"] is None and result["advice"]
    assert run("speed absent.toml", code=2) == ""


def test_sweep_and_plot(run, tmp_path):
    (tmp_path / "sites.csv").write_text("site,r\nnorth,2\nsouth,8\n")
    model = shlex.quote(str(cases.FILES / "one-resident.toml"))
    sweep = f"sweep {model} --points sites.csv -p kappa=log:1:100:3 -p nu=0:0.5:2 --method linear"
    answer = run(f"{sweep} --out run.zarr --plot run.png --device cpu --workers 1 --json")
    assert answer.keys() >= {"jaxwave_format", "model", "settings", "versions", "points"}
    last = answer["points"][-1]
    assert last["parameters"] == {"r": 8, "kappa": 100, "nu": 0.5} and last["regime"] is None
    assert last["labels"] == {"site": "south"}
    assert last["results"]["linear"].keys() >= RESULT - {"details"}
    assert last["results"]["linear"]["speed"] == pytest.approx(2 * 2**0.5)
    heading, *rows = run(sweep).splitlines()
    assert heading == "r,kappa,nu,site,linear,linear_error,linear_status" and len(rows) == 12
    (tmp_path / "run.json").write_text("old")
    run(f"{sweep} --out run.json", code=2)
    run(f"{sweep} --out run.json --overwrite")
    assert json.loads((tmp_path / "run.json").read_text())["points"] == answer["points"]
    run("plot run.zarr -p nu=0.5 --out run.png --overwrite")
    assert is_picture(tmp_path / "run.png")


@pytest.mark.slow
def test_the_default_methods_of_speed(run):
    answer = run("speed hadeler-rothe -p b=8 --sensitivity --tolerance 1e-9 --json")
    results, (lower, upper) = answer["results"], answer["bracket"]
    assert list(results) == ["phase-plane", "linear", "beta", "optimised", "upper"]
    assert answer["regime"] == "pushed" and 2.499 < lower <= 2.5 <= upper < 2.501
    assert results["phase-plane"]["sensitivity"] == {"b": pytest.approx(3 / 32, rel=1e-6)}
    assert results["beta"]["details"].keys() >= {"beta", "criterion"}
    assert "steps" in results["optimised"]["details"] and "steps" in results["upper"]["details"]
    assert list(run("speed ecm-crowded --json")["results"]) == ["phase-plane", "linear", "beta"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "--initial step(5-x) --tolerance 1e-2 --precision 32",
        "--dx 0.1 --end-time 20 --length 100",
    ],
)
def test_simulate(run, tmp_path, options):
    answer = run(f"simulate hadeler-rothe -p b=8 {options} --plot front.png --json")
    assert answer.keys() >= REPORT and answer["results"]["pde"].keys() >= RESULT
    assert answer["results"]["pde"]["speed"] == pytest.approx(2.5, rel=1e-2)
    assert is_picture(tmp_path / "front.png")


@pytest.mark.slow
def test_transition(run, tmp_path):
    model = "--diffusion d --reaction u(1-u)(1+b*u)"
    curve = run(f"transition {model} --vary b=0:5 -p d=1,2 --plot curve.png --json")
    assert curve.keys() >= {"error", "model"} and curve["parameters"] == {"d": [1, 2]}
    assert curve["parameter"] == "b" and curve["value"] == pytest.approx([2, 2], abs=1e-6)
    assert curve["status"] == ["ok"] * 2 and curve["pushed_side"] == ["above"] * 2
    assert is_picture(tmp_path / "curve.png")


@pytest.mark.slow
def test_optimise(run, tmp_path):
    (tmp_path / "best.json").write_text("old")
    family = "--family chebyshev --size 4 --steps 3"
    first = run(f"optimise ecm-crowded {family} --out best.json --overwrite --plot a.png --json")
    again = run("optimise ecm-crowded --load best.json --steps 0 --plot-control b.png --json")
    result = first["results"]["optimised"]
    assert first.keys() >= REPORT and result.keys() >= RESULT
    assert result["details"].keys() >= {"steps", "beta", "tilt", "residual", "costate_size"}
    assert again["results"]["optimised"]["speed"] == pytest.approx(result["speed"], rel=1e-5)
    assert is_picture(tmp_path / "a.png") and is_picture(tmp_path / "b.png")


@pytest.mark.slow
def test_sweep_on_a_scheduler(run):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        options = f"--sensitivity --tolerance 1e-6 --scheduler {cluster.scheduler_address}"
        (point,) = run(f"sweep hadeler-rothe -p b=8 {options} --json")["points"]
    assert point["regime"] == "pushed"
    assert point["results"]["phase-plane"]["sensitivity"]["b"] == pytest.approx(3 / 32, rel=1e-4)


@pytest.mark.slow
def test_doctor(run):
    report = run("doctor --device cpu --json")
    assert report.keys() >= {"versions", "cores", "devices", "checks"} and report["ok"] is True
