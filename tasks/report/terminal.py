"""Prints views. Users' text is never read as markup or as control codes."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from supplymix.tasks.report.view import Grid, View, harmless


def print_view(view: View) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 10_000  # a file or a pipe has no edge to fold at

    def line(text: str, style: str = "") -> None:
        console.print(Text(harmless(text), style))

    line(view.title, "bold")
    for text in view.lead:
        line(text)
    for grid in view.grids:
        if grid.rows:
            console.print()
            if view.titled:
                line(grid.title, "bold underline")
            console.print(_table(grid))
            if grid.caption:
                line(grid.caption, "dim")
    if view.notes or view.warnings:
        console.print()
    for text in view.notes:
        line(text)
    for text in view.warnings:
        line(f"Warning: {text}", "yellow")


def _table(grid: Grid) -> Table:
    """Where the screen is narrow, names fold; a number is never cut short."""
    table = Table(box=None, pad_edge=False, header_style="bold", collapse_padding=len(grid.headers) > 7)
    for position, header in enumerate(grid.headers):
        numeric = position in grid.numeric
        longest = max(len(row[position]) for row in grid.rows)
        table.add_column(
            Text(harmless(header)),
            justify="right" if numeric else "left",
            overflow="fold",
            no_wrap=numeric and len(header) <= max(longest, 8),
        )
    for row in grid.rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    return table
