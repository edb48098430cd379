"""Turn the answers to a study's questions into settings, and refuse a study while a question is open."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from supplymix.schemas.questions import Question
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers.yaml_file import Document, Location


def merged(settings: Any, added: Any) -> Any:
    """Return the settings with more added: sections are merged, lists are joined, and any other value is replaced."""
    if isinstance(settings, Mapping) and isinstance(added, Mapping):
        return {**settings, **{key: merged(settings.get(key), value) for key, value in added.items()}}
    if isinstance(settings, list) and isinstance(added, list):
        return settings + [value for value in added if value not in settings]
    return added


def apply_answers(document: Document, findings: Findings) -> Document:
    """Return the settings with each chosen answer's in place of the questions.

    It raises an InputError with the open questions alone, since most other faults would follow from them.
    """
    if not isinstance(document.data, Mapping) or "questions" not in document.data:
        return document
    settings = _answered(document.data, (), document, findings)
    findings.raise_faults()
    return replace(document, data=settings)


def _answered(section: Mapping[str, Any], location: Location, document: Document, findings: Findings) -> Any:
    settings = {key: value for key, value in section.items() if key != "questions"}
    entries = section.get("questions") or []
    for number, entry in enumerate(entries if isinstance(entries, list) else [None]):
        place = (*location, "questions", number)
        try:
            question = Question.model_validate(entry)
        except ValidationError:
            message = "this question cannot be read. Write only a number after 'answer:', or remove the question."
            findings.fault(document.label, message, document.line_of(place))
            continue
        if choice := question.choices.get(question.answer or ""):
            chosen = _answered(choice.set, (*place, "choices", question.answer or "", "set"), document, findings)
            settings = merged(settings, chosen)
        else:
            findings.fault(document.label, _open_question_message(question), document.line_of((*place, "answer")))
    return settings


def _open_question_message(question: Question) -> str:
    if not question.choices:
        return f"{question.ask} Then remove this question."
    choices = " ".join(f"({number}) {choice.means}" for number, choice in question.choices.items())
    found = f"found the answer '{question.answer}', which is not a choice. " if question.answer else ""
    return f"{found}{question.ask} {choices} Write the number of your choice after 'answer:'."
