"""Cut the text of a rule file into words, and the words into rules."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from imputation_pipeline.tables.rules.language.formulas import Unusable

_WORD = re.compile(
    r"""(?P<space>[^\S\n]+|\#[^\n]*|/\*(?s:.*?)\*/)
      | (?P<newline>\n)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:L\b)?)
      | (?P<name>(?:[^\W\d]|\.)[\w.\u0300-\u036f]*)
      | (?P<quoted>`(?:[^`\\\n]|\\.)+`)
      | (?P<text>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')
      | (?P<sign>%v?in%|:=|==|!=|<=|>=|&&|\|\||\*\*|[-+*/^<>=!&|(){},:;~])
      | (?P<stray>.)""",
    re.VERBOSE,
)
_SAME_AS = {"&&": "&", "||": "|", "**": "^", "%vin%": "%in%"}
_JOINING_WORDS = ("then", "else", "and", "or")


class Token(NamedTuple):
    kind: str
    """`number`, `name`, `quoted` (a name in backticks), `text`, `sign`, `newline` or `stray`."""
    value: str
    line: int
    start: int
    end: int

    def means(self, *words: str) -> bool:
        """Whether this is one of these signs or keywords, and not a quotation of it."""
        return self.kind in ("sign", "name") and self.value in words


def tokenise(text: str, first_line: int = 1) -> list[Token]:
    tokens, line = [], first_line
    for match in _WORD.finditer(text):
        kind, value = str(match.lastgroup), match[0]
        if kind in ("quoted", "text"):
            value = re.sub(r"\\(.)", r"\1", value[1:-1])
        elif kind == "sign":
            value = _SAME_AS.get(value, value)
        if kind != "space":
            tokens.append(Token(kind, value, line, *match.span()))
        line += match[0].count("\n")
    return tokens


def split(tokens: list[Token], *, at_lines: bool) -> Iterator[list[Token]]:
    """Each rule's words. A rule ends at a semicolon or, with `at_lines`, at the first line end where it could."""
    rule: list[Token] = []
    depth, condition_end = 0, None
    for position, token in enumerate(tokens):
        if token.kind != "newline" and not token.means(";"):
            depth += token.means("(", "{") - token.means(")", "}")
            rule.append(token)
            if token.means(")") and not depth and _closes_a_condition(rule):
                condition_end = token
            continue
        if not rule:
            continue
        goes_on = depth > 0 or rule[-1] is condition_end or _expects_more(rule[-1]) or _is_continued(tokens, position)
        if token.means(";") or (at_lines and not goes_on):
            yield rule
            rule, depth = [], 0
    if rule:
        yield rule


def _is_continued(tokens: list[Token], line_end: int) -> bool:
    """Whether the next line starts with a word such as `then` or `and`."""
    return line_end + 1 < len(tokens) and tokens[line_end + 1].means(*_JOINING_WORDS)


def _expects_more(last: Token) -> bool:
    return last.means(*_JOINING_WORDS) or (last.kind == "sign" and not last.means(")", "}"))


def _closes_a_condition(rule: list[Token]) -> bool:
    """Whether the last bracket is the one that `if (` opened."""
    depth = 0
    for position in range(len(rule) - 1, 0, -1):
        depth += rule[position].means(")") - rule[position].means("(")
        if not depth:
            return rule[position - 1].means("if")
    return False


def refuse_strays(rule: list[Token]) -> None:
    for token in rule:
        if token.kind == "stray":
            if token.value in "\"'`":
                raise Unusable(f"the quotation mark {token.value} is not closed, or encloses no name")
            remedy = "Put a column's name in backticks if it holds spaces or signs."
            raise Unusable(f"the sign {token.value!r} has no meaning", remedy)


def written(name: str) -> str:
    """A column's name as a rule must spell it."""
    reserved = ("if", "not", "TRUE", "FALSE", "NA", "Inf", *_JOINING_WORDS)
    if re.fullmatch(r"[^\W\d]\w*", name) and name not in reserved:
        return name
    return "`" + re.sub(r"([`\\])", r"\\\1", " ".join(name.splitlines())) + "`"
