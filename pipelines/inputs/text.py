"""Text from a file, whichever way an editor or a spreadsheet encoded it."""

import codecs
import re
from pathlib import Path

from ..errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
    codecs.BOM_UTF8: "UTF-8",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_SAMPLE = 4096


def read_text(path: Path) -> str:
    """The file's text, with a plain newline for every line end and no byte-order mark."""
    return read_encoded(path)[0]


def read_encoded(path: Path) -> tuple[str, str]:
    """The text that `read_text` gives, and the name of the encoding it was in."""
    text, encoding = _decode(read_bytes(path), path)
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if "\n" not in text:
        text = re.sub("[\x85\u2028\u2029]", "\n", text)
    if text.rstrip("\n").endswith(("\x1a", "\x00")):
        text = text.rstrip("\n").rstrip("\x1a\x00")
    if len(_CONTROL.findall(text[:_SAMPLE])) > len(text[:_SAMPLE]) / 20:
        raise InputError(f"{path}: this is a binary file, not text. Save it as UTF-8 text.")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{path}, line {line}: a zero byte, so the file is binary or damaged. "
            "Save it again as UTF-8 text."
        )
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Check that it was saved.")
    return text, encoding


def read_bytes(path: Path, limit: int = -1) -> bytes:
    """The file's content, or its first `limit` bytes."""
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                return file.read(limit)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: the file cannot be read ({error.strerror}). "
            "Check its permissions, and close any program that holds it open."
        ) from None
    raise InputError(f"{path}: this is a folder. Give the name of a file.")


def _decode(data: bytes, path: Path) -> tuple[str, str]:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or _wide_encoding(data[:_SAMPLE]) or "UTF-8"
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError as error:
        if encoding != "UTF-8":
            raise InputError(
                f"{path}: the file starts as {encoding} text, but is binary or damaged at byte "
                f"{error.start}. Save it again as UTF-8 text."
            ) from None
    # Byte by byte, so that a name pasted in from a second encoding still equals its twin. Another
    # code page garbles the letters of names, but all agree on digits and separators.
    return data.decode("UTF-8", "surrogateescape").translate(_WINDOWS_1252), "Windows-1252"


def _wide_encoding(sample: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of ASCII characters fall."""
    zeros = [sample[start::4].count(0) for start in range(4)]
    often = tuple(count > max(zeros) / 2 and count > len(sample) / 16 for count in zeros)
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "UTF-32-LE",
        (True, True, True, False): "UTF-32-BE",
        (False, True, False, True): "UTF-16-LE",
        (True, False, True, False): "UTF-16-BE",
    }
    return patterns.get(often)
