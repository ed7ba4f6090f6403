"""Without a rule file: find the table's own relations, and set aside the rows that break them or are far too large.

No reported value changes here. Such a row is named, and the models do not learn from it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline.results import Note
from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.methods.base import Indices, Mask
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules import discovery, fields, plain_errors, solving
from imputation_pipeline.tables.rules.binding import bind
from imputation_pipeline.tables.rules.language import files
from imputation_pipeline.tables.rules.plan import Plan
from imputation_pipeline.tables.rules.ratios import log_ratios
from imputation_pipeline.tables.rules.records import Records, identifier
from imputation_pipeline.tables.rules.system import FAIL, System
from imputation_pipeline.tables.settings import Settings

FOUND_RULES = "found_rules.txt"
_HEADING = """# Relations that the reported rows obey. Copy this file, edit the copy, and give it to --rules.
# Under --rules every record is made to obey them, and reported values may change.
"""
LEAST_ROWS, MOST_OVERSIZED, MOST_NAMED = 20, 0.1, 5
BEYOND = 20
"""A single amount is oversized only if it is this many times its column's largest ordinary one."""


def screen(table: Table, settings: Settings, *, across_records: bool = True) -> Plan:
    """The plan for a table without declared rules. Only `auto` and `chained` look for relations."""
    plan = Plan.without_rules(table, settings)
    if settings.method not in ("auto", "chained"):
        return plan
    if settings.relations and (found := discovery.relations(table, across_records=across_records)):
        text = "\n".join(f"found_{number}: {line}" for number, line in enumerate(found, 1))
        bound = bind(files.parse({FOUND_RULES: text}, Settings(dialect="validate")).rules, table)
        plan = under_same_rules(replace(plan, system=System.of(bound.rules, bound.fields)), table)
        plan.notes[:0] = _found(plan.system)
    if settings.unit_errors:
        _set_aside_oversized(plan)
    plan.seen = np.where(np.isnan(plan.known[plan.informing]).all(axis=0) | plan.informing[:, None], plan.known, np.nan)
    return plan


def under_same_rules(fitted: Plan, table: Table) -> Plan:
    """The plan for rows under relations that are already known."""
    plan = Plan.without_rules(table, fitted.settings)
    if not fitted.names:
        return plan
    values = fields.encode(fitted.system.fields, table.frame)
    plan = replace(
        plan, system=fitted.system, records=replace(plan.records, values=values), known=values, seen=fitted.seen
    )
    failed = plan.verdicts(values, np.zeros(values.shape, dtype=bool)) == FAIL
    cornered = ~solving.solve(plan.system, plan.system.state(values)).feasible & ~failed.any(axis=1)
    plan.informing = ~failed.any(axis=1) & ~cornered
    for rule, rows in zip(plan.system.rules, failed.T, strict=True):
        if rows.any():
            message = f"`{rule.text}` holds in the other rows, but not in {named(table, rows)}. {_LEFT}"
            plan.notes.append(Note("warning", "breaks a relation", rule.columns[0], message))
    if cornered.any():
        message = (
            f"No filled value can meet all relations in {named(table, cornered)}, as when a part exceeds its total."
        )
        plan.notes.append(Note("warning", "cannot meet the relations", None, f"{message} {_LEFT}"))
    return plan


_LEFT = "The reported values were kept, but were left out when the models were fitted."


def rule_file(rules: pd.DataFrame | None) -> str:
    """The table `rules` as a file for `--rules`."""
    if rules is None:
        return "# The latest run found no relation.\n"
    return _HEADING + "".join(f"{name}: {text}\n" for name, text in zip(rules.name, rules.rule, strict=True))


def named(table: Table, rows: Mask | Indices) -> str:
    """Such as 'rows 4 (F017) and 9 (F022)', with the rows numbered as in the input."""
    names, key = [f"{row}" for row in table.frame.index[rows]], identifier(table)
    if key:
        names = [
            f"{row} ({unit})" for row, unit in zip(names, labels(table.frame[key].iloc[rows]).fillna(""), strict=True)
        ]
    if len(names) > MOST_NAMED:
        names = [*names[:MOST_NAMED], f"{len(names) - MOST_NAMED:,} more"]
    return f"row {names[0]}" if len(names) == 1 else f"rows {', '.join(names[:-1])} and {names[-1]}"


def _found(system: System) -> list[Note]:
    return [
        Note(
            "info",
            "identity",
            rule.columns[0],
            f"The reported rows obey `{rule.text}`, so the filled rows obey it too.",
        )
        for rule in system.rules
        if not rule.text.endswith(" >= 0")
    ]


def _set_aside_oversized(plan: Plan) -> None:
    table = plan.table
    oversized = _oversized(table, plan.records)
    if not oversized.any(axis=None):
        return
    rows, columns = oversized.any(axis=1).to_numpy(), ", ".join(oversized.columns[oversized.any()])
    message = f"In {named(table, rows)}, {columns} seem to be 1,000 times too large. {_LEFT}"
    plan.notes.append(
        Note("warning", "wrong unit", None, message if "," in columns else message.replace(" seem ", " seems "))
    )
    for block in np.unique(plan.system.blocks):  # the gaps in a sum are in the unit of its reported amounts
        names = [
            name for name, own in zip(plan.names, plan.system.blocks, strict=True) if own == block and name in oversized
        ]
        is_large, is_gap = oversized[names], table.frame[names].isna()
        oversized[names] = is_large | is_gap.mul(
            2 * is_large.sum(axis=1) > (table.frame[names] != 0).sum(axis=1), axis=0
        )
    plan.oversized, plan.informing = oversized.loc[:, oversized.any()], plan.informing & ~rows


def _oversized(table: Table, records: Records) -> pd.DataFrame:
    """By record and column of numbers. Without rules to confirm it, the evidence must be stronger than in editing."""
    described = [one for one in fields.describe(table, table.of_kind("number")) if one.labels is None]
    amounts = fields.encode(described, table.frame)
    sizes, suspect = np.abs(np.nan_to_num(amounts)), np.zeros(amounts.shape, dtype=bool)
    if len(amounts) >= LEAST_ROWS and (sizes.max(axis=0) > 30 * np.where(sizes > 0, sizes, np.inf).min(axis=0)).any():
        log_odds = log_ratios(amounts, replace(records, previous=np.full(amounts.shape, np.nan))).log_odds
        suspect = np.nansum(log_odds * (log_odds > 2), axis=1, keepdims=True) > plain_errors.LEAST_LOG_ODDS
        suspect = suspect & (log_odds > 2)
        suspect &= suspect.sum(axis=0) <= MOST_OVERSIZED * (sizes > 0).sum(axis=0)
        is_beyond = suspect & (sizes > BEYOND * np.where(suspect, 0, sizes).max(axis=0))
        is_plain = (suspect & (log_odds > plain_errors.LEAST_LOG_ODDS)).sum(axis=1) > 1
        suspect &= (is_beyond.any(axis=1) | is_plain)[:, None]
    return pd.DataFrame(suspect, table.frame.index, [one.name for one in described])
