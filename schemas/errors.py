"""The errors that users are meant to see, each with its exit status."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

YAML_SUFFIXES = (".yaml", ".yml")
# The pattern that a message gives as an example is no login.
_URL_WITH_LOGIN = re.compile(r"://(?!USER:PASSWORD@HOST/DATABASE(?!\S))\S*@[^\s']*")


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. `row` counts as a spreadsheet does; in YAML it is the line."""

    file: str
    message: str
    row: int | None = None
    column: str | None = None

    def __post_init__(self) -> None:
        """Hide a URL with a login, which a fault would quote if it was written under the wrong setting."""
        for name in ("file", "message", "column"):
            if isinstance(text := getattr(self, name), str) and "://" in text:
                object.__setattr__(self, name, _URL_WITH_LOGIN.sub("://***", text))

    def __str__(self) -> str:
        """Return the message after its place, as in 'offers.csv, row 3, column unit_price: ...'."""
        in_yaml = self.file.lower().endswith(YAML_SUFFIXES)
        place = [self.file]
        if self.row is not None:
            place.append(f"{'line' if in_yaml else 'row'} {self.row}")
        if self.column is not None:
            place.append(self.column if in_yaml else f"column {self.column}")
        return f"{', '.join(place)}: {self.message}"


class SupplymixError(Exception):
    """A failure whose message says all that the user needs."""

    exit_status = 1


class InputError(SupplymixError):
    """The study or the request is wrong. `faults` lists everything that was found."""

    exit_status = 2

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class InfeasibleError(SupplymixError):
    """No plan meets the demand, the capacities, the hard rules and the floors."""

    exit_status = 3


class OutOfTimeError(SupplymixError):
    """The time limit passed before any plan was found."""

    def __str__(self) -> str:
        return "No plan was found within the time limit. That does not mean that there is none: allow more time."


class TransientError(SupplymixError):
    """A locked store, a file being written or a lost connection: the data is not at fault, and a retry may work."""


def closest(found: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    """Return the known name that `found` is most likely a misspelling of, or None if none is close."""
    by_folded = {name.casefold(): name for name in known}
    matches = get_close_matches(found.casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def did_you_mean(found: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the closest known name, with a space in front; '' if none is close."""
    match = closest(found, known)
    return f" Did you mean '{match}'?" if match else ""
