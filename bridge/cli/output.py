"""What the commands print. Text from configs and devices stays text: no markup, and no control characters."""

from __future__ import annotations

import contextlib
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, TextIO

import typer
from rich.cells import cell_len

from bridge import system
from bridge.core.inert import plain as plain
from bridge.sdk import MemoryMap, Table, View

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The config file.", show_default=False)]


class Failure(Exception):
    """Ends the command with one line and no traceback."""

    code = 1
    """The exit code."""


class Mistake(Failure):
    """A failure that lies in the config or in the call."""

    code = 2


def say_error(message: str) -> None:
    try:
        print(plain(message), file=sys.stderr)
    except OSError:  # the exit code must still tell what happened
        system.discard_stream(sys.stderr)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], file: TextIO | None = None) -> None:
    """Nothing is wrapped or cut, so that every row can be found with grep."""
    cells = [list(columns), *([plain(cell) for cell in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    print("\n".join(table_line(row, widths) for row in cells), file=file)


def table_line(cells: Sequence[str], widths: Sequence[int]) -> str:
    return "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)).rstrip()


def print_view(view: View, file: TextIO) -> None:
    print(plain(view.title), file=file)
    if isinstance(view, Table):
        print_table(view.columns, view.rows, file)
    elif isinstance(view, MemoryMap):
        rows = [(r.start, r.start + r.size - 1, r.label, "" if r.good else "not valid") for r in view.regions]
        print_table(("first", "last", "owner", ""), rows, file)
    else:
        print_table((view.x_label, view.y_label), view.points, file)
    print(file=file)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """Drawn on a terminal only, and only once there is progress to show."""
    from rich.console import Console  # here, so that a server does not carry them
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", visible=False)
        yield lambda done, total, text: bar.update(
            task, completed=done, total=total, description=plain(text), visible=True
        )


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return plain(super().formatMessage(record))


def start_logging(level: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler])
    logging.getLogger("bridge").setLevel(level)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it would let any client fill the log
