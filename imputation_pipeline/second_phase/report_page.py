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
            f"{settings.candidates:,} random samples were compared. The sample with the largest matrix of sums of "
            f"squares and products was kept, as measured by the {settings.norm} norm."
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
        figures[f"of a random sample's variance, for {cost} terms"] = f"{ratio:.0%}"
    if variances.ratio.notna().any():
        equal = int(equivalent_size(waves.size, variances.ratio.mean(), len(waves.design.names)))
        figures["random units would be as precise, on average"] = equal
        figures["units saved" if equal >= waves.size else "units lost"] = abs(equal - waves.size)
    return figures


def _gain(report: Page, result: Result) -> None:
    report.section(
        "The gain",
        "A coefficient's variance is the square of its standard error. Each variance is divided here by the "
        "variance from a simple random sample of the same size. A ratio of 0.5 means that this sample is as "
        "precise as a random sample twice as large. The figures are for an unweighted least-squares fit, and "
        "assume that the formula is right. They also assume that the expensive columns are related to the "
        f"cheap ones as they were in the previous wave's {len(result.waves.previous):,} rows.",
    )
    shown = "" if len(result.variances) <= MOST_BARS else f" The first {MOST_BARS} coefficients are shown."
    report.chart(ratio_chart(result.variances), f"A bar that ends left of the line is a gain.{shown}")
    report.table(
        result.variances.dropna(axis=1, how="all"),
        "The expected variances, for a residual variance of 1. Multiply them by the regression's own "
        "residual variance to get the real ones. The equivalent size is the size of an equally precise "
        "random sample. Inestimable is the chance that the sample cannot estimate the coefficient at all, as "
        "when it misses a rare feature.",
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
            " With the most precise sample, at least one coefficient had a clearly larger expected error than with a "
            "random sample. A sample with less bias was chosen instead."
        )
    report.text(verdict)
    report.chart(bias_chart(result.bias), "A bar that ends left of the line is a gain, even with the bias counted.")
    report.table(
        result.bias.dropna(axis=1, how="all"),
        "The expected bias, in the coefficient's unit. The error ratio is this sample's expected squared "
        "error divided by that of a random sample. The ratio also counts any bias that the previous wave is "
        "too small to rule out.",
    )


def _backtest(report: Page, scores: pd.DataFrame) -> None:
    text = (
        "The previous wave was split in two, several times. Each method chose from one half, whose expensive columns "
        "were hidden from it. The true variance ratio is computed from those hidden columns."
    )
    if (scores.measure == SQUARED_ERROR).any():
        text += (
            " The realised squared error compares the coefficients fitted to the chosen units with those fitted to "
            "the whole half. This measure matters most, but chance can easily move it by a quarter."
        )
    report.section("Backtest", f"{text} A ratio below 1 is a gain over random sampling.")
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
    caption = (
        "The selected units beside the whole first phase. Where the two distributions differ, the sample's "
        "unweighted means do not stand for the first phase."
    )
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
            "A unit's inclusion probability is its chance of selection. These probabilities run from "
            f"{chances.min():.3g} to {chances.max():.3g}. For a weighted mean, the sample is worth about "
            f"{weights.sum() ** 2 / (weights**2).sum():,.0f} random units. The gain shown above is for an "
            "unweighted fit, which assumes that the formula is right. A fit weighted by 1 / probability does "
            f"not need that assumption, and has {result.variances.weighted_ratio.mean():.0%} of a random "
            "sample's variance.",
            warning=True,
        )
    if not result.variances.ratio.mean() < 1:
        report.text("On average, this sample is expected to be no more precise than a random one.")
    elif result.risks.break_even.notna().any():
        worst = result.risks.iloc[0]
        report.text(
            "If the formula lacks a term that belongs in the model, the coefficients are biased. That bias "
            "is larger in a sample that favours the extremes than in a random sample. If the term "
            f"{worst.omitted_term} explains more than {worst.break_even:.1%} of the variance that the formula "
            "leaves unexplained, a random sample has the smaller squared error. Try the terms below on the "
            "previous wave, and add those that matter to the formula."
        )
        caption = (
            "Terms that the formula lacks. Break even is the share of the unexplained variance at which the term's "
            "bias would use up the whole gain. It is empty if no share would."
        )
        report.table(result.risks, caption, shares=["break_even"])
