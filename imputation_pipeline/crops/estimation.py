"""Runs the method on each commodity. Commodities are independent until `pool` lets them inform each other."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import joblib
import pandas as pd

from imputation_pipeline import progress, schemas
from imputation_pipeline.crops.growth import growth, growth_by_group
from imputation_pipeline.crops.interpolation import interpolate
from imputation_pipeline.crops.items import chosen
from imputation_pipeline.crops.joint import joint
from imputation_pipeline.crops.mixed import mixed
from imputation_pipeline.crops.other_crops import with_other_crops
from imputation_pipeline.crops.panel import Fit, Panel
from imputation_pipeline.crops.schemas import (
    CALCULATED,
    ESTIMATES,
    FITS,
    FITTED,
    KEY,
    MARGINS,
    MODEL,
    REPORTED,
    SURPRISES,
)
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.results import NOTES, notes_table
from imputation_pipeline.stats.threads import one_thread

METHODS: dict[str, Callable[[Panel, Settings], Fit]] = {
    "joint": joint,
    "mixed": mixed,
    "interpolate": interpolate,
    "growth": growth,
}
CELLS_WORTH_A_PROCESS = 40_000
TOPIC = "model: "
NEEDED = [*KEY, "area", "region", "fao", "area_harvested", "production", "area_status", "production_status"]


class Fitted(NamedTuple):
    """What the method found, one commodity at a time."""

    model: pd.DataFrame
    surprises: pd.DataFrame
    margins: pd.DataFrame
    fitted: pd.DataFrame
    fits: pd.DataFrame
    notes: pd.DataFrame

    def of(self, items: Collection[str]) -> "Fitted":
        """The part that concerns these commodities. Notes from other stages are left out."""
        notes = self.notes[self.notes.subject.isin(items) & (self.notes.topic.str.startswith(TOPIC))]
        return Fitted._make([*(table[table["item"].isin(items)] for table in self[:-1]), notes])


def fit(
    cells: pd.DataFrame,
    yields: pd.DataFrame,
    settings: Settings,
    drivers: pd.DataFrame | None = None,
    *,
    reported_too: bool = False,
    progress_label: str = "Fitting commodities",
) -> Fitted:
    """Fit each commodity in `cells`. The result for one does not depend on which others are there.

    `model` has a row for each cell with a gap or, with `reported_too`, for every cell.
    """
    yields_of = yields.groupby("item").indices
    tasks = [
        joblib.delayed(_fit_one)(rows, yields.iloc[yields_of.get(item, [])], settings, drivers, reported_too)
        for item, rows in cells[NEEDED].groupby("item")
    ]
    workers = min(settings.cores or joblib.cpu_count(), len(tasks), len(cells) // CELLS_WORTH_A_PROCESS)
    results = joblib.Parallel(max(workers, 1), return_as="generator")(tasks)
    return joined(list(progress.track(results, progress_label, len(tasks))))


def joined(parts: Sequence[Fitted]) -> Fitted:
    """The fits of separate commodities as one, in the order of the commodities."""
    tables = []
    for index, schema in enumerate([MODEL, SURPRISES, MARGINS, FITTED, FITS, NOTES]):
        rows = pd.concat([part[index] for part in parts if len(part[index])] or [schemas.empty(schema)])
        rows = rows.sort_values("subject" if schema is NOTES else "item", kind="stable")
        tables.append(schemas.checked(schemas.typed(rows, schema), schema))
    return Fitted(*tables)


def pool(cells: pd.DataFrame, model: pd.DataFrame, surprises: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The final `estimates`: those of `joint`, and of `growth` by group, draw on each country's other commodities."""
    if settings.method == "growth" and settings.growth_by == "group":
        return schemas.checked(schemas.typed(growth_by_group(cells, settings), ESTIMATES), ESTIMATES)
    if not settings.other_crops or surprises["item"].nunique() < 2:
        return model
    with one_thread():
        return schemas.checked(with_other_crops(model, surprises), ESTIMATES)


def to_fit(cells: pd.DataFrame, named: Sequence[str], fits: pd.DataFrame | None) -> list[str]:
    """The commodities that are named, and any whose cells are not those of their row in `fits`."""
    wanted = set(cells["item"][chosen(cells, named)])
    fitted = {} if fits is None else dict(zip(fits["item"], fits.checksum, strict=True))
    return [item for item, rows in cells.groupby("item") if item in wanted or fitted.get(item) != checksum(rows)]


def checksum(cells: pd.DataFrame) -> str:
    """A digest of all that a method is told of one commodity's cells, whatever their order."""
    return f"{pd.util.hash_pandas_object(cells[NEEDED], index=False).to_numpy().sum():016x}"


def _fit_one(
    cells: pd.DataFrame, yields: pd.DataFrame, settings: Settings, drivers: pd.DataFrame | None, reported_too: bool
) -> Fitted:
    panel = Panel.of(cells, yields, drivers)
    with one_thread():  # faster on matrices this small, and the same sums on any machine
        found = METHODS[settings.method](panel, settings)
    facts = {name: getattr(found, name) for name in ("countries", "passes", "ending", "log_likelihood")}
    return Fitted(
        model=panel.rows(found.estimates)[panel.wanted[panel.places] | reported_too].assign(method=settings.method),
        surprises=panel.rows(found.surprises) if found.surprises else pd.DataFrame(),
        margins=pd.DataFrame() if found.margins is None else found.margins,
        fitted=_reported_yields(panel, found).assign(method=settings.method),
        fits=pd.DataFrame([{"item": panel.item, "method": settings.method, "checksum": checksum(cells), **facts}]),
        notes=notes_table(note._replace(topic=TOPIC + note.topic) for note in found.notes),
    )


def _reported_yields(panel: Panel, found: Fit) -> pd.DataFrame:
    """The fitted values of the yields that rest on no estimate."""
    if not found.fitted:
        return pd.DataFrame()
    reported = panel.cells[["area_status", "production_status"]].isin([*REPORTED, CALCULATED]).all(axis=1)
    return panel.rows({"yield": panel.yields, **found.fitted}).assign(area=panel.cells.area)[reported].dropna()
