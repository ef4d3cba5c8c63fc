"""What a study will take on disk."""

from collections.abc import Sequence

from .store.layout import Store
from .study import Cell, Study


def store_bytes(study: Study, cells: Sequence[Cell]) -> float:
    return 0


def check_room(store: Store, study: Study, cells: Sequence[Cell]) -> None:
    pass
