"""Fill the gaps of a table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.errors import CheckFailed, InputError
from imputation_pipeline.files import check_room
from imputation_pipeline.results import NO_GAP, Note, notes_table
from imputation_pipeline.stats import formula
from imputation_pipeline.tables import doubts, limits, pooled_regression, skips
from imputation_pipeline.tables.coding import Codebook, labels
from imputation_pipeline.tables.filling import Filler
from imputation_pipeline.tables.methods.chained import DEFAULT_IMPUTATIONS
from imputation_pipeline.tables.reading import Table, naming, prepare
from imputation_pipeline.tables.result import Result
from imputation_pipeline.tables.rules import inputs
from imputation_pipeline.tables.rules.accounts import Account
from imputation_pipeline.tables.rules.inputs import Edits
from imputation_pipeline.tables.rules.plan import Plan
from imputation_pipeline.tables.rules.records import identifier
from imputation_pipeline.tables.rules.review import review
from imputation_pipeline.tables.schemas import (
    CHANGES,
    CONVERGENCE,
    ERRORS,
    FILLED,
    IMPUTATIONS,
    MODELLED,
    REVIEW,
    RULES,
    STATUS,
    TOTALS,
    WEIGHTS,
)
from imputation_pipeline.tables.settings import Settings

MOST_DRAWN_CELLS = 200_000_000
_OWN_SETTINGS = {"rv": ("groups", "standardise", "far"), "regression": ("predictors",)}


def impute(
    table: pd.DataFrame,
    settings: Settings | None = None,
    *,
    rules: str | None = None,
    previous: pd.DataFrame | None = None,
) -> Result:
    """Put one best value in each gap of a table of numbers and categories.

    The completed table has the index, headers and column types of `table`, which is left as it is. `rules` is the
    text of edit rules and `previous` is last period's table; they take the place of the files that the settings name.

    >>> table = pd.DataFrame({"height": [150, 160, 170, 180], "weight": [50, 60, None, 80]})
    >>> impute(table, Settings(method="em")).completed.weight.round().tolist()
    [50.0, 60.0, 70.0, 80.0]
    """
    settings = settings or Settings()
    prepared = prepare(table, settings)
    result = complete(prepared, settings, inputs.given(prepared, settings, rules, previous))
    headers = result.completed.columns if settings.rename else table.columns
    return replace(
        result,
        completed=result.completed.set_axis(table.index).set_axis(headers, axis=1),
        imputations=None
        if result.imputations is None
        else result.imputations.set_axis(["imputation", *headers], axis=1),
    )


def complete(table: Table, settings: Settings, edits: Edits | None = None) -> Result:
    """Edit the table or find its relations, fit the method, fill the gaps, draw the imputations, and verify it all."""
    check_draws(table, settings)
    with naming(table.name):
        plan = inputs.plan(table, settings, edits)
        filler = Filler(plan, settings)
        completed, cells, filling_notes = filler.fill(plan)
        account = Account(plan, _checked(plan, completed))
        notes = [note for note in table.notes if not (edits and note == NO_GAP)]  # editing needs no gap
        notes += [*_idle_settings(settings), *plan.notes, *filler.notes, *filling_notes]
        notes += [*_off_scale(plan, filler.book), *(account.notes() if plan.names else ())]
        notes += _about_fills(plan, completed)
        tables = filler.tables | _accounts(account, _laid_out(cells, FILLED, table))

        imputations = pooled = None
        if settings.imputations or settings.formula:
            if not edits and settings.method not in ("auto", "chained"):  # only the draws keep the table's relations
                plan = inputs.plan(table, settings.replace(method="chained"), None)
                notes += plan.notes
            imputations, chain_tables = _draw_imputations(plan, filler, completed, settings, notes)
            tables |= chain_tables
            if settings.formula:
                applicable = _applicable(imputations, settings.formula, notes)
                pooled, regression_notes = pooled_regression.regress(applicable, settings.formula)
                notes += regression_notes

    shown = {
        str(schema.name): _laid_out(tables[str(schema.name)], schema, table)
        for schema in (ERRORS, WEIGHTS, CONVERGENCE, RULES, REVIEW, CHANGES, STATUS, TOTALS)
        if schema.name in tables
    }
    return Result(
        completed=completed.reset_index(drop=True),
        filled=tables["filled"],
        columns=plan.table.columns,
        imputations=imputations,
        pooled=pooled,
        **shown,
        notes=notes_table(notes),
        settings=settings,
    )


def _draw_imputations(
    plan: Plan, filler: Filler, completed: pd.DataFrame, settings: Settings, notes: list[Note]
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The imputations, and the tables of any chains that had to be fitted for them. Adds to `notes`."""
    chains = filler if filler.is_chained else Filler(plan, settings.replace(method="chained"))
    imputations = _numbered(chains.imputations(plan), len(completed))
    if plan.names:
        notes += Account(plan, completed).notes_on_imputations(imputations)
    if chains is filler:
        return imputations, {}
    message = (
        f"The table `imputations` comes from chained equations, because the method `{settings.method}` gives only one "
        "value for each gap."
    )
    notes += [Note("info", "imputations", None, message), *chains.notes]
    return imputations, chains.tables


def check_draws(table: Table, settings: Settings) -> None:
    """Refuse, before any work, what could not be drawn or analysed."""
    wanted = settings.imputations or settings.formula
    if wanted and "imputation" in table.frame:
        remedy = "Rename it, as --rename imputation=draw does."
        raise InputError(
            "has the name of the column that numbers the imputations",
            file=table.name,
            column="imputation",
            remedy=remedy,
        )
    check_room("completed", *table.frame.shape)
    check_room("filled", int(table.columns.missing[table.columns.kind.isin(MODELLED)].sum()))
    if wanted:
        check_room("imputations", (settings.imputations or DEFAULT_IMPUTATIONS) * len(table.frame))
    cells = (settings.imputations or DEFAULT_IMPUTATIONS) * table.frame.size
    if (wanted or settings.method == "chained") and cells > MOST_DRAWN_CELLS:
        cause = f"its imputations would have {cells:,} cells, and the limit is {MOST_DRAWN_CELLS:,}"
        raise InputError(cause, file=table.name, remedy="Ask for fewer `imputations`.")
    if settings.formula:
        with naming(table.name):
            pooled_regression.check(table, settings.formula)


def _accounts(account: Account, filled: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The table `filled`, and the tables about rules that this run has something to put in."""
    plan, tables = account.plan, {"filled": filled}
    if plan.names:
        tables["rules"] = account.rules()
    if len(items := review(account, filled)) or plan.declared:
        tables["review"] = items
    if plan.declared:
        filled = account.with_changes(filled)
        tables |= {"filled": filled.drop(columns="reason"), "status": account.status(filled)}
        tables |= {"changes": account.changes, "totals": account.totals()}
    return tables


def _laid_out(frame: pd.DataFrame, schema: schemas.Schema, table: Table) -> pd.DataFrame:
    """In the schema's columns and types, and with the identifier beside the number of each record."""
    if "record" in frame and (key := identifier(table)):
        frame = frame.assign(id=labels(table.frame[key]).to_numpy()[frame.record.to_numpy(int) - 1])
    return schemas.checked(schemas.typed(frame, schema), schema)


def _numbered(imputations: pd.DataFrame, rows: int) -> pd.DataFrame:
    numbers = pd.Series(np.arange(len(imputations)) // rows + 1, name="imputation")
    return schemas.checked(pd.concat([numbers, imputations], axis=1), IMPUTATIONS)


def _applicable(imputations: pd.DataFrame, text: str, notes: list[Note]) -> pd.DataFrame:
    """Without the rows in which a rule keeps one of the formula's columns empty."""
    parsed = formula.parse(text)
    kept = imputations.dropna(subset=[*parsed.response_columns, *parsed.columns])
    if len(kept) < len(imputations):
        message = (
            f"The regression leaves out the {1 - len(kept) / len(imputations):.0%} of rows to which it does not apply."
        )
        notes.append(Note("info", "does not apply", None, message))
    return kept


def _checked(plan: Plan, completed: pd.DataFrame) -> pd.DataFrame:
    """The identities of a table with the user's own columns, which no fixed schema can state."""
    may_be_empty = [plan.names[j] for j in plan.system.skippable]
    for name in plan.table.of_kind(*MODELLED):
        before, after = plan.table.frame[name], completed[name]
        if name not in may_be_empty and (after.isna().any() or after.isin([np.inf, -np.inf]).any()):
            raise CheckFailed("table 'completed' still has a gap")
        reported = before.notna().to_numpy()
        if name not in plan.names and (before[reported].to_numpy() != after[reported].to_numpy()).any():
            raise CheckFailed("table 'completed' differs from a reported value")
    return completed


def _about_fills(plan: Plan, completed: pd.DataFrame) -> list[Note]:
    """Warnings of cells that perhaps should have stayed empty, and of values unlike any reported one."""
    table = plan.table
    notes = skips.notes(table, completed) + limits.crossed(table.limits, completed)
    for name in table.of_kind("number"):
        notes += doubts.about_fills(name, table.frame[name], completed[name])
    return notes


def _idle_settings(settings: Settings) -> list[Note]:
    defaults = Settings()
    return [
        Note(
            "warning",
            "setting not used",
            None,
            f"The setting `{name}` has no effect, because it is for the method `{method}`, not `{settings.method}`.",
        )
        for method, names in _OWN_SETTINGS.items()
        for name in names
        if method != settings.method and getattr(settings, name) != getattr(defaults, name)
    ]


def _off_scale(plan: Plan, book: Codebook) -> list[Note]:
    message = (
        "This column has only two values, but the method treated it as a number, so a gap may get a third value. To "
        "prevent that, name the column in `categorical`."
    )
    return [
        Note("warning", "binary as number", name, message)
        for name in plan.table.of_kind("binary")
        if name not in (*book.categories, *plan.names) and plan.table.frame[name].isna().any()
    ]
