"""Banff's edits: linear comparisons that end in semicolons, and may say what fails instead of what passes."""

from dataclasses import replace

from imputation_pipeline.tables.rules.language import parser
from imputation_pipeline.tables.rules.language.formulas import Comparison, Unusable
from imputation_pipeline.tables.rules.language.tokens import Token

_SIGNS = ("<", "<=", "=", "!=", ">=", ">", "+", "-", "*")


def recognised(tokens: list[Token]) -> bool:
    """By `pass:` or `fail:`, or by semicolons at the ends of edits that use nothing of the other dialects."""
    words = [token for token in tokens if token.kind != "newline"]
    if any(_verdict(words[position : position + 2]) for position in range(len(words))):
        return True
    plain = all(token.kind in ("name", "number") or token.means(";", *_SIGNS) for token in words)
    if not plain or any(token.means("then", "in", "is") for token in words) or not any(t.means(";") for t in words):
        return False
    return words[-1].means(";") or any(token.means("=") for token in words)


def parse(edit: list[Token]) -> Comparison:
    """What a record must meet to pass an edit. As in Banff, a limit itself always passes."""
    verdict = _verdict(edit[:2])
    words = edit[2:] if verdict else edit
    for token in words:
        if token.kind not in ("name", "number") and not token.means(*_SIGNS):
            raise Unusable(f"'{token.value}' is not part of Banff's edits", "Write the whole file in one dialect.")
    formula = parser.parse([token._replace(value="==") if token.means("=") else token for token in words])
    if not isinstance(formula, Comparison):
        raise Unusable("an edit must be one linear comparison", "End each edit with a semicolon.")
    passing = formula.negated() if verdict == "fail" else formula
    if passing.operator == "!=":
        raise Unusable("Banff allows neither `pass:` with != nor `fail:` with =")
    return replace(passing, operator="<=") if passing.operator == "<" else passing


def _verdict(opening: list[Token]) -> str | None:
    if len(opening) == 2 and opening[0].kind == "name" and opening[1].means(":"):
        return opening[0].value.lower() if opening[0].value.lower() in ("pass", "fail") else None
    return None
