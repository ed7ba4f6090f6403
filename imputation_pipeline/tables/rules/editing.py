"""Edit a table under the rules of a file: correct the plain errors, and locate the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.results import Note
from imputation_pipeline.tables.coding import canonical_order
from imputation_pipeline.tables.methods.base import Filled, Floats, Indices, Mask
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules import checking, locating, plain_errors, rounding, solving
from imputation_pipeline.tables.rules.binding import bind, header_for
from imputation_pipeline.tables.rules.constants import shared_by_units
from imputation_pipeline.tables.rules.fields import differing
from imputation_pipeline.tables.rules.language.formulas import RuleSet
from imputation_pipeline.tables.rules.model import RecordModel
from imputation_pipeline.tables.rules.plan import Plan
from imputation_pipeline.tables.rules.ratios import THOUSAND
from imputation_pipeline.tables.rules.records import Records, last_period
from imputation_pipeline.tables.rules.solving import Guess
from imputation_pipeline.tables.rules.system import FAIL, System
from imputation_pipeline.tables.settings import Settings

LEAST_PASSING = 10
"""With fewer records that pass, the model also learns from the others, without the cells of their failed rules."""


def edit(table: Table, rule_set: RuleSet, previous: pd.DataFrame | None, settings: Settings) -> Plan:
    system, notes = checked_system(table, rule_set, settings)
    records = Records.of(table, system.fields, settings)
    if previous is not None:
        earlier, found = last_period(table, previous, system.fields, settings.previous or "previous")
        records, notes = replace(records, previous=_credible(system, records, earlier)), notes + found

    values, reasons = _without_plain_errors(system, records, table, settings)
    passes = solving.solve(system, system.state(values)).feasible
    model = _fitted(system, records, table, values, passes, settings.seed)
    known, crowded = _located(
        locating.Search(system, model, records.values, values, _locked(system, table, settings)), passes
    )
    reasons[differing(known, values)] = "exchange"
    reasons[np.isnan(known) & ~np.isnan(records.values)] = "located"
    reasons[np.isnan(known) & ~np.isnan(records.values) & crowded[:, None]] = "many errors"
    known = _rounded(system, known, reasons == "unit")

    plan = Plan(table, system, records, settings, True, known, ~crowded, known, reasons, notes=notes)
    return _with_modelled_fields(plan, model) if _model_knows_best(plan) else plan


def checked_system(table: Table, rule_set: RuleSet, settings: Settings) -> tuple[System, list[Note]]:
    """The rules over the table's columns, or an `InputError` if one cannot be used or they contradict each other."""
    bound = bind(rule_set.rules, table)
    system = System.of(bound.rules, bound.fields, settings.tolerance)
    checking.refuse_contradiction(system)
    return system, [*rule_set.notes, *bound.notes, *checking.fixed_columns(system)]


def _credible(system: System, records: Records, previous: Floats) -> Floats:
    """Last period's values, without those in failed rules and those that seem to be in the wrong unit."""
    previous = _without_failed_rules(system, previous)
    return np.where(
        plain_errors.wrong_units(system, replace(records, previous=records.values), previous), np.nan, previous
    )


def _without_failed_rules(system: System, values: Floats) -> Floats:
    failed = (system.verdicts(system.state(values)) == FAIL).astype(np.float32)
    return np.where(failed @ system.touches > 0, np.nan, values)


def _without_plain_errors(
    system: System, records: Records, table: Table, settings: Settings
) -> tuple[Floats, np.ndarray]:
    """The values with signs, units and constants within a unit corrected, and the reason for each correction."""
    values, reasons = records.values.copy(), np.full(records.values.shape, None, dtype=object)
    wrong = plain_errors.wrong_signs(system, values)
    values[wrong], reasons[wrong] = -values[wrong], "sign"
    if settings.unit_errors:
        exchanged = plain_errors.exchanged(system, records, values)
        reasons[differing(exchanged, values)], values = "exchange", exchanged
        wrong = plain_errors.wrong_units(system, records, values)
        values[wrong], reasons[wrong] = values[wrong] / THOUSAND, "unit"
    for rule in shared_by_units(system, table.frame):
        usual = rule.commonest(np.where(system.failures(values)[:, None] > 0, np.nan, values))
        usual = np.where(np.isnan(usual), rule.commonest(values), usual)
        reasons[differing(values[:, rule.field], usual) & ~np.isnan(values[:, rule.field]), rule.field] = "constant"
        values[:, rule.field] = usual
    return values, reasons


def _fitted(system: System, records: Records, table: Table, values: Floats, passes: Mask, seed: int) -> RecordModel:
    if passes.sum() < max(LEAST_PASSING, len(passes) / 10):
        values, passes = _without_failed_rules(system, values), np.ones(len(passes), dtype=bool)
    values = system.values(rounding.on_grid(solving.deduced(system, system.state(values)), system.decimals + 3))
    others = table.frame.drop(columns=[field.name for field in system.fields])
    order = canonical_order(records.values, others)
    return RecordModel(system, records, values, order[passes[order]], seed)


def _locked(system: System, table: Table, settings: Settings) -> Mask:
    """The class comes from the register, and a unit's constant from all its records, so these are changed last."""
    names = {constant.column for constant in system.constants.values()}
    names |= {constant.unit for constant in system.constants.values()}
    names |= {header_for(settings.classes, table.frame.columns) or ""} if settings.classes else set()
    return np.array([field.name in names for field in system.fields])


def _located(search: locating.Search, passes: Mask) -> tuple[Floats, Mask]:
    known, crowded, failing = search.values.copy(), np.zeros(len(passes), dtype=bool), np.flatnonzero(~passes)
    for rows in progress.track(_batches(failing, locating.CELLS_AT_ONCE // known.shape[1]), "Locating errors"):
        known[rows], crowded[rows] = search.locate(rows)
    return known, crowded


def _rounded(system: System, known: Floats, divided: Mask) -> Floats:
    """Amounts that were divided go back to their columns' steps, and the largest of a sum takes up the rounding."""
    rows = np.flatnonzero(divided.any(axis=1))
    state, cells = system.state(known[rows]), np.pad(divided[rows], [(0, 0), (0, len(system.flagged))])
    centre = np.nan_to_num(known[rows])
    guess = Guess.of(system, centre, np.where(divided[rows], system.steps[: len(system.fields)], 1e6))
    opened = np.where(cells, np.nan, state)
    solution = solving.solve(system, opened, guess)
    good = solution.feasible
    state[good] = rounding.rounded(system, opened[good], guess[good], solution[good])
    known = known.copy()
    known[rows] = np.where(divided[rows], state[:, : len(system.fields)], known[rows])
    return known


def _model_knows_best(plan: Plan) -> bool:
    """Where rules tie amounts to each other, or last period is known, the model of whole records beats the blend."""
    system = plan.system
    ties = any(sum(not system.discrete[j] for j, _ in atom.terms) > 1 for atom in system.atoms) or system.products.each
    return plan.settings.method == "auto" and bool(ties or not np.isnan(plan.records.previous).all())


def _with_modelled_fields(plan: Plan, model: RecordModel) -> Plan:
    values = plan.system.values(plan.deduced)
    proposed, guess = Filled.start(values, "auto"), Guess.plain(plan.system, len(values))
    proposed.detail[:] = "model of whole records"
    for rows in progress.track(_batches(np.flatnonzero(plan.open.any(axis=1)), 2000), "Predicting the gaps"):
        prediction = model.predict(values[rows], rows)
        guess.put(rows, prediction.guess)
        proposed.values[rows], proposed.probability[rows] = prediction.likeliest(plan.system)
        proposed.low[rows], proposed.high[rows] = prediction.low, prediction.high
    plan.modelled = plan.obeyed(proposed, guess)
    return plan


def _batches(rows: Indices, size: int) -> list[Indices]:
    return [rows[first : first + max(size, 1)] for first in range(0, len(rows), max(size, 1))]
