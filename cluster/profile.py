"""The TOML file that describes a cluster."""

import difflib
import os
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .errors import ClusterError

SHIPPED = Path(__file__).parent / "profiles"

_KEYS = {"class": str, "scheduler": str, "jobs": int, "options": dict, "security": dict}
_IN_WORDS = {str: "text in quotes", int: "a whole number from 1 up", dict: "a table"}


@dataclass(frozen=True)
class ClusterProfile:
    name: str
    cluster_class: str | None = None
    """A queueing system's short name, or `package.module:Class`."""
    scheduler: str | None = None
    """In place of a class, a scheduler that is running already."""
    jobs: int = 1
    options: dict[str, Any] = field(default_factory=dict)
    """For the class."""
    security: dict[str, Any] = field(default_factory=dict)
    """For `distributed.Security`."""


def read_profile(name: str | os.PathLike[str]) -> ClusterProfile:
    """A file, or by its bare name one in the working folder, the user's own, or a shipped one."""
    path = _find(os.fspath(name))
    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        content = tomllib.loads(raw.decode(encoding, errors="replace"))
    except RecursionError:
        raise ClusterError(f"{path}: tables and lists are nested over Python's limit.") from None
    except (OSError, ValueError) as error:
        raise ClusterError(f"{path}: {error}.") from None
    for key, value in content.items():
        if key not in _KEYS:
            nearest = difflib.get_close_matches(key, _KEYS, n=1)
            cure = f'Did you mean "{nearest[0]}"?' if nearest else "Does it belong under [options]?"
            raise ClusterError(f'{path}: unknown key "{key}". {cure}')
        if type(value) is not _KEYS[key] or (isinstance(value, int) and value < 1):
            raise ClusterError(f"{path}: {key} should be {_IN_WORDS[_KEYS[key]]}, not {value!r}.")
    if ("class" in content) == ("scheduler" in content):
        raise ClusterError(f'{path}: set either class, such as "slurm", or scheduler.')
    return ClusterProfile(str(path), content.pop("class", None), **content)


def _find(name: str) -> Path:
    own = Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config").expanduser() / "tailsweep"
    for path in (Path(name), *(folder / f"{name}.toml" for folder in (Path(), own, SHIPPED))):
        if path.is_file():
            return path
    shipped = ", ".join(sorted(path.stem for path in SHIPPED.glob("*.toml")))
    raise ClusterError(
        f'There is no profile "{name}" here, in {own}, or among those that ship ({shipped}). '
        "`tailsweep init cluster FOLDER` copies those to edit."
    )
