"""From a path as a study writes it to the file."""

import errno
from pathlib import Path

from ..errors import InputError
from ..limits import check_file_size


def locate(folder: Path, written: str) -> Path:
    """The file that a study names. Whether it is there is for its reader to say."""
    if any(character < " " for character in written):  # TOML reads "data\book.csv" as a backspace
        raise InputError(f"{written!r} is not a path. Write it with / or in 'single quotes'.")
    path = folder / from_home(written)
    if "\\" in written and not _exists(path):
        path = folder / from_home(written.replace("\\", "/"))
    if _exists(path):
        check_file_size(path)
    return path


def from_home(written: str) -> Path:
    try:
        return Path(written).expanduser()
    except RuntimeError:  # there is no such user, as in "~book.csv"
        return Path(written)


def _exists(path: Path) -> bool:
    try:
        path.stat()
    except OSError as error:
        if error.errno in (errno.EACCES, errno.ENAMETOOLONG):
            raise InputError(
                f"{path}: this cannot be opened ({error.strerror}). Check its name and permissions."
            ) from None
        return False
    return True
