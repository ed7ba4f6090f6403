"""The report of a selection: its gain, its bias, the sample beside the first phase, and its risks."""

import pandas as pd

from imputation_pipeline.reporting import Page
from imputation_pipeline.second_phase.backtesting import ONE_TERM, RATIO, SQUARED_ERROR
from imputation_pipeline.second_phase.bias import most_precise_set_aside
from imputation_pipeline.second_phase.precision import equivalent_size
from imputation_pipeline.second_phase.report_charts import MOST_BARS, bias_chart, ratio_chart, sample_chart
from imputation_pipeline.second_phase.result import Result

MOST_PANELS = 6
_AIMS = {
    "A": "the coefficients as precise as possible on average (criterion A)",
    "D": "the coefficients as precise as possible taken together (criterion D)",
}


def page(result: Result, scores: pd.DataFrame | None = None) -> str:
    """With `scores`, a `backtest` table, the page shows that too."""
    waves = result.waves
    subtitle = f"{waves.size:,} of {len(waves.first_phase):,} units, for the regression {waves.formula.text}"
    report = Page("Second-phase sample", subtitle)
    report.headline(_headline(result))
    report.text(f"{_terms(result)} {_how(result)}")
    _gain(report, result)
    _bias(report, result)
    _sample(report, result)
    _risks(report, result)
    if scores is not None and len(scores):
        _backtest(report, scores)
    report.closing(result.rejected, result.notes, result.settings)
    return report.html()


def _terms(result: Result) -> str:
    expensive = ", ".join(result.waves.expensive)
    if not expensive:
        return "Every column of the regression is known for all units of the first phase."
    return (
        f"The cheap columns are known for all units of the first phase. The expensive ones ({expensive}) will be "
        "measured only on the selected units. A term of the regression is expensive if it needs an expensive column."
    )


def _how(result: Result) -> str:
    settings, aim = result.settings, _AIMS[result.settings.criterion]
    if settings.method == "best-of":
        return (
            f"Of {settings.candidates:,} random samples, the one was kept whose columns have the largest sums of "
            f"squares and products, as measured by the {settings.norm} norm."
        )
    if settings.method == "probability":
        return f"The units were drawn at random, with higher chances for those that make {aim}."
    drawn = (result.units.source == "drawn").sum() / result.waves.size
    rest = f" {drawn:.0%} of the sample was then drawn at random." if drawn else ""
    allowed = ", once their bias is allowed for" if most_precise_set_aside(result.bias) else ""
    return f"Units were swapped in and out of the sample to make {aim}{allowed}.{rest}"


def _headline(result: Result) -> dict[str, object]:
    waves, variances = result.waves, result.variances
    figures: dict[str, object] = {"units selected": waves.size}
    for cost, ratio in variances.groupby("cost").ratio.mean().dropna().items():
        figures[f"of random sampling's variance, {cost} terms"] = f"{ratio:.0%}"
    if variances.ratio.notna().any():
        equal = int(equivalent_size(waves.size, variances.ratio.mean(), len(waves.design.names)))
        figures["random units would be as precise, on average"] = equal
        figures["units saved" if equal >= waves.size else "units lost"] = abs(equal - waves.size)
    return figures


def _gain(report: Page, result: Result) -> None:
    report.section(
        "The gain",
        "A coefficient's variance is the square of its standard error. Here it is compared with that from a simple "
        "random sample of the same size: a ratio of 0.5 is as good as a random sample twice as large. The figures are "
        "for an unweighted least-squares fit, and assume that the formula is right. They also assume that the "
        "expensive columns go with the cheap ones as they did in the previous wave's "
        f"{len(result.waves.previous):,} rows.",
    )
    shown = "" if len(result.variances) <= MOST_BARS else f" The first {MOST_BARS} coefficients are shown."
    report.chart(ratio_chart(result.variances), f"A bar that ends left of the line is a gain.{shown}")
    report.table(
        result.variances.dropna(axis=1, how="all"),
        "The expected variances. Multiply one by the regression's residual variance to get it in the coefficient's "
        "unit. The equivalent size is that of an equally precise random sample. Inestimable is the chance that "
        "the sample cannot estimate the coefficient at all, as when it misses a rare feature.",
        shares=["inestimable"],
    )


def _bias(report: Page, result: Result) -> None:
    report.section(
        "The bias",
        "If the formula fits some kinds of unit badly, a sample that favours those units gives coefficients that are "
        "too high or too low. That is their bias. A coefficient's squared error is its variance plus its bias squared.",
    )
    if result.bias is None:
        report.text(
            "This sample was not checked for bias. For the check, name the response in the formula, as in `y ~ x + z`, "
            "and include it in the previous wave.",
            warning=True,
        )
        return
    verdict = "The previous wave's response shows where the formula fits badly, and so what to expect of this sample."
    if most_precise_set_aside(result.bias):
        verdict += (
            " The most precise sample could have served some coefficient clearly worse than a random one, so it was "
            "set aside for one with less bias."
        )
    report.text(verdict)
    report.chart(bias_chart(result.bias), "A bar that ends left of the line is a gain, even with the bias counted.")
    report.table(
        result.bias.dropna(axis=1, how="all"),
        "The expected bias, in the coefficient's unit. The error ratio is the expected squared error over that of a "
        "random sample. It also counts any bias that the previous wave is too small to rule out.",
    )


def _backtest(report: Page, scores: pd.DataFrame) -> None:
    text = (
        "The previous wave was split in two, several times. Each method chose from one half, whose expensive columns "
        "were hidden from it. The true variance ratio is computed from those hidden columns."
    )
    if (scores.measure == SQUARED_ERROR).any():
        text += (
            " The realised squared error compares the coefficients fitted to the chosen units with those fitted to the "
            "whole half. It is the measure that counts, but chance can easily move it by a quarter."
        )
    report.section("Backtest", f"{text} Below 1 is a gain over random sampling.")
    single = scores.target.str.startswith(ONE_TERM)
    report.backtest(scores[~single].replace({"measure": {RATIO: "true variance; ratio to random sampling"}}))
    if single.any():
        by_term = scores[single].assign(term=scores.target.str.removeprefix(ONE_TERM))
        report.table(
            by_term.pivot_table("error", "term", "method", sort=False).reset_index(),
            "Each coefficient's realised squared error. Chance can halve or double these, so look for ratios above 2.",
        )


def _sample(report: Page, result: Result) -> None:
    report.section("The sample")
    known = result.waves.first_phase[result.waves.predictors[:MOST_PANELS]]
    caption = "The selected units beside the whole first phase. Where the two differ, so will unweighted means."
    report.chart(sample_chart(known, result.units.selected.to_numpy()), caption)
    first = result.selected.iloc[:, :12]
    report.table(
        first,
        "The first selected units. The table `selected` lists them all.",
        most=10,
        plain=[result.waves.id or "id", "year"],
    )


def _risks(report: Page, result: Result) -> None:
    report.section("The risks")
    chances = result.units.inclusion_probability
    if chances.isna().all():
        report.text(
            "Use this sample for the regression only. Its units had no known chance of selection, so they cannot be "
            "weighted, and their means, shares and totals do not stand for the population. For those, use the "
            "probability method or a random share.",
            warning=True,
        )
    else:
        weights = 1 / result.selected.inclusion_probability
        report.text(
            f"A unit's inclusion probability is its chance of selection. These run from "
            f"{chances.min():.3g} to {chances.max():.3g}. For a weighted mean, the "
            f"sample is worth about {weights.sum() ** 2 / (weights**2).sum():,.0f} random units. "
            "The gain above needs an unweighted fit, which leans on the formula being right. A fit weighted by "
            f"1 / probability does not, and has {result.variances.weighted_ratio.mean():.0%} of random sampling's "
            "variance.",
            warning=True,
        )
    if not result.variances.ratio.mean() < 1:
        report.text("On average, this sample is expected to be no more precise than a random one.")
    elif result.risks.break_even.notna().any():
        worst = result.risks.iloc[0]
        report.text(
            "A term that belongs in the model but not in the formula biases a sample that favours the extremes more "
            f"than a random one. If {worst.omitted_term} explains more than {worst.break_even:.1%} of the variance "
            "that the formula leaves unexplained, a random sample has the smaller squared error. Try these terms on "
            "the previous wave, and add to the formula those that matter."
        )
        caption = "Terms that the formula lacks. Break even is the share that would use up the gain, if any would."
        report.table(result.risks, caption, shares=["break_even"])
