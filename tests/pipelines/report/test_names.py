"""Names from a user's files stay text, from the file to the terminal and to CSV."""

import csv
import io
import json

import pytest

import tailsweep as ts
from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.inputs.prices import read_prices
from tailsweep.pipelines.report.rows import as_csv, as_json, csv_of
from tailsweep.pipelines.report.table import as_table

NAMES = ["[bold]x[/red]", "a\x1b[2Jb\x9b", "two\nlines", "+1+1", "@SUM(A1)", "x;=1+1", "a\u202eb"]


def is_plain(text):
    return text.replace("\n", "").isprintable()


def test_results(tmp_path, client):
    with (tmp_path / "book.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["id", "exposure", "pd"], *([n, 1, 0.1] for n in NAMES)])
    model = {"kind": "credit", "portfolio": str(tmp_path / "book.csv"), "asset_correlation": 0.2}
    study = {
        "model": model,
        "measures": {"shortfall_contribution": [0.9]},
        "simulation": {"estimator": "plain", "n": 256, "replications": 4},
    }
    results = ts.run(study, store=str(tmp_path / "out.zarr"), client=client)
    table, exported, records = as_table(results), as_csv(results), as_json(results)
    assert all(map(is_plain, (table, exported, records)))
    assert "from [bold]x[/red] " in table
    assert r"from two\nlines " in table
    assert {row["component"] for row in json.loads(records)} >= set(NAMES)
    for separator in ",;":
        cells = [c for row in csv.reader(io.StringIO(exported), delimiter=separator) for c in row]
        assert not any(cell.startswith(("=", "+", "@")) for cell in cells)


@pytest.mark.parametrize("name", ["=1+1", " =1+1", "-A1", "\uff1d1", '"=1'])
def test_no_formula_in_headers_or_cells(name):
    header, row = csv.reader(io.StringIO(csv_of([{name: name, "number": -1.5}])))
    assert (header, row) == ([f"'{name}", "number"], [f"'{name}", "-1.5"])


def test_errors_and_notes(tmp_path):
    rows = 'date,ticker,close\n2020-01-02,"A\x1b[2J\nB",1\n2020-01-03,"A\x1b[2J\nB",{}\n'
    (tmp_path / "p.csv").write_text(rows.format(0))
    with pytest.raises(InputError) as caught:
        read_prices("p.csv", tmp_path).window(None, None)
    assert r'"A\x1b[2J\nB"' in str(caught.value)
    (tmp_path / "p.csv").write_text(rows.format(2))
    notes = read_prices("p.csv", tmp_path).window(None, None).notes
    assert "split" in notes[-1]
    assert all(note.isprintable() for note in notes)
