"""A small file that would be huge once unpacked is refused, and before the memory is spent."""

import gzip
import tracemalloc

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from saving import ods, replaced, with_shared_string, xlsx, zipped
from tailsweep.pipelines import limits
from tailsweep.pipelines.inputs.formats import read_grid
from tailsweep.pipelines.study import load_study

ROWS = [["exposure", "pd"], [1, 0.1]]
END = b"</sheetData>"


def peak_of(function, *args):
    tracemalloc.start()
    try:
        return function(*args), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_parquet(**columns):
    file = pyarrow.BufferOutputStream()
    pyarrow.parquet.write_table(pyarrow.table(columns), file, store_schema=False)
    return file.getvalue().to_pybytes()


TOO_LARGE = {
    "gz": lambda: gzip.compress(b"1,0.1\n" * 10**6) * 10,
    "zip": lambda: zipped(b"1,0.1\n" * 4 * 10**6),
    "gz in zip": lambda: zipped(gzip.compress(b"1,0.1\n" * 10**6) * 10),
    "xlsx": lambda: replaced(xlsx(ROWS), END, b"<row><c><v>1</v></c></row>" * 10**6 + END),
    "shared text": lambda: with_shared_string(xlsx(ROWS), b"<t>%b</t>" % (b"x" * 30_000), 1000),
    "parquet's text": lambda: in_parquet(
        id=pyarrow.DictionaryArray.from_arrays(np.zeros(10**5, np.int32), ["x" * 10**5])
    ),
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_the_unpacked_size_is_limited(write, refusal, monkeypatch, kind):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2 * 10**7)
    message, peak = peak_of(refusal, read_grid, write(TOO_LARGE[kind]()))
    assert "over the limit of 20 MB" in message
    assert peak < 5e7


def repeated_ods():
    row, cell = b"<table:table-row", b"<table:table-cell "
    rows = replaced(ods(ROWS), row + b">", row + b' table:number-rows-repeated="500000">')
    return replaced(rows, cell, cell + b'table:number-columns-repeated="8000" ')


TOO_MANY = {
    "10,000,000": [
        lambda: replaced(xlsx(ROWS), END, b'<row r="2000000000"><c><v>1</v></c></row>' + END),
        lambda: in_parquet(exposure=np.ones(10**7 + 1, np.int8)),
        lambda: gzip.compress(b"1\n" * (10**7 + 1)),
    ],
    "100,000": [
        lambda: b"a,b\n" + b"1," * 2 * 10**6,
        lambda: b"a b\n" + b"1  " * 2 * 10**5,
        lambda: replaced(xlsx(ROWS), b'r="B2"', b'r="ZZZZZZ2"'),
    ],
    "100,000,000": [repeated_ods],
    "1,000,000 XML": [lambda: replaced(xlsx(ROWS), END, b"<row>" + b"<c/>" * 1_100_000 + END)],
}


@pytest.mark.parametrize(("limit", "make"), [(k, f) for k, each in TOO_MANY.items() for f in each])
def test_rows_columns_and_cells_are_limited(write, refusal, limit, make):
    assert f"over the limit of {limit}" in refusal(read_grid, write(make()))


def test_archives_do_not_nest_for_ever(write, refusal):
    content = b"a,b\n1,2\n"
    for _ in range(5):
        content = gzip.compress(content)
    assert "nested over the limit" in refusal(read_grid, write(content))


def test_a_stray_cell_costs_nothing(write):
    rows = [ROWS[0], *[ROWS[1]] * 500]
    read_grid(plain := write(xlsx(rows), "plain.xlsx"))
    rows[2] = [*rows[2], *[None] * 16381, "stray"]
    (grid, peak), (_, usual) = peak_of(read_grid, write(xlsx(rows))), peak_of(read_grid, plain)
    assert grid.cells[2].tolist() == ["1", "0.1", "", "stray"]
    assert grid.number(3) == 16384
    assert peak < 1.5 * usual


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 3000 + "]" * 3000, "a = " + "{a=" * 40 + "1" + "}" * 40, "a." * 3000 + "a = 1"],
    ids=["lists", "tables", "keys"],
)
def test_a_study_does_not_nest_for_ever(write, refusal, text):
    assert "nested over the limit of 32" in refusal(load_study, write(text, "study.toml"))
