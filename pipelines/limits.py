"""Sizes beyond which a study is refused at once, rather than failing after hours."""

from .errors import InputError

MAX_CELLS = 100_000
MAX_N = 2**36
MAX_REPLICATIONS = 4096
MAX_EVALUATIONS = 10**6  # of one cell under a budget, all of which the driver holds
MAX_TARGETS = 1000  # in one list of [measures]
MAX_FACTORS = 2000
MAX_RISKS = 1000
MAX_PRICES = 1000  # in one sample of an option: steps x assets
MAX_CONTRIBUTIONS = 4 * 10**6  # in one cell: components x levels x replications
MAX_RESULTS = 10**8  # cells x targets x replications
MAX_KEPT_VALUES = 2**26  # of one replication with keep = "samples": n x (loss, weight, inputs)
MAX_NESTING = 32  # tables and lists within each other, in a study

MAX_FILE_BYTES = 10**9
MAX_UNPACKED_BYTES = 5 * 10**8  # of an archive or a workbook; a million loans in .xlsx fit
MAX_ROWS = 10**7
MAX_COLUMNS = 10**5
MAX_TABLE_CELLS = 10**8
MAX_MATRIX_ROWS = 5000


def check_file_size(source: object, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source}: {size / 1e9:.1f} GB is over the limit of {MAX_FILE_BYTES / 1e9:g} GB "
            "for one file. Drop the columns that are not used, or save it as Parquet."
        )


def check_unpacked_size(source: object, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source}: unpacked, this is over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. "
            "Drop the sheets and columns that are not used, or save the table as plain CSV."
        )


def check_matrix_size(source: object, rows: int, columns: int) -> None:
    if max(rows, columns) > MAX_MATRIX_ROWS:
        raise InputError(
            f"{source}: {rows:,} rows and {columns:,} columns are over the limit of "
            f"{MAX_MATRIX_ROWS:,} for a correlation matrix. Check that this is the right file."
        )


def check_table_size(source: object, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """A reader calls it with what it knows, before it spends memory on that many."""
    for count, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_TABLE_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{source}: the table reaches {count:,} {unit}, which is over the limit of "
                f"{limit:,}. Delete the rows and columns that are not needed."
            )
