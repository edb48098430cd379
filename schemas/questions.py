"""The `questions` section of study.yaml, in which `init --from` asks what it could not tell from an export."""

from typing import Any

from supplymix.schemas.fields import Name, Settings, Value


class Choice(Settings):
    """One answer to a question."""

    means: Name
    """What the choice does, in words."""
    set: dict[str, Any] = {}
    """The settings that it adds to the study. They may hold further `questions`."""


class Question(Settings):
    """Something that `supplymix init --from` could not tell from your files.
    The study does not run until each question has an answer. To settle one in your own way, write the settings
    yourself and remove the question.
    """

    ask: Name
    """The question, with what was found."""
    answer: Value | None = None
    """The number of your choice."""
    choices: dict[Value, Choice] = {}
    """The possible answers, by number."""
