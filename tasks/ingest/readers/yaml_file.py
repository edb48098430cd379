"""Read YAML as plain data, keeping every key's line. Values stay text, since `NO` and `007` may be names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from supplymix.schemas.text import column_key
from supplymix.tasks.ingest.findings import Findings

# The keys and list positions that lead to a value, such as ("rules", 0, "max").
Location = tuple[str | int, ...]

MAX_VALUES = 200_000
MAX_DEPTH = 30


@dataclass
class Document:
    """A study's settings as they were written. `lines` is empty if they came from Python and not from a file."""

    label: str
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)

    def line_of(self, location: Location) -> int | None:
        """Return the line of the key at `location`, or of the nearest key that holds it."""
        while location and location not in self.lines:
            location = location[:-1]
        return self.lines.get(location)

    def section(self, location: Location) -> Mapping[str, Any]:
        """Return the entries at `location` as they were written; none if there are no such entries."""
        found = self.data
        for part in location:
            try:
                found = found[part]
            except (LookupError, TypeError):
                return {}
        return found if isinstance(found, Mapping) else {}

    def entry(self, section: str, column: str) -> Location:
        """Return the location of a section's entry for a column, however its name is spelt there."""
        return section, next((key for key in self.data[section] if column_key(str(key)) == column), column)

    def fault(self, findings: Findings, location: Location, message: str) -> None:
        """Record a fault in the setting at `location`."""
        key = ".".join(str(part) for part in location if isinstance(part, str))
        findings.fault(self.label, message, self.line_of(location), key or None)


def parse_yaml(text: str, label: str, findings: Findings) -> Document | None:
    """Parse the text, or report why it cannot be parsed and return None."""
    document = Document(label)
    try:
        root = yaml.compose(_with_plain_spaces(text), Loader=yaml.SafeLoader)
        document.data = {} if root is None else _node_value(root, (), document, findings)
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
        limits = f"{MAX_DEPTH} levels or {MAX_VALUES:,} values"
        findings.fault(label, f"has more than {limits}, with its aliases written out. Simplify it.")
    else:
        return document
    return None


def _with_plain_spaces(text: str) -> str:
    """Replace what PyYAML trips over: a no-break space, and a tab after a colon or at the end of a line."""
    return re.sub(r"(?m)(?<=:)\t+|[ \t]+$|\t+(?=#)", " ", text.replace("\u00a0", " "))


def _node_value(node: yaml.Node, location: Location, document: Document, findings: Findings) -> Any:
    """Return a node as dicts, lists, text and None, and record its line in the document."""
    document.lines.setdefault(location, node.start_mark.line + 1)
    if len(location) > MAX_DEPTH or len(document.lines) > MAX_VALUES:
        raise RecursionError
    if isinstance(node, yaml.SequenceNode):
        return [_node_value(part, (*location, number), document, findings) for number, part in enumerate(node.value)]
    if isinstance(node, yaml.MappingNode):
        return _mapping_value(node, location, document, findings)
    return None if node.tag.endswith(":null") else node.value


def _mapping_value(node: yaml.MappingNode, location: Location, document: Document, findings: Findings) -> Any:
    """Return a mapping's entries, with those that it inherits through `<<`. A key that is repeated is a fault."""
    inherited: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in node.value:
        name, line = str(key.value) if isinstance(key, yaml.ScalarNode) else "?", key.start_mark.line + 1
        # The pieces of 9,000,000 repeat a 'key', which is reported as what it is later on.
        if name in own and not (name.isdigit() and any(piece.isdigit() and own[piece] is None for piece in own)):
            first = document.lines[(*location, name)]
            is_section = not location and isinstance(value, yaml.CollectionNode)
            advice = (
                "Move these entries under the first one, and remove this heading" if is_section else "Keep one of them"
            )
            findings.fault(document.label, f"'{name}' is already on line {first}. {advice}.", line)
            continue
        document.lines[(*location, name)] = line
        content = _node_value(value, (*location, name), document, findings)
        parents = content if isinstance(content, list) else [content]
        if key.tag.endswith(":merge") and all(isinstance(parent, dict) for parent in parents):
            for parent in parents:
                inherited = parent | inherited
        else:
            own[name] = content
    return inherited | own
