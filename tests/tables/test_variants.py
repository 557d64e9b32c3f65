"""Every command gives its example's result from that file as other programs would save it."""

import csv
import io
import re

import pandas as pd
import pytest

from tests.support import ROOT

COMMANDS = {
    "blended": ("losses.csv", "--replicates", 0),
    "merton": ("prices.csv", "--replicates", 0),
    "usp": ("history.csv", "--replicates", 0),
    "reserve": ("triangle.csv",),
    "excess": ("losses.csv", "--retention", 300, "--years", 5),
    "aggregate": ("scenarios.csv",),
    "shock": ("losses.csv", "--replicates", 0),
}


def continental(path):
    def cell(text):
        if day := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", text):
            return ".".join(day.groups()[::-1])
        return f"{float(text):,.2f} €".translate(str.maketrans(",.", ".,")) if "." in text else text

    header, *rows = csv.reader(io.StringIO(path.read_text("utf-8")))
    lines = [["Übersicht"], [], [f" {name.upper()} " for name in header], *([*map(cell, row)] for row in rows)]
    return "\r\n".join([*(";".join(["", *line]) for line in lines), ";Summe" + ";1" * (len(header) - 1)]).encode(
        "cp1252"
    )


def workbook(path):
    pd.read_csv(path).to_excel(file := io.BytesIO(), index=False, startrow=2, startcol=1)
    return file.getvalue()


def parquet(path):
    return pd.read_csv(path).to_parquet()


def figures(output):
    return {key: value for key, value in output.items() if key not in ("input", "warnings", "provenance", "lines")}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_resaved_file_gives_the_same_result(command, tmp_path, name):
    file, *options = COMMANDS[name]
    expected = figures(command.json(name, ROOT / "examples" / file, *options))
    for resave in continental, workbook, parquet:
        (tmp_path / "saved").write_bytes(resave(ROOT / "examples" / file))
        assert figures(command.json(name, tmp_path / "saved", *options)) == expected, resave.__name__


def test_a_toml_file_from_notepad(command, tmp_path):
    path = ROOT / "examples" / "undertaking.toml"
    (tmp_path / "saved.toml").write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode("utf-16"))
    assert figures(command.json("scr", tmp_path / "saved.toml")) == figures(command.json("scr", path))


def test_an_error_in_a_history_is_named_by_row_and_column(command, write):
    lines = (ROOT / "examples" / "history.csv").read_text("utf-8").replace("170", "#N/A")
    assert "column 'premium' have missing values at year 2018 (row 4)" in command.error("usp", write(lines))


def test_a_group_spelt_in_two_ways_is_one_unless_its_years_repeat(command, write):
    header, first, *rows = (ROOT / "examples" / "history.csv").read_text("utf-8").splitlines()
    rest = [f"line,{header}", *(f"motor,{row}" for row in rows)]
    merged = command.json("usp", write(*rest, f"Motor.,{first}"), "--by", "line", "--replicates", 0)
    assert {name: group["steps"]["years"] for name, group in merged["groups"].items()} == {"motor": 10}
    assert "taken as one group" in merged["warnings"][0]
    apart = command.json("usp", write(*rest, *(f"Motor,{row}" for row in rows)), "--by", "line", "--replicates", 0)
    assert list(apart["groups"]) == ["motor", "Motor"]
