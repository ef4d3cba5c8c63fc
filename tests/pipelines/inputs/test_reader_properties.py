"""A table reads back the same however it is saved, and a damaged one is read or refused."""

import contextlib
import csv
import datetime
import gzip
import io
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saving import ods, parquet, unzipped, xls, xlsx, zipped
from tailsweep.pipelines.errors import InputError
from tailsweep.pipelines.inputs.book import read_book
from tailsweep.pipelines.inputs.claims import read_claims
from tailsweep.pipelines.inputs.matrix import read_correlation
from tailsweep.pipelines.inputs.observations import read_observations
from tailsweep.pipelines.inputs.prices import read_prices


@dataclass(frozen=True)
class Text:
    separator: str = ","
    mark: str = "."
    thousands: str = ""
    encoding: str = "utf-8"
    line_end: str = "\n"
    quoting: int = csv.QUOTE_MINIMAL
    above: str = ""
    dates: str = "%Y-%m-%d"

    def __call__(self, rows):
        file = io.StringIO()
        file.write(self.above.format(self.separator).replace("\n", self.line_end))
        csv.writer(
            file, delimiter=self.separator, lineterminator=self.line_end, quoting=self.quoting
        ).writerows([map(self.spelled, row) for row in rows])
        return file.getvalue().encode(self.encoding)

    def spelled(self, cell):
        if isinstance(cell, Decimal):
            thousands = self.thousands.replace(self.mark, "")
            return f"{cell:,f}".translate({ord(","): thousands, ord("."): self.mark})
        return cell.strftime(self.dates) if isinstance(cell, datetime.date) else cell


@dataclass(frozen=True)
class Packed:
    save: object
    pack: object

    def __call__(self, rows):
        return self.pack(self.save(rows))


texts = st.builds(
    Text,
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    thousands=st.sampled_from(["", ",", ".", " ", "'", "\u00a0"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    above=st.sampled_from(["", "sep={}\n", "Risk report\n\n", "# made on Monday\n", "\n"]),
    dates=st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d %b %Y", "%b %d, %Y", "%d.%m.%Y", "%m/%d/%Y"]),
)
sheets = st.sampled_from([xlsx, xls, ods])
plain = st.one_of(texts, sheets, st.just(parquet))
formats = st.builds(Packed, plain, st.sampled_from([bytes, bytes, gzip.compress, zipped]))
NAMES = ["Motor", "Bâtiment", "Oil & gas", "Food, drink", "A;B", 'The "Q" fund', "X|Y", "S&P 500"]


def names(least):
    return st.lists(st.sampled_from(NAMES), min_size=least, max_size=4, unique=True)


def numbers(low, high, places, size):
    """Never with three decimals, which could be thousands."""
    whole = st.integers(round(low * 10**places), round(high * 10**places))
    return st.lists(whole.map(lambda k: Decimal(k).scaleb(-places)), min_size=size, max_size=size)


def as_rows(columns, order=None):
    order = list(order or columns)
    return [order, *map(list, zip(*(columns[name] for name in order), strict=True))]


def assert_same(values, *columns):
    expected = np.array(columns, float).T
    np.testing.assert_array_equal(values.reshape(len(values), -1), expected, strict=True)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@settings(max_examples=40)
@given(st.data(), formats, names(1))
def test_a_book_reads_back(path, data, save, firms):
    size = len(firms)
    columns = {
        "id": [f"{firm} {k}" for k, firm in enumerate(firms)],
        "exposure": data.draw(numbers(0, 1e9, 2, size)),
        "pd": data.draw(numbers(0, 1, 6, size)),
        "lgd": data.draw(numbers(0, 1, 2, size)),
        "loading_2": data.draw(numbers(-0.7, 0.7, 4, size)),
        "loading_10": data.draw(numbers(-0.7, 0.7, 1, size)),
        "remark": firms,
    }
    path.write_bytes(save(as_rows(columns, data.draw(st.permutations(list(columns))))))
    book = read_book(path)
    assert list(book.labels) == columns["id"]
    for name in ("exposure", "pd", "lgd"):
        assert_same(getattr(book, name), columns[name])
    assert_same(book.loadings, columns["loading_2"], columns["loading_10"])


@settings(max_examples=40)
@given(st.data(), formats, names(1), st.integers(3, 6))
def test_prices_read_back(path, data, save, assets, size):
    # From the 13th on, a day cannot be taken for a month.
    start = data.draw(st.dates(datetime.date(1975, 1, 1), datetime.date(2035, 1, 1)))
    days = [start.replace(day=13) + datetime.timedelta(k) for k in range(size)]
    columns = {"Date": days} | {asset: data.draw(numbers(2, 1e5, 4, size)) for asset in assets}
    header, *rows = as_rows(columns, data.draw(st.permutations(list(columns))))
    path.write_bytes(save([header, *data.draw(st.permutations(rows))]))
    returns = read_prices(path.name, path.parent).window(None, None)
    assert returns.names == [name for name in header if name != "Date"]
    assert returns.dates.tolist() == days[1:]
    prices = np.array([columns[name] for name in returns.names], float)
    np.testing.assert_allclose(returns.values, np.diff(np.log(prices)).T, rtol=0, atol=1e-14)


@settings(max_examples=40)
@given(st.data(), formats, names(1), st.integers(2, 6))
def test_claims_read_back(path, data, save, lines, size):
    columns = {line: data.draw(numbers(0.01, 1e7, 2, size)) for line in lines}
    # Of three columns, one may be the sum of the others, and then it has to be named.
    named = len(lines) > 2 or data.draw(st.booleans())
    columns["ClaimNo"] = [f"C{k}" for k in range(size)]
    path.write_bytes(save(as_rows(columns, data.draw(st.permutations(list(columns))))))
    claims = read_claims(path, lines if named else None)
    assert sorted(claims.names) == sorted(lines)
    assert_same(claims.values, *(columns[name] for name in claims.names))


@settings(max_examples=40)
@given(st.data(), st.one_of(texts, sheets), names(2), st.booleans(), st.booleans())
def test_a_matrix_reads_back(path, data, save, labels, left, above):
    size = len(labels)
    factor = data.draw(numbers(-0.99, 0.99, 2, size))
    matrix = np.outer(factor, factor)
    np.fill_diagonal(matrix, Decimal(1))
    kept = data.draw(st.sampled_from([np.ones((size, size)), np.tri(size), np.tri(size).T]))
    rows = np.where(kept, matrix, "").tolist()
    rows = [[label] * left + row for label, row in zip(labels, rows, strict=True)]
    path.write_bytes(save([[""] * left + labels] * above + rows))
    order = data.draw(st.permutations(range(size))) if left or above else list(range(size))
    wanted = [labels[k] for k in order]
    values = read_correlation(path, expected=wanted).between(wanted)
    assert_same(values, *matrix[np.ix_(order, order)])


def book_values(path):
    book = read_book(path)
    return np.column_stack([book.exposure, book.pd, book.lgd, book.loadings])


READERS = {
    "book": (book_values, "id,exposure,pd,lgd,loading_1\na,10,0.1,0.5,0.3\nb,25,0.2,0.4,0.6\n"),
    "prices": (
        lambda path: read_prices(path.name, path.parent).window(None, None).values,
        "Date,A,B\n2020-01-13,10,20.5\n2020-01-14,11,20\n2020-01-15,12,21\n",
    ),
    "long prices": (
        lambda path: read_prices(path.name, path.parent).window(None, None).values,
        "date,ticker,close\n1/13/20,A,10\n1/14/20,A,11\n1/13/20,B,5.5\n1/14/20,B,6\n",
    ),
    "claims": (lambda path: read_claims(path).values, "Year,A,B,C\n2019,1.5,0,7\n2020,0,3,9\n"),
    "claims from R": (lambda path: read_claims(path).values, "A,B\n1,1.5,7\n2,0,3\n3,2,2\n"),
    "observations": (
        lambda path: read_observations(path, returns=True).values,
        "A,B\n" + "".join(f"{10 + k % 3}.5,{20 + k}\n" for k in range(14)),
    ),
    "matrix": (lambda path: read_correlation(path).values, ",A,B\nA,1,0.5\nB,0.5,1\n"),
}
CELLS = ["", "-", "0", "-1", "1e308", "-1e308", "1e-320", "nan", "inf", "1,234", "5%", "9" * 30]
CELLS += ["Total", "#N/A", "=A1", "Date", "Close", "pd", "A", "²", "٣", "{}", "2020-02-30"]
CELLS += ["0000-00-00", "99999999", "1/1/1", '"', "#", ";", "\t", "\n", "\n\n", "\x00", ",", " "]
CELLS += ["-999", "-99.99", "200501", "2020Q1", "42370", "recovery", "borrower", "Volume"]


def assert_read_or_refused(read, path):
    try:
        values, message = read(path), None
    except InputError as error:
        message = str(error)
    assert np.isfinite(values).all() if message is None else message.startswith(str(path))


@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=50)
@given(data=st.data())
def test_a_table_with_wrong_cells_is_read_or_refused(path, kind, data):
    read, text = READERS[kind]
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(data.draw(st.integers(1, 4))):
        row = rows[data.draw(st.integers(0, len(rows) - 1))]
        start = data.draw(st.integers(0, len(row)))
        stop = start + data.draw(st.sampled_from([1, 1, 1, 0, len(row)]))
        row[start:stop] = [data.draw(st.sampled_from(CELLS))] * data.draw(st.integers(0, 2))
    path.write_bytes("\n".join(map(",".join, rows)).encode())
    assert_read_or_refused(read, path)


@settings(max_examples=300)
@given(st.data(), st.sampled_from(list(READERS)), formats, st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused(path, data, kind, save, damage):
    read, text = READERS[kind]
    header, *rows = (line.split(",") for line in text.splitlines())
    content = save([[""] * (len(rows[0]) - len(header)) + header, *rows])
    start = int(data.draw(st.integers(0, 9999)) / 10_000 * len(content))
    stop = start + data.draw(st.sampled_from([len(damage), 0, len(content)]))
    path.write_bytes(content[:start] + damage + content[stop:])
    assert_read_or_refused(read, path)


@settings(max_examples=200)
@given(st.data(), st.sampled_from([xlsx, ods]), st.binary(max_size=4))
def test_a_workbook_with_a_damaged_part_is_read_or_refused(path, data, save, damage):
    """The archive around it is sound, so the damage gets as far as the parser."""
    read, text = READERS["book"]
    parts = unzipped(save([line.split(",") for line in text.splitlines()]))
    name = data.draw(st.sampled_from([name for name in parts if "theme" not in name]))
    start = int(data.draw(st.integers(0, 9999)) / 10_000 * len(parts[name]))
    parts[name] = parts[name][:start] + damage + parts[name][start + data.draw(st.integers(0, 9)) :]
    path.write_bytes(zipped(parts))
    assert_read_or_refused(read, path)


@settings(max_examples=200)
@given(
    st.data(),
    st.sampled_from([xlsx, ods, Packed(Text(), gzip.compress), Packed(Text(), zipped)]),
    st.integers(1, 255),
)
def test_a_changed_byte_in_an_archive_never_changes_a_number(path, data, save, flip):
    read, text = READERS["book"]
    content = bytearray(save([line.split(",") for line in text.splitlines()]))
    content[int(data.draw(st.integers(0, 9999)) / 10_000 * len(content))] ^= flip
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        assert read(path).tolist() == [[10, 0.1, 0.5, 0.3], [25, 0.2, 0.4, 0.6]]


def test_no_byte_of_a_parquet_file_can_end_the_process(path):
    read, text = READERS["book"]
    content = parquet([line.split(",") for line in text.splitlines()])
    for place in range(len(content)):
        path.write_bytes(content[:place] + bytes([content[place] ^ 2]) + content[place + 1 :])
        assert_read_or_refused(read, path)
