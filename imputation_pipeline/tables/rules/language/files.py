"""Read a rule file in any of the dialects, with the files that it includes."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Account
from imputation_pipeline.files.decoding import as_utf8
from imputation_pipeline.results import Note
from imputation_pipeline.tables.rules.language import banff, headers, parser, tokens
from imputation_pipeline.tables.rules.language.formulas import (
    AllOf,
    AnyOf,
    Comparison,
    Formula,
    Rule,
    RuleSet,
    Unusable,
)
from imputation_pipeline.tables.rules.language.macros import Macros
from imputation_pipeline.tables.settings import Settings

MOST_BYTES, MOST_RULES, MOST_FILES = 2_000_000, 20_000, 50
NEGLIGIBLE = 1e-6
"""Every comparison allows this much for floating-point error, so a smaller tolerance adds nothing."""


def read(path: Path, settings: Settings) -> RuleSet:
    """The rules of a file."""
    return _Reading(lambda name: _text_of(Path(name), settings), settings).rule_set(str(path))


def parse(sources: Mapping[str, str], settings: Settings) -> RuleSet:
    """The rules of the first of these texts, by name. It may include the others."""

    def text_of(name: str) -> str:
        if name not in sources:
            raise InputError("cannot be included in rules that were given as text", file=name)
        return sources[name]

    return _Reading(text_of, settings).rule_set(next(iter(sources)))


def _text_of(path: Path, settings: Settings) -> str:
    try:
        if not path.is_file():
            raise InputError("is not a file" if path.exists() else "does not exist", file=path)
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"has over {MOST_BYTES:,} bytes, which is too long for a rule file", file=path)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", file=path) from None
    return as_utf8(data, None, Account(str(path))).decode("utf-8", errors="replace")


class _Reading:
    def __init__(self, text_of: Callable[[str], str], settings: Settings) -> None:
        self.text_of, self.settings, self.macros = text_of, settings, Macros()
        self.sources: dict[str, str] = {}
        self.tolerances: dict[str, float] = {}
        self.rules: list[Rule] = []
        self.notes: list[Note] = []

    def rule_set(self, file: str) -> RuleSet:
        self.read_file(file, self.text_of(file))
        if not self.rules:
            raise InputError("holds no rule", file=file)
        rules = [replace(rule, formula=_tolerant(rule.formula, self.tolerances)) for rule in self.rules]
        return RuleSet(tuple(_named_apart(rules)), self.sources, tuple(self.notes))

    def read_file(self, file: str, text: str) -> None:
        self.sources[file] = text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        layout = headers.layout(text, file)
        for included in layout.includes:
            self.include(file, included)
        self.tolerances |= layout.tolerances
        for entry in layout.entries:
            words = tokens.tokenise(entry.text, entry.line)
            guessed = self.settings.dialect is None and not layout.has_yaml and banff.recognised(words)
            if guessed or self.settings.dialect == "banff":
                self.read_banff(file, entry, words)
            else:
                self.read_rules(file, entry, words)

    def include(self, file: str, entry: headers.Entry) -> None:
        name = os.path.normpath(Path(file).parent / entry.text)
        if name in map(os.path.normpath, self.sources):
            return
        try:
            if len(self.sources) >= MOST_FILES:
                raise InputError(f"would be more than {MOST_FILES} files")
            text = self.text_of(name)
        except InputError as error:
            raise Unusable(f"the included file '{entry.text}' {error.cause}").at(file, entry.line) from None
        self.read_file(name, text)

    def read_rules(self, file: str, entry: headers.Entry, words: list[tokens.Token]) -> None:
        for rule in tokens.split(words, at_lines=True):
            name, line = entry.name, rule[0].line
            if len(rule) > 2 and rule[0].kind != "sign" and rule[1].means(":"):
                name, rule = rule[0].value, rule[2:]
            text = _quoted(entry, rule)
            try:
                for copy, members in self.macros.expand(rule):
                    own = f"{name or self.place(file, line)}{f' ({members})' if members else ''}"
                    self.add(Rule(own, text, parser.parse(copy), file, line))
            except Unusable as fault:
                raise fault.at(file, line, text) from None

    def read_banff(self, file: str, entry: headers.Entry, words: list[tokens.Token]) -> None:
        first = len(self.rules)
        for edit in tokens.split(words, at_lines=False):
            text, line = _quoted(entry, edit), edit[0].line
            try:
                self.add(Rule(self.place(file, line), text, banff.parse(edit), file, line))
            except Unusable as fault:
                raise fault.at(file, line, text) from None
        if self.settings.accept_negative:
            return
        lines = {name.lower(): (name, rule.line) for rule in self.rules[first:][::-1] for name in rule.columns[::-1]}
        for name, line in reversed(lines.values()):
            self.rules.append(Rule(f"sign of {name}", f"{name} >= 0", Comparison(((name, -1),), "<=", 0), file, line))
        message = (
            "The rules were read as Banff's edits. As in Banff, no column that they name may be negative. "
            "Set `accept_negative` to allow negative values."
        )
        self.notes.append(Note("info", "dialect", file, message))

    def place(self, file: str, line: int) -> str:
        return f"line {line}" if file == next(iter(self.sources)) else f"{Path(file).name} line {line}"

    def add(self, rule: Rule) -> None:
        if len(self.rules) >= MOST_RULES:
            raise Unusable(f"there are over {MOST_RULES:,} rules")
        self.rules.append(rule)


def _quoted(entry: headers.Entry, words: list[tokens.Token]) -> str:
    """The words as they were written, on one line and without comments."""
    spaces = ["", *(" " * (word.start > before.end) for before, word in zip(words, words[1:], strict=False))]  # noqa: RUF007
    return "".join(space + entry.text[word.start : word.end] for space, word in zip(spaces, words, strict=True))


def _tolerant(formula: Formula, tolerances: dict[str, float]) -> Formula:
    """With validate's tolerances. They apply to what a rule demands, and not to its condition."""
    if isinstance(formula, AllOf | AnyOf):
        return type(formula)(tuple(_tolerant(part, tolerances) for part in formula.parts))
    if isinstance(formula, Comparison) and formula.operator in ("==", "<="):
        within = tolerances.get("lin.eq.eps" if formula.operator == "==" else "lin.ineq.eps", 0)
        return replace(formula, within=max(formula.within, within)) if within > NEGLIGIBLE else formula
    return formula


def _named_apart(rules: list[Rule]) -> Iterator[Rule]:
    counts, seen = Counter(rule.name for rule in rules), Counter[str]()
    for rule in rules:
        seen[rule.name] += 1
        yield rule if counts[rule.name] == 1 else replace(rule, name=f"{rule.name} ({seen[rule.name]})")
