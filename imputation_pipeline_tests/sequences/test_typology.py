import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform

from imputation_pipeline import sequences
from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences import Settings, distances, ward
from imputation_pipeline.sequences.consensus import consensus
from imputation_pipeline_tests.sequences.helpers import MVAD, written


def same_partition(ours, theirs):
    return list(pd.factorize(np.asarray(ours))[0]) == list(pd.factorize(np.asarray(theirs))[0])


@pytest.mark.parametrize("distance", ["hamming", "om"])
def test_distances_equal_traminers(real, reference, distance):
    ours = sequences.distance_matrix(real("mvad").head(10), Settings(columns=MVAD, distance=distance))
    np.testing.assert_array_equal(ours, reference(f"{distance}_mvad_first10"))


def edit_distance(first, second, indel, substitution):
    costs = [indel * at for at in range(len(second) + 1)]
    for sign in first:
        above, costs = costs, [costs[0] + indel]
        for at, other in enumerate(second):
            costs.append(min(above[at] + substitution * (sign != other), above[at + 1] + indel, costs[at] + indel))
    return costs[-1]


@given(
    pair=st.lists(st.tuples(st.text("abc", min_size=1, max_size=20), st.integers(1, 7)), min_size=2, max_size=2),
    costs=st.sampled_from([(1, 2), (1, 1), (0.75, 1.1), (1, 5)]),
)
def test_optimal_matching_of_any_lengths(pair, costs):
    rows = [word * repeats for word, repeats in pair]
    codes = np.array([["abc".index(sign) for sign in row] + [-2] * (140 - len(row)) for row in rows], np.int16)
    steps, step = distances.measure(codes, Settings(distance="om", indel_cost=costs[0], substitution_cost=costs[1]))
    assert steps[0, 1] * step == steps[1, 0] * step == pytest.approx(edit_distance(*rows, *costs))


@pytest.mark.parametrize("distance", ["hamming", "om"])
def test_distances_do_not_depend_on_the_blocks(monkeypatch, careers, distance):
    whole = sequences.distance_matrix(careers, Settings(distance=distance))
    monkeypatch.setattr(distances, "_BLOCK", 17)
    pd.testing.assert_frame_equal(sequences.distance_matrix(careers, Settings(distance=distance)), whole)


@pytest.mark.parametrize("cache_bytes", [10**9, 2000])
def test_weighted_ward_equals_scipy_on_repeated_items(monkeypatch, cache_bytes):
    monkeypatch.setattr(ward, "_CACHE_BYTES", cache_bytes)
    random = np.random.default_rng(0)
    points, weights = random.random((40, 3)), random.integers(1, 4, 40)
    tree = ward.ward(squareform(pdist(points, "cityblock")), weights.astype(float))
    theirs = linkage(np.sqrt(pdist(points.repeat(weights, axis=0), "cityblock")), "ward")
    np.testing.assert_allclose(tree.height, theirs[-39:, 2] ** 2)
    assert same_partition(tree.cut(5).repeat(weights), fcluster(theirs, 5, "maxclust"))


def test_tree_clusters_and_quality_equal_rs(real, reference):
    settings = Settings(columns=MVAD, imputations=1, clusters=8, most_clusters=10)
    tree = ward.ward(sequences.distance_matrix(real("mvad"), settings).to_numpy(), np.ones(712))
    np.testing.assert_allclose(tree.height[-20:], reference("ward_d_merges_mvad").height[-20:])
    result = sequences.impute(real("mvad"), settings)
    assert same_partition(result.typology.cluster, reference("cluster_labels_mvad").cluster8)
    theirs = reference("cluster_quality_mvad")[["k", "ASWw", "HG", "PBC", "HC"]]
    np.testing.assert_allclose(result.cluster_quality[["clusters", "asw_w", "hg", "pbc", "hc"]], theirs, atol=1e-9)


def test_the_papers_example(impute, shared, tmp_path):
    file = shared / "data/sequences/mvad_gaps.csv"
    options = f"--columns {MVAD} --method mict --imputations 2 --seed 5 --clusters 8 --formula male+funemp"
    assert impute("sequences", file, "-o", tmp_path, *options.split()).status == 0
    jobless = pd.read_csv(tmp_path / "clusters.csv").set_index("main_state").cluster["joblessness"]
    pooled = pd.read_csv(tmp_path / "pooled.csv").set_index("outcome").loc[f"cluster {jobless}"]
    assert list(pooled.estimate) == pytest.approx([-2.365, -0.576, 1.276], abs=0.01)


@pytest.fixture(scope="module")
def imputed(careers):
    random = np.random.default_rng(0)
    frame = careers.assign(income=random.normal(size=len(careers)), w=random.uniform(1, 4, len(careers)))
    return sequences.impute(frame[::-1], Settings(method="mict", imputations=3))


def by_hand(result, fit):
    return sequences.pool([fit(part) for _, part in result.typology.groupby("imputation")]).set_index("term")


def test_each_cluster_gets_a_pooled_logit(imputed):
    result = sequences.add_typology(imputed, clusters=3, formula="sex + income")
    expected = by_hand(result, lambda part: smf.logit("I(1 * (cluster == 2)) ~ sex + income", part).fit(disp=False))
    ours = result.pooled[result.pooled.outcome == "cluster 2"]
    figures = ["estimate", "std_error", "df"]
    np.testing.assert_allclose(ours[figures], expected[figures], rtol=1e-4)
    assert result.clusters.share.is_monotonic_decreasing


def test_clusters_can_explain_a_response_under_sampling_weights(imputed):
    frame = imputed.imputations.query("imputation == 1").drop(columns="imputation")
    result = sequences.impute(frame, Settings(imputations=2, weight="w", clusters=3, formula="income ~ cluster"))
    expected = by_hand(result, lambda part: smf.wls("income ~ C(cluster)", part, weights=part.w).fit(cov_type="HC0"))
    assert list(result.pooled.term) == ["Intercept", "cluster[2]", "cluster[3]"]
    np.testing.assert_allclose(result.pooled[["estimate", "std_error"]], expected[["estimate", "std_error"]])


def test_a_response_of_two_labels_gets_a_logit(imputed):
    pooled = sequences.add_typology(imputed, clusters=2, formula="sex ~ cluster").pooled
    assert set(zip(pooled.outcome, pooled.model, strict=True)) == {("sex = woman", "logit")}


def test_auto_takes_the_best_silhouette_and_separation_is_noted():
    frame = written(*["aaaa", "bbbb", "cccc"] * 8, "aaab").assign(x=[*"yzz" * 8, "y"])
    result = sequences.impute(frame, Settings(columns="t1:t4", formula="x", most_clusters=3))
    assert list(result.clusters.medoid) == ["a (4)", "b (4)", "c (4)"]
    assert "separation" in set(result.notes.topic)


def test_the_consensus_takes_the_majority_however_the_clusters_are_numbered():
    labels = np.array([[0, 0, 0, 1, 1, 2, 2], [2, 2, 2, 0, 0, 1, 1], [1, 1, 2, 2, 2, 0, 0]])
    agreed, renumbering = consensus(labels, np.ones(7))
    assert same_partition(agreed, labels[0])
    assert (np.take_along_axis(renumbering, labels, axis=1) != agreed).sum(axis=1).tolist() == [0, 0, 1]


def test_under_consensus_each_imputation_keeps_its_own_clusters(imputed):
    result = sequences.add_typology(imputed, clusters=4, clustering="consensus", formula="sex")
    for number, copy in imputed.imputations.groupby("imputation"):
        alone = sequences.impute(copy.drop(columns="imputation"), Settings(imputations=1, clusters=4))
        assert same_partition(alone.typology.cluster, result.typology.cluster[result.typology.imputation == number])
    votes = result.typology.cluster.to_numpy().reshape(3, -1) == result.consensus.cluster.to_numpy()
    assert list(result.consensus.unit) == list(result.typology.id[:120].astype(str))
    assert list(result.consensus.agreement) == list(votes.mean(axis=0))
    assert 0.8 < votes.mean() < 1
    assert result.clusters.share.is_monotonic_decreasing
    assert "consensus clusters" in sequences.report(result)
    assert sequences.add_typology(result, clustering="stacked").consensus is None


def test_covariates_that_cannot_be_regressed_on_do_not_stop_the_typology(careers):
    settings = Settings(method="mict", covariates="sex,twin", clusters=2)
    result = sequences.impute(careers.assign(twin=careers.sex), settings)
    assert (len(result.clusters), result.pooled) == (2, None)
    assert "twin[woman]" in result.notes.set_index("topic").message["regression"]


def test_mids_has_the_input_first_and_only_agreed_clusters(imputed, careers):
    result = sequences.add_typology(imputed, clusters=8)
    mids = sequences.to_mids(result)
    original, copies = mids[mids[".imp"] == 0], mids[mids[".imp"] > 0]
    assert list(original.m05.isna()) == list(careers.m05.isna())[::-1]
    assert list(copies.cluster) == list(result.typology.cluster)
    undecided = copies.groupby(".id").cluster.nunique() > 1
    assert undecided.any()
    assert list(original.cluster.isna()) == list(undecided)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"formula": "sexx"}, "Did you mean 'sex'"),
        ({"formula": "sex + cluster"}, "no other response to explain"),
        ({"formula": "income + I(2 * income)"}, "follows from the terms before it"),
        ({"formula": "__import__('os')"}, "formula"),
        ({"seed": 3}, "not a setting of the typology"),
    ],
)
def test_a_bad_analysis_is_named(imputed, changes, cause):
    with pytest.raises(InputError, match=cause):
        sequences.add_typology(imputed, **changes)


def test_too_few_or_too_many_sequences_are_refused(monkeypatch, imputed):
    with pytest.raises(InputError, match="2 distinct sequences, too few for 3"):
        sequences.impute(written("aa", "ab", "ab"), Settings(clusters=3))
    monkeypatch.setattr(distances, "MOST_BYTES", 100)
    with pytest.raises(InputError, match="fewer imputations"):
        sequences.add_typology(imputed)
