"""Views as Markdown. Users' text is never read as markup, a link or HTML."""

import re

from supplymix.tasks.report.view import Grid, View, harmless

_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
# An underscore inside a word is no emphasis, so column names stay easy to search for.
_MARKUP = re.compile(r"[\\`*\[\]|~#$]|(?<![^\W_])_|_(?![^\W_])|^[-+=]|(?<=^\d)[.)](?= )")


def plain(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", harmless(text)).translate(_ENTITIES)


def markdown(view: View) -> str:
    blocks = [f"## {plain(view.title)}", *map(plain, view.lead)]
    for grid in view.grids:
        if grid.rows:
            blocks += [f"### {plain(grid.title)}" * (len(view.grids) > 1), _table(grid), plain(grid.caption)]
    blocks += [*map(plain, view.notes), "\n".join(f"- {plain(warning)}" for warning in view.warnings)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _table(grid: Grid) -> str:
    rule = ["---:" if position in grid.numeric else ":---" for position in range(len(grid.headers))]
    rows = [list(map(plain, grid.headers)), rule, *(list(map(plain, row)) for row in grid.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
