import contextlib
import datetime
import io
import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import solvjax as sj
from solvjax.core.checks import Column
from solvjax.tables.formats import large, limits
from solvjax.tables.layout.cells import Cells
from solvjax.tables.layout.dates import read_dates
from solvjax.tables.reading import Hints, read_sheet

AMOUNTS = [1234567.89, 250.5, -1200.25, 7.0, 98765.4, 0.12, 3000.0]
DATES = [f"2024-01-{day}" for day in range(13, 20)]
PLAIN = [f"{amount:.2f}" for amount in AMOUNTS]


def spelt(group, decimal):
    return [f"{amount:,.2f}".translate({ord(","): group, ord("."): decimal}) for amount in AMOUNTS]


def table(cells=PLAIN, delimiter=",", header=("date", "loss"), end="\n"):
    return "".join(delimiter.join(row) + end for row in [*filter(None, [header]), *zip(DATES, cells, strict=True)])


def single(cells=PLAIN, header="loss\n"):
    return header + "\n".join(cells) + "\n"


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def npy(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read_losses(content, column=None, **hints):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        sheet = read_sheet(tmp_path / "file", Hints(**hints))
        place = sheet.choose(column, "--column")
        return sheet.numbers(place, "losses").values.tolist(), " ".join(sheet.source([place]).notes)

    return read_losses


ROWS = [("date", "loss"), *zip(map(datetime.date.fromisoformat, DATES), AMOUNTS, strict=True)]
EUROS = table([f"{cell} €" for cell in spelt(".", ",")], ";", ("Datum", "Schäden"))
ORDINARY = {
    **{name: EUROS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{f"ending {end!r}": table(end=end) for end in ("\r\n", "\r", "\r\r\n", ",\n")},
    **{f"delimiter {mark!r}": table(delimiter=mark) for mark in ("\t", ";", "|", " , ")},
    **{f"thousands {mark!r}": table(spelt(mark, ","), ";") for mark in (".", "'", "\u2019", " ", "\xa0", "\u202f", "")},
    "quoted thousands": table([f'"{cell}"' for cell in spelt(",", ".")]),
    "quoted after a space": table([f'"{cell}"' for cell in spelt(",", ".")], ", "),
    "one column, decimal commas": single(spelt("", ",")),
    "one column, thousands": single(spelt(",", ".")),
    "one column, no header": single(spelt(".", ","), ""),
    "one column, a comma in its header": single(spelt("", ","), "Schaden, Euro\n"),
    "accounting": table([f"($ {cell[1:]})" if "-" in cell else f"${cell}" for cell in spelt(",", ".")], "\t"),
    "codes and minus signs": table([f"CHF {cell}".replace("-", "\u2212") for cell in spelt("'", ".")]),
    "trailing minus": table([f"{cell[1:]}-" if "-" in cell else f"+{cell}" for cell in PLAIN]),
    "stored as text": table([f"'{cell}" for cell in PLAIN[:3]] + [f'"=""{cell}"""' for cell in PLAIN[3:]]),
    "declared delimiter": "sep=;\n" + table(spelt("", ","), ";"),
    "titles": "Fire claims, 2024\nYear:,2024\n\n" + table(),
    "titles of full width": "Fire claims;\nCompany;North\n;\n" + table(delimiter=";"),
    "titles over one column": "Fire claims, gross\n\n" + single(spelt("", ",")),
    "title without a header": "Fire claims\n" + table(header=None),
    "units under the header": table(header=("date", "loss\n,EUR")),
    "dashes for units": table(header=("date", "loss\n-,-")),
    "no header": table(header=None),
    "no header, with years": "".join(f"1999,{cell}\n" for cell in PLAIN),
    "blank rows and columns": "\n,,,\n" + "".join(f",{line.replace(',', ',,')}\n \n" for line in table().splitlines()),
    "a line break in a cell": table(header=("date", '"gross\nloss"')),
    "an index": pd.Series(AMOUNTS).to_csv(),
    "a repeated header": table().replace("2024-01-15", "date,loss\n2024-01-15"),
    "a note": table() + "\nSource: the claims system\n",
    "a total and a mean": table() + "Total 2024,1\nAverage,2\n",
    "a subtotal": table().replace("2024-01-15", "Zwischensumme,1\n2024-01-15"),
    "a total in the cell": single([*PLAIN, "Total: 1"]),
    "an unmarked total": single([*PLAIN, f"{sum(AMOUNTS):.2f}"]),
    "a total beside names": "who,loss\n" + "".join(f"A,{cell}\n" for cell in PLAIN) + f"All,{sum(AMOUNTS)}\n",
    "total losses": "kind,loss\n" + "".join(f"Total loss,{cell}\n" for cell in PLAIN),
    "workbook": workbook(
        Cover=[["Claims"]], Data=[["Title"], [], *([None, *row] for row in ROWS), [None, "Total", "=1"]]
    ),
    "workbook with text": workbook(Data=[*ROWS[:3], *zip(DATES[2:], spelt(".", ",")[2:], strict=True)]),
    "parquet": pd.DataFrame(ROWS[1:], columns=ROWS[0], index=[5, 3, 8, 1, 0, 9, 2]).to_parquet(),
    "npy": npy(np.array(AMOUNTS, ">f8")),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_gives_exactly_the_clean_numbers(read, name):
    assert read(ORDINARY[name])[0] == AMOUNTS


@given(
    st.lists(st.floats(-1e12, 1e12).map(lambda x: f"{x:,.4f}"), min_size=1, max_size=20),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]),
)
def test_any_spelling_is_rounded_as_python_rounds(cells, marks):
    written = Cells.of([cell.translate(dict(zip(map(ord, ",."), marks, strict=True))) for cell in cells]).spelt
    [mark] = written.evidence()
    assert written.values(mark).tolist() == [float(cell.replace(",", "")) for cell in cells]


@given(st.text(',;\t"\n\r 0123.-e€aT#', max_size=40) | st.binary(max_size=20).map(lambda raw: raw.decode("latin-1")))
def test_no_text_crashes_the_reader(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(text.encode())
    with contextlib.suppress(sj.InputError):
        sheet = read_sheet(path)
        assert np.isfinite(sheet.numbers(sheet.choose(None, "--column"), "losses").values).all()


def test_what_is_left_out_is_named(read):
    notes = read("Claims\n" + table().replace("2024-01-15", "\n2024-01-15") + "Total,1\nSource: us\n")[1]
    for part in (
        "title row(s) of file were left out: 1.",
        "blank row(s) of file were left out: 5.",
        "totals were left out: 11.",
    ):
        assert part in notes
    assert "notes or summaries were left out: 12." in notes
    assert "were not read: Cover" in read(ORDINARY["workbook"])[1]
    assert "mention a total" in read(ORDINARY["total losses"])[1]


@pytest.mark.parametrize(
    ("content", "message", "hints", "expected"),
    [
        ("loss\n1,234\n", "--decimal", {"decimal": "comma"}, [1.234]),
        ('id,loss\n1,"1,234"\n2,7\n', "'1,234' at row 2", {"decimal": "point"}, [1234, 7]),
        ("id;loss\n1;1.234\n2;5.678\n", "--decimal", {"decimal": "comma"}, [1234, 5678]),
        ("loss\n850\n" + "1.234\n" * 5, "--decimal", {"decimal": "comma"}, [850, *[1234] * 5]),
        ("1,5\n2,75\n", "--delimiter none", {"delimiter": "none"}, [1.5, 2.75]),
        ("paid,Incurred \n1,2\n", "--column", {"column": " INCURRED"}, [2]),
        ("loss,loss\n1,2\n", "--column", {"column": "2"}, [2]),
        ("2024\nloss\n5\n6\n", "--header-row 2", {"header_row": 2}, [5, 6]),
        ("šteta ť\n5\n".encode("cp1250"), "--encoding", {"encoding": "cp1250"}, [5]),
        (workbook(A=ROWS, B=[[1], [2], [4]]), "--sheet, from: A, B", {"sheet": "b"}, [1, 2, 4]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, hints, expected):
    with pytest.raises(sj.InputError, match=message):
        read(content)
    assert read(content, **hints)[0] == expected


def test_another_column_settles_the_decimal_mark_and_three_decimals_get_a_note(read):
    assert read("rate;loss\n0,5;1.234\n", "loss")[0] == [1234]
    values, notes = read("loss\n1.234\n5.678\n")
    assert values == [1.234, 5.678]
    assert "--decimal comma" in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("loss\n#N/A\n2\n3\n", r"column 'loss' have missing values at row 2\. .*'#N/A'"),
        ("Claims\n\nid,loss\n1,#DIV/0!\n2,3\n", r"column 'loss' have text in place of numbers at row 4\. .*'#DIV/0!'"),
        ("id,loss\n1,unknown\n2,3\n3,4\n", "text in place of numbers at row 2"),
        ("id,loss\nA1,pending\nA2,3\nA3,4\n", "text in place of numbers at row 2"),
        ("loss\npending\n3\n4\n", "text in place of numbers at row 2"),
        ("paid to date,reserve\n1,2\n", "several columns"),
        ("2001,oops\n2002,3\n2003,4\n", "text in place of numbers at row 1"),
        (workbook(Data=[["loss"], [1], ["#N/A"], [2]]), "missing values at row 3"),
        (workbook(Data=[["loss"], [1], ["=A2*2"], [2]]), "never calculated at row 3. Open and save"),
        (pd.DataFrame({"loss": [1, None, 2]}).to_parquet(), "missing values at row 2"),
        ("id;loss\n1;1.5\n2;2,5\n", "mixes decimal points and commas"),
        ("loss\n€5\n$6\n", "mixes currencies"),
        ("loss\n1.5\n12 34\n2\n", "text in place of numbers at row 3"),
        ("id,loss\n1,5.5\n2,1,234.5\n3,7.5\n", "more cells at row.s. 3"),
        ('note,loss\n"open,1\nb,2\nc,3\n', "Row 2 .* Close its quotation marks"),
        ("", "no rows"),
        (bytes(range(256)), "not text"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (ORDINARY["workbook"][:900], "damaged"),
        (ORDINARY["parquet"][:300], "damaged"),
        (npy(np.array([{}]), allow_pickle=True), "without pickle"),
        (npy(np.ones((2, 2, 2))), "shape"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_its_place(read, content, message):
    with pytest.raises(sj.InputError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["no header", "workbook", "parquet", "npy"])
@pytest.mark.parametrize("unit", ["rows", "bytes"])
def test_the_limits_hold_for_every_kind(read, monkeypatch, name, unit):
    monkeypatch.setitem(limits.LIMITS, unit, 5)
    with pytest.raises(sj.InputError, match=f"{unit}, past the limit of 5"):
        read(ORDINARY[name])


def test_files_that_claim_too_much_are_refused_unread(read):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = 2_000_000_000
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    )
    for content, unit in (file.getvalue(), "unpacked"), (header.getvalue(), "rows"), ("1;" * 200_000 + "\n", "columns"):
        with pytest.raises(sj.InputError, match=f"{unit}, past the limit"):
            read(content)


LONG = [f"{row},2024-01-31,{row / 8 + 1000.5},{row % 7 * 1.25}" for row in range(3000)]
LARGE = {
    "plain": (LONG, True),
    "with a total": ([*LONG, "Total,,1,2"], True),
    "with a blank row and a blank cell": ([*LONG[:1500], "", "1,2024-01-31,2.5,", *LONG[1500:]], True),
    "continental": ([line.replace(",", ";").replace(".", ",") for line in LONG], True),
    "with quoted dates": ([line.replace("2024-01-31", '"2024-01-31"') for line in LONG], True),
    "with a subtotal": ([*LONG[:1500], "1,Subtotal,1,2", *LONG[1500:]], True),
    "with thousands": ([*LONG[:1500], '1,2024-01-31,"1,234.5",2', *LONG[1500:]], False),
    "with a NaN": ([*LONG[:1500], "1,2024-01-31,2.5,nan", *LONG[1500:]], False),
    "with a line break in a cell": ([*LONG[:1500], '1,"a,1,1\n2,b",2.5,1', *LONG[1500:]], False),
}


@pytest.mark.parametrize("name", LARGE)
def test_the_quick_way_through_a_large_file_equals_the_ordinary_one(write, monkeypatch, name):
    lines, quick = LARGE[name]
    path = write("Title", (";" if ";" in lines[0] else ",").join(["id", "date", "loss", "other"]), *lines)
    ordinary = read_sheet(path)
    monkeypatch.setattr(large, "LEAST_BYTES", 10_000)
    monkeypatch.setattr(large, "_END_BYTES", 4000)
    sheet = read_sheet(path)
    assert (sheet.columns[2].stored is not None) == quick
    assert sheet.columns[1].strings() == ordinary.columns[1].strings()
    for place in 0, 2, 3:
        np.testing.assert_array_equal(sheet.values(place), ordinary.values(place))
    np.testing.assert_array_equal(sheet.rows, ordinary.rows)
    assert sheet.source([2]) == ordinary.source([2])
    if quick:
        path.write_text("changed")
        with pytest.raises(sj.InputError, match="changed while it was in use"):
            sheet.source([2])


def test_standard_input(command, monkeypatch):
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=io.BytesIO(workbook(Data=[["x"], [1], [2], [9]]))))
    output = command.json("excess", "-", "--retention", 5, "--years", 5)
    assert output["raw"] == sj.excess_of_loss_factor([1, 2, 9], 5, years=5).raw
    assert output["input"] == {"file": "standard input", "columns": ["x"], "rows": 3, "form": {"sheet": "Data"}}


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-31", "2024/3/31", "20240331", "31.03.2024", "31/03/24", "3/31/2024", "31-Mar-24", "31 March 2024"),
        *(
            "March 31st, 2024",
            "Sun, 31 Mar 2024",
            "31. März 2024",
            "2024-03-31T17:00:00Z",
            "3/31/2024 5:00 PM",
            "45382",
        ),
    ],
)
def test_the_usual_spellings_of_a_date(cell):
    assert read_dates(Column("dates", np.array([cell], object), None, "row")).values == np.datetime64("2024-03-31")
