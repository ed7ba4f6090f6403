"""A release as one JSON-stat 2.0 dataset. A later release reads it back, to find what it revises."""

import json
from typing import Any

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.questions import wording
from imputation_pipeline.hotels.release.edition import Edition
from imputation_pipeline.hotels.release.moving_days import month_name
from imputation_pipeline.hotels.release.standing import KEY

MEASURES = {
    "value": "Value",
    "low": "90% interval from",
    "high": "90% interval to",
    "change": "Change on the year before",
    "change_low": "Change, 90% interval from",
    "change_high": "Change, 90% interval to",
}


def json_stat(edition: Edition) -> str:
    """A cube of `KEY` × `MEASURES`. A group that is not of a breakdown has null values and no status there."""
    rows = edition.rows
    categories = _categories(edition)
    size = [len(labels) for labels in categories.values()]
    cell = np.ravel_multi_index([pd.Index(categories[name]).get_indexer(rows[name]) for name in KEY], size[:-1])
    places = (cell[:, None] * len(MEASURES) + np.arange(len(MEASURES))).ravel()
    values, statuses = np.full((2, np.prod(size)), None)
    values[places] = [_number(value) for value in rows[list(MEASURES)].to_numpy().ravel()]
    statuses[places] = rows.status.to_numpy().repeat(len(MEASURES))

    dimensions: dict[str, Any] = {
        name: {"label": name, "category": {"index": list(labels), "label": labels}}
        for name, labels in categories.items()
    }
    units = {name: {"label": one.unit, "decimals": one.decimals} for name, one in edition.indicators.items()}
    dimensions["indicator"]["category"]["unit"] = units
    dataset = {
        "version": "2.0",
        "class": "dataset",
        "label": edition.title,
        "source": edition.source,
        "updated": edition.date,
        "note": [*edition.remarks, *edition.footnotes],
        "id": list(categories),
        "size": size,
        "role": {"time": ["month"], "metric": ["indicator"]},
        "dimension": dimensions,
        "value": values.tolist(),
        "status": {str(place): statuses[place] for place in np.sort(places)},
        "extension": {"edition": edition.number, "vintage": edition.vintage},
    }
    return json.dumps(dataset, ensure_ascii=False, allow_nan=False) + "\n"


def rows_of(dataset: dict[str, Any]) -> pd.DataFrame:
    """The rows of `RELEASE` that a dataset of ours holds, without their notes."""
    cells = pd.MultiIndex.from_product([dataset["dimension"][name]["category"]["index"] for name in KEY], names=KEY)
    rows = pd.DataFrame(np.array(dataset["value"], float).reshape(len(cells), -1), cells, list(MEASURES))
    rows["status"] = [dataset["status"].get(str(at * len(MEASURES))) for at in range(len(rows))]
    return rows.dropna(subset="status").reset_index()


def _categories(edition: Edition) -> dict[str, dict[str, str]]:
    """For each dimension, the label of each category."""
    rows = edition.rows
    return {
        "month": {edition.month: month_name(edition.month)},
        "period": {period: edition.period_label(period) for period in rows.period},
        "breakdown": {breakdown: breakdown.capitalize() for breakdown in rows.breakdown},
        "group": {row.group: wording.group_label(row.breakdown, row.group) for row in rows.itertuples()},
        "indicator": {name: one.label for name, one in edition.indicators.items()},
        "measure": MEASURES,
    }


def _number(value: float) -> float | None:
    return None if np.isnan(value) else int(value) if value.is_integer() else float(value)
