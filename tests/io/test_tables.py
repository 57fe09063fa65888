import pytest

import jaxwave as jw
from jaxwave.io.tables import read_points

CLEAN = "label,kappa,nu\n007,0.125,0.5\nday 2,1250,0.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(data, model="ecm-crowded"):
        path = tmp_path / "points.csv"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        columns = read_points(path, jw.catalogue[model])
        return {name: column.tolist() for name, column in columns.items()}

    return read


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        SEMICOLONS.replace("1250", "1.250,0"),
        SEMICOLONS.replace("1250", "1\u202f250"),
        "Runs over kappa, nu\n\n" + CLEAN,
        "# kappa\n" + CLEAN + "# end\n",
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace("kappa,nu", " Kappa (1/day) , NU "),
        CLEAN.replace("kappa,nu", "κ,ν"),
        CLEAN.replace("0.125", '"0,125"').replace("0.5", "50%").replace("1250", "1.25E+03"),
        CLEAN.replace("1250", '"1,250.0"'),
    ],
    ids=range(16),
)
@pytest.mark.filterwarnings("ignore:.*cells are empty")
def test_variants_read_alike(read, data):
    assert read(data) == {"label": ["007", "day 2"], "kappa": [0.125, 1250], "nu": [0.5, 0.25]}


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (CLEAN + "Total,1250.125,0.75\n", "line 4 is skipped"),
        (CLEAN.replace("nu\n", "nu\n,1/day,(-)\n"), "line 2 is skipped"),
        (("Müller\n" + CLEAN).encode("cp1252"), "Windows-1252"),
    ],
)
def test_what_is_guessed_is_announced(read, data, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(data)["kappa"] == [0.125, 1250]


def test_grouping_is_read_where_the_table_shows_it(read):
    assert read("kappa;nu\n1.250;0,5\n2.000,5;0\n")["kappa"] == [1250, 2000.5]


def test_one_column_with_decimal_commas(read):
    assert read("a\n0,25\n−0,5\n", "nagumo") == {"a": [0.25, -0.5]}


def test_a_numeric_label_warns_if_a_parameter_is_left_out(read):
    with pytest.warns(UserWarning, match="'rate' is no parameter.*does not set kappa"):
        assert read("rate,nu\n1,0.5\n") == {"rate": ["1"], "nu": [0.5]}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "no header"),
        ("1,2\n", "no header"),
        ("kappa,nu\n", "no points"),
        ("kapa,nu\n1,0.5\n", "did you mean 'kappa'"),
        ("kappa,Kappa\n1,2\n", "both 'kappa'"),
        ("kappa,nu\n1,0,5\n", "line 2 has more values"),
        ("kappa,nu\n1,0.5\n\n2\n", "line 4, column nu: the value is missing"),
        ("kappa,nu\n1,nan\n", "'nan' is not a number"),
        ("kappa\tnu\n1,000\t0\n", "ambiguous"),
        ("kappa;nu\n1.000;0,5\n", "ambiguous"),
        ("kappa,nu\nNA,NA\n1,0.5\n", "line 2, column kappa"),
        ("κ,nu\n1,0.5\n".encode() + b"\xff", "line 3.*UTF-8"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_faults_name_their_place(read, data, cause):
    with pytest.raises(jw.InputError, match=cause):
        read(data)
