"""Office Open XML workbooks (ECMA-376)."""

import posixpath
import re
from collections.abc import Iterator
from functools import lru_cache, partial
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from .markup import attributes, elements, local
from .sheets import EPOCHS, Sheet, SheetRow, Workbook, numeral, writer_for

_TRUE = ("1", "true")
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


def read_xlsx(archive: ZipFile, source: str) -> Workbook:
    reader = _Reader(archive, source)
    return Workbook("Excel workbook", reader.sheets, reader.epoch)


class _Reader:
    def __init__(self, archive: ZipFile, source: str) -> None:
        self._elements = partial(elements, archive, source=source)
        main = dict(self._related("").values())["officeDocument"]
        related = self._related(main)
        settings: dict[str, str] = {}
        self.sheets = []
        for element in self._elements(main, tags=("workbookPr", "calcPr", "sheet", "definedName")):
            given = attributes(element)
            if local(element.tag) != "sheet":
                settings |= given
            elif (link := related.get(given.get("id", ""))) and link[0] == "worksheet":
                visible = given.get("state", "visible") == "visible"
                self.sheets.append(Sheet(given["name"], visible, partial(self._rows, link[1])))
        self.epoch = EPOCHS[settings.get("date1904") in _TRUE]
        # Some libraries write 0 for every formula's result and ask for a calculation on opening.
        self._uncalculated = settings.get("fullCalcOnLoad") in _TRUE

        parts = {kind: part for kind, part in related.values() if part in archive.NameToInfo}
        self._strings, formats = [], []
        if "sharedStrings" in parts:
            self._strings = list(map(_text, self._elements(parts["sharedStrings"], tags=("si",))))
        if "styles" in parts:
            formats = self._formats(parts["styles"])
        self._writers = {str(k): writer_for(code, self.epoch) for k, code in enumerate(formats)}

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and name of each part that this one refers to, by the reference's id."""
        folder, name = posixpath.split(part)
        links = self._elements(posixpath.join(folder, f"_rels/{name}.rels"), tags=("Relationship",))
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for link in map(attributes, links)
        }

    def _formats(self, part: str) -> list[str]:
        """The number format of each style."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS

        codes = dict(BUILTIN_FORMATS)
        # East Asian editions have these further built-in formats of dates.
        codes |= dict.fromkeys([*range(27, 37), *range(50, 59)], "yyyy-mm-dd")
        tags = "numFmts", "fonts", "fills", "borders", "cellStyleXfs", "cellXfs"
        for group in self._elements(part, tags=tags):
            numbers = [int(each.get("numFmtId", 0)) for each in group]
            if local(group.tag) == "numFmts":
                codes |= {n: e.get("formatCode", "") for n, e in zip(numbers, group, strict=True)}
            elif local(group.tag) == "cellXfs":
                return [codes.get(number, "General") for number in numbers]
        return []

    def _rows(self, part: str) -> Iterator[SheetRow]:
        line = 0
        for row in self._elements(part, tags=("row",), until="sheetData"):
            line = int(float(row.get("r") or line + 1))
            space = row.tag.removesuffix("row")
            texts, typed, column = {}, [], -1
            for cell in row:
                place = cell.get("r")
                column = _column(place.rstrip("0123456789")) if place else column + 1
                if len(cell):
                    text, is_typed = self._cell(cell, space)
                    if text and not text.isspace():
                        texts[column] = text
                        if is_typed:
                            typed.append(column)
            if texts:
                yield SheetRow(line, texts, typed)

    def _cell(self, cell: Element, space: str) -> tuple[str, bool]:
        kind, value = cell.get("t", "n"), cell.findtext(space + "v") or ""
        if kind == "n":
            number = (int(value) if value.isdigit() else float(value)) if value else None
            if number is None or (self._uncalculated and number == 0):
                if (formula := cell.findtext(space + "f")) is not None:
                    return f"={formula or '...'}", True
                if number is None:
                    return "", False
            return self._writers.get(cell.get("s", "0"), numeral)(number), True
        if kind == "inlineStr":
            return "".join(_text(each) for each in cell.iterfind(space + "is")), False
        if kind == "s" and value:
            return self._strings[int(value)], False
        if kind == "b" and value:
            return str(value in _TRUE), False
        return value.replace("T", " ") if kind == "d" else value, False


def _text(item: Element) -> str:
    """Of a string that may be in runs of several fonts. Its phonetic guide is left out."""
    runs = (each for part in item if local(part.tag) != "rPh" for each in part.iter())
    text = "".join(run.text or "" for run in runs if local(run.tag) == "t")
    if "_x" in text:  # of such escapes, only those of control characters and "_" are in use
        return _ESCAPE.sub(
            lambda m: c if (c := chr(int(m[1], 16))) < " " or c == "_" else m[0], text
        )
    return text


@lru_cache(maxsize=1 << 14)
def _column(letters: str) -> int:
    """0 for A, and 26 for AA."""
    if not re.fullmatch("[A-Za-z]{1,12}", letters):
        raise ValueError(f"{letters[:20]!r} is not a column")
    return sum((int(c, 36) - 9) * 26**k for k, c in enumerate(reversed(letters))) - 1
