"""The report of a selection: the gain, the sample beside the first phase, and the price."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pandas.api.types import is_numeric_dtype

from imputation_pipeline.reporting import Page, charts
from imputation_pipeline.second_phase.precision import equivalent_size
from imputation_pipeline.second_phase.selection import Result
from imputation_pipeline.stats.formula import label

MOST_BARS, MOST_PANELS, MOST_CATEGORIES = 40, 6, 12


def page(result: Result, scores: pd.DataFrame | None = None) -> str:
    """With `scores`, a `backtest` table, the page shows that too."""
    waves = result.waves
    subtitle = f"{waves.size:,} of {len(waves.first_phase):,} units, {_how(result)}, for {waves.formula.text}"
    report = Page("Second-phase sample", subtitle)
    report.headline(_headline(result))
    _gain(report, result)
    _sample(report, result)
    _price(report, result)
    if scores is not None and len(scores):
        text = "Each method chose from half of the previous wave, whose expensive columns were hidden from it."
        report.section("Backtest", text)
        report.backtest(scores)
    report.closing(result.rejected, result.notes, result.settings)
    return report.html()


def _how(result: Result) -> str:
    settings = result.settings
    if settings.method == "best-of":
        return f"the best of {settings.candidates:,} random samples by the {settings.norm} norm"
    drawn = (result.units.source == "drawn").sum() / result.waves.size
    random_share = drawn if settings.method == "exchange" else settings.random_share
    share = f", with a random share of {random_share:.0%}" if random_share else ""
    if settings.method == "probability":
        return f"drawn with probabilities that follow the {settings.criterion} criterion{share}"
    return f"{settings.criterion}-optimal by exchange{share}"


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
        "Each coefficient's expected variance under unweighted least squares, against a simple random sample of the "
        f"same size. The expensive columns are simulated from the previous wave's {len(result.waves.previous):,} "
        "rows, so these figures assume that they go with the cheap ones as they did then. A backtest checks the gain "
        "on real values.",
    )
    shown = "" if len(result.variances) <= MOST_BARS else f" The first {MOST_BARS} coefficients are shown."
    report.chart(ratio_chart(result.variances), f"A bar that ends left of the line is a gain.{shown}")
    report.table(
        result.variances.dropna(axis=1, how="all"),
        "Variances are per unit of residual variance. The equivalent size is that of an equally precise random "
        "sample; inestimable is the chance that the sample cannot estimate the coefficient at all.",
        shares=["inestimable"],
    )


def _sample(report: Page, result: Result) -> None:
    report.section("The sample")
    known = result.waves.first_phase[result.waves.predictors[:MOST_PANELS]]
    caption = "The selected units beside the whole first phase. Where the two differ, so will unweighted means."
    report.chart(_shape_chart(known, result.units.selected.to_numpy()), caption)
    first = result.selected.iloc[:, :12]
    report.table(first, "The table `selected` lists them all.", most=10, plain=[result.waves.id or "id", "year"])


def _price(report: Page, result: Result) -> None:
    report.section("The price")
    chances = result.units.inclusion_probability
    if chances.isna().all():
        report.text(
            "This sample leans on the model being right. It has no inclusion probabilities, so it supports no "
            "design-based estimate: its means, shares and totals do not stand for the population. For those, use the "
            "probability method or a random share.",
            warning=True,
        )
    else:
        weights = 1 / result.selected.inclusion_probability
        report.text(
            f"Inclusion probabilities run from {chances.min():.3g} to {chances.max():.3g}. For a weighted mean, the "
            f"sample is worth about {weights.sum() ** 2 / (weights**2).sum():,.0f} random units (Kish's effective "
            "size). The gain above needs an unweighted fit, which leans on the model being right. A fit weighted by "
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
        caption = "The share of the residual variance at which the gain is used up; empty if it never is."
        report.table(result.risks, caption, shares=["break_even"])


@charts.styled()
def ratio_chart(variances: pd.DataFrame) -> Figure:
    variances = variances.head(MOST_BARS)
    drawing, (axes,) = charts.figure(height=1.3 + 0.27 * len(variances))
    places = np.arange(len(variances))
    for cost, colour in (("cheap", charts.REPORTED), ("expensive", charts.IMPUTED)):
        rows = (variances.cost == cost).to_numpy()
        if rows.any():
            bars = axes.barh(places[rows], variances.ratio[rows], color=colour, label=f"{cost} term")
            axes.bar_label(bars, fmt="%.2f", label_type="center", color="white" if cost == "cheap" else "black")
    axes.axvline(1, color="#333333", linewidth=1, label="random sampling")
    axes.set_yticks(places, [_short(term, 40) for term in variances.term])
    axes.set(xlabel="Expected variance, as a ratio to simple random sampling", ylim=(len(variances) - 0.4, -0.6))
    drawing.legend(loc="outside upper right", ncols=3)
    return drawing


@charts.styled()
def _shape_chart(known: pd.DataFrame, selected: np.ndarray) -> Figure:
    columns = min(3, known.shape[1])
    rows = -(-known.shape[1] // columns)
    drawing, panels = charts.figure(rows, columns, height=0.4 + 2.6 * rows)
    for axes, (name, cells) in zip(panels, known.items(), strict=False):
        if is_numeric_dtype(cells) and cells.nunique() > MOST_CATEGORIES:
            edges = np.histogram_bin_edges(cells.to_numpy(float), 24)
            everyone, chosen = (np.histogram(part, edges)[0] / len(part) for part in (cells, cells[selected]))
        else:
            levels = cells.value_counts().head(MOST_CATEGORIES).sort_index().index
            edges = np.arange(len(levels) + 1) - 0.5
            everyone, chosen = (
                part.value_counts(normalize=True).reindex(levels, fill_value=0) for part in (cells, cells[selected])
            )
            axes.set_xticks(range(len(levels)), [_short(label(level), 14) for level in levels], rotation=45, ha="right")
        axes.stairs(everyone, edges, fill=True, color=charts.MISSING, label="first phase")
        axes.stairs(chosen, edges, color=charts.REPORTED, linewidth=1.8, label="selected")
        axes.set(xlabel=_short(str(name), 40), ylabel="Share of units")
        charts.percent(axes.yaxis)
    for unused in panels[known.shape[1] :]:
        unused.set_visible(False)
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return drawing


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
