"""Scores the methods on reported figures that are hidden from them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from imputation_pipeline import progress, schemas
from imputation_pipeline.crops import estimation
from imputation_pipeline.crops.balancing import balance
from imputation_pipeline.crops.cleaning import observed_yields, read_cells
from imputation_pipeline.crops.panel import Panel
from imputation_pipeline.crops.reading import Data, Table
from imputation_pipeline.crops.schemas import GAPS, KEPT_ESTIMATE, KEY, MISSING, REPORTED, VARIABLES
from imputation_pipeline.crops.settings import METHODS, Method, Settings
from imputation_pipeline.results import BACKTEST

MOST_ITEMS = 12
"""A backtest takes this many commodities, those with the most reported figures."""
LEAST_SHARE, LEAST_KEPT = 0.1, 2
"""The share that is hidden even from an input with few gaps, and the figures that each series keeps."""
DRAWS_PER_RUN = 50
SIMULATED_YEARS = 18
"""The paper's case studies are this long."""

SIMULATION = schemas.table(
    "simulation",
    "The paper's simulation: error against the share of reported figures that were hidden, a row per draw and method.",
    {
        "item": schemas.text("The commodity with the most reported productions."),
        "first_year": schemas.integer("The first year used."),
        "last_year": schemas.integer("The last year used."),
        "method": schemas.text("The method."),
        "hidden": schemas.number("The share of reported figures that the draw hid.", minimum=0, maximum=1),
        "error": schemas.number("Mean relative error of the productions filled.", nullable=True, minimum=0),
        "filled": schemas.number("Share of hidden productions that got a value.", minimum=0, maximum=1),
        "inside": schemas.number(
            "The share of the filled productions whose true value lies inside their 90% interval.",
            nullable=True,
            minimum=0,
            maximum=1,
        ),
    },
    key=["method", "hidden"],
)


def backtest(
    data: Data, settings: Settings | None = None, *, drivers: Table | None = None, regions: Table | None = None
) -> pd.DataFrame:
    """Each method's error and interval coverage on `data`, which is as for `impute`.

    Each country's reported figures are hidden in the years that another country lacks, so that single gaps, runs and
    open ends are as common as in the input itself. All methods are scored on the cells that all of them fill.
    """
    settings = settings or Settings()
    cleaned, inputs = read_cells(data, settings, drivers, regions)
    return backtest_cells(cleaned.cells, settings, inputs.drivers)


def backtest_cells(
    cells: pd.DataFrame, settings: Settings, drivers: pd.DataFrame | None = None, methods: Sequence[Method] = METHODS
) -> pd.DataFrame:
    """`backtest` from the `cells` table."""
    cells = cells[cells["item"].isin(best_reported(cells, MOST_ITEMS))].sort_values(KEY, ignore_index=True)
    rng = np.random.default_rng(settings.seed)
    panels = [Panel.of(rows, observed_yields(rows, settings)) for _, rows in cells.groupby("item")]
    hidden = pd.concat([_borrowed_gaps(panel, rng) for panel in panels], ignore_index=True)
    completed = {
        method: _completed(cells, hidden, settings, method, drivers)
        for method in progress.track(methods, "Scoring the methods")
    }
    scores = []
    for variable, name in reversed(VARIABLES.items()):
        asked = hidden[variable] & (cells[name] > 0)
        filled = [table[name].notna() for table in completed.values() if table[name][asked].notna().any()]
        common = asked & np.all(filled, axis=0)
        for method, table in completed.items():
            truth, error = cells[name][common], (table[name] - cells[name])[common].abs()
            low, high = table[f"{variable}_low"][common], table[f"{variable}_high"][common]
            coverage = truth.between(low, high).mean() if low.notna().any() else np.nan
            weighted = error.sum(min_count=1) / truth.sum() if len(truth) else np.nan
            scores += [
                (method, name, "absolute error / true total", common.sum(), weighted, coverage),
                (method, name, "mean relative error", common.sum(), (error / truth).mean(), coverage),
                (method, name, "share left empty", asked.sum(), table[name][asked].isna().mean(), np.nan),
            ]
    return schemas.checked(schemas.typed(pd.DataFrame(scores, columns=list(BACKTEST.columns)), BACKTEST), BACKTEST)


def simulation(cells: pd.DataFrame, settings: Settings, drivers: pd.DataFrame | None = None) -> pd.DataFrame:
    """The `simulation` table: the chosen method and interpolation, on the best-reported commodity's latest years."""
    if not settings.simulations:
        return schemas.empty(SIMULATION)
    (item,) = best_reported(cells, 1)
    cells = cells[cells["item"] == item]
    cells = cells[cells.year > cells.year.max() - SIMULATED_YEARS]
    methods: list[Method] = list(dict.fromkeys([settings.method, "interpolate"]))
    draws = error_by_share_hidden(cells, settings, methods, drivers)
    draws = draws.assign(item=item, first_year=cells.year.min(), last_year=cells.year.max())
    return schemas.checked(schemas.typed(draws, SIMULATION), SIMULATION)


def error_by_share_hidden(
    cells: pd.DataFrame, settings: Settings, methods: list[Method], drivers: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The paper's simulation (section 6) on one commodity's cells, with a row per draw and method.

    A draw hides a share of the reported areas and, independently, of the productions. The shares are uniform on 0.05
    to 1, one from each equal slice. `error` is the mean relative error of production, `filled` the share of hidden
    productions that got a value (the paper's coverage), and `inside` the share of those within their interval.
    """
    rng, draws = np.random.default_rng(settings.seed), np.arange(settings.simulations)
    shares = 0.05 + 0.95 * (draws + rng.random(len(draws))) / len(draws)
    cells, scores = cells.sort_values(KEY), []
    alone = settings.replace(other_crops=False, growth_by="region")
    # Each draw is treated as a commodity of its own, so that a batch of them takes one run.
    for batch in np.array_split(draws, -(-len(draws) // DRAWS_PER_RUN)):
        copies = pd.concat([cells.assign(item=f"{draw:05}", hidden=shares[draw]) for draw in batch], ignore_index=True)
        hidden = pd.DataFrame(
            {
                name: copies[f"{name}_status"].isin(REPORTED) & (rng.random(len(copies)) < copies.hidden)
                for name in VARIABLES
            }
        )
        truth = copies[hidden.production & (copies.production > 0)]
        for method in methods if len(truth) else []:
            table = _completed(copies, hidden, alone, method, drivers).loc[truth.index]
            inside = truth.production.between(table.production_low, table.production_high).astype(float)
            measures = {
                "error": (table.production / truth.production - 1).abs(),
                "filled": table.production.notna(),
                "inside": inside.where(table.production_low.notna()),
            }
            scores.append(pd.DataFrame(measures).groupby(truth.hidden).mean().reset_index().assign(method=method))
    return pd.concat(scores, ignore_index=True) if scores else pd.DataFrame()


def best_reported(cells: pd.DataFrame, count: int) -> list[str]:
    """The commodities with the most reported productions."""
    reported = (cells.production > 0) & cells.production_status.isin(REPORTED)
    return list(reported.groupby(cells["item"]).sum().nlargest(count).index)


def _borrowed_gaps(panel: Panel, rng: np.random.Generator) -> pd.DataFrame:
    """For each of the panel's cells, whether to hide its area and its production."""
    gaps, reported = np.zeros((2, 2, *panel.area.shape), dtype=bool)
    for index, variable in enumerate(VARIABLES):
        gaps[index][panel.places] = panel.cells[f"{variable}_status"].isin([*GAPS, KEPT_ESTIMATE])
        reported[index][panel.places] = panel.cells[f"{variable}_status"].isin(REPORTED)
    lenders = np.flatnonzero(reported[1].any(axis=1))
    hidden = reported & gaps[:, rng.choice(lenders, len(panel.area))] if len(lenders) else np.zeros_like(gaps)
    shortfall = LEAST_SHARE - hidden.sum() / max(reported.sum(), 1)
    hidden |= reported & (rng.random(panel.area.shape) < shortfall)
    hidden &= ((reported & ~hidden).sum(axis=2) >= LEAST_KEPT)[:, :, None]
    return pd.DataFrame({variable: hidden[index][panel.places] for index, variable in enumerate(VARIABLES)})


def _completed(
    cells: pd.DataFrame, hidden: pd.DataFrame, settings: Settings, method: Method, drivers: pd.DataFrame | None
) -> pd.DataFrame:
    masked, settings = cells.copy(), settings.replace(method=method, total_intervals=False)
    for variable, name in VARIABLES.items():
        masked.loc[hidden[variable], [name, f"{variable}_status"]] = [np.nan, MISSING]
    fitted = estimation.fit(
        masked, observed_yields(masked, settings), settings, drivers, progress_label="Imputing hidden figures"
    )
    return balance(masked, estimation.pool(masked, fitted.model, fitted.surprises, settings))
