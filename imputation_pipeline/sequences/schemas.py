"""The schemas of the tables that a run on sequences gives."""

import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.sequences.gaps import TYPES
from imputation_pipeline.stats import regression

RAW = schemas.table("raw", "The sequences as read, under the user's own column names.", {}, strict=False)

GAPS = schemas.table(
    "gaps",
    "Runs of missing periods, by where they lie in their sequence.",
    {
        "type": schemas.text("The gap's position, given the windows `past` and `future`.", values=TYPES),
        "gaps": schemas.integer("The number of gaps.", minimum=0),
        "cells": schemas.integer("The number of missing cells in those gaps.", minimum=0),
        "shortest": schemas.integer("The length of the shortest gap, in periods; 0 if there is none.", minimum=0),
        "longest": schemas.integer("The length of the longest gap, in periods; 0 if there is none.", minimum=0),
    },
    key=["type"],
    rules=[
        schemas.rule(
            "gaps × shortest ≤ cells ≤ gaps × longest",
            lambda table: table.cells.between(table.gaps * table.shortest, table.gaps * table.longest),
        )
    ],
)

IMPUTATIONS = schemas.table(
    "imputations",
    "The completed copies of the input, one below the other.",
    {"imputation": schemas.integer("The copy, from 1.", minimum=1)},
    rules=[schemas.rule("all copies are equally long", lambda table: table.imputation.value_counts().nunique() <= 1)],
    strict=False,
)

FILLED = schemas.table(
    "filled",
    "Every cell that was missing, and where its states came from.",
    {
        "unit": schemas.text("The unit's id, or its number in the input."),
        "period": schemas.text("The period."),
        "gap_type": schemas.text("The type of the gap that holds the cell.", values=TYPES),
        "source": schemas.text("The method, followed by any fallback; or `left empty`."),
        "state": schemas.text("The state drawn most often.", nullable=True),
        "agreement": schemas.number(
            "The share of imputations that drew that state.", nullable=True, minimum=0, maximum=1
        ),
    },
)

TYPOLOGY = schemas.table(
    "typology",
    "Each unit's cluster in each imputation, beside the unit's own columns.",
    {
        "imputation": schemas.integer("The copy, from 1.", minimum=1),
        "cluster": schemas.integer("The cluster, from 1 for the largest.", minimum=1),
    },
    strict=False,
)

CLUSTERS = schemas.table(
    "clusters",
    "The clusters of the typology.",
    {
        "cluster": schemas.integer("The cluster, from 1 for the largest.", minimum=1),
        "units": schemas.number("The number of units in the cluster, averaged over the imputations.", minimum=0),
        "share": schemas.number("The cluster's weighted share of all units.", minimum=0, maximum=1),
        "main_state": schemas.text("The state in which its units spend most time.", nullable=True),
        "main_state_share": schemas.number("That state's share of their time.", nullable=True, minimum=0, maximum=1),
        "medoid": schemas.text("Its most central sequence, as spells with their lengths."),
    },
    key=["cluster"],
    rules=[schemas.rule("the shares add up to 1", lambda table: table.empty or abs(table.share.sum() - 1) < 1e-9)],
)

CLUSTER_QUALITY = schemas.table(
    "cluster_quality",
    "How well each number of clusters fits the distances.",
    {
        "clusters": schemas.integer("The number of clusters.", minimum=2),
        "asw_w": schemas.number("ASWw, the weighted average silhouette width. Higher is better.", nullable=True),
        "hg": schemas.number("HG, Hubert's gamma. Higher is better.", nullable=True),
        "pbc": schemas.number("PBC, the point-biserial correlation. Higher is better.", nullable=True),
        "hc": schemas.number("HC, Hubert's C. Lower is better.", nullable=True),
        "chosen": schemas.boolean("Whether the typology has this number of clusters."),
    },
    key=["clusters"],
)

CONSENSUS = schemas.table(
    "consensus",
    "Each unit's one cluster, by the consensus of the imputations' own clusterings.",
    {
        "unit": schemas.text("The unit's id, or its number in the input."),
        "cluster": schemas.integer("The cluster, numbered as in `clusters`.", minimum=1),
        "agreement": schemas.number("The share of imputations that put the unit there.", minimum=0, maximum=1),
    },
    key=["unit"],
)

POOLED = regression.POOLED

_ESTIMATE = {
    "state": schemas.text("The state whose odds are shifted in the gaps."),
    "outcome": schemas.text("What the regression explains."),
    "term": schemas.text("The coefficient, or the mean of all units."),
}

SENSITIVITY = schemas.table(
    "sensitivity",
    "The pooled estimates if a state were more or less common in the gaps than the method assumes.",
    {
        **_ESTIMATE,
        "shift": schemas.number(
            "The factor on the state's odds in each missing period; 1 is the run itself.", minimum=0
        ),
        "share_of_gaps": schemas.number("The share of the imputed cells that have the state.", minimum=0, maximum=1),
        **{name: POOLED.columns[name] for name in ("model", "estimate", "low", "high")},
        "conclusion": schemas.text(
            "For a coefficient, its sign at the 5% level. For the mean, whether it lies within the interval that it "
            "has without a shift."
        ),
    },
    key=["outcome", "term", "shift"],
    rules=POOLED.checks,
)

TURNING_POINTS = schemas.table(
    "turning_points",
    "The shifts nearest to 1, on either side, at which a conclusion turns.",
    {
        **_ESTIMATE,
        "conclusion": schemas.text("The conclusion without a shift."),
        "shift": schemas.number(
            "The shift at which the conclusion turns; empty if it holds at every shift tried.", nullable=True, minimum=0
        ),
        "becomes": schemas.text("The conclusion beyond that shift.", nullable=True),
    },
)

MIDS = schemas.table(
    "mids",
    "The input and its completed copies, as R's mice::as.mids reads them.",
    {
        ".imp": schemas.integer("0 for the input, then the imputation.", minimum=0),
        ".id": schemas.integer("The row of the input, from 1.", minimum=1),
    },
    key=[".imp", ".id"],
    strict=False,
)


def finished(
    columns: dict[str, object] | list[dict[str, object]] | pd.DataFrame, schema: schemas.Schema
) -> pd.DataFrame:
    """A table of the schema's columns, typed and checked."""
    return schemas.checked(schemas.typed(pd.DataFrame(columns), schema), schema)
