"""Collect what `init --from` is sure of and what it must ask, and write both as study.yaml."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any

import yaml

from supplymix.schemas.inputs import PRICE
from supplymix.schemas.text import counted
from supplymix.tasks.ingest.parsing.header_units import units_in_header
from supplymix.tasks.ingest.questions import merged

Settings = dict[str, Any]


@dataclass(frozen=True)
class Option:
    """One answer to a question: what it means to the buyer, and what it adds to the study."""

    means: str
    adds: "Draft"

    def __str__(self) -> str:
        more = len(self.adds.questions)
        return (
            f"{self.means} {counted(more, 'more question follows', 'more questions follow')}." if more else self.means
        )


@dataclass(frozen=True)
class OpenQuestion:
    """A question with its possible answers, the likeliest first. One with none must be settled by hand."""

    text: str
    options: list[Option]
    is_blind: bool = False  # whether nothing speaks for the first answer

    def document(self) -> dict[str, Any]:
        """Return the question as the JSON of `init` has it."""
        return {"ask": self.text, "choices": list(map(str, self.options))}


# Puts a question to the user, and returns the position of the answer, or None to leave it open.
Asker = Callable[[OpenQuestion], int | None]


@dataclass
class Draft:
    """Settings for a study, with remarks on how they were found, open questions, and required columns not found.

    `switches` are lines of study.yaml that are written as comments, for the user to switch on.
    """

    settings: Settings = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    questions: list[OpenQuestion] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    switches: list[str] = field(default_factory=list)

    def add(self, other: "Draft") -> None:
        """Take in all of another draft."""
        self.settings = merged(self.settings, other.settings)
        self.remarks += [remark for remark in other.remarks if remark not in self.remarks]
        self.questions += other.questions
        self.unknown += other.unknown
        self.switches += [line for line in other.switches if line not in self.switches]

    def answered(self, ask: Asker) -> "Draft":
        """Return the draft with the answers that `ask` gives in place of their questions."""
        result = Draft(self.settings, list(self.remarks), [], list(self.unknown), list(self.switches))
        for question in self.questions:
            if not question.options or (position := ask(question)) is None:
                result.questions.append(question)
            else:
                result.add(question.options[position].adds.answered(ask))
        return result

    def likeliest(self) -> "Draft":
        """Return the draft with each question's likeliest answer, where it has one."""
        return self.answered(lambda question: None if question.is_blind else 0)


@dataclass(frozen=True)
class TableDraft:
    """Adds the settings of one table to a draft."""

    draft: Draft
    table: str

    def set(self, **options: Any) -> None:
        """Add settings under the table's name."""
        self.draft.add(self.setting(**options))

    def map(self, name: str, title: str) -> None:
        """Map one of our columns to a header."""
        self.set(columns={name: title})

    def say(self, remark: str) -> None:
        """Tell the user of something that was decided."""
        self.draft.add(Draft(remarks=[remark]))

    def setting(self, **options: Any) -> Draft:
        """Return a draft of only these settings of the table, to be an answer or a part of one."""
        if count := units_in_header(options.get("columns", {}).get(PRICE, "")):
            options["price_per"] = count
        return Draft({"tables": {self.table: options}} if options else {})

    def option(self, means: str, **options: Any) -> Option:
        """Return the answer that adds these settings of the table."""
        return Option(means, self.setting(**options))

    def ask(self, text: str, options: Sequence[Option], *, is_blind: bool = False) -> None:
        """Add a question."""
        self.draft.questions.append(OpenQuestion(text, list(options), is_blind))


# Writing


class _OneLine(dict[Any, Any]):
    """A section that is written within braces."""


class _Dumper(yaml.SafeDumper):
    """Writes lists of names on one line, nothing for an open answer, and no aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        """Write a value out wherever it occurs."""
        return True


def _represent_list(dumper: _Dumper, values: list[Any]) -> yaml.Node:
    is_flat = not any(isinstance(value, dict) for value in values)
    return dumper.represent_sequence("tag:yaml.org,2002:seq", values, flow_style=is_flat)


def _represent_text(dumper: _Dumper, text: str) -> yaml.Node:
    style = '"' if not text.isprintable() or ("'" in text and ": " in text) else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(list, _represent_list)
_Dumper.add_representer(str, _represent_text)
_Dumper.add_representer(type(None), lambda dumper, _: dumper.represent_scalar("tag:yaml.org,2002:null", ""))
_Dumper.add_representer(
    _OneLine, lambda dumper, entries: dumper.represent_mapping("tag:yaml.org,2002:map", entries, True)
)

_WIDTH = 116
_QUESTIONS_COMMENT = """\
# The study runs once each question has an answer: write the number of your choice after `answer:`.
# To settle one in your own way, write the settings yourself and remove the question.
"""
_PREMIUM = """\
# The award spends at most 3% more than the cheapest valid plan. Change the figure, or remove the line for no limit.
max_premium: 0.03
"""
_SWITCHES_COMMENT = "# To switch on what the remarks above describe, remove the # before its line.\n"
_HISTORY_COMMENT = """\
# Each past price is set against what its item cost at the time, and a supplier with few deliveries is judged partly by
# its item's prices and rates.
"""
_HISTORY_EXAMPLES = """\
  # months: 12            # the window, back from today or --as-of; or from: 2024-01-01 and to: 2024-12-31
  # min_deliveries: 3     # leave out offers with fewer
  # capacity_factor: 1.5  # award nobody more than this times what they delivered
"""


def as_yaml(draft: Draft, heading: str) -> str:
    """Return the draft as study.yaml: its remarks as comments, its open questions, and then its settings."""
    comments = [
        heading,
        *draft.remarks,
        "With no criteria, the award goes by cost, lateness and rejects, as far as known.",
    ]
    blocks = [
        "".join(
            f"# {line}\n" for comment in comments for line in wrap(_one_line(comment), _WIDTH, subsequent_indent="  ")
        )
    ]
    if draft.questions:
        blocks.append(_QUESTIONS_COMMENT + _dump({"questions": _questions(draft)}))
    blocks.append(_PREMIUM)
    if draft.switches:
        blocks.append(_SWITCHES_COMMENT + "".join(f"# {_one_line(line)}\n" for line in draft.switches))
    blocks += [_dump({key: section}) for key, section in draft.settings.items() if key != "history"]
    if "history" in draft.settings:
        blocks.append(_HISTORY_COMMENT + _dump({"history": draft.settings["history"]}) + _HISTORY_EXAMPLES)
    return "\n".join(blocks)


def _questions(draft: Draft) -> list[Settings]:
    def choice(option: Option) -> Settings:
        adds = option.adds
        settings = adds.settings | ({"questions": _questions(adds)} if adds.questions else {})
        settings = _OneLine(settings) if len(str(settings)) < _WIDTH else settings
        return {"means": str(option)} | ({"set": settings} if settings else {})

    return [
        {"ask": question.text}
        | ({"answer": None, "choices": dict(enumerate(map(choice, question.options), 1))} if question.options else {})
        for question in draft.questions
    ]


def _dump(section: Settings) -> str:
    return yaml.dump(section, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=_WIDTH)


def _one_line(text: str) -> str:
    """Return the text with no line break or control character, so that it stays within a comment."""
    return "".join(character if character.isprintable() else " " for character in text)
