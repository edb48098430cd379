"""Tell what an export's headers and status words mean, from the files in data/headers and any that the user adds.

There is a file for each language, which always applies, and one for each ERP system, which applies to an export that
has two of the headers that it is `recognised_by`.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path

import yaml
from pydantic import ValidationError

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.headers import HeaderFile, KeyKind, Meaning, Role
from supplymix.schemas.text import folded
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.header_units import without_units
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.files import decode, stable_file
from supplymix.tasks.ingest.readers.yaml_file import parse_yaml

_LONGEST_HEADER = 120
_SHORTEST_PART = 3  # a shorter phrase, such as ME, counts only as a whole header
# Where two phrases of one length are within a header, the earlier role wins: a 'Supplier Status' is a status.
_PRECEDENCE: tuple[Role, ...] = (
    *("other", "due_date", "offer_date", "valid_to", "order_date", "delivery_date", "unclear_date", "days", "status"),
    *("currency", "discount_percent", "discount_amount", "discount", "void_flag", "return_flag", "active_flag"),
    *("rejected", "freight", "fixed_cost", "capacity", "min_order", "tier_quantity", "pack_size", "other_price"),
    *("document_total", "amount", "unit_price", "received_quantity", "ordered_quantity", "quantity", "category"),
    *("description", "item", "supplier"),
)


class Certainty(IntEnum):
    """How a header was recognised, the surest way first."""

    SYSTEM = 0  # it is a header of the system that made the export, or one that the user listed
    WHOLE = 1  # it is a usual header in some language
    PART = 2  # it has such a header within it


@dataclass(frozen=True, order=True)
class Match:
    """What a header means. Of two headers with one role, the lesser match is the better."""

    certainty: Certainty
    rank: int
    role: Role


def words_of(text: str) -> tuple[str, ...]:
    """Return a header's words in lower case and without accents: `UnitPrice` and `unit_price` are the same two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[^\W\d])(?=\d)", " ", text)
    spaced = (
        re.sub(r"(?<=[a-z])\$", " price ", spaced)
        .replace("%", " percent ")
        .replace("/", " per ")
        .replace("#", " no ")
        .replace("'", "")
    )
    plain = "".join(
        char for char in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(char)
    )
    return tuple(re.findall(r"[^\W_]+", plain))


def _value_key(cell: str) -> str:
    """Return the form in which status words are compared. A code of 101 is often exported as 101.0."""
    return "".join(words_of(re.sub(r"^(-?\d+)\.0+$", r"\1", cell.strip()))) or folded(cell)


@dataclass(frozen=True, eq=False)
class _Index:
    """One file's headers and values, ready to be looked up."""

    file: HeaderFile

    @cached_property
    def phrases(self) -> list[tuple[tuple[str, ...], int, Role]]:
        """Each header's words, with its place in its role's list and that role."""
        return [
            (words_of(header), rank, role)
            for role, headers in self.file.columns.items()
            for rank, header in enumerate(headers)
        ]

    @cached_property
    def by_spelling(self) -> dict[str, tuple[int, Role]]:
        """Each header's rank and role, by its letters."""
        return {"".join(words): (rank, role) for words, rank, role in reversed(self.phrases)}

    @cached_property
    def by_words(self) -> dict[frozenset[str], tuple[int, Role]]:
        """The same, by its words in any order."""
        return {frozenset(words): (rank, role) for words, rank, role in reversed(self.phrases)}

    @cached_property
    def keys(self) -> dict[KeyKind, dict[str, int]]:
        """The rank of each header of a site, a bundle and so on, by its letters."""
        return {
            kind: {"".join(words_of(header)): rank for rank, header in enumerate(headers)}
            for kind, headers in self.file.keys.items()
        }

    @cached_property
    def signs(self) -> set[str]:
        """The letters of the headers that give the system away."""
        return {"".join(words_of(header)) for header in self.file.recognised_by}

    @cached_property
    def values(self) -> dict[Meaning, set[str]]:
        """The keys of the cells that have each meaning."""
        return {meaning: set(map(_value_key, cells)) for meaning, cells in self.file.values.items()}


@cache
def _shipped() -> tuple[_Index, ...]:
    """Return the files in data/headers, English first."""
    paths = sorted(
        (files("supplymix.data") / "headers").iterdir(), key=lambda path: (path.name != "english.yaml", path.name)
    )
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    return tuple(_Index(HeaderFile.model_validate(yaml.load(path.read_bytes(), loader))) for path in paths)


def read_header_file(path: Path) -> HeaderFile:
    """Read a user's own file of headers, or raise an InputError."""
    findings, label = Findings(), str(path)
    with stable_file(path, label, 0, limits.SETTINGS_BYTES):
        document = parse_yaml(decode(path.read_bytes(), label, findings, None, "Save it as UTF-8."), label, findings)
    findings.raise_faults()
    assert document
    try:
        return HeaderFile.model_validate(document.data)
    except ValidationError as error:
        faults = []
        for details in error.errors():
            location = tuple(part for part in details["loc"] if part != "[key]")
            faults.append(Fault(label, f"{details['msg']}.", document.line_of(location), ".".join(map(str, location))))
        raise InputError(faults) from None


class Vocabulary:
    """The meanings that hold for an export with these headers. The user's `own` files outrank those that ship."""

    def __init__(self, headers: Iterable[str], own: Sequence[HeaderFile] = ()) -> None:
        spellings = {"".join(words_of(header)) for header in headers if len(header) <= _LONGEST_HEADER}
        own_indexes = [_Index(file) for file in own]
        recognised = sorted(
            (index for index in _shipped() if len(index.signs & spellings) >= 2),
            key=lambda index: -len(index.signs & spellings),
        )
        applying = [index for index in own_indexes if len(index.signs & spellings) >= min(2, len(index.signs))]
        self._systems = applying + recognised[:1]
        self._languages = [index for index in _shipped() if not index.signs]
        self.system = next((index.file.name for index in self._systems if index.signs), None)

        every_file = [index.file for index in (*self._languages, *self._systems)]
        self._same = {
            words_of(short)[0]: words_of(word)[0] for file in every_file for short, word in file.same_words.items()
        }
        self._filler = {word for file in every_file for entry in file.filler for word in words_of(entry)}
        self._other = {word for file in every_file for entry in file.other_words for word in words_of(entry)}

    def match(self, header: str) -> Match | None:
        """Return what a header means, or None if nothing in it is known."""
        written = words_of(without_units(header)) if len(header) <= _LONGEST_HEADER else ()
        words = tuple(self._same.get(word, word) for word in written)
        core = tuple(word for word in words if word not in self._filler)
        for indexes, certainty, forms in (
            (self._systems, Certainty.SYSTEM, (written, words)),
            (self._languages, Certainty.WHOLE, (written, words, core)),
        ):
            for form in filter(None, forms):
                by_spelling = (index.by_spelling.get("".join(form)) for index in indexes)
                by_words = (index.by_words.get(frozenset(form)) for index in indexes)
                if found := next(filter(None, (*by_spelling, *by_words)), None):
                    return Match(certainty, *found)
        return self._match_part(frozenset(core))

    def key_rank(self, header: str, kind: KeyKind) -> tuple[int, int] | None:
        """Return how well a whole header names a key of this kind, the best being least; None if it does not."""
        written = words_of(header) if len(header) <= _LONGEST_HEADER else ()
        core = [word for short in written if (word := self._same.get(short, short)) not in self._filler]
        for position, index in enumerate([*self._systems, *self._languages]):
            for form in ("".join(written), "".join(core)):
                if (rank := index.keys.get(kind, {}).get(form)) is not None:
                    return position, rank
        return None

    def _match_part(self, words: frozenset[str]) -> Match | None:
        """Return the role of the longest usual header within these words, unless the rest shows another subject."""
        within = [
            (-len(phrase), _PRECEDENCE.index(role) if role in _PRECEDENCE else len(_PRECEDENCE), rank, role, phrase)
            for phrase, rank, role in self._parts
            if phrase <= words
        ]
        if not within:
            return Match(Certainty.PART, 0, "other") if words & self._other else None
        _, _, rank, role, phrase = min(within, key=lambda found: found[:3])
        is_per_something = role == "unit_price" and "per" in words  # a price per kg is no weight
        return Match(Certainty.PART, rank, "other" if (words - phrase) & self._other and not is_per_something else role)

    @cached_property
    def _parts(self) -> list[tuple[frozenset[str], int, Role]]:
        phrases = [entry for index in self._languages for entry in index.phrases]
        cores = [(frozenset(words) - self._filler, rank, role) for words, rank, role in phrases]
        return [entry for entry in cores if len("".join(entry[0])) >= _SHORTEST_PART and entry[2] != "price_unit"]

    def meaning(self, cell: str, among: Collection[Meaning], *, by_system: bool = True) -> Meaning | None:
        """Return which of these meanings a cell has. Without `by_system`, a system's own codes do not count."""
        key = _value_key(cell) if len(cell) <= _LONGEST_HEADER else ""
        indexes = [*self._systems, *self._languages] if by_system else self._languages
        return next((meaning for index in indexes for meaning in among if key in index.values.get(meaning, ())), None)

    def unit_key(self, cell: str) -> str:
        """Return the form in which units of measure are compared. EA, PC and 'each' are one unit."""
        return "each" if self.meaning(cell, ["each"]) else _value_key(cell)

    def hints_at_estimate(self, heading: str) -> bool:
        """Tell whether a heading in a bid comparison has a word for the buyer's own figure, as 'Best Paving' has."""
        return any(self.meaning(part, ["estimate"]) for part in (heading, *words_of(heading)))

    def names_estimate(self, heading: str) -> bool:
        """Tell whether a heading is surely the buyer's own figure, as 'Budget price' is: no word of it is a name."""
        known = (
            self.meaning(word, ["estimate"]) or word in self._filler or self.match(word) for word in words_of(heading)
        )
        return bool(self.meaning(heading, ["estimate"])) or (self.hints_at_estimate(heading) and all(known))
