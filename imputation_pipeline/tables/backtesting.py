"""Hide reported cells in the table's own pattern, and score every method on them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline import progress, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import BACKTEST
from imputation_pipeline.tables import methods
from imputation_pipeline.tables.coding import Codebook
from imputation_pipeline.tables.imputation import in_order
from imputation_pipeline.tables.methods.base import Coded, EmptyRow, Mask
from imputation_pipeline.tables.reading import Table, naming, prepare
from imputation_pipeline.tables.settings import Method, Settings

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
    return score(prepare(table, settings), settings)


def score(table: Table, settings: Settings) -> pd.DataFrame:
    """`backtest` of a table that has been read."""
    with naming(table.name):
        book, rng = Codebook.of(table, "auto"), np.random.default_rng(settings.seed)
        values, order = in_order(table, book)
        sample = np.sort(rng.permutation(len(order))[:MOST_ROWS])
        masks = list(_masks(np.isnan(values[sample]), rng)) if book.names else []
        if not masks:
            return schemas.empty(BACKTEST)
        frame, outcomes = table.frame.iloc[order[sample]], []
        trials = [(method, hidden) for method in methods.METHODS for hidden in masks]
        for method, hidden in progress.track(trials, "Backtest"):
            own = Codebook.of(table, method)
            coded = own.coded(own.encode(frame))
            outcomes.append(_outcomes(coded, hidden, book.settled(settings), method, set(book.categories)))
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


def _outcomes(table: Coded, hidden: Mask, settings: Settings, method: Method, categories: set[str]) -> pd.DataFrame:
    """A row per hidden cell, with its loss and whether its interval held the truth."""
    masked = np.where(hidden, np.nan, table.values)
    present = np.flatnonzero(~np.isnan(masked).all(axis=0))  # a sample of rows may lack a sparse column
    table, hidden, masked = table.select(present), hidden[:, present], masked[:, present]
    columns, truth = np.nonzero(hidden)[1], table.values[hidden]
    names = np.array(table.names)[columns]
    categorical = np.isin(names, list(categories))
    loss, covered = np.full((2, len(truth)), np.nan)
    try:
        trial = replace(table, values=masked, targets=np.logical_or(hidden.any(axis=0), table.incomplete))
        imputer = methods.fit(trial, settings.replace(method=method))
        rows = hidden.any(axis=1) | (method == "chained")
        filled, cells = methods.fill(imputer, masked[rows]), hidden[rows]
    except (InputError, EmptyRow):
        pass  # the summary shows the refusal as a method with nothing scored
    else:
        errors = np.abs(filled.values[cells] - truth)
        deviations = pd.DataFrame(table.values).std().replace(0, 1).to_numpy()[columns]
        # A method that takes a binary column for a number is right if it comes nearer to the true value.
        steps = np.where(table.levels > 0, 1, np.nanmax(table.values, axis=0) - np.nanmin(table.values, axis=0))
        loss = np.where(categorical, errors >= steps[columns] / 2, (errors / deviations) ** 2)
        low, high = filled.low[cells], filled.high[cells]
        covered = np.where(categorical | np.isnan(low) | (method == "rv"), np.nan, (low <= truth) & (truth <= high))
    measure = np.where(categorical, WRONG, Q)
    return pd.DataFrame({"method": method, "target": names, "measure": measure, "loss": loss, "covered": covered})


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
