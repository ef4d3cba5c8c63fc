import openpyxl
import pytest

from tailsweep.pipelines.errors import InputError


@pytest.fixture
def write(tmp_path):
    def write(content, name="book.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write sheets of rows. A cell is a value, or a pair of a value and its number format."""

    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for line, row in enumerate(rows, start=1):
                for column, cell in enumerate(row, start=1):
                    value, shown = cell if isinstance(cell, tuple) else (cell, "General")
                    sheet.cell(line, column, value).number_format = shown
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.fixture
def refusal():
    """The message with which a call is refused."""

    def refusal(function, *args, **kwargs):
        with pytest.raises(InputError) as caught:
            function(*args, **kwargs)
        return str(caught.value)

    return refusal
