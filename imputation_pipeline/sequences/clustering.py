"""A typology: cluster the stacked imputations, then give each imputation its labels back (Halpin 2012)."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.cluster_quality import Quality
from imputation_pipeline.sequences.distances import measure
from imputation_pipeline.sequences.encoding import Sequences, encode
from imputation_pipeline.sequences.panel import MISSING, PADDING, row_numbers
from imputation_pipeline.sequences.reading import Data
from imputation_pipeline.sequences.schemas import CLUSTER_QUALITY, CLUSTERS, TYPOLOGY, finished
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.ward import ward

_MOST_IN_A_FRAME = 15_000


class Clustering(NamedTuple):
    typology: pd.DataFrame
    clusters: pd.DataFrame
    cluster_quality: pd.DataFrame
    notes: list[Note]


def distance_matrix(data: Data, settings: Settings | None = None) -> pd.DataFrame:
    """The Hamming or optimal-matching distance between each two units, labelled by their ids."""
    settings = settings or Settings()
    sequences = encode(data, settings)
    order = sequences.input_order
    if len(order) > _MOST_IN_A_FRAME:
        cause = f"{len(order):,} units are too many for a table of distances; the limit is {_MOST_IN_A_FRAME:,}"
        raise InputError(cause, file=sequences.sheet.name, remedy="Take a sample. A typology needs no such table.")
    steps, step = measure(sequences.panel.codes[order], settings)
    return pd.DataFrame(steps * float(step), sequences.panel.units[order], sequences.panel.units[order], copy=False)


def cluster(sequences: Sequences, imputations: pd.DataFrame, settings: Settings) -> Clustering:
    """Equal sequences are clustered once, with the sum of their units' weights."""
    draws = sequences.unstacked(imputations)
    stacked, copies = draws.reshape(-1, draws.shape[2]), len(draws)
    sequence, examples = row_numbers(list(stacked.T - PADDING), len(stacked))
    distinct = stacked[examples]
    # A unit of weight zero is given a cluster, but has no say in it.
    weights = np.bincount(sequence, np.tile(np.maximum(sequences.panel.weights, 1e-6), copies))
    asked = settings.clusters if isinstance(settings.clusters, int) else None
    if len(distinct) < (asked or 2):
        cause = f"has {len(distinct)} distinct sequences, too few for {asked or 2} clusters"
        raise InputError(cause, file=sequences.sheet.name, remedy="Lower `clusters`, or leave it unset.")

    distances = measure(distinct, settings).steps
    tree = ward(distances, weights)
    counts = range(2, min(max(settings.most_clusters, asked or 0), len(distinct)) + 1)
    quality = Quality(distances, weights, tree.cut(counts[-1]))
    scores = pd.DataFrame([{"clusters": count} | quality.of(tree.cut(count)) for count in counts])
    chosen = asked or counts[scores.asw_w.argmax()]
    labels = tree.cut(chosen)
    labels = np.argsort(np.argsort(-np.bincount(labels, weights), kind="stable"))[labels]

    notes = []
    if asked is None:
        message = f"{chosen} clusters were chosen, which have the best ASWw from 2 to {counts[-1]}."
        notes.append(Note("info", "typology", None, f"{message} Set `clusters` to choose another number."))
    if (distinct == MISSING).any():
        notes.append(Note("warning", "typology", None, "Cells that were left empty count as a state of their own."))
    if (distinct == PADDING).any() and settings.distance == "hamming":
        message = "The Hamming distance counts padding as a state. Optimal matching (`distance` om) leaves it out."
        notes.append(Note("warning", "typology", None, message))
    units = np.bincount(labels[sequence]) / copies
    return Clustering(
        _labelled_units(sequences, labels[sequence].reshape(copies, -1)),
        _summary(sequences, distinct, weights, labels, quality.mean_distances(labels), units),
        finished(scores.assign(chosen=scores.clusters == chosen), CLUSTER_QUALITY),
        notes,
    )


def unit_labels(sequences: Sequences, typology: pd.DataFrame) -> NDArray:
    """The clusters of a `typology` table as (imputations, units of the panel)."""
    return typology["cluster"].to_numpy().reshape(-1, len(sequences.panel.units))[:, np.argsort(sequences.input_order)]


def _labelled_units(sequences: Sequences, labels: NDArray) -> pd.DataFrame:
    order = sequences.input_order
    table = sequences.sheet.unit_columns().iloc[np.tile(order, len(labels))].reset_index(drop=True)
    if sequences.sheet.layout.id is None and "unit" not in table:
        table.insert(0, "unit", np.tile(np.arange(len(order)) + 1, len(labels)))
    table.insert(0, "imputation", np.repeat(np.arange(len(labels)) + 1, len(order)))
    return schemas.checked(table.assign(cluster=labels[:, order].ravel() + 1), TYPOLOGY)


def _summary(
    sequences: Sequences, distinct: NDArray, weights: NDArray, labels: NDArray, mean_distances: NDArray, units: NDArray
) -> pd.DataFrame:
    states, rows = sequences.panel.states, list[dict[str, object]]()
    for number in range(labels.max() + 1):
        own = labels == number
        time = np.array([weights[own] @ (distinct[own] == state).sum(axis=1) for state in range(len(states))])
        medoid = distinct[own][mean_distances[own, number].argmin()]
        spells = [(code, len(list(spell))) for code, spell in groupby(medoid[medoid != PADDING])]
        rows.append(
            {
                "cluster": number + 1,
                "units": units[number],
                "share": weights[own].sum() / weights.sum(),
                "main_state": states[time.argmax()] if time.any() else None,
                "main_state_share": time.max() / time.sum() if time.any() else None,
                "medoid": " → ".join(f"{states[code] if code >= 0 else 'empty'} ({length})" for code, length in spells),
            }
        )
    return finished(rows, CLUSTERS)
