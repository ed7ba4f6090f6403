"""What the person who signs the result should know about a frame with sampling weights."""

import pandas as pd

from imputation_pipeline.results import Note


def weight_notes(establishments: pd.DataFrame) -> list[Note]:
    weights = establishments.weight
    if (weights.fillna(1) == 1).all():
        return []
    message = (
        f"Totals are grossed up by the column `weight`, whose largest value is {weights.max():g}. "
        "The intervals cover the imputation within the sample, and not the sampling error."
    )
    notes = [Note("info", "weighted totals", None, message)]
    for rows, what in (
        (weights.isna(), "have no weight, and count once"),
        (weights < 1, "have a weight below 1. A weight is the inverse of the chance of being sampled"),
    ):
        if rows.any():
            names = establishments.establishment_id[rows].unique()
            message = f"{len(names):,} of the establishments, such as {names[0]}, {what}."
            notes.append(Note("warning", "doubtful weights", None, message))
    return notes
