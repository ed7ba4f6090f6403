"""Hide reported cells in the table's own pattern, and score every method on them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline import progress, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import BACKTEST
from imputation_pipeline.tables import methods
from imputation_pipeline.tables.coding import Codebook, canonical_order, labels
from imputation_pipeline.tables.filling import Filler
from imputation_pipeline.tables.methods.base import Mask
from imputation_pipeline.tables.reading import Table, naming, prepare
from imputation_pipeline.tables.rules import inputs
from imputation_pipeline.tables.rules.inputs import Edits
from imputation_pipeline.tables.rules.plan import Plan
from imputation_pipeline.tables.rules.records import with_weights
from imputation_pipeline.tables.settings import Settings

ROW_SHARE = 0.25
ENOUGH_CELLS = 150
MOST_REPEATS = 4
MOST_ROWS = 10_000
Q, WRONG = "Q (error in standard deviations)", "share wrong"


def backtest(table: pd.DataFrame, settings: Settings | None = None) -> pd.DataFrame:
    """Each method's error and 90% coverage on hidden cells: over all numbers, all categories, and by column.

    A quarter of the rows each lose the cells that some incomplete row lacks; in a complete table, one cell. A small
    table goes through this up to four times. A method that refuses the table has no error and no cells scored.
    """
    settings = settings or Settings()
    prepared = prepare(table, settings)
    return score(prepared, settings, inputs.given(prepared, settings))


def score(table: Table, settings: Settings, edits: Edits | None = None) -> pd.DataFrame:
    """`backtest` of a table that has been read."""
    with naming(table.name):
        table = with_weights(table, settings)
        book, rng = Codebook.of(table, settings.replace(method="auto")), np.random.default_rng(settings.seed)
        values = book.encode(table.frame)
        order = canonical_order(values, table.frame.drop(columns=list(book.names)))
        sample = order[np.sort(rng.permutation(len(order))[:MOST_ROWS])]
        masks = list(_masks(np.isnan(values[sample]), rng)) if book.names else []
        if not masks:
            return schemas.empty(BACKTEST)
        table, outcomes = replace(table, frame=table.frame.iloc[sample]), []
        trials = [(method, hidden) for method in methods.METHODS for hidden in masks]
        for method, hidden in progress.track(trials, "Scoring the methods"):
            outcomes.append(_outcomes(table, book, hidden, settings.replace(method=method), edits))
    return _summary(pd.concat(outcomes), book.names)


def _masks(gaps: Mask, rng: np.random.Generator) -> Iterator[Mask]:
    """Cells to hide, in other rows each time. A row keeps a reported cell, and a column half of them."""
    patterns = gaps[gaps.any(axis=1)] if gaps.any() else np.eye(gaps.shape[1], dtype=bool)
    turns, total = rng.permutation(len(gaps)) % round(1 / ROW_SHARE), 0
    for turn in range(MOST_REPEATS):
        hidden = patterns[rng.integers(len(patterns), size=len(gaps))] & ~gaps & (turns == turn)[:, None]
        if gaps.shape[1] > 1:
            hidden[(hidden | gaps).all(axis=1)] = False
        hidden[:, 2 * hidden.sum(axis=0) >= (~gaps).sum(axis=0)] = False
        if hidden.any() and total < ENOUGH_CELLS:
            total += hidden.sum()
            yield hidden


def _outcomes(table: Table, book: Codebook, hidden: Mask, settings: Settings, edits: Edits | None) -> pd.DataFrame:
    """A row per hidden cell, with its loss and whether its interval held the truth."""
    values, (rows, columns) = book.encode(table.frame), np.nonzero(hidden)
    names, method = np.array(book.names)[columns], settings.method
    categorical = np.isin(names, list(book.categories))
    loss, covered = np.full((2, len(names)), np.nan)
    try:
        cells = _filled(_masked(table, book, hidden), np.asarray(hidden.any(axis=1)), settings, edits)
    except InputError:
        pass  # the summary shows the refusal as a method with nothing scored
    else:
        cells = cells.set_index(["record", "column"]).reindex(pd.MultiIndex.from_arrays([rows + 1, names]))
        for j, name in enumerate(book.names):
            own, truth = cells[columns == j], table.frame[name].iloc[rows[columns == j]]
            if name in book.categories:
                loss[columns == j] = _is_wrong(own, truth, book.categories[name])
            elif len(own):
                number = values[rows[columns == j], j]
                loss[columns == j] = ((own.value - number) / (pd.Series(values[:, j]).std() or 1)) ** 2
                is_inside = (own.low <= number) & (number <= own.high)
                covered[columns == j] = np.where(own.low.isna() | (method == "rv"), np.nan, is_inside)
    measure = np.where(categorical, WRONG, Q)
    return pd.DataFrame({"method": method, "target": names, "measure": measure, "loss": loss, "covered": covered})


def _masked(table: Table, book: Codebook, hidden: Mask) -> Table:
    """Without the hidden cells. A sample of rows may lack a sparse column, which then counts as empty."""
    frame = table.frame.assign(
        **{name: table.frame[name].mask(cells) for name, cells in zip(book.names, hidden.T, strict=True)}
    )
    kinds = table.columns.kind.mask(frame.isna().all().to_numpy(), "empty")
    return replace(table, frame=frame, columns=table.columns.assign(kind=kinds))


def _filled(table: Table, wanted: Mask, settings: Settings, edits: Edits | None) -> pd.DataFrame:
    """The filled cells of at least the wanted rows. A method that fills row by row is spared the others."""
    plan = inputs.plan(table, settings, edits)
    filler = Filler(plan, settings)
    if plan.names or plan.oversized is not None or filler.is_chained:
        return filler.fill(plan).cells
    cells = filler.fill(Plan.without_rules(replace(table, frame=table.frame[wanted]), settings)).cells
    return cells.assign(record=np.flatnonzero(wanted)[cells.record - 1] + 1)


def _is_wrong(cells: pd.DataFrame, truth: pd.Series, categories: pd.Series) -> np.ndarray:
    """A method that takes a binary column for a number is right if it comes nearer to the true value."""
    if cells.value.isna().all():
        return np.asarray(cells.category.to_numpy(object) != labels(truth).to_numpy(object))
    return np.asarray(
        ~(np.abs(cells.value.to_numpy() - truth.to_numpy(float)) < np.ptp(categories.to_numpy(float)) / 2)
    )


def _summary(cells: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    overall = cells.assign(target=cells.measure.map({Q: "all numbers", WRONG: "all categories"}))
    by_column = cells.sort_values("target", key=lambda targets: targets.map(names.index), kind="stable")
    both = pd.concat([overall.sort_values("measure", kind="stable"), by_column])
    scores = (
        both.groupby(["target", "measure", "method"], sort=False)
        .agg(scored=("loss", "count"), error=("loss", "mean"), coverage=("covered", "mean"))
        .reset_index()
    )
    scores["error"] = scores.error.where(scores.measure == WRONG, np.sqrt(scores.error))
    return schemas.checked(schemas.typed(scores, BACKTEST), BACKTEST)
