import pandas as pd
import pytest

from imputation_pipeline import crops


@pytest.fixture(scope="session")
def simulated():
    return crops.simulate(countries=12, items=2, years=14, missing=0.25, seed=3)


@pytest.fixture(scope="session")
def result(simulated):
    return crops.impute(simulated.reported)


@pytest.fixture
def real(shared):
    return shared / "data" / "crops"


def tidy(series, first_year=2000, item="wheat"):
    """A tidy table from {area: (areas, productions)}, all in one region."""
    parts = [
        pd.DataFrame({"area_harvested": area, "production": production}, dtype=float).assign(
            area_code=name, area=name, region="North", item=item, year=range(first_year, first_year + len(area))
        )
        for name, (area, production) in series.items()
    ]
    return pd.concat(parts, ignore_index=True)


def download(*rows):
    """A long FAOSTAT file from (FAO area code, year, area, its flag, production, its flag)."""
    lines = [
        (code, 15, "Wheat", element, year, unit, value, flag)
        for code, year, *figures in rows
        for element, unit, value, flag in [(5312, "ha", *figures[:2]), (5510, "t", *figures[2:])]
    ]
    headers = ["Area Code (FAO)", "Item Code", "Item", "Element Code", "Year", "Unit", "Value", "Flag"]
    return pd.DataFrame(lines, columns=headers)


def cell(table, area, year):
    (row,) = table.index[(table.area_code == str(area)) & (table.year == year)]
    return table.loc[row]
