"""Where the numbers come from: the inputs, the study, written as TOML again, and the versions."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ..notes import digest
from ..snapshot import Snapshot
from .blocks import Block, Bullets, Listing, Note

_LINE = 90
_MOST_READINGS = 20


def data(run: Snapshot) -> Iterator[Block]:
    parts, remark = digest(run.manifest, _MOST_READINGS)
    yield from (Bullets(title, notes) for title, notes in parts)
    if remark:
        yield Note(remark)


def source(run: Snapshot) -> Iterator[Block]:
    yield Listing("\n".join(_lines(run.study)).strip())
    versions = ", ".join(f"{name} {version}" for name, version in run.manifest.versions.items())
    yield Note(f"Run with {versions}.")


def _lines(study: dict[str, Any]) -> Iterator[str]:
    tables = {name: value for name, value in study.items() if isinstance(value, dict)}
    yield from (_pair(key, value) for key, value in study.items() if key not in tables)
    for name, table in tables.items():
        yield f"\n[{_key(name)}]"
        yield from (_pair(key, value) for key, value in table.items() if value is not None)


def _pair(key: str, value: Any) -> str:
    text = _value(value)
    if len(text) > _LINE and isinstance(value, list) and isinstance(value[0], dict | list):
        text = "".join(["[\n", *(f"    {_value(item)},\n" for item in value), "]"])
    return f"{_key(key)} = {text}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_key(k)} = {_value(v)}" for k, v in value.items() if v is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return value if value in ("inf", "-inf") else json.dumps(value, ensure_ascii=False)
