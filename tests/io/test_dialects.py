"""Tables as other programs write them are read exactly, or refused."""

import gzip
import io
import random
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxwave as jw
from jaxwave.io.tables import read_points

MODEL = jw.catalogue["ecm-crowded"]
RIGHT = {"kappa": [0.5, 2, 10], "nu": [0.25, 0.5, 0.75]}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(data, suffix="", labels=False, **options):
        path = tmp_path / "points.xlsx"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        table = read_points(f"{path}{suffix}", MODEL, **options)
        return {n: cells.tolist() for n, cells in table.items() if labels or n in RIGHT}

    return read


def workbook(row_attributes="", **sheets):
    """A small xlsx file. A cell that starts with # is an error value."""

    def cell(value):
        if not isinstance(value, str):
            return f"<c><v>{value!r}</v></c>"
        if value.startswith("#"):
            return f'<c t="e"><v>{value}</v></c>'
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>'

    data = io.BytesIO()
    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationship Id="{{}}" Type="{office}/{{}}" Target="{{}}"/>'
    with zipfile.ZipFile(data, "w") as archive:
        names = links = ""
        for n, (name, rows) in enumerate(sheets.items(), 1):
            names += f'<sheet name="{name}" sheetId="{n}" r:id="s{n}"/>'
            links += link.format(f"s{n}", "worksheet", f"worksheets/sheet{n}.xml")
            body = "".join(f"<row {row_attributes}>{''.join(map(cell, r))}</row>" for r in rows)
            sheet = f"<worksheet><sheetData>{body}</sheetData></worksheet>"
            archive.writestr(f"xl/worksheets/sheet{n}.xml", sheet)
        root = link.format("book", "officeDocument", "xl/workbook.xml")
        archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        book = f'<workbook xmlns:r="{office}"><sheets>{names}</sheets></workbook>'
        archive.writestr("xl/workbook.xml", book)
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
    return data.getvalue()


def open_document(rows):
    """A small ods file."""

    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value!r}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    return data.getvalue()


SHEET = [["kappa", "nu"], [0.5, 0.25], [2, 0.5], [10, 0.75]]
READ = {
    "savetxt": "# kappa nu\n5.000000000000000000e-01 2.5e-01\n2e0 5e-1\n1e1 7.5e-1\n",
    "savetxt, three columns": "# kappa nu weight\n0.5 0.25 0.1\n2 0.5 0.2\n10 0.75 0.7\n",
    "savetxt, commas below": "# kappa nu\n0.5,0.25\n2,0.5\n10,0.75\n",
    "savetxt, commas above": "# kappa, nu\n0.5 0.25\n2 0.5\n10 0.75\n",
    "a tab after the mark": "#\tkappa\tnu\tweight\n0.5\t0.25\t1\n2\t0.5\t1\n10\t0.75\t1\n",
    "a numbered column": "#,kappa,nu\n7,0.5,0.25\n8,2,0.5\n9,10,0.75\n",
    "a comment like a header": "# nu kappa\nkappa nu\n0.5 0.25\n2 0.5 # slow\n10 0.75\n",
    "a title with the names": "# kappa and nu for the run\n# kappa nu\n0.5 0.25\n2 0.5\n10 0.75\n",
    "write.table": '"kappa" "nu"\n"1" 0.5 0.25\n"2" 2 0.5\n"3" 10 0.75\n',
    "Fortran": "kappa nu\n5.0D-01 2.5D-01\n2.0D+00 5.0D-01\n1.0D+01 7.5D-01\n",
    "Mathematica": "kappa,nu\n5.*^-1,1/4\n2,1/2\n1.*^1,3/4\n",
    "typography": "κ;ν\n½;¼\n2;50 %\n10¹;7,5×10⁻¹\n",
    "units with spaces": "kappa (1 / day)  nu [-] note\n0.5\t0.25 first\n2 0.5\n10 0.75\n",
    "MATLAB's display": "  kappa   nu\n  _____  ____\n\n  0.5  0.25\n  2   0.5\n  10  0.75\n",
    "a grid": "+---+---+\n| kappa | nu |\n+===+===+\n|0.5|0.25|\n+---+---+\n|2|0.5|\n|10|0.75|\n",
    "a fence": "```csv\nkappa,nu\n0.5,0.25\n2,0.5\n10,0.75\n```\n",
    "a list on one line": r'{{"\[Kappa]", "\[Nu]"}, {1/2, 0.25`}, {2, 0.5}, {10, 3/4}}',
    "a document": "We vary kappa.\n\\begin{tabular}{ll} kappa & nu \\\\ 0.5 & 0.25 \\\\ 2 &\n"
    "0.5 \\\\[2pt] % slow\n\\textbf{10} & $\\frac34$\n\\end{tabular} and nu.\n",
    "gzip": gzip.compress(b"kappa,nu\n0.5,0.25\n2,0.5\n10,0.75\n"),
    "xlsx": workbook(a=SHEET),
    "ods": open_document(SHEET),
}


@pytest.mark.parametrize("name", READ)
def test_dialects_are_read_without_a_word(read, name):
    assert read(READ[name]) == RIGHT


@pytest.mark.parametrize(
    ("data", "kappa"),
    [
        ("kappa\n1.125\n2.250\n", [1.125, 2.25]),
        ("kappa\n10²\n1½\n", [100, 1.5]),
        ("kappa\n2\n0,5\n1,250\n", [2, 0.5, 1.25]),
        ('"kappa"\n"1" 250\n"2" 500\n', [250, 500]),
        ('"kappa"\n"1",5\n"2",7\n', [5, 7]),
        ("kappa\n1,000\n2,500.5\n", [1000, 2500.5]),
    ],
)
def test_one_column(read, data, kappa):
    assert read(data) == {"kappa": kappa}


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        ("kappa,nu (%)\n0.5,25\n2,50\n10,75%\n", "nu is in percent"),
        ("kappa,nu\n1/day,%\n0.5,25\n2,50\n10,75\n", "in percent|row of units"),
        ("kappa,nu\n0.5,0.25\n#1,0.3\n2,0.5\n10,0.75\n", "line 3 is skipped as a comment"),
        ("kappa nu\n0.5 0.25\n% 1 0.3\n2 0.5\n10 0.75\n", "line 3 is skipped as a comment"),
        ("kappa,nu\n0.5,0.25\n,\n2,0.5\n10,0.75\n", "line 3 is skipped"),
        ("kappa,nu\n0.5,0.25\n#N/A\n2,0.5\n10,0.75\n", "line 3 is skipped"),
        ("kappa,nu\n0.5,0.25\n####,####\n2,0.5\n10,0.75\n", "line 3 is skipped"),
        ("1,0.3\nkappa,nu\n0.5,0.25\n2,0.5\n10,0.75\n", "line 1 is skipped"),
        ("kappa nu\n1 0.5 0.25\n2 2 0.5\n3 10 0.75\n", "read as row numbers"),
        ("kappa,nu,weight\n0.5,0.25,1\n2,0.5\n10,0.75,1\n", "line 3 is short"),
        ('kappa,nu,note\n0.5,0.25,a\n2,0.5,b\n10,0.75,"c\n1,0.3,d\n', "inside quotes"),
        (workbook(a=[*SHEET[:2], ["#N/A", "#N/A"], *SHEET[2:]]), "line 3 is skipped"),
        (workbook(a=[*SHEET, ["#REF!", "#REF!"]]), "line 5 is skipped"),
        (workbook('hidden="1"', a=SHEET), "hidden rows"),
        (workbook(notes=[["About kappa"]], runs=SHEET), "'runs' is read, and not 'notes'"),
    ],
    ids=range(15),
)
def test_nothing_is_left_out_or_changed_in_silence(read, data, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(data) == RIGHT


def test_a_commented_row_with_a_label_is_computed_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 3 is read as a point"):
        table = read("id,kappa,nu\na,0.5,0.25\n#b,1,0.3\nc,2,0.5\nd,10,0.75\n", labels=True)
    assert (table["id"][1], table["kappa"]) == ("#b", [0.5, 1, 2, 10])


def test_a_setting_in_a_title_is_announced(read):
    with pytest.warns(UserWarning, match="line 1 is a title, and does not set nu"):
        assert read("# nu = 0.3\nkappa\n1\n") == {"kappa": [1]}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("kappa,nu\n0.5,0.25\n#N/A,#N/A\n2,0.5\n", "line 3, column kappa: '#N/A'"),
        ("kappa,nu\n#DIV/0!,#DIV/0!\n2,0.5\n", "line 2, column kappa"),
        ("kapa,nu\n0.5,0.25\nNA,0.3\n2,0.5\n", "'kapa' is no parameter; did you mean 'kappa'"),
        ("kapa (1/day),nu\n1/2,0.25\n", "did you mean 'kappa'"),
        ("kappa*,nu\n1,0.25\n", "did you mean 'kappa'"),
        ("kappa,% nu\n1,25\n", "did you mean 'nu'"),
        ("kappa\tnu\nabout 2\t0.25\n", "'about 2' is not a number"),
        ("kappa\n500\n1.000\n2.500\n", "ambiguous: 1 or 1000"),
        ("# kappa nu\n0.5 0.25\n# nu kappa\n0.5 2\n", "another order"),
        ("log10(kappa),nu\n1,0.25\n", "did you mean 'kappa'"),
        ("kappa\n500\n1,000\n2,500\n", "line 3.*ambiguous: 1 or 1000"),
        ("kappa\tnu\n1/1,000\t0\n", "ambiguous"),
        ("kappa (×10⁻³),nu\n1,0.5\n", "as they stand, or converted"),
        ("kappa [log10],nu\n1,0.5\n", "as they stand, or converted"),
        ("kappa,nu\nthousands,-\n1,0.5\n", "as they stand, or converted"),
        ("# kappa nu\n0.5 0.25 0.1\n2 0.5 0.2\n", "first column or the last"),
        ("kappa,nu\n1,0,5\n2,0,25\n", "decimal commas"),
        ("kappa nu weight\n0.5 0.25 1\n0.5 1\n", "line 3 has fewer values"),
        ("run id kappa nu x y\n1 0.5 0.25 7 8\n", "fewer values"),
        ("kappa,0.5,2\nnu,0.25,0.5\n", "a column for each parameter"),
        ("{{kappa, nu}, {1, 0.5}, 2, {3, 0.5}}", "outside the rows"),
        (b"\x93NUMPY\x01", "NumPy array"),
        (workbook(a=SHEET, b=SHEET), "'a', 'b' all have points"),
        (workbook(a=[["nu (%)"], [0.25]]), "25% or 0.25%"),
        (workbook(a=[*SHEET, [1, "#N/A"]]), "line 5, column nu"),
    ],
    ids=range(25),
)
def test_doubtful_tables_are_refused(read, data, cause):
    with pytest.raises(jw.InputError, match=cause), warnings.catch_warnings(action="ignore"):
        read(data)


def test_a_sheet_is_chosen_by_name(read):
    assert read(workbook(a=SHEET[:2], b=SHEET), ":b") == RIGHT
    with pytest.raises(jw.InputError, match="unknown sheet 'c'"):
        read(workbook(a=SHEET), ":c")


def test_a_label_is_not_suspected_of_a_parameter_that_is_given(read):
    assert read("kappa_sd,nu\n1,0.5\n", given=["kappa"]) == {"nu": [0.5]}


def test_only_a_long_table_reports_progress(read):
    steps = []
    read("kappa\n1\n", progress=lambda done, total: steps.append(done / total))
    assert not steps
    rows = "".join(f"{n},0.5\n" for n in range(50_000))
    table = read("kappa,nu\n" + rows, progress=lambda done, total: steps.append(done / total))
    assert table["kappa"] == list(range(50_000))
    assert len(steps) > 4 and steps == sorted(steps) and steps[-1] == 1


@pytest.mark.parametrize("delimiter", ",; ")
def test_a_long_table_is_read_as_carefully_as_a_short_one(read, delimiter):
    lines = [f"{n:024}{delimiter}{n}{delimiter}0.5" for n in range(16_000)]
    lines[5_000] = f"#{delimiter}1{delimiter}0.3"
    lines[9_000] = header = delimiter.join(["id", "kappa", "nu"])
    with pytest.warns(UserWarning, match="line 5002 is skipped as a comment"):
        table = read("\n".join([header, *lines]))
    assert table["kappa"] == [n for n in range(16_000) if n not in (5_000, 9_000)]
    lines[15_000] += f"{delimiter}7"
    with pytest.raises(jw.InputError, match="line 15002 has more values"):
        read("\n".join([header, *lines]))


def joined(names, rows, delimiter, number=repr, heading=str, line="{}"):
    lines = [map(heading, names), *(map(number, row) for row in rows)]
    return "".join(line.format(delimiter.join(cells)) + "\n" for cells in lines)


def savetxt(names, rows, delimiter=" ", between=" "):
    text = io.StringIO()
    np.savetxt(text, rows, delimiter=delimiter, header=between.join(names))
    return text.getvalue()


def write_table(names, rows, delimiter, corner=(), mark="."):
    lines = [[*corner, *(f'"{name}"' for name in names)]]
    lines += [[f'"{n}"', *(repr(x).replace(".", mark) for x in r)] for n, r in enumerate(rows, 1)]
    return "".join(delimiter.join(cells) + "\n" for cells in lines)


def mathematica(x):
    return repr(x).replace("e", "*^")


def latex(x):
    mantissa, exponent = f"{x:.16e}".split("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$"


def tabular(names, rows):
    def heading(name):
        return rf"$\{name}$" if name in RIGHT else rf"\textbf{{{name}}}"

    body = joined(names, rows, " & ", latex, heading, r"{} \\ \hline")
    return f"\\begin{{table}}[h]\n\\begin{{tabular}}{{|r|r|}}\n\\toprule\n{body}\\end{{tabular}}\n"


def markdown(names, rows):
    header, body = joined(names, rows, " | ", heading="**{}**".format, line="| {} |").split("\n", 1)
    return f"{header}\n|{':-:|' * len(names)}\n{body}"


def frame(names, rows):
    return pd.DataFrame(rows, columns=names)


WRITERS = {
    "savetxt": savetxt,
    "savetxt with commas": lambda *table: savetxt(*table, ",", ","),
    "savetxt with tabs": lambda *table: savetxt(*table, "\t"),
    "to_csv": lambda *table: frame(*table).to_csv(),
    "to_csv with semicolons": lambda *table: frame(*table).to_csv(sep=";", decimal=","),
    "to_string": lambda *table: frame(*table).to_string(float_format=str, index=False),
    "write.table": lambda *table: write_table(*table, " "),
    "write.csv": lambda *table: write_table(*table, ",", ['""']),
    "write.csv2": lambda *table: write_table(*table, ";", ['""'], ","),
    "MATLAB": lambda *table: "% " + joined(*table, "   ", "{:.16e}".format),
    "Fortran": lambda *table: joined(
        *table, "", lambda x: f"{x:26.16E}".replace("E", "D"), "{:>26}".format
    ),
    "Mathematica's table": lambda *table: joined(*table, "\t", mathematica),
    "Mathematica's list": lambda *table: (
        "{" + joined(*table, ", ", mathematica, '"{}"'.format, "{{{}}},")[:-2] + "}"
    ),
    "LaTeX": tabular,
    "LaTeX on one line": lambda *table: tabular(*table).replace("\n", " "),
    "Markdown": markdown,
    "Excel's text": lambda *table: joined(*table, "\t", line="{}\r").encode("utf-16"),
    "xlsx": lambda names, rows: workbook(a=[names, *rows]),
    "ods": lambda names, rows: open_document([names, *rows]),
}


def random_table(generator):
    names = generator.sample(["kappa", "nu"], generator.randint(1, 2))
    names += generator.sample(["id", "weight"], generator.randint(0, 2))
    generator.shuffle(names)

    def number():
        size = 10.0 ** generator.choice([0, 0, 0, 1, 3, -7, 20])
        return float(f"{generator.uniform(-1, 9) * size:.{generator.choice([1, 2, 4, 17])}g}")

    return names, [[number() for _ in names] for _ in range(generator.randint(1, 5))]


def expected(names, rows):
    return {name: [row[n] for row in rows] for n, name in enumerate(names) if name in RIGHT}


@pytest.mark.parametrize("dialect", WRITERS)
def test_random_tables_are_read_back(read, dialect):
    generator = random.Random(dialect)
    for _ in range(20):
        table = random_table(generator)
        assert read(WRITERS[dialect](*table), given=RIGHT) == expected(*table), table


def test_a_damaged_table_is_read_exactly_or_announced(read):
    generator = random.Random(0)
    outcomes = []
    for _ in range(300):
        names, rows = random_table(generator)
        delimiter = generator.choice(",;\t ")
        lines = [line.split(delimiter) for line in joined(names, rows, delimiter).splitlines()]
        cells = generator.choice(lines[1:])
        place = generator.randrange(len(cells))
        damage = [["NA"], ["#N/A"], ["#" + cells[place]], ["7", cells[place]], []]
        cells[place : place + 1] = generator.choice(damage[: 4 + (len(cells) > 1)])
        text = "\n".join(map(delimiter.join, lines))
        if len(names) == 1 and delimiter in ", ":
            continue  # 7,5 and 7 500 are numbers
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                assert read(text, given=RIGHT) == expected(names, rows), text
            outcomes.append("read")
        except (jw.InputError, UserWarning):
            outcomes.append("announced")
    assert min(outcomes.count("read"), outcomes.count("announced")) > 20
