"""Check the rules themselves, before any record: do they contradict each other, and does each add anything?"""

import numpy as np

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.tables.rules.solving import deduced, solve
from imputation_pipeline.tables.rules.system import System

MOST_COMPARED_CLAUSES = 600
"""Looking for redundant rules takes time with the square of their number, so longer files go without."""


def refuse_contradiction(system: System) -> None:
    """Stop if no record could pass, and name a set of rules of which none can be spared from the contradiction."""
    if _possible(system):
        return
    needed, size = list(range(len(system.rules))), len(system.rules)
    while size := size // 2 + (size == 3):
        for dropped in [needed[at : at + size] for at in range(0, len(needed), size)]:
            if not _possible(system.only(rest := sorted(set(needed) - set(dropped)))):
                needed = rest
    rules = [system.rules[at] for at in needed]
    listed = "; ".join(f"{rule.name}: `{rule.text}`" for rule in rules)
    cause = "no record can obey this rule" if len(rules) == 1 else "these rules contradict each other"
    raise InputError(
        f"{cause}: {listed}", file=(rules or system.rules)[0].file, remedy="Correct or delete one of the rules named."
    )


def redundant(system: System) -> list[int]:
    """Rules that can all be deleted without letting any further record pass. Of two equal rules, the later is named."""
    if len(system.clauses) > MOST_COMPARED_CLAUSES:
        return []
    kept, spare = set(range(len(system.rules))), []
    unjudged = {*system.constants, *(equation.rule for equation in system.products.each)}
    for rule in sorted(kept - unjudged, reverse=True):
        own = [at for at, owner in enumerate(system.owners) if owner == rule]
        if not any(_possible(system.denying(clause).only(sorted(kept - {rule}))) for clause in own):
            kept.remove(rule)
            spare.append(rule)
    return spare[::-1]


def fixed_columns(system: System) -> list[Note]:
    """A note for each number to which the rules leave a single value."""
    values = system.values(deduced(system, np.full((1, system.width), np.nan)))[0]
    return [
        Note(
            "warning",
            "fixed column",
            field.name,
            f"The rules allow this column only the value {round(value, 9) + 0:.12g}.",
        )
        for field, value in zip(system.fields, values, strict=True)
        if field.labels is None and not np.isnan(value)
    ]


def _possible(system: System) -> bool:
    return bool(solve(system, np.full((1, system.width), np.nan)).feasible[0])
