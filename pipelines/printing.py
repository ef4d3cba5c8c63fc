"""Names come from users' files, and must not steer the terminal."""

import unicodedata


def printable(text: str) -> str:
    """With every control character but the line break written out, as in a Python string."""
    return "\n".join(map(one_line, text.split("\n")))


def one_line(text: str) -> str:
    """Like `printable`, where a line break would forge a row of a table or a message."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else repr(c)[1:-1] for c in text
    )
