"""Tables under declared rules: every record passes, the right fields change, and each change is accounted for."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from imputation_pipeline import InputError
from imputation_pipeline.tables import Settings, TableImputer, impute
from imputation_pipeline_tests.tables.rules.businesses import AMOUNTS, RULES, firms, obeys, with_gaps


@pytest.fixture(scope="module")
def edited():
    """The first eight firms each have one kind of error, and the others have gaps."""
    truth = firms()
    truth.loc[2, ["sales", "other", "revenue"]] = 12_345, 655, 13_000
    truth.loc[2, "profit"] = 13_000 - truth.costs[2]
    given = pd.concat([truth[:8], with_gaps(truth[8:])])
    given.loc[0, "wages"] *= -1
    given.loc[1, AMOUNTS[1:]] *= 1000
    given.loc[2, "sales"] = 13_245
    given.loc[3, ["materials", "costs"]] = truth.costs[3], truth.materials[3]
    given.loc[4, "materials"] *= 1000
    given.loc[5, "revenue"] += 4321
    given.loc[6, "costs"] += 1
    given.loc[7, ["other", "costs"]] += 7777
    return truth, given, impute(given, rules=RULES)


def test_each_error_is_undone_and_listed_with_its_reason(edited):
    truth, given, result = edited
    assert obeys(result.completed)
    assert_frame_equal(result.completed[:8], truth[:8])
    reasons = result.changes.groupby("id").reason.agg(lambda reasons: " ".join(set(reasons)))
    assert reasons.tolist() == ["sign", "unit", "typing", "exchange", "unit", "located", "rounding", "located"]
    differing = (result.completed != given) & given.notna()
    assert {(row + 1, name) for row, name in differing.stack().loc[lambda cells: cells].index} == set(
        zip(result.changes.record, result.changes.column, strict=True)
    )
    assert result.changes.set_index("id").failed_rules["F002"] == "income"


def test_the_accounts_agree_with_each_other(edited):
    _, given, result = edited
    assert len(result.filled) == len(result.status) == given.isna().sum().sum() + len(result.changes)
    assert result.status.STATUS.str.fullmatch("I[A-Z]{2}").all() and result.status.STATUS.iloc[0] == "ISG"
    income = result.rules.set_index("name").loc["income"]
    missed = given[["sales", "other", "revenue"]].isna().any(axis=1).sum()
    assert income[["miss_before", "fail_before", "pass_after"]].tolist() == [missed, 3, 150]
    totals = result.totals.set_index("column")
    assert totals.completed.tolist() == result.completed[AMOUNTS].sum().tolist()
    assert (totals.reported + totals.changed + totals.filled).equals(totals.completed)
    assert result.review.effect.is_monotonic_decreasing and set(result.review.id[:2]) == {"F001", "F004"}


def test_filled_values_are_near_the_truth_and_their_intervals_cover_it(edited):
    truth, _, result = edited
    cells = result.filled.query("source.str.startswith('auto') and value.notna()")
    true = np.array([truth.loc[cell.record - 1, cell.column] for cell in cells.itertuples()])
    assert np.median(np.abs(cells.value - true) / np.maximum(np.abs(true), 1)) < 0.15
    assert 0.8 < ((cells.low <= true) & (true <= cells.high)).mean() < 1


def test_the_order_of_the_rows_does_not_matter(edited):
    _, given, result = edited
    assert_frame_equal(
        impute(given.sample(frac=1, random_state=1), rules=RULES).completed.sort_index(), result.completed
    )


def test_clean_records_come_back_unchanged_and_without_a_warning():
    result = impute(firms(), rules=RULES)
    assert_frame_equal(result.completed, firms())
    assert result.changes.empty and result.review.empty and "warning" not in result.notes.level.tolist()


@pytest.mark.parametrize("method", ["chained", "em", "mean"])
def test_other_methods_and_every_imputation_obey_the_rules(edited, method):
    result = impute(edited[1][:60], Settings(method=method, imputations=3, rounds=3), rules=RULES)
    assert obeys(result.completed) and obeys(result.imputations)
    assert (result.imputations.groupby("id").staff.nunique() > 1).any()


def test_last_period_sharpens_the_fills_and_its_own_errors_are_not_used():
    truth = firms()
    previous = truth[10:].assign(**{name: truth[name] * 0.9 for name in AMOUNTS})
    previous.loc[10, "revenue"] *= 30
    given = truth.copy()
    given.loc[:39, ["sales", "revenue", "profit"]] = np.nan
    alone, helped = (impute(given, rules=RULES, previous=earlier).completed for earlier in (None, previous))
    errors = [(table.sales / truth.sales - 1).abs()[10:40] for table in (alone, helped)]
    assert obeys(helped) and errors[1].mean() < errors[0].mean() / 3 and errors[1][10] < 0.1


def test_weights_rank_the_review_and_stay_as_they_are():
    given = firms().assign(weight=[1.0, 500.0, *[10.0] * 148])
    given.loc[:1, "wages"] *= -1
    result = impute(given, Settings(weights="weight", classes="exports"), rules=RULES)
    total = (given.weight * given.wages.abs()).sum()
    assert result.review.id.tolist() == ["F001", "F000"] and result.completed.weight.equals(given.weight)
    assert result.review.effect[0] == pytest.approx(500 * 2 * -given.wages[1] / total)


def test_a_difference_within_the_tolerance_stays_and_otherwise_the_largest_term_takes_it():
    given = firms().drop(columns="profit")
    given.loc[0, "wages"] += 1
    rule = "costs == wages + materials"
    assert impute(given, Settings(tolerance=1), rules=rule).changes.empty
    assert impute(given, rules=rule).changes[["column", "reason"]].values.tolist() == [["costs", "rounding"]]


def test_the_step_for_units_has_a_switch_and_warns_where_no_rule_failed():
    given, rule = firms(), "revenue == sales + other"
    given.loc[0, ["sales", "other", "revenue"]] *= 1000
    assert impute(given, rules=rule).notes.query("level == 'warning'").message.str.contains("F000").tolist() == [True]
    kept = impute(given, Settings(unit_errors=False), rules=rule)
    assert kept.changes.empty and kept.review[["id", "kind"]].values.tolist() == [["F000", "unusual"]]


def test_a_record_with_too_many_errors_still_passes_and_is_named():
    rng = np.random.default_rng(1)
    parts = pd.DataFrame(rng.integers(100, 999, (40, 14))).add_prefix("p")
    table = parts.assign(**{f"t{k}": parts[f"p{2 * k}"] + parts[f"p{2 * k + 1}"] for k in range(7)})
    table.loc[0, "t0":] += 37
    result = impute(table, rules="\n".join(f"t{k} == p{2 * k} + p{2 * k + 1}" for k in range(7)))
    assert result.changes.reason.tolist() == ["many errors"] * 7 and result.rules.fail_after.sum() == 0
    assert "many errors" in result.notes.topic.tolist()


def test_questions_that_do_not_apply_stay_empty():
    rng = np.random.default_rng(1)
    age, draw = rng.integers(5, 70, 80), rng.random(80)
    works = pd.Series(np.where(draw < 0.6, "yes", "no")).where(age >= 16)
    people = pd.DataFrame(
        {"age": age, "works": works, "hours": pd.Series(rng.integers(10, 50, 80)).where(works == "yes")}
    )
    people.iloc[:4] = pd.DataFrame([[40, None, 30], [40, "yes", None], [9, "yes", None], [40, None, None]])
    rules = 'if age < 16 then works is empty\nif works != "yes" then hours is empty\nhours >= 1'
    result = impute(people, Settings(method="chained", imputations=3, rounds=2, formula="hours ~ age"), rules=rules)
    for table in (result.completed, result.imputations):
        assert (table.works.isna() == (table.age < 16)).all() and (table.hours.notna() == (table.works == "yes")).all()
    assert result.completed.works[0] == "yes" and result.changes[["record", "column"]].values.tolist() == [[3, "works"]]


def test_fills_are_whole_where_rounding_each_cell_would_break_the_rule():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.integers(5, 60, (40, 2)), columns=["fives", "sevens"]).eval(
        "seats = 5 * fives + 7 * sevens"
    )
    given = table.assign(fives=table.fives[10:], sevens=table.sevens[10:])
    completed = impute(given, rules="seats == 5 * fives + 7 * sevens").completed
    assert completed.eval("seats == 5 * fives + 7 * sevens").all() and (completed % 1 == 0).all(axis=None)


def test_products_and_constants_within_a_unit_are_edited_too():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"shop_id": np.arange(90) // 3, "price": np.repeat(rng.integers(200, 900, 30) / 100, 3)})
    table = table.assign(quantity=rng.integers(20, 90, 90)).eval("value = price * quantity").round(2)
    given = pd.concat([table[:6], with_gaps(table[6:], spared=["shop_id"])])
    given.loc[0, "price"] += 1
    given.loc[3, "value"] += 55.55
    result = impute(given, rules="value == price * quantity within 0.005\nprice is constant within shop_id")
    assert_frame_equal(result.completed[:6], table[:6], check_dtype=False)
    assert (result.completed.eval("value - price * quantity").abs() <= 0.00501).all()
    assert (result.completed.groupby("shop_id").price.nunique() == 1).all()


def test_the_rules_themselves_are_checked():
    with pytest.raises(
        InputError, match=r"contradict each other: income: `[^;]*; line 9 \(3\): `other >= 0`; line 10: [^;]*$"
    ):
        impute(firms(), rules=f"{RULES}sales > revenue")
    result = impute(
        firms().assign(abroad=0), rules="sales >= 0\nother >= 0\nsales + other >= -1\nabroad >= 0\nabroad <= 0"
    )
    assert result.rules.redundant.tolist() == [False, False, True, False, False]
    assert result.notes.query("topic == 'fixed column'").subject.tolist() == ["abroad"]


@pytest.mark.parametrize(
    ("options", "previous", "message"),
    [
        ({"weights": "other"}, None, "column other: a weight must be a positive number"),
        ({"classes": "export"}, None, "`classes` names 'export'.*Did you mean 'exports'"),
        ({}, firms().assign(id="F001"), "has the unit 'F001' twice"),
        ({}, firms().assign(id=range(150)), "has none of the table's units"),
        ({"keep": "sales"}, None, "line 2: the column 'sales' is passed through"),
    ],
)
def test_bad_input_is_named(options, previous, message):
    with pytest.raises(InputError, match=message):
        impute(firms(), Settings(**options), rules=RULES, previous=previous)


def test_settings_that_need_rules_are_not_passed_over():
    with pytest.raises(InputError, match="`weights` is used only together with `rules`"):
        impute(firms(), Settings(weights="staff"))
    with pytest.raises(InputError, match="takes no `rules`"):
        TableImputer(settings=Settings(rules="rules.txt")).fit(firms())


def test_real_retailers_all_pass_afterwards(shared):
    folder = shared / "data" / "edits" / "retailers"
    settings = Settings(rules=folder / "rules.txt", classes="class", weights="weight")
    completed = impute(pd.read_csv(folder / "reported.csv"), settings).completed
    assert completed.eval("total_rev == turnover + other_rev and profit == total_rev - total_costs").all()
    assert completed.eval("staff_costs <= total_costs and profit <= 0.6 * total_rev").all()
