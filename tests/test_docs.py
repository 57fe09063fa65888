import doctest
import inspect
import re
from pathlib import Path

import pytest

import jaxwave as jw
import jaxwave.plot
from jaxwave.status import Status

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run_and_give_numbers(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed) and not re.search(r"\bnan\b", printed)


def test_model_files_open(tmp_path):
    files = [block for page in PAGES for block in blocks(page, "toml")]
    assert files
    for text in files:
        (tmp_path / "model.toml").write_text(text)
        assert jw.speed(jw.load_model(tmp_path / "model.toml"), method="linear").status == "ok"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_status_and_public_name_is_documented():
    statuses, reference = ((ROOT / "docs" / n).read_text() for n in ("statuses.md", "reference.md"))
    assert [status.label for status in Status if f"`{status.label}`" not in statuses] == []
    for module in (jw, jaxwave.plot):
        for name in module.__all__:
            assert f"`{name}" in reference and getattr(module, name) is not None


def public_objects():
    objects = {name: getattr(m, name) for m in (jw, jaxwave.plot) for name in m.__all__}
    makers = ("from_expressions", "from_equations", "from_system")
    return objects | {f"Model.{name}": getattr(jw.Model, name) for name in makers}


@pytest.mark.parametrize("name", public_objects())
def test_every_public_name_has_its_arguments_and_an_example(name):
    documented = public_objects()[name]
    text = inspect.getdoc(documented)
    assert ">>>" in text
    if inspect.isfunction(documented):
        assert [each for each in inspect.signature(documented).parameters if each not in text] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", public_objects())
def test_the_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(public_objects()[name])
    test = doctest.DocTestParser().get_doctest(
        text, {"jw": jw, **public_objects()}, name, None, None
    )
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert attempted and not failed
