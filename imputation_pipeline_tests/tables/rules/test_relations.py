"""Without a rule file: the relations of the reported rows hold in the filled ones, and no reported value changes."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from imputation_pipeline.tables import Settings, TableImputer, impute
from imputation_pipeline.tables.reading import prepare
from imputation_pipeline.tables.rules import discovery
from imputation_pipeline_tests.tables.rules.businesses import firms, with_gaps

ROWS = 120
CHAINED = Settings(method="chained", imputations=3, rounds=3)


def shares(rng):
    return pd.DataFrame(100 * rng.dirichlet([4, 3, 2, 1], ROWS), columns=list("abcd")).round(1)


def score(rng):
    return pd.DataFrame(rng.integers(1, 6, (ROWS, 3)), columns=["q1", "q2", "q3"]).eval("total = q1 + q2 + q3")


def part(rng):
    staff = rng.integers(2, 60, ROWS)
    return pd.DataFrame({"staff": staff, "women": rng.binomial(staff, rng.beta(3, 1, ROWS))})


def product(rng):
    table = pd.DataFrame({"price": rng.uniform(2, 9, ROWS).round(2), "quantity": rng.integers(5, 90, ROWS)})
    return table.eval("value = price * quantity").round(2)


def ratio(rng):
    table = pd.DataFrame({"weight": rng.normal(75, 12, ROWS).round(1), "height": rng.normal(172, 9, ROWS).round()})
    return table.eval("bmi = 10000 * weight / height ** 2").round(1)


def answer(rng):
    table = pd.get_dummies(rng.choice(["east", "north", "south", "west"], ROWS), dtype=int)
    return table.assign(sun=(table.south * 3 + rng.normal(size=ROWS)).round(1))


def panel(rng):
    born = np.repeat(rng.integers(1940, 2000, ROWS // 3), 3)
    return pd.DataFrame({"person_id": np.arange(ROWS) // 3, "born": born, "pulse": rng.normal(70, 9, ROWS).round(1)})


def degrees(rng):
    celsius = rng.normal(15, 8, ROWS).round(1)
    return pd.DataFrame({"celsius": celsius, "fahrenheit": (1.8 * celsius + 32).round(1), "wind": rng.random(ROWS)})


KINDS = {
    shares: ("a + b + c + d == 100 within 0.1", "abs(a + b + c + d - 100) < 0.101 and a >= 0 and d >= 0"),
    score: ("total == q1 + q2 + q3", "total == q1 + q2 + q3 and 1 <= q1 <= 5 and 1 <= q3 <= 5"),
    part: ("women <= staff", "0 <= women <= staff"),
    product: ("value == price * quantity", "abs(value - price * quantity) < 0.0051"),
    ratio: ("bmi == 10000 * weight / height^2 within 0.05", "abs(bmi - 10000 * weight / height ** 2) < 0.0501"),
    answer: ("east + north + south + west == 1", "east + north + south + west == 1 and east * east == east"),
    panel: ("born is constant within person_id", "born == born.groupby(person_id).transform('first')"),
    degrees: ("fahrenheit == 1.8 * celsius + 32 within 0.141", "abs(fahrenheit - 1.8 * celsius - 32) < 0.142"),
}


@pytest.mark.parametrize("make", KINDS)
@pytest.mark.parametrize("settings", [Settings(), CHAINED], ids=["auto", "chained"])
def test_each_kind_of_relation_is_found_and_kept(make, settings):
    given, (rule, holds) = with_gaps(make(np.random.default_rng(1)), 0.2, spared=["person_id"]), KINDS[make]
    result = impute(given, settings)
    assert [text for text in result.rules.rule if not text.endswith(">= 0")] == [rule]
    assert_frame_equal(result.completed.mask(given.isna()), given, check_dtype=False)
    for table in (result.completed, *([] if result.imputations is None else [result.imputations])):
        assert table.eval(holds, engine="python").all()
    assert not result.notes.topic.isin(["relation not kept", "breaks a relation", "cannot meet the relations"]).any()


def test_a_row_that_is_off_or_oversized_is_named_and_changes_no_fill():
    given = with_gaps(firms(80)[["id", "staff", "sales", "other", "revenue", "wages"]], spared=["id", "staff"])
    off, large = given.dropna().index[:2]
    spoilt = given.copy()
    spoilt.loc[off, "revenue"] += 1
    spoilt.loc[large, "sales":] *= 1000
    result, without = impute(spoilt), impute(given.drop([off, large]))
    assert_frame_equal(result.completed.drop([off, large]), without.completed, rtol=0.02)
    assert_frame_equal(result.completed.loc[[off, large]], spoilt.loc[[off, large]])
    assert result.review[["record", "kind"]].values.tolist() == [
        [large + 1, "wrong_unit"],
        [off + 1, "breaks_relation"],
    ]
    warnings = " ".join(result.notes.query("level == 'warning'").message)
    assert given.id[off] in warnings and given.id[large] in warnings


def test_a_part_above_its_total_leaves_the_other_part_at_zero_and_is_named():
    given = firms(60)[["sales", "other", "revenue"]]
    given.loc[0] = 900, np.nan, 800
    result = impute(given, CHAINED)
    assert result.completed.loc[0].tolist() == [900, 0, 800] and result.review.record.tolist() == [1]


@pytest.mark.parametrize("seed", range(4))
def test_chance_shows_no_relation_and_no_wrong_unit(seed):
    rng = np.random.default_rng(seed)
    size = rng.normal(size=(60, 1))
    columns = [
        (3 + size + rng.normal(0, 0.6, (60, 5))).round().clip(1, 5),
        rng.random((60, 5)) < 0.15,
        rng.poisson(0.3, (60, 3)),
        (50 + 10 * size + rng.normal(size=(60, 3))).round(),
        rng.lognormal(3, 2.5, (60, 2)).round(1),
    ]
    table = with_gaps(pd.DataFrame(np.hstack(columns)).add_prefix("x"), 0.05)
    assert discovery.relations(prepare(table, Settings())) == []
    assert impute(table, CHAINED.replace(imputations=1, rounds=1)).review is None


def test_a_sum_is_found_among_scattered_columns_with_a_few_wrong_rows():
    table = firms(200).drop(columns=["costs", "profit"]).eval("mixed = wages + sales + abroad - staff")
    table.loc[:5, "mixed"] *= 3
    found = discovery.relations(prepare(table, Settings()))
    assert "staff + mixed == sales + wages + abroad" in found


def test_the_search_has_a_switch_and_the_transformer_keeps_what_it_found():
    given = with_gaps(score(np.random.default_rng(2)))
    assert impute(given, CHAINED.replace(relations=False)).rules is None
    filled = TableImputer(settings=CHAINED).fit(given[:100]).transform(given[100:].assign(q1=np.nan))
    assert filled.eval("total == q1 + q2 + q3").all()
