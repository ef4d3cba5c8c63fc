"""Archives, code pages, and what each format knows beyond a cell's value."""

import datetime
import gzip
import io
import tarfile

import numpy as np
import pandas as pd
import pytest

from saving import ods, parquet, replaced, with_shared_string, xls, xlsx, zipped
from tailsweep.pipelines.inputs.book import read_book
from tailsweep.pipelines.inputs.claims import read_claims
from tailsweep.pipelines.inputs.formats import read_grid
from tailsweep.pipelines.inputs.prices import read_prices

BOOK = b"id,exposure,pd\na,100,0.01\nb,200,0.02\n"


def book(path, **options):
    return read_book(path, independent=True, **options)


def days(path, **options):
    return read_prices(path.name, path.parent, **options).window(None, None).dates.tolist()


def test_the_table_in_a_zip_archive_is_found_or_named(write, refusal):
    clutter = {"README.txt": b"Loans", "__MACOSX/._book.csv": b"\0", "terms.pdf": b"%PDF"}
    path = write(zipped(clutter | {"q4/book.csv": BOOK}), "data.zip")
    assert book(path).exposure.tolist() == [100, 200]
    assert "data.zip/q4/book.csv" in book(path).notes[0]
    write(zipped({"old.csv": BOOK, "new.csv": BOOK.replace(b"200", b"300")}), "data.zip")
    assert 'any of "old.csv", "new.csv". Name one, as in "data.zip/old.csv"' in refusal(book, path)
    assert book(path / "new.csv").exposure.tolist() == [100, 300]
    assert "no such file among" in refusal(book, path / "next.csv")


def test_packed_price_files_keep_their_names(write, tmp_path):
    text = b"Date,Close\n2020-01-02,10\n2020-01-03,11\n"
    write(gzip.compress(text), "AAA.csv.gz")
    write(zipped({"BBB.csv": text, "CCC.csv": text}), "more.zip")
    assert read_prices(".", tmp_path).names == ["AAA", "BBB", "CCC"]


def test_other_archives_are_named(write, refusal):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("book.csv"))
    assert "tar archive" in refusal(book, write(file.getvalue()))
    assert "damaged" in refusal(book, write(gzip.compress(BOOK)[:-9]))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("gbk", "中国银行"), ("shift_jis", "ソニー"), ("cp1251", "Газпром"), ("iso2022_jp", "日立")],
)
def test_code_pages(write, encoding, name):
    text = f"id|exposure|pd\n{name}|5|0.1\n"
    assert book(write(text.encode(encoding)), encoding=encoding).labels == (name,)
    assert book(write(text), encoding=encoding).labels == (name,)


def test_a_code_page_that_is_not_named_is_asked_for(write, refusal):
    path = write("日期,单价,成交量\n2020-01-02,10,5\n2020-01-03,11,7\n".encode("gbk"))
    assert 'encoding = "gbk"' in refusal(days, path, column="单价")
    assert days(path, column="单价", encoding="gbk") == [datetime.date(2020, 1, 3)]
    assert 'line 1: this is not text in encoding = "ascii"' in refusal(days, path, encoding="ascii")


def test_an_id_may_look_like_a_formula(write, refusal):
    rows = [["id", "exposure", "pd"], ["=1+1", 5, 0.1]]
    for content in ("id,exposure,pd\n=1+1,5,0.1\n", parquet(rows), xls(rows)):
        assert book(write(content)).labels == ("=1+1",)
    assert "no saved result" in refusal(book, write(xlsx(rows)))


def test_percent_formats_outrank_the_header_in_every_workbook(write):
    rows = [["exposure", "PD (%)"], [1, (0.012, "0.0%")], [1, 0.7]]
    sheet = ods([rows[0], [1, 0.012], rows[2]])
    old = b'office:value-type="float" office:value="0.012"'
    for content in (
        xlsx(rows),
        xls(rows),
        replaced(sheet, old, old.replace(b"float", b"percentage")),
    ):
        assert book(write(content)).pd.tolist() == [0.012, 0.007]


def test_a_failed_formula_is_no_loss_of_zero(write, refusal):
    rows = [["A", "B"], [1.5, 2.5], [3.5, "#DIV/0!"]]
    for save in xlsx, ods:
        assert "spreadsheet error" in refusal(read_claims, write(save(rows)))


def test_runs_of_cells_and_rows_in_ods_are_written_out(write):
    content = replaced(
        ods([["a", "b"], [7, 1]]),
        b'office:value="7"',
        b'office:value="7" table:number-columns-repeated="2"',
    )
    content = replaced(
        content, b"<table:table-row>", b'<table:table-row table:number-rows-repeated="2">'
    )
    assert read_grid(write(content)).cells.tolist() == [["a", "b", ""]] * 2 + [["7", "7", "1"]] * 2


def test_shared_inline_and_rich_strings_in_xlsx(write):
    rich = b"<r><t>a</t></r><r><t>_x000A_b</t></r><rPh><t>guide</t></rPh>"
    content = with_shared_string(xlsx([["plain", 2]]), rich, uses=1)
    bare = b'<c t="inlineStr"><is><t>inline</t></is></c><c><v>3</v></c>'
    content = replaced(content, b"</sheetData>", b"<row>" + bare + b"</row></sheetData>")
    assert read_grid(write(content)).cells.tolist() == [
        ["plain", "2"],
        ["a\nb", ""],
        ["inline", "3"],
    ]


@pytest.mark.parametrize("save", [xlsx, xls])
@pytest.mark.parametrize("bare", [True, False])
def test_a_1904_workbook_counts_from_1904(write, save, bare):
    dates = [datetime.date(2020, 1, day) for day in (2, 3, 6)]
    cells = [(day - datetime.date(1904, 1, 1)).days for day in dates] if bare else dates
    rows = [["Date", "A"], *([cell, 10 + k] for k, cell in enumerate(cells))]
    assert days(write(save(rows, from_1904=True))) == dates[1:]


@pytest.mark.parametrize("epoch", ["1904-01-01", "1960-01-01", "1970-01-01"])
def test_days_counted_from_an_unknown_epoch_are_refused(write, refusal, epoch):
    serials = (pd.bdate_range("2020-01-01", periods=40) - pd.Timestamp(epoch)).days
    path = write(pd.DataFrame({"Date": serials, "A": np.arange(40) + 50.5}).to_csv(index=False))
    assert "count from other days" in refusal(days, path)


@pytest.mark.parametrize("frequency", ["D", "W", "M", "Q", "Y"])
@pytest.mark.parametrize("name", ["Date", None])
def test_periods_in_parquet(write, frequency, name):
    periods = pd.period_range("2020-01-06", periods=5, freq=frequency, name=name)
    path = write(pd.DataFrame({"A": [5, 6, 7, 6, 5.5]}, periods).to_parquet())
    assert days(path) == list(periods.start_time.date[1:])


def test_an_unnamed_index_in_parquet_is_no_line(write):
    frame = pd.DataFrame({"A": [1.5, 2.5, 4]}, index=[70, 12, 31])
    assert read_claims(write(frame.to_parquet())).names == ["A"]


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        (("200511", "200512", "200601"), (2006, 1, 1)),
        (("2019Q3", "2019Q4", "2020Q2"), (2020, 4, 1)),
    ],
)
def test_months_and_quarters(write, cells, last):
    path = write("Date,A\n{},10\n{},11\n{},12\n".format(*cells))
    assert days(path)[-1] == datetime.date(*last)


def test_a_column_of_dates_that_are_none_is_named(write, refusal):
    path = write("Date,A\n2005.01,10\n2005.02,11\n")
    assert 'line 2, column "Date": "2005.01" is not a date' in refusal(days, path)
