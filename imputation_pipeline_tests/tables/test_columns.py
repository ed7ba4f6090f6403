"""Columns as surveys have them: skipped questions, codes, limits, zeros, wide ranges, angles, time and groups."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import expit

from imputation_pipeline.errors import InputError
from imputation_pipeline.tables import Settings, TableImputer, folder, impute, marks, reading, times

flexible = pytest.mark.parametrize("method", ["auto", "chained"])


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def run(table, method="mean", **more):
    return impute(table, Settings(**{"method": method, "rounds": 3, "relations": False} | more))


def hidden(truth, name, method, every=5):
    """The result with every fifth cell of a column hidden, and the filled and true values of those cells."""
    gaps = np.arange(len(truth)) % every == 2
    result = run(truth.assign(**{name: truth[name].mask(gaps)}), method)
    return result, result.completed[name][gaps], truth[name][gaps]


def warnings_of(result):
    return {(note.topic, note.subject): note.message for note in result.notes.query("level == 'warning'").itertuples()}


def test_a_question_that_does_not_apply_is_named_with_the_rule_that_keeps_it_empty(rng):
    age, smokes = rng.integers(1, 90, 200), rng.choice(["yes", "no", "never"], 200)
    table = pd.DataFrame({"age": age, "smokes": smokes, "pay": rng.normal(30, 3, 200), "packs": rng.gamma(5, 1, 200)})
    table = table.assign(pay=table.pay.mask((age < 18) | (age > 66)), packs=table.packs.where(smokes == "yes"))
    found = warnings_of(run(table))
    assert list(found) == [("may not apply", "pay"), ("may not apply", "packs")]
    rules = [message.split("the line: ")[1] for message in found.values()]
    assert rules[1] == 'if smokes != "yes" then packs is empty' and "age < 18" in rules[0] and "age > 6" in rules[0]
    ruled = impute(table, Settings(method="mean"), rules="\n".join(rules))
    assert_frame_equal(ruled.completed.isna(), table.isna())
    assert not any(topic == "may not apply" for topic, _ in warnings_of(ruled))


def test_ordinary_columns_with_gaps_at_random_raise_no_warning(rng):
    x = rng.normal(size=300)
    table = pd.DataFrame(
        {
            "x": x,
            "scale": rng.integers(1, 10, 300),
            "children": rng.poisson(1.5, 300),
            "cylinders": rng.choice([3, 4, 5, 6, 8], 300),
            "opinion": rng.choice([-2, -1, 1, 2], 300),
            "percent": rng.integers(0, 100, 300),
            "frost": rng.poisson(6, 300) - 2,
            "price": rng.choice([100, 250, 400, 450, 900], 300),
            "income": rng.lognormal(7, 1, 300).round(),
        }
    )
    result = run(table.mask(rng.random(table.shape) < expit(2 * x - 1)[:, None]).assign(x=x))
    assert not warnings_of(result) and set(result.columns.kind) == {"number"}


@pytest.mark.parametrize(
    ("ordinary", "codes"),
    [
        (range(18, 90), [888, 999]),
        (range(100, 200), [-99]),
        ([1, 2, 3, 4, 5] * 20, [8, 9]),
        (range(-20, 35), [-999]),
        (np.arange(1, 90) * 50.5, [-2, -1, 99999]),
    ],
)
def test_codes_for_no_answer_are_found(ordinary, codes):
    assert marks.refusal_codes(np.array([*ordinary, *codes * 4], dtype=float)).tolist() == codes


def test_a_code_for_no_answer_stays_but_does_not_inform_the_gaps(rng):
    x = rng.normal(size=80)
    table = pd.DataFrame({"x": x, "age": np.r_[[888] * 12, [np.nan] * 8, (45 + 9 * x[20:]).round()]})
    result = run(table, "chained")
    assert "--missing 888" in warnings_of(result)["code for no answer", "age"]
    assert (result.completed.age[:12] == 888).all() and result.completed.age[12:].max() < 80
    assert not warnings_of(run(table, numeric="age"))


def test_a_mark_can_hold_for_one_column(rng, tmp_path):
    table = pd.DataFrame({"children": rng.poisson(1, 60), "Pulse": np.r_[[0] * 6, rng.normal(72, 8, 54).round()]})
    assert '--missing "Pulse=0"' in warnings_of(run(table))["zero for no answer", "Pulse"]
    table.to_csv(tmp_path / "t.csv", index=False)
    read = reading.read(tmp_path / "t.csv", Settings(missing="pulse=0"))
    assert read.columns.missing.tolist() == run(table, missing="pulse=0").columns.missing.tolist() == [0, 6]
    with pytest.raises(InputError, match="`missing` names 'pules', which is not a column"):
        run(table, missing="pules=0")


def test_codes_are_categories_under_a_telling_header_and_doubted_under_another(rng):
    codes = pd.Series(rng.choice([111, 214, 222, 413, 522, 611, 833, 962], 120)).mask(np.arange(120) < 9)
    result = run(pd.DataFrame({"isco08": codes, "q7": codes}))
    assert result.columns.kind.tolist() == ["category", "number"] and result.completed.isco08.isin(codes).all()
    assert '--categorical "q7"' in warnings_of(result)["codes or quantity", "q7"]


@pytest.fixture
def samples(rng):
    flow = rng.normal(size=150).round(2)
    lead = np.exp(0.6 * flow + 0.3 * rng.normal(size=150)).round(2)
    written = pd.Series(np.select([lead < 0.7, lead > 3], ["< 0.7", ">3"], lead.astype(str)))
    return pd.DataFrame({"flow": flow, "lead": written.mask(np.arange(150) < 20)}), lead


@pytest.mark.parametrize("method", ["auto", "chained", "em"])
def test_a_cell_beyond_a_limit_gets_a_value_on_its_side(samples, method):
    table, truth = samples
    result, is_below, is_above = run(table, method, imputations=3), table.lead == "< 0.7", table.lead == ">3"
    for lead in (result.completed.lead, *result.imputations.lead.to_numpy().reshape(3, -1)):
        assert ((lead[is_below] > 0) & (lead[is_below] < 0.7)).all() and (lead[is_above] > 3).all()
    assert result.completed.lead[is_below].mean() == pytest.approx(truth[is_below].mean(), rel=0.1)
    assert (result.filled.source == "limit").sum() == is_below.sum() + is_above.sum()
    assert list(warnings_of(result)) == [("detection limit", "lead")]


def test_limits_survive_being_stored(samples, tmp_path):
    samples[0].to_csv(tmp_path / "samples.csv", index=False)
    stored = folder.read(tmp_path, settings := Settings(method="mean"))
    assert {"<0.7", ">3.0"} < set(stored["reported"].lead)
    completed = folder.complete(stored["reported"], stored["columns"], settings)["completed"]
    assert_frame_equal(completed, run(samples[0]).completed)


def test_limits_alone_are_refused():
    with pytest.raises(InputError, match="column lead: holds only limits such as <1, and no measured value"):
        run(pd.DataFrame({"flow": [1, 2, 3], "lead": ["<1", "<1", None]}), numeric="lead")


def test_limits_that_a_transformer_was_not_fitted_to_are_refused():
    imputer = TableImputer("mean").fit(pd.DataFrame({"lead": [1.5, 2.5, 4, None]}))
    with pytest.raises(InputError, match="column lead: has limits"):
        imputer.transform(pd.DataFrame({"lead": ["<1", "2"]}))


def test_classes_with_an_open_end_are_no_limits():
    result = run(pd.DataFrame({"rooms": ["1", "2", "3", ">3", None] * 6}))
    assert result.columns.kind.tolist() == ["category"] and ">3" in result.completed.rooms.tolist()


@flexible
def test_zeros_come_in_their_share_and_amounts_in_their_range(rng, method):
    size = rng.normal(size=400)
    grant = (rng.random(400) < expit(size - 0.6)) * (500 + rng.gamma(3, 400, 400)).round()
    _, filled, truth = hidden(pd.DataFrame({"size": size, "grant": grant}), "grant", method, every=3)
    assert (filled == 0).mean() == pytest.approx((truth == 0).mean(), abs=0.1)
    assert filled[filled > 0].min() >= 500 and filled.sum() == pytest.approx(truth.sum(), rel=0.3)


@flexible
def test_small_units_of_a_wide_column_get_small_values(rng, method):
    staff = 10 ** rng.uniform(-1, 4, 150)
    truth = pd.DataFrame({"staff": staff, "sales": staff**0.8 * rng.lognormal(1, 0.2, 150)})
    _, filled, true = hidden(truth, "sales", method)
    assert np.median(np.abs(filled / true - 1)) < 0.25 and (filled / true).max() < 2.5


@pytest.mark.parametrize(
    ("header", "turn", "method"), [("wd", 360, "auto"), ("q1", 360, "em"), ("bearing", 6.283, "chained")]
)
def test_angles_are_filled_round_the_circle(rng, header, turn, method):
    truth = pd.DataFrame({"speed": rng.gamma(5, 1, 150), header: rng.normal(0, turn / 15, 150) % turn})
    _, filled, _ = hidden(truth, header, method)
    assert filled.between(0, turn).all() and (np.minimum(filled, turn - filled) < turn / 6).all()


def test_fills_between_two_clusters_are_pointed_out(rng):
    truth = pd.DataFrame({"level": rng.choice([20, 80], 100) + rng.normal(size=100)})
    assert ("filled where none is reported", "level") in warnings_of(hidden(truth, "level", "mean")[0])


@pytest.mark.parametrize(
    "more", [{"method": "em"}, {"method": "regression"}, {"method": "rv"}, {"method": "chained", "draw": "normal"}]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_no_method_fills_a_sign_that_the_column_lacks(rng, more, sign):
    x = rng.normal(size=80)
    table = pd.DataFrame({"x": x, "y": np.where(x < -0.7, np.nan, sign * np.exp(x + 0.2 * rng.normal(size=80)))})
    result = run(table, imputations=2, **more)
    assert (sign * result.completed.y > 0).all() and (sign * result.imputations.y > 0).all()


@pytest.mark.parametrize(
    ("cells", "order", "days_apart"),
    [
        (["2024-02-28", "2024-03-01"], None, 2),
        (["2024-05-01 06:00", "2024-05-01T18:00:00"], None, 0.5),
        (["01/02/2024", "01/03/2024"], None, 29),
        (["01/02/2024", "01/03/2024"], "mdy", 1),
        (["01/02/2024", "01/13/2024"], None, 11),
        (["30.01.24", "02.02.24"], None, 3),
        (["2023-Q4", "2024-Q1"], None, 365.25 / 4),
        (["Jan 2024", "Feb 2024"], None, 31),
        (["2024-01-01", "soon"], None, None),
    ],
)
def test_times_are_read(cells, order, days_apart):
    days = times.as_days(pd.Series(cells), order)
    assert (days if days is None else days[1] - days[0]) == days_apart


@flexible
def test_a_series_is_filled_as_well_as_by_straight_lines_whatever_the_order(rng, method):
    moments = pd.date_range("2024-05-01", periods=200, freq="h").strftime("%d/%m/%Y %H:%M")
    truth = pd.DataFrame({"time": moments, "level": 100 + rng.normal(size=200).cumsum()}).sample(frac=1, random_state=1)
    _, filled, true = hidden(truth, "level", method)
    lines = truth.level.drop(true.index).reindex(range(200)).interpolate(limit_direction="both")[true.index]
    assert (filled - true).abs().mean() < 1.25 * (lines - true).abs().mean()


def test_each_unit_of_a_panel_has_a_series_of_its_own(rng):
    walks = (10 * rng.normal(size=(12, 1)) + rng.normal(size=(12, 30)).cumsum(axis=1)).ravel()
    truth = pd.DataFrame(
        {"country": np.repeat(list("abcdefghijkl"), 30), "year": [*range(1990, 2020)] * 12, "y": walks}
    )
    result, filled, true = hidden(truth, "y", "auto", every=7)
    assert (filled - true).abs().mean() < 0.8
    assert "before and after in year with the same country" in result.filled.detail[0]


@flexible
def test_hundreds_of_groups_give_shrunken_effects(rng, method):
    town = rng.integers(0, 200, 900)
    size = rng.normal(size=200)[town] + rng.normal(size=900)
    rent = 100 + 20 * rng.normal(size=200)[town] + 5 * size + rng.normal(size=900)
    truth = pd.DataFrame({"place": [f"T{number}" for number in town], "size": size, "rent": rent})
    result, filled, true = hidden(truth, "rent", method)
    assert (filled - true).abs().median() < 1.3 and result.columns.kind[0] == "passed"
    assert ((result.filled.low <= true.to_numpy()) & (true.to_numpy() <= result.filled.high)).mean() > 0.78


def test_groups_that_tell_nothing_change_nothing(rng):
    truth = pd.DataFrame({"x": rng.normal(size=150), "y": rng.normal(size=150), "household_id": np.arange(150) // 3})
    assert hidden(truth, "y", "auto")[1].equals(hidden(truth[["x", "y"]], "y", "auto")[1])


@flexible
def test_new_rows_draw_on_the_groups_that_were_fitted(rng, method):
    level = 10 * rng.normal(size=30)
    panel = pd.DataFrame({"person_id": np.repeat(np.arange(30), 4), "score": level.repeat(4) + rng.normal(size=120)})
    new = pd.DataFrame({"person_id": [*range(30), 99], "score": np.nan})
    with pytest.warns(UserWarning, match="no gap|No gap"):
        imputer = TableImputer(method).fit(panel)
    filled = imputer.transform(new).score
    assert np.abs(filled[:30] - level).mean() < 1.5 and abs(filled[30] - level.mean()) < 4


@pytest.mark.parametrize(
    ("formula", "lost", "term"),
    [
        ("y ~ x * g", "x", "x:g[b]"),
        ("y ~ x * g", "g", "x:g[b]"),
        ("log(w) ~ x * g", "w", "x:g[b]"),
        ("ill ~ x * g", "x", "x:g[b]"),
        ("curved ~ x + I(x**2)", "x", "I(x**2)"),
    ],
)
def test_the_terms_of_a_formula_come_out_as_from_the_complete_rows(rng, formula, lost, term):
    x, is_b, noise = rng.normal(size=1500), rng.random(1500) < 0.5, rng.normal(size=1500)
    mean = np.where(is_b, x, -x)
    outcomes = {
        "y": mean + noise,
        "w": np.exp(mean + noise),
        "ill": rng.random(1500) < expit(mean),
        "curved": x**2 + noise,
    }
    response = next(name for name in ("curved", "ill", "w", "y") if name in formula)
    truth = pd.DataFrame({"x": x, "g": np.where(is_b, "b", "a"), response: outcomes[response] * 1})
    table = truth.assign(**{lost: truth[lost].mask(rng.random(1500) < 0.4)})
    result, whole = (run(one, "chained", formula=formula, imputations=4, rounds=6) for one in (table, table.dropna()))
    ours, full = (one.pooled.set_index("term").estimate[term] for one in (result, whole))
    assert ours == pytest.approx(full, rel=0.1)
    assert ("logit" in result.notes.topic.tolist()) == (response == "ill")
