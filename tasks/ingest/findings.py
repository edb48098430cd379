"""Collect what is wrong or doubtful in a study, so that all of it is reported at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from supplymix.schemas.errors import Fault, InputError


@dataclass
class Findings:
    """The faults, which stop a run, and the warnings, which do not, that have been found so far."""

    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _faulty_cells: set[tuple[str, int, str]] = field(default_factory=set)

    def fault(self, file: str, message: str, row: int | None = None, column: str | None = None) -> None:
        """Record a fault. A cell keeps only its first, since the later ones follow from it."""
        if row is not None and column is not None:
            if (file, row, column) in self._faulty_cells:
                return
            self._faulty_cells.add((file, row, column))
        self.faults.append(Fault(file, message, None if row is None else int(row), column))

    def warn(self, message: str) -> None:
        """Record a warning, unless the same has been given."""
        if message not in self.warnings:
            self.warnings.append(message)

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

    def raise_faults(self) -> None:
        """Raise an InputError with the faults, if there are any, in order of file and row."""
        if self.faults:
            files = list(dict.fromkeys(fault.file for fault in self.faults))
            faults = sorted(dict.fromkeys(self.faults), key=lambda fault: (files.index(fault.file), fault.row or 0))
            raise InputError(faults)
