"""The YAML of validate's files: a header with options and included files, and a list of rules.

The text is only composed into nodes, which keep their lines. No tag is resolved, so no object is ever built from it.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import yaml

from imputation_pipeline.tables.rules.language.formulas import Unusable

_HEADER = re.compile(r"\A(?:[^\S\n]*(?:#[^\n]*)?\n)*---[^\S\n]*\n(.*?)^---[^\S\n]*$", re.DOTALL | re.MULTILINE)
_RULE_LIST = re.compile(r"^rules:[^\S\n]*(#.*|\[.*)?$", re.MULTILINE)
_IDLE_OPTIONS = ("raise", "na.value", "sequential", "na.condition")
"""These steer only how validate reports, and mean nothing for a table that is being made to pass."""


class Entry(NamedTuple):
    """A piece of text and the line on which it starts."""

    text: str
    line: int
    name: str | None = None


class Layout(NamedTuple):
    includes: list[Entry]
    tolerances: dict[str, float]
    """`lin.eq.eps` and `lin.ineq.eps`, where given."""
    entries: list[Entry]
    """The rules of a YAML list, or else the one text that follows the header."""
    has_yaml: bool


def layout(text: str, file: str) -> Layout:
    header, is_list = _HEADER.match(text), bool(_RULE_LIST.search(text))
    if not header and not is_list:
        return Layout([], {}, [Entry(text, 1)], False)
    end = header.end() if header and not is_list else len(text)
    found = Layout([], {}, [] if is_list else [Entry(text[end:], 1 + text.count("\n", 0, end))], True)
    for key, node in _sections(text[:end], file):
        if key.value == "include":
            found.includes.extend(_scalar(item, file) for item in _items(node))
        elif key.value == "options":
            found.tolerances.update(_tolerances(node, file))
        elif key.value == "rules":
            found.entries.extend(_rule(item, file) for item in _items(node))
        else:
            raise _fault(key, file, f"'{key.value}' is none of `include`, `options` and `rules`")
    return found


def _sections(text: str, file: str) -> list[tuple[yaml.Node, yaml.Node]]:
    try:
        documents = list(yaml.compose_all(text, yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else 1 + text.count("\n", 0, getattr(error, "position", 0))
        raise Unusable(f"the YAML cannot be read ({getattr(error, 'problem', 'a fault')})").at(file, line) from None
    return [pair for document in documents for pair in _pairs(document, file)]


def _pairs(node: yaml.Node, file: str) -> list[tuple[yaml.Node, yaml.Node]]:
    if not node.value:
        return []
    if not isinstance(node, yaml.MappingNode):
        raise _fault(node, file, "lines of the form `key: value` are expected here")
    seen = set()
    for key, _ in node.value:
        if _scalar(key, file).text in seen:
            raise _fault(key, file, f"'{key.value}' is given twice")
        seen.add(key.value)
    return list(node.value)


def _items(node: yaml.Node) -> list[yaml.Node]:
    return list(node.value) if isinstance(node, yaml.SequenceNode) or not node.value else [node]


def _scalar(node: yaml.Node, file: str) -> Entry:
    if not isinstance(node, yaml.ScalarNode):
        raise _fault(node, file, "a single text is expected here")
    return Entry(node.value, node.start_mark.line + 1 + (node.style in ("|", ">")))


def _rule(node: yaml.Node, file: str) -> Entry:
    given = {key.value: value for key, value in _pairs(node, file)}
    expression = given.get("expr")
    if expression is not None and expression.start_mark.buffer[expression.start_mark.pointer] == "!":
        raise _fault(expression, file, "YAML takes a leading ! for a tag, so the rule needs quotation marks")
    if expression is None or not _scalar(expression, file).text.strip():
        raise _fault(node, file, "the rule has no `expr`")
    return _scalar(expression, file)._replace(name=_scalar(given["name"], file).text if "name" in given else None)


def _tolerances(node: yaml.Node, file: str) -> Iterator[tuple[str, float]]:
    for key, value in _pairs(node, file):
        if key.value in _IDLE_OPTIONS:
            continue
        if key.value not in ("lin.eq.eps", "lin.ineq.eps"):
            raise _fault(key, file, f"the option '{key.value}' is not known")
        given = _scalar(value, file).text
        if not re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", given) or math.isinf(float(given)):
            raise _fault(value, file, f"{key.value} must be a number that is not negative")
        yield key.value, float(given)


def _fault(node: yaml.Node, file: str, cause: str) -> Exception:
    return Unusable(cause).at(file, node.start_mark.line + 1)
