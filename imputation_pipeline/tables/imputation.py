"""Fill the gaps of a table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.errors import CheckFailed, InputError
from imputation_pipeline.files import check_room
from imputation_pipeline.results import Note, notes_table
from imputation_pipeline.tables import analysis, methods
from imputation_pipeline.tables.coding import Codebook, canonical_order, labels
from imputation_pipeline.tables.methods.base import Coded, EmptyRow, Filled, Floats, Imputer, Indices
from imputation_pipeline.tables.methods.chained import DEFAULT_IMPUTATIONS, Chained
from imputation_pipeline.tables.reading import Table, naming, prepare
from imputation_pipeline.tables.result import Result
from imputation_pipeline.tables.schemas import CONVERGENCE, ERRORS, FILLED, IMPUTATIONS, MODELLED, WEIGHTS
from imputation_pipeline.tables.settings import Settings

MOST_DRAWN_CELLS = 200_000_000
_OWN_SETTINGS = {"rv": ("groups", "standardise", "far"), "regression": ("predictors",)}


def impute(table: pd.DataFrame, settings: Settings | None = None) -> Result:
    """Put one best value in each gap of a table of numbers and categories.

    The completed table has the index, headers and column types of `table`, which is left as it is.

    >>> table = pd.DataFrame({"height": [150, 160, 170, 180], "weight": [50, 60, None, 80]})
    >>> impute(table, Settings(method="em")).completed.weight.round().tolist()
    [50.0, 60.0, 70.0, 80.0]
    """
    settings = settings or Settings()
    result = complete(prepare(table, settings), settings)
    headers = result.completed.columns if settings.rename else table.columns
    return replace(
        result,
        completed=result.completed.set_axis(table.index).set_axis(headers, axis=1),
        imputations=None
        if result.imputations is None
        else result.imputations.set_axis(["imputation", *headers], axis=1),
    )


def complete(table: Table, settings: Settings) -> Result:
    """Code the table, fit the method, fill the gaps, and draw the imputations if they are wanted."""
    check_draws(table, settings)
    with naming(table.name):
        book = Codebook.of(table, settings.method)
        values, order = in_order(table, book)
        imputer = methods.fit(book.coded(values), book.settled(settings))
        filled = fill(imputer, values, table.frame.index[order])
        completed = _checked(table, book, book.decode(table.frame, filled.values[order.argsort()]))
        notes = [*table.notes, *_idle_settings(settings), *imputer.notes, *filled.notes, *_off_scale(table, book)]
        tables = imputer.tables

        imputations = pooled = None
        if settings.imputations or settings.formula:
            drawn = (imputer, book, order) if isinstance(imputer, Chained) else _run_chains(table, settings)
            chained, imputations = drawn[0], _imputations(table, *drawn)
            if chained is not imputer:
                message = f"`imputations` come from chained equations, since `{settings.method}` gives single values."
                notes += [Note("info", "imputations", None, message), *chained.notes]
                tables = tables | chained.tables
            if settings.formula:
                pooled = analysis.pooled_regression(imputations, settings.formula)

    shown = {
        str(schema.name): schemas.checked(schemas.typed(tables[str(schema.name)], schema), schema)
        for schema in (ERRORS, WEIGHTS, CONVERGENCE)
        if schema.name in tables
    }
    return Result(
        completed=completed.reset_index(drop=True),
        filled=_filled_cells(table, book, imputer.table, filled, order),
        columns=table.columns,
        imputations=imputations,
        pooled=pooled,
        **shown,
        notes=notes_table(notes),
        settings=settings,
    )


def in_order(table: Table, book: Codebook) -> tuple[Floats, Indices]:
    """The coded rows in their canonical order, and the position of each in the table."""
    values = book.encode(table.frame)
    order = canonical_order(values, table.frame.drop(columns=list(book.names)))
    return values[order], order


def fill(imputer: Imputer, values: Floats, rows: pd.Index) -> Filled:
    """The method's values for coded rows, which messages call `rows`."""
    try:
        return methods.fill(imputer, values)
    except EmptyRow as empty:
        raise InputError(
            f"`{imputer.settings.method}` cannot fill a row without any reported number",
            row=int(rows[empty.args[0]]),
            remedy="Delete the row, or choose another method, such as `auto`.",
        ) from None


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
            analysis.check(table, settings.formula)


def _run_chains(table: Table, settings: Settings) -> tuple[Chained, Codebook, Indices]:
    book = Codebook.of(table, "chained")
    values, order = in_order(table, book)
    chained = Chained(book.coded(values), settings)
    chained.run(values)
    return chained, book, order


def _imputations(table: Table, chained: Chained, book: Codebook, order: Indices) -> pd.DataFrame:
    count = len(chained.draws)
    repeated = pd.concat([table.frame] * count, ignore_index=True)
    imputations = book.decode(repeated, chained.draws[:, order.argsort()].reshape(len(repeated), len(book.names)))
    numbers = pd.Series(np.repeat(np.arange(1, count + 1), len(table.frame)), name="imputation")
    return schemas.checked(pd.concat([numbers, imputations], axis=1), IMPUTATIONS)


def _checked(table: Table, book: Codebook, completed: pd.DataFrame) -> pd.DataFrame:
    """The identities of a table with the user's own columns, which no fixed schema can state."""
    before, after = book.encode(table.frame), book.encode(completed)
    if not np.isfinite(after).all():
        raise CheckFailed("table 'completed' still has a gap")
    if ((before != after) & ~np.isnan(before)).any():
        raise CheckFailed("table 'completed' differs from a reported value")
    return completed


def _filled_cells(table: Table, book: Codebook, coded: Coded, filled: Filled, order: Indices) -> pd.DataFrame:
    back = order.argsort()
    records, columns = np.nonzero(coded.gaps[back])
    cells = back[records], columns
    numbers, categories = filled.values[cells], np.full(len(records), None, dtype=object)
    for j, name in enumerate(book.names):
        if name in book.categories:
            categories[columns == j] = book.categories[name].index[numbers[columns == j].astype(int)]
    named_first = table.columns.sort_values("reason", key=lambda reasons: reasons != "named in `id`", kind="stable")
    identifiers = named_first.column[named_first.kind == "identifier"].tolist()
    frame = pd.DataFrame(
        {
            "record": records + 1,
            "id": labels(table.frame[identifiers[0]]).to_numpy()[records] if identifiers else None,
            "column": np.array(book.names, dtype=object)[columns],
            "value": np.where(coded.levels[columns] > 0, np.nan, numbers),
            "category": categories,
            **{name: getattr(filled, name)[cells] for name in ("low", "high", "probability", "source", "detail")},
        }
    )
    return schemas.checked(schemas.typed(frame, FILLED), FILLED)


def _idle_settings(settings: Settings) -> list[Note]:
    defaults = Settings()
    return [
        Note("warning", "setting not used", None, f"`{name}` is for the method `{method}`, not `{settings.method}`.")
        for method, names in _OWN_SETTINGS.items()
        for name in names
        if method != settings.method and getattr(settings, name) != getattr(defaults, name)
    ]


def _off_scale(table: Table, book: Codebook) -> list[Note]:
    message = (
        "Its two values were treated as numbers, so gaps may get others. Name it in `categorical` to prevent that."
    )
    return [
        Note("warning", "binary as number", name, message)
        for name in table.of_kind("binary")
        if name not in book.categories and table.frame[name].isna().any()
    ]
