"""How objects show themselves: as a line of text, and as a table in a notebook."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_LONGEST = 60  # characters of one value


def brief(value: Any) -> str:
    """The same text in every process, so without an address."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray) and (value.ndim != 1 or len(value) > 6):
        return f"<array {' x '.join(map(str, value.shape))}>"
    if isinstance(value, np.ndarray | list | tuple):
        return f"[{', '.join([*map(brief, value[:6]), *['...'] * (len(value) > 6)])}]"
    if isinstance(value, str | int):
        return repr(value)
    if callable(value) and (name := getattr(value, "__name__", None)):
        return str(name)
    text = repr(value)
    is_plain = len(text) <= _LONGEST and " at 0x" not in text and "\n" not in text
    return text if is_plain else f"<{type(value).__name__}>"


def described_as(owner: object, facts: Mapping[str, Any]) -> str:
    shown = (f"{key}={brief(value)}" for key, value in facts.items() if not key.startswith("_"))
    return f"{type(owner).__name__}({', '.join(shown)})"


def html_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" * bool(header)
    body = "".join(line("td", row) for row in rows)
    # The classes keep MathJax from reading what lies between two dollars in a name.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption>{html.escape(title)}</caption>{head}<tbody>{body}</tbody></table>"
    )


class Summarised:
    """Shows the facts of its `_summary`."""

    def _summary(self) -> Mapping[str, Any]:
        return vars(self)

    def __repr__(self) -> str:
        return described_as(self, self._summary())

    def _repr_html_(self) -> str:
        facts = self._summary().items()
        rows = (
            (key.replace("_", " "), value if isinstance(value, str) else brief(value))
            for key, value in facts
            if not key.startswith("_")
        )
        return html_table(type(self).__name__, (), rows)
