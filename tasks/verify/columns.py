"""The check's own look-up of the columns that rules, charges and discounts group and filter the lines by."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from supplymix.schemas.keys import KeyColumns
from supplymix.schemas.rules import SOURCING
from supplymix.schemas.text import folded
from supplymix.tasks.verify.lines import Key, Line, number


class Columns:
    """Each line's cell in any column of the offers, the suppliers or the demand. Lines go by their position."""

    def __init__(self, lines: list[Line], keys: KeyColumns, supplier_columns: Iterable[str]) -> None:
        self.lines, self._key_columns, self._supplier_columns = lines, keys.offer, set(supplier_columns)
        self._texts: dict[str, list[str]] = {}
        self._folded: dict[str, list[str]] = {}

    def describes_item(self, column: str) -> bool:
        """Tell whether the column belongs to the demand, so that it narrows the demand in view."""
        if not self.lines:
            return False
        line = self.lines[0]
        is_built_in = column == SOURCING and column not in line.offer and column not in self._supplier_columns
        return is_built_in or (column != "supplier" and column in line.of_item)

    def texts(self, column: str) -> list[str]:
        """Return each line's cell as text, which is "" if it is empty."""
        if column not in self._texts:
            self._texts[column] = [
                "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)
                for cell in self._cells(column)
            ]
        return self._texts[column]

    def values(self, column: str) -> list[str]:
        """Return each line's cell in the form in which it is told from others: a key as it is, and else folded."""
        return self.texts(column) if column in self._key_columns else self.folded(column)

    def folded(self, column: str) -> list[str]:
        """Return each line's cell without regard to case or spacing."""
        if column not in self._folded:
            forms = {text: folded(text) for text in set(self.texts(column))}
            self._folded[column] = [forms[text] for text in self.texts(column)]
        return self._folded[column]

    def keys(self, columns: Sequence[str]) -> list[Key]:
        """Return each line's values in these columns."""
        return list(zip(*map(self.values, columns), strict=True)) if columns else [()] * len(self.lines)

    def passing(self, where: Mapping[str, Sequence[str]], among: Iterable[int] | None = None) -> list[int]:
        """Return the lines that match a filter, among these or among all."""
        found = list(range(len(self.lines)) if among is None else among)
        for column, values in where.items():
            cells, wanted = self.folded(column), set(map(folded, values))
            found = [position for position in found if cells[position] in wanted]
        return found

    def figures(self, column: str, lines: Iterable[Line]) -> list[float]:
        """Return these lines' numbers in a column, without the empty ones."""
        if self.describes_item(column):
            return [cell for line in lines if (cell := number(line.of_item, column)) is not None]
        return [cell for line in lines if (cell := line.inherited(column)) is not None]

    def _cells(self, column: str) -> list[object]:
        if not self.describes_item(column):
            cells = (line.offer.get(column) for line in self.lines)
            return [
                line.of_supplier.get(column) if cell is None or cell == "" else cell
                for line, cell in zip(self.lines, cells, strict=True)
            ]
        if column in self.lines[0].of_item:
            return [line.of_item[column] for line in self.lines]
        suppliers: dict[Key, set[str]] = defaultdict(set)
        for line in self.lines:
            suppliers[line.row].add(line.supplier)
        return ["multiple" if len(suppliers[line.row]) > 1 else "single" for line in self.lines]
