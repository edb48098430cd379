"""Collects what is wrong with a study, so that all of it is reported at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from supplymix.schemas.errors import Fault, InputError


@dataclass
class Findings:
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _cells: set[tuple[str, int, str]] = field(default_factory=set)

    def fault(self, file: str, message: str, row: int | None = None, column: str | None = None) -> None:
        """Record a fault. A cell keeps only its first: the later ones follow from it."""
        if row is not None and column is not None:
            if self.has_fault(file, row, column):
                return
            self._cells.add((file, row, column))
        self.faults.append(Fault(file, message, None if row is None else int(row), column))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """A fault that ends the reading of one file must not end the search for faults in the others."""
        try:
            yield
        except InputError as error:
            self.faults += error.faults

    def has_fault(self, file: str, row: int, column: str) -> bool:
        return (file, row, column) in self._cells

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def raise_faults(self) -> None:
        if self.faults:
            files = list(dict.fromkeys(fault.file for fault in self.faults))
            faults = sorted(dict.fromkeys(self.faults), key=lambda fault: (files.index(fault.file), fault.row or 0))
            raise InputError(faults)
