"""The studies that ship with the package. Each is a folder with a study.toml and its inputs."""

import shutil
from pathlib import Path

from ...cluster.profile import SHIPPED
from ..errors import InputError

_HERE = Path(__file__).parent
EXAMPLES = {path.parent.name: path for path in sorted(_HERE.glob("*/study.toml"))}


def study_of(name: str) -> Path:
    if name not in EXAMPLES:
        raise InputError(f'There is no example "{name}". Choose from {", ".join(EXAMPLES)}.')
    return EXAMPLES[name]


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example, or as `cluster` the profiles, into a folder and over nothing."""
    origin = SHIPPED if name == "cluster" else study_of(name).parent
    sources = sorted(path for path in origin.iterdir() if path.is_file())
    if taken := [source.name for source in sources if (folder / source.name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            shutil.copyfile(source, folder / source.name)
    except OSError as error:
        raise InputError(f"{folder}: the example cannot be copied here. {error}") from None
    return [folder / source.name for source in sources]
