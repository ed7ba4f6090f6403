"""The crops report."""

import numpy as np
import pandas as pd

from imputation_pipeline.crops import report_charts, report_diagnostics
from imputation_pipeline.crops.comparison import imputed_tonnes
from imputation_pipeline.crops.review import SEVERAL_FOLD, several_fold
from imputation_pipeline.crops.schemas import AS_GIVEN, EMPTY, NO_COUNTRY, OBSERVED, VARIABLES, WORLD
from imputation_pipeline.crops.settings import Method, Settings
from imputation_pipeline.crops.summing import is_imputed, is_unfilled
from imputation_pipeline.reporting import Page

MOST_ITEMS, MOST_COUNTRY_PANELS, PANELS_PER_CHART, MOST_DETAILED = 6, 200, 24, 8
"""What is drawn, so that the page stays small however large the input is."""
TERMS = {
    "Reported figure": "An area or production that the country or an international body gave.",
    "Estimate kept as given": "A figure that the input marks as estimated or calculated, and that this run left alone.",
    "Imputed figure": "A figure that this run made, either in a gap or in place of one of the input's estimates.",
    "Gap left empty": "A figure that should exist, but for which the method had nothing to build on.",
    "Yield": "Production divided by the area harvested or, for livestock, by the number of animals.",
    "Flag": "The letter with which the input says where a figure comes from, such as A for an official one.",
    "Partial total": "A total that lacks a country, because of a gap left empty or a former state that is not given.",
    "90% interval": "A range that holds the true value about nine times in ten.",
}


def page(
    *,
    cells: pd.DataFrame,
    yields: pd.DataFrame,
    fits: pd.DataFrame,
    completed: pd.DataFrame,
    totals: pd.DataFrame,
    review: pd.DataFrame | None,
    comparison: pd.DataFrame | None,
    fitted: pd.DataFrame | None,
    residuals: pd.DataFrame | None,
    missingness: pd.DataFrame | None,
    flag_counts: pd.DataFrame | None,
    simulation: pd.DataFrame | None,
    rejected: pd.DataFrame,
    notes: pd.DataFrame,
    settings: Settings,
) -> str:
    """The report as HTML, from the tables of the same names. The section on a table that is None is left out."""
    tonnes = completed.production.where(completed.counted).groupby(completed["item"]).sum()
    items = list(tonnes.sort_values(ascending=False, kind="stable").index)
    what = items[0] if len(items) == 1 else f"{len(items)} commodities"
    years = f"{completed.year.min()} to {completed.year.max()}"
    report = Page("Crop production", f"{what}, {years}; method {settings.method}")
    _headline(report, completed)
    _totals(report, totals)
    if review is not None:
        _review(report, review, several_fold(cells, completed))
    _jumps(report, yields, settings)
    _sources(report, completed, fits)
    if comparison is not None:
        _comparison(report, comparison, settings.method)
    if missingness is not None and flag_counts is not None:
        report_diagnostics.what_is_missing(report, missingness, flag_counts)
    if fitted is not None and residuals is not None:
        report_diagnostics.fit_of_yields(report, fitted, residuals, items)
    if simulation is not None and settings.simulations:
        report_diagnostics.simulation(report, simulation)
    drawn = f"The {MOST_ITEMS} largest commodities are drawn, and `--items` chooses others. " * (
        len(items) > MOST_ITEMS
    )
    report.section(
        "Countries", f"{drawn}In a project, `impute explain` with `--chart` draws any country and commodity."
    )
    for item in items[:MOST_ITEMS]:
        _countries(report, completed[completed["item"] == item], min(len(items), MOST_ITEMS))
    report.closing(rejected, notes, settings)
    return report.html()


def _headline(report: Page, completed: pd.DataFrame) -> None:
    source, counted = completed.production_source, completed.production.where(completed.counted)
    report.headline(
        {
            "countries": completed.area_code.nunique(),
            "production figures reported": int((source == OBSERVED).sum()),
            "estimates kept as given": int((source == AS_GIVEN).sum()),
            "figures imputed": int(is_imputed(source).sum()),
            "gaps left empty": int((is_unfilled(source) & completed.counted).sum()),
            "of all tonnes are imputed": f"{counted[is_imputed(source)].sum() / (counted.sum() or 1):.1%}",
        }
    )
    report.text(
        "These counts are of production figures: one country's production of one commodity in one year. A reported"
        " figure is never changed. An estimate came with the input, and is kept unless this run replaced it. An imputed"
        " figure was made by this run."
    )
    report.terms(TERMS)


def _totals(report: Page, totals: pd.DataFrame) -> None:
    report.section(
        "Totals",
        "World is the sum of the countries in the input. A total is partial if it lacks a country that should be in"
        " it. Low and high are the ends of a 90% interval, if the method gives one. The interval covers the"
        " imputed figures only: reported figures and kept estimates count as exact.",
    )
    world = totals[totals.region == WORLD]
    caption = "World production in each year, by where its figures come from."
    if world.partial.any():
        caption += f" Of the world's {len(world):,} totals, {world.partial.sum():,} lack a country."
    report.chart(report_charts.world_chart(totals), caption)
    rows = totals if world["item"].nunique() == 1 else world
    latest = rows[rows.year == rows.groupby("item").year.transform("max")].sort_values("production", ascending=False)
    names = {"production_low": "low", "production_high": "high", "item": "commodity"}
    shown = ["region", "item", "year", "area_harvested", "yield", "production", "production_low", "production_high"]
    report.table(
        latest.reindex(columns=[*shown, "imputed_share", "estimated_share", "partial"])
        .dropna(subset="production")
        .dropna(axis=1, how="all")
        .rename(columns=names),
        "Totals of the latest year. Area is in hectares or head, and production in tonnes. The imputed share "
        "is the part of production that this run imputed. The estimated share is the part that consists of "
        "estimates kept from the input.",
        most=30,
        shares=["imputed_share", "estimated_share"],
    )


def _review(report: Page, review: pd.DataFrame, far: pd.DataFrame) -> None:
    heading = "To review: departures from the input's own totals"
    if len(review):
        report.section(
            heading,
            "The input's own total is the sum of its countries' figures, estimates included. In a FAOSTAT download it"
            " is FAO's total. This run's total differs from it where an estimate was replaced or a gap was filled.",
        )
        names = {"given": "input's total", "production": "this run's total", "country": "mostly from"}
        largest = review[review.region != WORLD].drop_duplicates(["item", "country"])
        report.table(
            largest.drop(columns="country_difference").rename(columns=names | {"item": "commodity"}),
            "The largest differences between this run's regional production and the input's own totals, in "
            "tonnes. A country is listed only once, with the largest difference that it causes. The table "
            "`review` has every region and year, and the world.",
            most=12,
            shares=["change"],
        )
    elif len(far):
        report.section(heading)
    if len(far):
        report.table(
            far.rename(columns={"item": "commodity", "area": "country", "estimate": "input's estimate"}),
            f"Imputed figures more than {SEVERAL_FOLD:g} times above or below the estimates that they replace, in"
            " tonnes, hectares or head. The estimate may rest on an event that the model does not know of.",
            most=12,
        )


def _sources(report: Page, completed: pd.DataFrame, fits: pd.DataFrame) -> None:
    report.section(
        "Where the values come from",
        "The source `observed` is a reported figure, and `kept as given` is an estimate or a calculated figure from the"
        " input. An imputed figure names the method and the step that made it. An empty one says why it is empty.",
    )
    counts = pd.DataFrame({name: completed[f"{name}_source"].value_counts() for name in VARIABLES})
    counts = counts.fillna(0).astype(int).sort_values("production", ascending=False)
    report.table(counts.rename_axis("source").reset_index(), "Numbers of area and of production figures, by source.")
    report.table(
        fits.drop(columns="checksum").dropna(axis=1, how="all").rename(columns={"item": "commodity"}),
        "How each commodity was fitted: the number of countries, the passes of the iteration, and why the "
        "iteration stopped.",
        most=12,
    )


def _comparison(report: Page, comparison: pd.DataFrame, method: Method) -> None:
    heading = "Comparison with the published method and with interpolation"
    by_year = imputed_tonnes(comparison, ["item", "year"])
    if by_year.empty:
        report.section(heading, "There is no gap in production that all three methods fill, so nothing is compared.")
        return
    report.section(
        heading,
        f"The chosen method, `{method}`, is set beside FAO's published mixed model (Kao 2013) and beside straight-line"
        " interpolation. The methods agree on every reported figure, so only the gaps that all three fill are summed."
        " A difference does not say which method is right; the table `backtest` measures that.",
    )
    labels = {"chosen": f"{method} (chosen)", "mixed": "published mixed model", "interpolate": "interpolation"}
    caption = (
        "Tonnes that each method puts into the gaps of each year, for the commodities with the most tonnes imputed."
    )
    report.chart(report_charts.comparison_chart(by_year, labels), caption)
    by_country = imputed_tonnes(comparison, ["item", "area"])
    tonnes = by_country[list(labels)]
    widest_first = (tonnes.max(axis=1) - tonnes.min(axis=1)).sort_values(ascending=False, kind="stable").index
    report.table(
        by_country.loc[widest_first].rename(
            columns=labels | {"item": "commodity", "area": "country", "gaps": "years imputed"}
        ),
        "The countries on which the methods differ most: tonnes imputed over all years. The table `comparison` has"
        " each year's area, yield and production.",
        most=12,
    )


def _jumps(report: Page, yields: pd.DataFrame, settings: Settings) -> None:
    jumps, limit = yields[yields.suspicious], f"{settings.jump:g} times"
    found = (
        f"{len(jumps):,} yields in the input are at least {limit} above or below the country's previous yield."
        " They were not changed, but a jump can mean a wrong area or production."
    )
    none = f"No yield in the input is {limit} above or below the country's previous yield."
    report.section("Suspicious yield jumps", found if len(jumps) else none)
    if len(jumps):
        jumps = jumps.assign(factor=jumps["yield"] / jumps.previous_yield).sort_values(
            "factor", key=lambda f: -np.abs(np.log(f))
        )
        shown = jumps[["item", "area", "previous_year", "previous_yield", "year", "yield", "factor"]]
        report.table(
            shown.rename(columns={"item": "commodity", "area": "country"}),
            "The largest jumps in yield, in tonnes per hectare or head. The table `yields` marks them all.",
            most=12,
            plain=["year", "previous_year"],
        )


def _countries(report: Page, rows: pd.DataFrame, items: int) -> None:
    """Every country with an imputed value, as far as the page allows, by the tonnes imputed."""
    rows = rows[rows.production_source != EMPTY + NO_COUNTRY]
    imputed = is_imputed(rows.production_source)
    by_country = (
        pd.DataFrame(
            {
                "tonnes": rows.production * imputed,
                "all": rows.production,
                "touched": imputed | is_imputed(rows.area_source),
            }
        )
        .groupby(rows.area_code)
        .sum()
    )
    by_country = by_country[by_country["all"] > 0].sort_values(["tonnes", "all"], ascending=False)
    touched = by_country.index[by_country.touched > 0] if by_country.touched.any() else by_country.index
    codes = touched[: MOST_COUNTRY_PANELS if items == 1 else PANELS_PER_CHART]
    if codes.empty:
        return
    item, labels = rows["item"].iloc[0], report_charts.axis_labels(rows)
    rows = rows.set_index("area_code")
    for start in range(0, len(codes), PANELS_PER_CHART):
        part = codes[start : start + PANELS_PER_CHART]
        caption = (
            f"{item}: production by country, in order of the tonnes imputed"
            f" (countries {start + 1} to {start + len(part)} of {len(touched)})."
        )
        report.chart(
            report_charts.countries_chart(rows.loc[part].reset_index(), "production", labels["production"]), caption
        )
    first = rows.loc[codes[:MOST_DETAILED]].reset_index()
    for variable in ("area", "yield"):
        if items <= 2 and first["yield"].notna().any():
            report.chart(
                report_charts.countries_chart(first, variable, labels[variable]),
                f"{item}: {variable} of the countries with the most tonnes imputed.",
            )
