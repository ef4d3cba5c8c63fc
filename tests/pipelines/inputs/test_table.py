import contextlib

import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.inputs.table import read_table

CLEAN = [[1234.0, 20.5], [0.012, 0.007]]


def read(path, **options):
    table = read_table(path, expected=["size", "rate"], **options)
    return [table.numbers(table.require(name, advice="")).tolist() for name in ("size", "rate")]


@pytest.mark.parametrize(
    "text",
    [
        "size,rate\n1234,0.012\n20.5,0.007",
        "size;rate\n1.234;0,012\n20,5;0,007\n",
        "size\trate\n1,234\t1.2%\n20.5\t0.7%\n",
        "size | rate\n$1,234.00 | 1.2e-2\n$20.50 | .007\n",
        "size  rate\n 1234  0.012 \n 20.5  0.007\n",
        'size,rate\n"1 234,0","0,012"\n"20,5","0,007"\n',
        "sep=;\nsize;rate\n1234;0.012\n20.5;0.007\n",
        " Size (EUR) ,RATE in %\n1234,1.2\n20.5,0.7%\n",
        "Size, by rate\n# made 2024; checked\n\nsize,rate\n1234,0.012\n\n,\n20.5,0.007\n",
        "# size,rate\n1234,0.012\n# one more, soon\n20.5,0.007\n\nSource: ledger\n",
        ";;;\n;size;;rate\n;1234;;0,012\n;20,5;;0,007\n",
        'x,size,x,rate,note\n"a,\n""b""",1234,,0.012\n#2,20.5,,0.007,12" pipe\n',
        "size,rate\n1234,0.012,\n20.5,0.007,\n",
        "size,rate\n1234,0.012\nsize,rate\n20.5,0.007\n",
    ],
)
def test_saved_forms_give_the_clean_numbers(write, text):
    assert read(write(text)) == CLEAN


@pytest.mark.parametrize(
    ("text", "options", "size"),
    [
        ("size;rate\n1,234;0,5\n", {}, 1.234),
        ("size;rate\n1,234;0.5\n", {}, 1234),
        ("size;rate\n1.234;0,5\n", {}, 1234),
        ("size,rate\n1.234,1\n", {}, 1.234),
        ("size;rate\n1,234;1\n", {"decimal": ","}, 1.234),
        ("size;rate\n1,234;1\n", {"decimal": "."}, 1234),
    ],
)
def test_evidence_settles_the_decimal_mark(write, text, options, size):
    assert read(write(text), **options)[0] == [size]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size;rate\n5;1\n1,234;1\n", 'line 3, column "size": "1,234" could be 1234 or 1.234'),
        ("size;rate;other\n1,234;0.5;0,5\n", 'Set decimal = "."'),
        ("size;rate\n1;0.5\n1;0,5\n", 'line 3, column "rate": "0,5" is not a number with a dec'),
        ("size,rate\n1,0.5\n1,0,5\n", "line 3: 3 comma-separated fields, but the header has 2"),
        ("size,rate,note\n1,0.5,\n1,0,5,\n", "line 3: 4 comma-separated fields"),
        ("size,rate,note\n1,0,5,\n1,0,5,\n", "line 2: 4 comma-separated fields"),
        ("size,rate,\n1,0.5,\n1,0,5\n", "decimal comma"),
        ("size;rate\n1;2;3\n", "line 2: 3 semicolon-separated fields"),
        ("size,rate\n1,0.5\n1\n", 'line 3, column "rate": the cell is empty'),
        ('t\n\nsize,rate,n\n1,2,"a\nb"\n\nx,2,c\n', 'line 7, column "size": "x" is not a number'),
        ('size,rate,n\n1,2,"a\n3,4,"b"\n', "line 2: a field does not end"),
        ("size,rate,Rate\n1,2,3\n", 'columns 2 ("rate") and 3 ("Rate")'),
        ("size,rte\n1,2\n", 'no column "rate" among "size", "rte". Did you mean "rte"?'),
        ("size,rate\n$1,2\n€1,2\n", 'line 3, column "size": €1 is not in $'),
        ("size,rate\n", "line 1: there are no data rows"),
        (",,\n,,\n", "every cell is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "not a readable .xlsx, .xls or .ods"),
        (b"PK\x03\x04 cut short", "archive or workbook is damaged"),
        (b"PAR1 cut short", "Parquet file cannot be read"),
    ],
)
def test_refusals(write, refusal, text, message):
    assert message in refusal(read, write(text))


def test_wrong_options(write, refusal):
    path = write("size,rate\n1,0.5\n")
    assert 'decimal = "," asks for' in refusal(read, path, decimal=",")
    assert "not a decimal mark" in refusal(read, path, decimal=";")
    assert "only a workbook has sheets" in refusal(read, path, sheet="Data")


def test_a_header_is_found_without_expected_names(write):
    table = read_table(write("Closing prices\n;A;B\nMon;1,5;2\nTue;2,5;3\n"))
    assert table.headers == ("", "A", "B")
    assert table.numbers(1).tolist() == [1.5, 2.5]


def test_rows_past_the_first_block_keep_their_lines(write, refusal):
    path = write("size;rate\n" + "1;2\n" * 5000 + "1;x;;\n")
    assert 'line 5002, column "rate"' in refusal(read, path)


@pytest.mark.parametrize("header", ["Rate", "Rate (%)"])
def test_workbook_by_content(workbook, header):
    rows = [["Q4"], [], ["Size", header], [1234, (0.012, "0.0%")], ["20,5", (0.7, '0.0"%"')]]
    path = workbook(Cover=[["Report", 2024]], Data=rows)
    assert read(path.rename(path.with_suffix(".csv"))) == CLEAN


def test_stored_numbers_need_no_decimal_mark(workbook):
    assert read(workbook(Data=[["size", "rate"], [1.234, "0,5"]]), decimal=",") == [[1.234], [0.5]]


def test_choice_of_sheet(workbook, refusal):
    path = workbook(Old=[["size", "rate"], [1, 2]], New=[["size", "rate"], [3, 4]])
    assert read(path, sheet="new") == [[3], [4]]
    assert 'sheets "Old", "New"' in refusal(read, path)
    assert 'no sheet "Next"' in refusal(read, path, sheet="Next")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("=A3/2", "the formula =A3/2 has no saved result"), ("#DIV/0!", "#DIV/0! is a spreadsheet")],
)
def test_workbook_cells_without_a_value(workbook, refusal, cell, cause):
    path = workbook(Data=[["size", "rate"], [], [1, cell]])
    assert f'sheet "Data", row 3, column "rate": {cause}' in refusal(read, path)


def test_parquet(tmp_path, refusal):
    path = tmp_path / "book.parquet"
    rate = pyarrow.array([0.012, 0.007], pyarrow.float32())
    pyarrow.parquet.write_table(
        pyarrow.table({"tags": [[1], []], "Size": CLEAN[0], "rate": rate}), path
    )
    assert read(path) == CLEAN
    pyarrow.parquet.write_table(pyarrow.table({"size": [1, 2], "rate": [0.5, None]}), path)
    assert 'row 2, column "rate": the cell is empty' in refusal(read, path)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(st.lists(st.sampled_from([*',;\t"\n\n#%-. 01é\x00', "size", "rate", "size,rate\n"])))
def test_only_input_errors_escape(write, pieces):
    with contextlib.suppress(InputError):
        read(write("".join(pieces)))


@pytest.mark.parametrize(
    "text",
    [
        '"size" "rate"\n"1" 1234 0.012\n"2" 20.5 0.007\n',
        '"size";"rate"\n"17";1234;0,012\n"4";20,5;0,007\n',
        '"size","rate"\n"Mazda RX4",1234,0.012\n"Valiant",20.5,0.007\n',
        "size\trate\n1\t1234\t0.012\n2\t20.5\t0.007\n",
        "Exported\nsize,rate\n2020-01-02,1234,0.012\n2020-01-03,20.5,0.007\n",
    ],
)
def test_a_header_one_name_short_has_row_labels_under_it(write, text):
    assert read(write(text)) == CLEAN
    table = read_table(write(text))
    assert table.headers == ("", "size", "rate")
    assert "one name short" in "\n".join(table.notes())


@pytest.mark.parametrize(
    "text",
    [
        "loan,size,rate\n1,1234,0,01\n2,20,0,07\n",
        '"ref","size"\n"C0",4512,93\n"C1",17,05\n',
        "id;size\n1;1234;0,01\n2;20;0,07\n",
        "date,size\n2020-01-02,1234,0.01\n2020-01-03,20,0.07\n",
        "size rate\n1234 0.01 5\n20 0.07 6\n",
    ],
)
def test_a_short_header_is_refused_where_another_name_may_be_lacking(write, refusal, text):
    assert "add a name for it to the header" in refusal(read_table, write(text))
