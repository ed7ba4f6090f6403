"""The public name of the charts in `report_charts`. Each function returns a matplotlib figure."""

from imputation_pipeline.sequences.report_charts import (
    cluster_quality,
    clusters,
    complete_cases,
    gap_index,
    gap_patterns,
    implication,
    pooled,
    sensitivity,
    states,
)

__all__ = [
    "cluster_quality",
    "clusters",
    "complete_cases",
    "gap_index",
    "gap_patterns",
    "implication",
    "pooled",
    "sensitivity",
    "states",
]
