"""From a path as a study writes it to the file and its bytes."""

import errno
from pathlib import Path

from ..errors import InputError
from ..limits import MAX_FILE_BYTES, check_file_size
from .given import GivenFrame

TableSource = Path | GivenFrame


def locate_table(folder: Path, written: str | GivenFrame) -> TableSource:
    return written if isinstance(written, GivenFrame) else locate(folder, written)


def locate(folder: Path, written: str) -> Path:
    """The file that a study names. Whether it is there is for its reader to say."""
    if any(character < " " for character in written):  # TOML reads "data\book.csv" as a backspace
        raise InputError(f"{written!r} is not a path. Write it with / or in 'single quotes'.")
    path = folder / from_home(written)
    if "\\" in written and not _exists(path):
        path = folder / from_home(written.replace("\\", "/"))
    if _exists(path):
        check_file_size(path, path.stat().st_size)
    return path


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the name of a file.")
        check_file_size(path, size := path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(size or MAX_FILE_BYTES + 1)  # a pipe does not know its size
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: the file cannot be read ({error.strerror}). "
            "Check its permissions, and close any program that holds it open."
        ) from None
    check_file_size(path, len(data))
    return data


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
