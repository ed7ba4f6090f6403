"""One commodity as country-by-year arrays, which is what every method takes, and what a method gives back."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from imputation_pipeline.crops import areas
from imputation_pipeline.crops.schemas import GAPS
from imputation_pipeline.results import Note


@dataclass(frozen=True)
class Panel:
    """Arrays are (countries, years) and hold NaN where no figure is kept."""

    item: str
    cells: pd.DataFrame
    """The commodity's rows of the `cells` table."""
    places: tuple[np.ndarray, np.ndarray]
    """The country and year index of each of those rows."""
    years: np.ndarray
    region: np.ndarray
    """(countries,) region numbers from 0."""
    position: np.ndarray
    """(countries, 2) latitude and longitude in degrees; NaN where unknown."""
    area: np.ndarray
    production: np.ndarray
    yields: np.ndarray
    wanted: np.ndarray
    """Whether the cell's area or production is to be imputed."""
    drivers: pd.DataFrame | None

    @classmethod
    def of(cls, cells: pd.DataFrame, yields: pd.DataFrame, drivers: pd.DataFrame | None = None) -> Self:
        """From one commodity's rows of `cells` and `yields`."""
        cells = cells.sort_values(["area_code", "year"], ignore_index=True)
        countries = cells.drop_duplicates("area_code")
        codes, years = pd.Index(countries.area_code), np.arange(cells.year.min(), cells.year.max() + 1)

        def places(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
            return codes.get_indexer(rows.area_code), rows.year.to_numpy() - years[0]

        def spread(values: pd.Series, at: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            array = np.full((len(codes), len(years)), np.nan)
            array[at] = values
            return array

        at = places(cells)
        return cls(
            item=cells["item"].iloc[0],
            cells=cells,
            places=at,
            years=years,
            region=pd.factorize(countries.region)[0],
            position=np.column_stack([areas.fact(countries.fao, name) for name in ("latitude", "longitude")]),
            area=spread(cells.area_harvested, at),
            production=spread(cells.production, at),
            yields=spread(yields["yield"], places(yields)),
            wanted=spread(cells.area_status.isin(GAPS) | cells.production_status.isin(GAPS), at) == 1,
            drivers=drivers,
        )

    def rows(self, arrays: dict[str, np.ndarray]) -> pd.DataFrame:
        """The arrays as columns beside the keys of `cells`."""
        return self.cells[["area_code", "item", "year"]].assign(**{name: a[self.places] for name, a in arrays.items()})


@dataclass(frozen=True)
class Fit:
    """A method's answer for one commodity. Arrays are (countries, years), named as the columns that they become."""

    estimates: dict[str, np.ndarray]
    countries: int
    passes: int = 0
    ending: str = "no iteration is needed"
    log_likelihood: float = np.nan
    surprises: dict[str, np.ndarray] = field(default_factory=dict)
    fitted: dict[str, np.ndarray] = field(default_factory=dict)
    """`fitted` and `residual`, from a method that has a model of yield."""
    margins: pd.DataFrame | None = None
    notes: list[Note] = field(default_factory=list)
