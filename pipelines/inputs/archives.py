"""Files inside .gz and .zip archives, unpacked within the limit of size."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from ..errors import InputError
from ..limits import check_unpacked_size
from .given import GivenFrame
from .names import listing
from .paths import TableSource, read_bytes

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pq")
ARCHIVE_SUFFIXES = (".gz", ".zip")
ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"

_CHUNK = 1 << 22
_DEEPEST = 3  # archives within each other


def read_unpacked(path: Path) -> tuple[str, bytes]:
    """The name and content of a file, or of the one table in an archive.

    A path may lead into a zip archive, as data.zip/book.csv does. A workbook stays packed.
    """
    outer = next((parent for parent in path.parents if parent.suffix.lower() == ".zip"), None)
    if outer and outer.is_file():
        with opened(read_bytes(outer), str(outer)) as archive:
            name = path.relative_to(outer).as_posix()
            if name not in archive.namelist():
                raise InputError(f"{path}: there is no such file among {listing(_files(archive))}.")
            data = _read(archive.open(name), str(path))
    else:
        data = read_bytes(path)
    source = str(path)
    for _ in range(_DEEPEST + 1):
        if data.startswith(GZIP):
            with _damage_reported(source):
                data = _read(gzip.GzipFile(fileobj=io.BytesIO(data)), source)
        elif data.startswith(ZIP):
            with opened(data, source) as archive:
                if workbook_kind(archive):
                    return source, data
                name = _only_table(archive, source)
                source, data = f"{source}/{name}", _read(archive.open(name), source)
        else:
            return source, data
    raise InputError(f"{source}: archives are nested over the limit of {_DEEPEST}. Unpack them.")


def tables_in(path: Path) -> list[Path]:
    """The paths of the tables in a zip archive. Any other file is its own table."""
    if path.suffix.lower() != ".zip" or not path.is_file():
        return [path]
    with opened(read_bytes(path), str(path)) as archive:
        names = [] if workbook_kind(archive) else _tables(archive)
    return [path / name for name in names] or [path]


def stem_of(path: TableSource) -> str:
    """AAPL, for AAPL.csv and for AAPL.csv.gz."""
    if isinstance(path, GivenFrame):
        return path.place.rpartition(".")[2]
    inner = Path(path.stem)
    packed = path.suffix.lower() in ARCHIVE_SUFFIXES and inner.suffix.lower() in TABLE_SUFFIXES
    return inner.stem if packed else path.stem


@contextmanager
def opened(data: bytes, source: str) -> Iterator[zipfile.ZipFile]:
    """A zip archive. No member yields more than its declared size, so those bound the work."""
    with _damage_reported(source), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_unpacked_size(source, sum(member.file_size for member in members))
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{source}: this archive has a password. Save it without one.")
        # Python unpacks the other methods without a bound.
        if {member.compress_type for member in members} - {
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        }:
            raise InputError(f"{source}: this zip archive is not deflated as usual. Unpack it.")
        yield archive


def workbook_kind(archive: zipfile.ZipFile) -> str | None:
    """Office Open XML and OpenDocument files are zip archives too."""
    names = set(archive.namelist())
    if "[Content_Types].xml" in names:
        return "xlsx"
    return "ods" if {"content.xml", "META-INF/manifest.xml"} <= names else None


def _read(stream: IO[bytes] | gzip.GzipFile, source: str) -> bytes:
    with stream, io.BytesIO() as content:
        while chunk := stream.read(_CHUNK):
            check_unpacked_size(source, content.tell() + len(chunk))
            content.write(chunk)
        return content.getvalue()


def _only_table(archive: zipfile.ZipFile, source: str) -> str:
    names = _tables(archive) or _files(archive)
    if not names:
        raise InputError(f"{source}: this archive holds no file. Check that it was saved.")
    if len(names) > 1:
        raise InputError(
            f"{source}: the table could be any of {listing(names)}. "
            f'Name one, as in "{PurePosixPath(source).name}/{names[0]}".'
        )
    return names[0]


def _tables(archive: zipfile.ZipFile) -> list[str]:
    return [
        name
        for name in _files(archive)
        if name.lower().endswith((*TABLE_SUFFIXES, ".gz"))
        and PurePosixPath(name).stem.lower() not in ("readme", "license", "licence")
    ]


def _files(archive: zipfile.ZipFile) -> list[str]:
    """Less those that Finder and Excel leave beside the real ones."""
    names = (name for name in archive.namelist() if not name.endswith("/"))
    return [name for name in names if not PurePosixPath(name).name.startswith((".", "~$"))]


@contextmanager
def _damage_reported(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{source}: this archive or workbook is damaged ({error}). Save or fetch it again."
        ) from None
