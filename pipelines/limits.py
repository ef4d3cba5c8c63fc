"""Sizes beyond which a study is refused at once, rather than failing after hours."""

from contextlib import suppress
from pathlib import Path

from .errors import InputError

MAX_CELLS = 100_000
MAX_N = 2**36
MAX_REPLICATIONS = 4096
MAX_TARGETS = 1000  # in one list of [measures]
MAX_FACTORS = 2000
MAX_RISKS = 1000
MAX_PRICES = 1000  # in one sample of an option: steps x assets
MAX_CONTRIBUTIONS = 4 * 10**6  # in one cell: components x levels x replications
MAX_FILE_BYTES = 10**9
MAX_RESULTS = 10**8  # cells x targets x replications


def check_file_size(path: Path) -> None:
    with suppress(OSError):  # the reader says what is wrong with a file that cannot be opened
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: {size / 1e9:.1f} GB is over the limit of {MAX_FILE_BYTES / 1e9:g} GB "
                "for one file. Drop the columns that are not used, or save it as Parquet."
            )
