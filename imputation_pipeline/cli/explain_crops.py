"""`impute explain` for crops: the story of one cell, and the chart of its series."""

import io
from pathlib import Path

import pandas as pd

from imputation_pipeline import atomic
from imputation_pipeline.crops.explanation import Line, explain_cell, find_series
from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.questions.database import project_of
from imputation_pipeline.storage import open_warehouse, stored_tables

TABLES = ("cells", "estimates", "completed")
CHART_FORMATS = (".png", ".svg", ".pdf")


def explain_crop(source: Path, area: str, item: str | None, year: int | None, chart: Path | None) -> list[Line]:
    """The steps that made one year's figures, if a year is given. The series is drawn to `chart`, if that is."""
    if chart is not None and chart.suffix.lower() not in CHART_FORMATS:
        raise InputError("unknown chart format", file=chart, remedy=f"End the name in {', '.join(CHART_FORMATS)}.")
    cells, estimates, completed = _series(source, area, item)
    lines = []
    if year is not None:
        lines += explain_cell(cells, estimates, completed, area=cells.area_code[0], item=None, year=year)
    if chart is not None:
        _draw(cells, completed, year, chart)
        lines.append(("Chart", f"area, yield and production of every year are drawn in {chart}"))
    return lines


def _series(source: Path, area: str, item: str | None) -> list[pd.DataFrame]:
    """One country's and commodity's rows of each of TABLES."""
    project = project_of(source)
    with open_warehouse(project) as connection:
        if not set(TABLES) <= set(stored_tables(connection, "crops")):
            remedy = "Make it with `impute run --select crops`."
            raise InputError("has no completed crop table", file=project.warehouse, remedy=remedy)
        names = "SELECT area_code, iso3, area, item, item_code FROM crops.cells GROUP BY ALL ORDER BY item, max(year)"
        key = find_series(connection.execute(names).df(), area, item)[["area_code", "item"]].iloc[0].tolist()
        rows = "FROM crops.{} WHERE area_code = ? AND item = ? ORDER BY year"
        return [connection.execute(rows.format(name), key).df() for name in TABLES]


def _draw(cells: pd.DataFrame, completed: pd.DataFrame, year: int | None, path: Path) -> None:
    from imputation_pipeline.crops.report_charts import series_chart
    from imputation_pipeline.reporting.charts import styled

    if completed.empty:
        raise InputError("the table `completed` lacks this series", remedy="Run the crops job again.")
    image = io.BytesIO()
    with styled():
        series_chart(cells, completed, year).savefig(image, format=path.suffix[1:].lower(), dpi=130)
    try:
        atomic.write(path, image.getvalue())
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path, remedy="Choose another place.") from None
