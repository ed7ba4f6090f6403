"""A typology: cluster the stacked imputations (Halpin 2012), or each imputation apart and then their consensus."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.cluster_quality import Quality
from imputation_pipeline.sequences.consensus import consensus
from imputation_pipeline.sequences.distances import measure, nearest
from imputation_pipeline.sequences.encoding import Sequences, encode
from imputation_pipeline.sequences.panel import MISSING, PADDING, row_numbers
from imputation_pipeline.sequences.reading import Data
from imputation_pipeline.sequences.schemas import CLUSTER_QUALITY, CLUSTERS, CONSENSUS, TYPOLOGY, finished
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.ward import ward

_MOST_IN_A_FRAME = 15_000


class Clustering(NamedTuple):
    typology: pd.DataFrame
    clusters: pd.DataFrame
    cluster_quality: pd.DataFrame
    consensus: pd.DataFrame | None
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


class _Hierarchy:
    """Ward's tree over some imputations. Equal sequences are clustered once, with the sum of their units' weights."""

    def __init__(self, draws: NDArray, weights: NDArray, file: str, settings: Settings) -> None:
        stacked = draws.reshape(-1, draws.shape[2])
        sequence, examples = row_numbers(list(stacked.T - PADDING), len(stacked))
        self.sequence = sequence.reshape(draws.shape[:2])
        """(imputations, units): a row of `distinct`."""
        self.distinct, self.weights = stacked[examples], np.bincount(sequence, np.tile(weights, len(draws)))
        asked = settings.clusters if isinstance(settings.clusters, int) else 2
        if len(examples) < asked:
            cause = f"has {len(examples)} distinct sequences, too few for {asked} clusters"
            raise InputError(cause, file=file, remedy="Lower `clusters`, or leave it unset.")
        self.most = min(max(settings.most_clusters, asked), len(examples))
        distances = measure(self.distinct, settings).steps
        self.tree = ward(distances, self.weights)
        self.quality = Quality(distances, self.weights, self.tree.cut(self.most))


def cluster(sequences: Sequences, imputations: pd.DataFrame, settings: Settings) -> Clustering:
    """The typology, from one tree over all imputations or from the consensus of a tree for each."""
    draws = sequences.unstacked(imputations)
    # A unit of weight zero is given a cluster, but has no say in it.
    weights = np.maximum(sequences.panel.weights, 1e-6)
    parts = [draws] if settings.clustering == "stacked" else list(draws[:, None])
    trees = [_Hierarchy(part, weights, sequences.sheet.name, settings) for part in parts]
    scores = _scores(trees, settings)
    cuts = [one.tree.cut(scores.clusters[scores.chosen].item()) for one in trees]

    def by_unit() -> NDArray:
        return np.vstack([cut[one.sequence] for one, cut in zip(trees, cuts, strict=True)])

    agreed = None
    if settings.clustering == "consensus":
        agreed, renumbering = consensus(by_unit(), weights)
        cuts = [numbers[cut] for numbers, cut in zip(renumbering, cuts, strict=True)]
    by_size = np.argsort(np.argsort(-np.bincount(by_unit().ravel(), np.tile(weights, len(draws))), kind="stable"))
    cuts = [by_size[cut] for cut in cuts]
    labels = by_unit()
    return Clustering(
        schemas.checked(_with_labels(sequences, sequences.stacked_units(len(draws)), labels), TYPOLOGY),
        _summary(sequences, trees, cuts, np.bincount(labels.ravel()) / len(draws)),
        scores,
        None if agreed is None else _consensus_table(sequences, by_size[agreed], labels),
        list(_notes(draws, scores, settings)),
    )


def unit_labels(sequences: Sequences, typology: pd.DataFrame) -> NDArray:
    """The clusters of a `typology` table as (imputations, units of the panel)."""
    return typology["cluster"].to_numpy().reshape(-1, len(sequences.panel.units))[:, np.argsort(sequences.input_order)]


def labels_after_change(
    sequences: Sequences, typology: pd.DataFrame, clustered: NDArray, draws: NDArray, settings: Settings
) -> pd.DataFrame:
    """The `typology` of other `draws`. A sequence that differs joins the cluster of the nearest `clustered` one.

    Clustering anew would move the borders between the clusters, and so change what each of them means.
    """
    labels = unit_labels(sequences, typology) - 1
    for own, before, after in zip(labels, clustered, draws, strict=True):
        changed = np.flatnonzero((before != after).any(axis=1))
        own[changed] = own[nearest(after[changed], before, changed, settings)]
    return _with_labels(sequences, typology, labels)


def _with_labels(sequences: Sequences, units: pd.DataFrame, labels: NDArray) -> pd.DataFrame:
    return units.assign(cluster=labels[:, sequences.input_order].ravel() + 1)


def _scores(trees: list[_Hierarchy], settings: Settings) -> pd.DataFrame:
    """The `cluster_quality` table, with each index averaged over the trees."""
    counts = range(2, min(one.most for one in trees) + 1)
    found = [{"clusters": count} | one.quality.of(one.tree.cut(count)) for one in trees for count in counts]
    scores = pd.DataFrame(found).groupby("clusters", as_index=False).mean()
    chosen = settings.clusters if isinstance(settings.clusters, int) else counts[scores.asw_w.argmax()]
    return finished(scores.assign(chosen=scores.clusters == chosen), CLUSTER_QUALITY)


def _notes(draws: NDArray, scores: pd.DataFrame, settings: Settings) -> Iterator[Note]:
    if not isinstance(settings.clusters, int):
        chosen, most = scores.clusters[scores.chosen].item(), scores.clusters.max()
        message = (
            f"{chosen} clusters were chosen, because that number has the best silhouette of all numbers from 2 to "
            f"{most}."
        )
        yield Note("info", "typology", None, f"{message} Set `clusters` to choose another number.")
    if (draws == MISSING).any():
        yield Note("warning", "typology", None, "Cells that were left empty count as a state of their own.")
    if (draws == PADDING).any() and settings.distance == "hamming":
        message = (
            "The Hamming distance counts the padding mark as a state. To leave padding out, use optimal matching "
            "(--distance om)."
        )
        yield Note("warning", "typology", None, message)


def _consensus_table(sequences: Sequences, agreed: NDArray, labels: NDArray) -> pd.DataFrame:
    columns = {"unit": sequences.panel.units, "cluster": agreed + 1, "agreement": (labels == agreed).mean(axis=0)}
    return finished({name: values[sequences.input_order] for name, values in columns.items()}, CONSENSUS)


def _summary(sequences: Sequences, trees: list[_Hierarchy], cuts: list[NDArray], units: NDArray) -> pd.DataFrame:
    states, rows = sequences.panel.states, list[dict[str, object]]()
    distinct, weights = np.vstack([one.distinct for one in trees]), np.concatenate([one.weights for one in trees])
    labels = np.concatenate(cuts)
    mean_distances = np.vstack([one.quality.mean_distances(cut) for one, cut in zip(trees, cuts, strict=True)])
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
