"""Prints tables of results."""

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from orchestrator.results.analysis.table import Table, printable

_UNLIMITED = 10_000  # columns; a number is never wrapped or cut short


def as_grid(table: Table) -> Grid:
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, column in enumerate(table.columns):
        grid.add_column(
            Text(printable(column.title)), justify="right" if table.is_numeric(number) else "left"
        )
    for row in table.texts():
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return grid


def print_table(table: Table) -> None:
    Console(width=_UNLIMITED).print(as_grid(table.without_empty_columns()))


def say(text: str) -> None:
    print(printable(text, keep="\n"), flush=True)
