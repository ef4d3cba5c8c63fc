"""How the inputs were read, at a length that does not grow with the sweep."""

import re
from collections import Counter

from ..store.contents import Manifest
from .text import counted, describe, printable

_NUMBER = re.compile(r"\d+(?:[.,]\d+)*")
_MOST_READINGS = 5  # beside the first, in a terminal


def digest(manifest: Manifest, most: int) -> tuple[list[tuple[str, list[str]]], str]:
    """Notes under headings, and a remark on those that are left out.

    The first reading is given whole, and up to `most` others by the lines that they add. Those with
    the rarest line come first, numbers aside: the one book in a hundred that lacks a column matters
    more than the ninety-nine with another count of rows.
    """
    readings: dict[tuple[str, ...], str] = {}
    for cell, notes in enumerate(manifest.notes_by_cell):
        if notes and notes not in readings:
            readings[notes] = describe(manifest.labels_of(cell))
    if not readings:
        return [], ""
    first, *others = readings
    forms = {notes: {_NUMBER.sub("", line) for line in notes} for notes in readings}
    counts = Counter(form for own in forms.values() for form in own)
    shown, seen = [first], set(forms[first])
    while others and len(shown) <= most:
        chosen = max(others, key=lambda notes: sum(1 / counts[f] for f in forms[notes] - seen))
        if len(readings) > most + 1 and forms[chosen] <= seen:
            break
        others.remove(chosen)
        shown.append(chosen)
        seen |= forms[chosen]

    title = "How the data were read" + f" for {readings[first]}" * (len(readings) > 1)
    parts = [(title, list(first))]
    for notes in (notes for notes in readings if notes in shown[1:]):
        added = [line for line in notes if line not in first]
        parts.append((f"What differs for {readings[notes]}", added or list(notes)))
    alike = all(forms[notes] <= seen for notes in others)
    remark = (
        f"Not shown: {counted(len(others), 'more reading')}{', with other numbers' * alike}. "
        "The results' data_notes has those of every cell."
    )
    return parts, remark * bool(others)


def as_text(manifest: Manifest) -> str:
    parts, remark = digest(manifest, _MOST_READINGS)
    lines = []
    for title, notes in parts:
        lines += [f"{title}:", *(f"  {note}" for note in notes)]
    return printable("\n".join([*lines, remark]).rstrip())
