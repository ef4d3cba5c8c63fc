"""Text from a file, whichever way an editor or a spreadsheet encoded it."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .paths import read_bytes

GUESSED = "Windows-1252"
"""What text is taken for when it is not Unicode and nobody has named its code page."""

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
    return decode(read_bytes(path), str(path))[0]


def decode(data: bytes, source: str, code_page: str | None = None) -> tuple[str, str]:
    """The text that `read_text` gives, and the name of the encoding it was in.

    Unicode shows by itself, so `code_page` holds only for other files, and a study may mix the two.
    """
    text, encoding = _decode(data, source, code_page)
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if "\n" not in text:
        text = re.sub("[\x85\u2028\u2029]", "\n", text)
    if text.rstrip("\n").endswith(("\x1a", "\x00")):
        text = text.rstrip("\n").rstrip("\x1a\x00")
    if len(_CONTROL.findall(text[:_SAMPLE])) > len(text[:_SAMPLE]) / 20:
        raise InputError(f"{source}: this is a binary file, not text. Save it as UTF-8 text.")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{source}, line {line}: a zero byte, so the file is binary or damaged. "
            "Save it again as UTF-8 text."
        )
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty. Check that it was saved.")
    return text, encoding


def known_encoding(name: str) -> str:
    """Raises ValueError unless Python can read text in it."""
    try:
        "a".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(
            f'"{name}" is not an encoding. Give one such as "gbk", "shift_jis" or "cp1251".'
        ) from None
    return name


def _decode(data: bytes, source: str, code_page: str | None) -> tuple[str, str]:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or _wide_encoding(data[:_SAMPLE]) or "UTF-8"
    if code_page and not marked and data.isascii():  # ISO 2022 has only such bytes
        with suppress(UnicodeError):
            if encoding == "UTF-8" and "\n" in (text := data.decode(code_page)):
                return text, code_page
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError as error:
        if encoding != "UTF-8":
            raise InputError(
                f"{source}: the file starts as {encoding} text, but is binary or damaged at byte "
                f"{error.start}. Save it again as UTF-8 text."
            ) from None
    if code_page:
        try:
            return data.decode(code_page), code_page
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f'{source}, line {line}: this is not text in encoding = "{code_page}". '
                "Correct the key, or save the file as UTF-8."
            ) from None
    # Byte by byte, so that a name pasted in from a second encoding still equals its twin. Another
    # code page garbles the letters of names, but all agree on digits and separators.
    return data.decode("UTF-8", "surrogateescape").translate(_WINDOWS_1252), GUESSED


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
