"""Collect what is wrong or doubtful in a study, so that all of it is reported at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from supplymix.schemas.errors import YAML_SUFFIXES, Fault, InputError


class Place(NamedTuple):
    """Where a cell stands in the user's own file."""

    file: str
    row: int
    column: str

    def __str__(self) -> str:
        return f"{self.file}, row {self.row}"

    def seen_from(self, other: "Place") -> str:
        """Return 'row 3', or 'row 3 of bids.csv' if the other cell is in another file."""
        return f"row {self.row}" if self.file == other.file else f"row {self.row} of {self.file}"


@dataclass
class Findings:
    """The faults, which stop a run, and the warnings, which do not, that have been found so far."""

    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _leading_count: int = 0
    _faulty_cells: set[tuple[str, int, str]] = field(default_factory=set)

    def fault(self, file: str, message: str, row: int | None = None, column: str | None = None) -> None:
        """Record a fault. A cell keeps only its first, since the later ones follow from it."""
        if row is not None and column is not None:
            if (file, row, column) in self._faulty_cells:
                return
            self._faulty_cells.add((file, row, column))
        self.faults.append(Fault(file, message, None if row is None else int(row), column))

    def fault_at(self, place: Place, message: str) -> None:
        """Record a fault in the cell at this place."""
        self.fault(place.file, message, place.row, place.column)

    def warn(self, message: str, *, leading: bool = False) -> None:
        """Record a warning, unless the same has been given. A `leading` one may mean a wrong award, and comes first."""
        if message not in self.warnings:
            self.warnings.insert(self._leading_count if leading else len(self.warnings), message)
            self._leading_count += leading

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record the faults of an InputError raised in the block, and go on after it.

        A fault that ends the reading of one file must not end the search for faults in the others.
        """
        try:
            yield
        except InputError as error:
            self.faults += error.faults

    def has_faults_in(self, file: str) -> bool:
        """Tell whether any fault has been recorded for the file."""
        return any(fault.file == file for fault in self.faults)

    @property
    def has_faulty_cells(self) -> bool:
        """Whether a cell of any table has a fault. Such a cell reads as empty."""
        return any(not file.lower().endswith(YAML_SUFFIXES) for file, _, _ in self._faulty_cells)

    def raise_faults(self) -> None:
        """Raise an InputError with the faults, if there are any, in order of file and row."""
        if self.faults:
            files = list(dict.fromkeys(fault.file for fault in self.faults))
            faults = sorted(dict.fromkeys(self.faults), key=lambda fault: (files.index(fault.file), fault.row or 0))
            raise InputError(faults)
