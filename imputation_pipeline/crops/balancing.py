"""From estimates to the completed table, in the order of Kao (2013), algorithm 2."""

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import areas
from imputation_pipeline.crops.interpolation import naive_basis, naive_fill
from imputation_pipeline.crops.schemas import (
    AS_GIVEN,
    COMPLETED,
    EMPTY,
    GAPS,
    KEPT,
    KEY,
    MODEL_BASIS,
    OBSERVED,
    REPORTED,
    VARIABLES,
    Z90,
    untouched,
)

FROM_PRODUCTION, FROM_AREA, FROM_IMPUTED_AREA = "production / yield", "area × yield", "imputed area × yield"
NO_YIELD = "the country has never reported a yield"
NO_FIGURE = "no reported figure to build on"


def balance(cells: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """The `completed` table. Each step fills only what the steps before it have left empty."""
    cells = cells.sort_values(KEY, ignore_index=True)
    model = cells[KEY].merge(estimates, on=KEY, how="left")
    area, production = _Variable(cells, "area", model), _Variable(cells, "production", model)
    yields, is_mixed = model.yield_estimate, model.method == "mixed"
    fallback = (" (" + model.yield_basis + " yield)").mask(model.yield_basis == MODEL_BASIS).fillna("")

    area.fill(production.values / yields, FROM_PRODUCTION + fallback)
    production.fill(area.values * yields, FROM_AREA + fallback, where=cells.area_harvested.notna())
    if is_mixed.any():
        area.fill(*_naive(cells, area.values), where=is_mixed)
    area.fill(model.area_estimate, model.area_basis)
    production.fill(area.values * yields, FROM_IMPUTED_AREA + fallback)
    production.fill(model.production_estimate, model.production_basis)

    completed = cells.assign(
        **area.columns(NO_FIGURE),
        **production.columns(pd.Series(np.where(is_mixed & yields.isna(), NO_YIELD, NO_FIGURE), dtype="str")),
        **{"yield": ratio(production.values, area.values)},
    )
    completed = schemas.typed(completed.assign(counted=_counted(completed)), COMPLETED)
    return schemas.checked(schemas.checked(completed, COMPLETED), untouched(cells))


def ratio(production: pd.Series, area: pd.Series) -> pd.Series:
    """Yield, which is empty wherever area or production is zero."""
    return (production / area).where((production > 0) & (area > 0))


class _Variable:
    """Area or production while it is being filled, with the source of each value."""

    def __init__(self, cells: pd.DataFrame, name: str, model: pd.DataFrame) -> None:
        self.name, self.model, self.status = name, model, cells[f"{name}_status"]
        self.values, self.wanted = cells[VARIABLES[name]], self.status.isin(GAPS)
        self.source = (
            (EMPTY + self.status).mask(self.status.isin(KEPT), AS_GIVEN).mask(self.status.isin(REPORTED), OBSERVED)
        )

    def fill(self, values: pd.Series, step: pd.Series, where: pd.Series | bool = True) -> None:
        filled = self.wanted & self.values.isna() & values.notna() & where
        self.values = self.values.mask(filled, values)
        self.source = self.source.mask(filled, self.model.method + ": " + step)

    def columns(self, why_empty: str | pd.Series) -> dict[str, pd.Series]:
        """The value, its source and, from a method that has them, the ends of its 90% interval."""
        imputed = self.wanted & self.values.notna()
        width = np.exp(Z90 * self.model[f"{self.name}_spread"]).where(imputed)
        # Between a reported zero and a positive figure, the truth may be either nothing or the full amount.
        presence = self.model.presence.where(self.model.presence > 0, 1)
        low, high = (self.values / width * (presence == 1)), self.values / presence * width
        exact = self.values.where(~self.wanted & self.model.method.eq("joint").any())
        return {
            VARIABLES[self.name]: self.values,
            f"{self.name}_source": self.source.mask(self.wanted & ~imputed, EMPTY + why_empty),
            f"{self.name}_low": low.fillna(exact),
            f"{self.name}_high": high.fillna(exact),
        }


def _naive(cells: pd.DataFrame, values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Each series of `values` filled naively, and how."""
    at = cells.groupby(["item", "area_code"]).ngroup().to_numpy(), (cells.year - cells.year.min()).to_numpy()
    series = np.full((at[0].max() + 1, at[1].max() + 1), np.nan)
    series[at] = values
    return pd.Series(naive_fill(series)[at]), pd.Series(naive_basis(series)[at], dtype="str")


def _counted(completed: pd.DataFrame) -> pd.Series:
    """False for a country outside its years of existence, unless no other state has a figure for its land."""
    exists = areas.exists(completed.fao, completed.year)
    has_figure = completed.production.notna() | completed.area_harvested.notna()
    family = [completed["item"], completed.year, areas.fact(completed.fao, "family").fillna(0)]
    by_any, by_predecessor = (
        (exists & has_figure & among).groupby(family).transform("any") & (family[2] > 0)
        for among in (True, areas.is_former(completed.fao))
    )
    covered = by_predecessor.where(areas.before_existence(completed.fao, completed.year), by_any)
    return exists | (has_figure & ~covered)
