"""Copying the cells' samples into the dataset `samples`, a block for each task."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..store.contents import Failure
from ..store.files import StoreError
from ..store.layout import SAMPLES, Store, folder_of
from ..store.samples import Block, SampleLayout
from .work import Task


@dataclass(frozen=True, eq=False)
class Copying:
    block: Block
    layout: SampleLayout
    store: Store

    def steps(self) -> Iterator[list[Task]]:
        reads = self.block.keys(self.store)
        yield [Task(copy_samples, {}, (self.block, self.layout), lambda _: None, reads)]

    def fail(self, failure: Failure) -> None:
        source = folder_of(self.block.entry)
        raise StoreError(
            f"{self.store.name}/{SAMPLES}: {source} cannot be copied. {failure.message}"
        )


def copy_samples(store: Store, block: Block, layout: SampleLayout) -> None:
    block.write(store, layout)
