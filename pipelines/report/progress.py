"""The progress bar: on standard error, or in a notebook's cell."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from .text import counted

_LOG_EVERY = 30.0  # seconds between lines, where the output is a batch job's log
_DRAW_EVERY = 0.25  # seconds between updates in a notebook


@contextmanager
def progress_bar(cells: int, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar by a number of cells, or by a part of one."""
    if shown and _in_notebook():
        with _notebook_bar(cells) as advance_bar:
            yield advance_bar
        return
    console = Console(stderr=True, force_jupyter=False)
    columns = (
        progress.TextColumn(counted(cells, "cell")),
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


def _in_notebook() -> bool:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return getattr(shell, "kernel", None) is not None


@contextmanager
def _notebook_bar(cells: int) -> Iterator[Callable[[float], None]]:
    """Plain HTML that is updated in place, which needs no widgets."""
    display, began = sys.modules["IPython"].display.display, time.monotonic()
    done, drawn = 0.0, began

    def content(remark: str = "") -> dict[str, str]:
        elapsed, share = time.monotonic() - began, min(done / cells, 1.0)
        left = f", about {elapsed * (1 - share) / share:.0f} s left" if 0 < share < 1 else ""
        text = f"{counted(cells, 'cell')}: {share:.0%} in {elapsed:.0f} s{remark or left}"
        return {
            "text/plain": text,
            "text/html": f'<progress value="{share:.3f}"></progress> {text}',
        }

    handle = display(content(), raw=True, display_id=True)

    def advance(amount: float) -> None:
        nonlocal done, drawn
        done += amount
        if time.monotonic() > drawn + _DRAW_EVERY:
            drawn = time.monotonic()
            handle.update(content(), raw=True)

    try:
        yield advance
        done = cells
    finally:
        handle.update(content("" if done >= cells else ", stopped"), raw=True)
