"""Which column of a file is which, under the study's mapping, and which of its rows count."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from supplymix.schemas.errors import Fault, InputError, closest, did_you_mean
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, folded, quoted, tidy
from supplymix.tasks.ingest.findings import Findings


@dataclass(frozen=True)
class Filter:
    """One column of `include` or `exclude`."""

    setting: str
    header: str
    position: int
    values: tuple[str, ...]

    def dropped(self, cells: Iterable[str]) -> list[str]:
        """Those of the cells whose rows are left out."""
        values = set(map(_as_matched, self.values))
        return [cell for cell in cells if (_as_matched(cell) in values) == (self.setting == "exclude")]

    @property
    def reason(self) -> str:
        return f"by {self.setting} on {self.header}"

    def warn_of_strangers(self, cells: Collection[str], label: str, findings: Findings) -> None:
        known = set(map(_as_matched, cells))
        for value in self.values:
            if value and _as_matched(value) not in known:
                findings.warn(
                    f"{label}: {self.setting} names '{value}', which no row has in {self.header}."
                    f"{did_you_mean(value, cells)}"
                )


def _as_matched(cell: str) -> str:
    """A status of 4 is often exported as 4.0."""
    return re.sub(r"^(\d+)\.0{1,2}$", r"\1", folded(cell))


class Columns:
    """`positions` and `headers` are by the study's name for a column: the mapped one, or else its `column_key`."""

    def __init__(self, label: str, header: list[str], header_row: int | None, table: str, where: TableSource) -> None:
        self.label, self.header_row, self.table = label, header_row, table
        self.titles = [tidy(title) for title in header]
        self._own: dict[str, int] = {}
        counts: Counter[str] = Counter()
        for position, title in enumerate(self.titles):
            if key := column_key(title):
                counts[key] += 1
                self._own[key if counts[key] == 1 else f"{key} ({counts[key]})"] = position
        self._repeated = {self._own[key] for key, count in counts.items() if count > 1}

        self._faults: list[Fault] = []
        mapped = {name: self._find(title, f"columns.{name}", {}) for name, title in where.columns.items()}
        self.positions = {
            # A column whose name now stands for another steps aside.
            f"{key} (unmapped)" if key in mapped else key: position
            for key, position in self._own.items()
            if position not in mapped.values()
        } | mapped
        self.filters = [
            Filter(setting, title, self._find(title, setting, mapped), values)
            for setting, entries in (("include", where.include), ("exclude", where.exclude))
            for title, values in entries.items()
        ]
        self.key = [self._find(title, "key", mapped) for title in where.key]
        if self._faults:
            raise InputError(self._faults)
        self.headers = {name: self.titles[position] for name, position in self.positions.items()}

    def require(self, required: Iterable[str], used: Iterable[str], findings: Findings) -> bool:
        """Report used columns that come twice, and required ones that are absent. Returns whether all are there."""
        for name in sorted(it for it in {*required, *used} if self.positions.get(it) in self._repeated):
            message = "two columns have this header. Rename or remove one."
            findings.fault(self.label, message, self.header_row, self.headers[name])
        absent = [name for name in required if name not in self.positions]
        for name in absent:
            if taken := [it for it, position in self.positions.items() if position == self._own.get(name)]:
                message = f"this column is mapped as {taken[0]}. Map {name} too: {self._mapping(name, 'HEADER')}."
                findings.fault(self.label, message, self.header_row, self.headers[taken[0]])
                continue
            near = closest(name, self.headers.values())
            findings.fault(
                self.label,
                f"this column is missing; found {quoted(self.headers.values(), 12) or 'none'}. "
                + (f"Rename '{near}' if that is it" if near else "Add it, or rename the one that holds it")
                + ("." if self.table == "plan" else f", or map it: {self._mapping(name, near or 'HEADER')}."),
                self.header_row,
                name,
            )
        return not absent

    def _mapping(self, name: str, title: str) -> str:
        return f"tables: {{{self.table}: {{columns: {{{name}: {title}}}}}}}"

    def _find(self, title: str, setting: str, mapped: dict[str, int]) -> int:
        position = self._own.get(column_key(title), mapped.get(column_key(title)))
        if position is None:
            titles = list(filter(None, self.titles))
            problem = f"has no such column.{did_you_mean(title, titles) or f' It has {quoted(titles, 12)}.'}"
        elif position in self._repeated:
            problem = "has two columns with this header. Rename or remove one."
        else:
            return position
        message = f"tables.{self.table}.{setting} names '{title}', but the file {problem}"
        self._faults.append(Fault(self.label, message, self.header_row))
        return -1


def headers_sought(required: Iterable[str], where: TableSource) -> list[str]:
    """What the header row of a file is known by."""
    return [column_key(where.columns.get(name, name)) for name in dict.fromkeys([*required, *where.columns])]


def warn_of_units(columns: Columns, used: Collection[str], findings: Findings) -> None:
    """Nothing is converted, so a price for 100, or a line in boxes among lines in pieces, would pass unseen."""
    for name, header in columns.headers.items():
        if name not in used and re.fullmatch(r"price_?(unit|per)|per|preiseinheit|peinh", name):
            remedy = "Map it as price_unit" if columns.table == "deliveries" else "Divide the prices by it"
            findings.warn(f"{columns.label}: '{header}' is not read, so prices count as for one unit. {remedy}.")
        elif columns.table == "deliveries" and re.fullmatch(
            r"uom|(order_|base_)?unit(_of_measure)?|(mengen)?einheit|meins", name
        ):
            findings.warn(f"{columns.label}: '{header}' is not read. Quantities add up only if each item has one unit.")
