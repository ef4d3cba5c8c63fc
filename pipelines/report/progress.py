"""The progress bar, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

_LOG_EVERY = 30.0  # seconds between lines, where the output is a batch job's log


@contextmanager
def progress_bar(cells: int, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar by a number of cells, or by a part of one."""
    console = Console(stderr=True)
    columns = (
        progress.TextColumn(f"{cells:,} cell{'s' * (cells != 1)}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(*columns, console=console, disable=not shown, redirect_stdout=False)
    task, logged = bar.add_task("", total=cells), time.monotonic()

    def advance(amount: float) -> None:
        nonlocal logged
        bar.advance(task, amount)
        if shown and not console.is_interactive and time.monotonic() > logged + _LOG_EVERY:
            logged = time.monotonic()
            console.print(bar.get_renderable())

    if not shown:
        yield advance
        return
    with bar:
        yield advance
        bar.update(task, completed=cells)
