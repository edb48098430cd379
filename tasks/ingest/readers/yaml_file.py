"""YAML as plain data, with every value left as text (`NO` and `007` are names) and every key's line."""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from supplymix.tasks.ingest.findings import Findings

Location = tuple[str | int, ...]

MOST_VALUES = 200_000
MOST_DEPTH = 30


@dataclass
class Document:
    label: str
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)

    def line_of(self, location: Location) -> int | None:
        """The line of the key at `location`, or of the nearest key that holds it."""
        while location and location not in self.lines:
            location = location[:-1]
        return self.lines.get(location)

    def fault(self, findings: Findings, location: Location, message: str) -> None:
        key = ".".join(str(part) for part in location if isinstance(part, str))
        findings.fault(self.label, message, self.line_of(location), key or None)


def parse_yaml(text: str, label: str, findings: Findings) -> Document | None:
    document = Document(label)
    try:
        root = yaml.compose(_with_plain_spaces(text), Loader=yaml.SafeLoader)
        document.data = {} if root is None else _plain(root, (), document, findings)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        findings.fault(
            label,
            f"is not valid YAML: {error.problem}. Check the brackets, quotes and indentation (spaces, not tabs) "
            "on this line and the one before.",
            mark.line + 1 if mark else None,
        )
    except yaml.YAMLError as error:
        findings.fault(label, f"is not valid YAML: {str(error).splitlines()[0]}. Remove that character.")
    except RecursionError:
        limits = f"{MOST_DEPTH} levels or {MOST_VALUES:,} values"
        findings.fault(label, f"has more than {limits}, with its aliases written out. Simplify it.")
    else:
        return document
    return None


def _with_plain_spaces(text: str) -> str:
    """PyYAML trips over a no-break space, and over a tab after a colon or at the end of a line."""
    return re.sub(r"(?m)(?<=:)\t+|[ \t]+$|\t+(?=#)", " ", text.replace("\u00a0", " "))


def _plain(node: yaml.Node, location: Location, document: Document, findings: Findings) -> Any:
    document.lines.setdefault(location, node.start_mark.line + 1)
    if len(location) > MOST_DEPTH or len(document.lines) > MOST_VALUES:
        raise RecursionError
    if isinstance(node, yaml.SequenceNode):
        return [_plain(part, (*location, n), document, findings) for n, part in enumerate(node.value)]
    if not isinstance(node, yaml.MappingNode):
        return None if node.tag.endswith(":null") else node.value

    inherited: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in node.value:
        name, line = str(key.value) if isinstance(key, yaml.ScalarNode) else "?", key.start_mark.line + 1
        # The pieces of 9,000,000 repeat a 'key', which is reported as what it is later on.
        if name in own and not (name.isdigit() and own[name] is None):
            first = document.lines[(*location, name)]
            findings.fault(document.label, f"'{name}' is already on line {first}. Keep one of them.", line)
            continue
        document.lines[(*location, name)] = line
        content = _plain(value, (*location, name), document, findings)
        parents = content if isinstance(content, list) else [content]
        if key.tag.endswith(":merge") and all(isinstance(parent, dict) for parent in parents):
            for parent in parents:
                inherited = parent | inherited
        else:
            own[name] = content
    return inherited | own
