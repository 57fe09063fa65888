from pathlib import Path

import pytest
from reference import system

import jaxwave as jw

FIXTURE = Path(__file__).parent / "fixtures" / "format-1.toml"
TEXT = FIXTURE.read_text()


def test_format_1_opens():
    model = jw.load_model(FIXTURE)
    assert model.name == "two-matrices"
    assert model.terms.resident_names == ("collagen", "fibrin")
    assert dict(model.defaults) == {"r": 1.5, "K": 2, "kappa": 10, "nu": 0.2}
    assert jw.speed(model, method="linear").speed == pytest.approx(2 * (0.5 * 1.5) ** 0.5)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace('= "', "= “").replace('"\n', "”\n").encode(),
        TEXT.replace("kappa", "κ").encode(),
        TEXT.replace("far_field", "Far field").replace("[parameters]", "[Parameters]").encode(),
        TEXT.replace("far_field", "far-field").replace("1.5", '"1.5"').encode(),
    ],
    ids=range(10),
)
def test_variants_give_the_same_model(data, tmp_path):
    (tmp_path / "model.toml").write_bytes(data)
    assert jw.load_model(tmp_path / "model.toml") == jw.load_model(FIXTURE)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("diffusion", "difusion", "did you mean 'diffusion'"),
        ('reaction = "r*u*(1 - u/K)"', "", "reaction is missing"),
        ('"r*u*(1 - u/K)"', "r*u", "line 5.*need quotes"),
        ('"r*u*(1 - u/K)"', "true", "number or a function"),
        ("1.5", "1,5", "decimal mark"),
        ("1.5", '"fast"', "r must be a real number"),
        ("format = 1", "format = 3", "format 3"),
        ("far_field = 0.3", "", "collagen needs a far field"),
    ],
)
def test_faults_name_the_file_and_the_cause(old, new, cause, tmp_path):
    (tmp_path / "model.toml").write_bytes(TEXT.replace(old, new).encode("cp1252"))
    with pytest.raises(jw.InputError, match=f"model.toml.*{cause}"):
        jw.load_model(tmp_path / "model.toml")


def load(text, tmp_path):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    return jw.load_model(tmp_path / "model.toml")


@pytest.mark.parametrize(
    ("default", "value"),
    [('"1/3"', 1 / 3), ("1/3  # a third", 1 / 3), ('"10²"', 100), ("5.d-1", 0.5), (".5", 0.5)],
)
def test_defaults_are_read_as_numbers_are(default, value, tmp_path):
    assert load(TEXT.replace("1.5", default), tmp_path).defaults["r"] == value


def test_latex_keeps_its_backslashes_in_double_quotes(tmp_path):
    text = TEXT.replace("r*u*(1 - u/K)", r"r u \left(1 - \frac{u}{K}\right)")
    text = text.replace('"nu"', r'"\nu"').replace("-kappa", r"-\\kappa")
    assert load(text, tmp_path) == jw.load_model(FIXTURE)
    with pytest.raises(jw.InputError, match="ν, or a new line and u"):
        load(TEXT.replace("r*u", r"r*\nu"), tmp_path)


def test_format_2_gives_equations(tmp_path):
    path = tmp_path / "enzyme.toml"
    text = (
        "format = 2\n"
        'equations = ["u_t = ((1-w) u_x)_x + u(1-u-w)", "\\partial_t w = -\\kappa m w",\n'
        '  "m_t = d m_xx + u - m"]\n'
        'ahead = { u = 0, w = "nu", m = 0 }\n'
    )
    path.write_text(text + "[parameters]\nnu = 0.5")
    model = jw.load_model(path)
    assert model.terms == system("enzyme").terms and dict(model.defaults) == {"nu": 0.5}
    for bad, cause in [(text + "rear = 1", "cannot be combined"), ("ahead.u = 0", "missing")]:
        path.write_text(bad)
        with pytest.raises(jw.InputError, match=cause):
            jw.load_model(path)
