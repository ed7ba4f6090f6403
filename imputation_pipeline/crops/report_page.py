"""The crops report."""

import numpy as np
import pandas as pd

from imputation_pipeline.crops import report_charts
from imputation_pipeline.crops.backtesting import best_reported, error_by_share_hidden
from imputation_pipeline.crops.comparison import imputed_tonnes
from imputation_pipeline.crops.layouts import HECTARES
from imputation_pipeline.crops.schemas import EMPTY, NO_COUNTRY, VARIABLES, WORLD
from imputation_pipeline.crops.settings import Method, Settings
from imputation_pipeline.crops.summing import is_imputed, is_unfilled
from imputation_pipeline.reporting import Page

MOST_ITEMS, MOST_COUNTRY_PANELS, PANELS_PER_CHART, MOST_DETAILED = 6, 200, 24, 8
"""What is drawn, so that the page stays small however large the input is."""
SIMULATED_YEARS = 18
"""The paper's case studies are this long."""


def page(
    *,
    cells: pd.DataFrame,
    yields: pd.DataFrame,
    drivers: pd.DataFrame | None,
    fits: pd.DataFrame,
    completed: pd.DataFrame,
    totals: pd.DataFrame,
    comparison: pd.DataFrame | None,
    rejected: pd.DataFrame,
    notes: pd.DataFrame,
    settings: Settings,
) -> str:
    """The report as HTML, from the tables of the same names."""
    items = list(fits["item"])
    what = items[0] if len(items) == 1 else f"{len(items)} commodities"
    report = Page(
        "Crop production", f"{what}, {completed.year.min()} to {completed.year.max()}; method {settings.method}"
    )
    imputed = is_imputed(completed.production_source)
    counted = completed.production.where(completed.counted)
    report.headline(
        {
            "countries": completed.area_code.nunique(),
            "productions kept": int((completed.production.notna() & ~imputed).sum()),
            "productions imputed": int(imputed.sum()),
            "left empty": int((is_unfilled(completed.production_source) & completed.counted).sum()),
            "tonnes imputed": f"{counted[imputed].sum() / (counted.sum() or 1):.1%}",
        }
    )
    largest = counted.groupby(completed["item"]).sum().sort_values(ascending=False, kind="stable").index
    _totals(report, totals)
    _sources(report, completed, fits)
    if comparison is not None:
        _comparison(report, comparison, settings.method)
    _jumps(report, yields, settings)
    _simulation(report, cells, drivers, settings)
    report.section(
        "Countries",
        f"The {MOST_ITEMS} largest commodities are drawn; `--items` chooses others." if len(items) > MOST_ITEMS else "",
    )
    for item in largest[:MOST_ITEMS]:
        _countries(report, completed[completed["item"] == item], min(len(items), MOST_ITEMS))
    report.closing(rejected, notes, settings)
    return report.html()


def _totals(report: Page, totals: pd.DataFrame) -> None:
    report.section(
        "Totals",
        "World is the sum of the countries in the input. A partial total lacks a country that could not be filled.",
    )
    world = totals[totals.region == WORLD]
    report.chart(
        report_charts.world_chart(totals), f"World production; {world.partial.mean():.0%} of its totals are partial."
    )
    rows = totals if world["item"].nunique() == 1 else world
    latest = rows[rows.year == rows.groupby("item").year.transform("max")].sort_values("production", ascending=False)
    report.table(latest, "The latest year, in hectares or head, and tonnes.", most=30, shares=["imputed_share"])


def _sources(report: Page, completed: pd.DataFrame, fits: pd.DataFrame) -> None:
    report.section("Where the values come from")
    counts = pd.DataFrame({name: completed[f"{name}_source"].value_counts() for name in VARIABLES})
    counts = counts.fillna(0).astype(int).sort_values("production", ascending=False)
    report.table(counts.rename_axis("source").reset_index(), "Cells of area and of production, by source.")
    report.table(fits.drop(columns="checksum").dropna(axis=1, how="all"), "How the method ended.", most=12)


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
        by_country.loc[widest_first].rename(columns=labels | {"area": "country", "gaps": "years imputed"}),
        "The countries on which the methods differ most: tonnes imputed over all years. The table `comparison` has"
        " each year's area, yield and production.",
        most=15,
    )


def _jumps(report: Page, yields: pd.DataFrame, settings: Settings) -> None:
    jumps = yields[yields.suspicious]
    limit = f"{settings.jump:g} times"
    found = f"{len(jumps):,} reported yields are {limit} or more above or below the one before. They stay."
    report.section(
        "Suspicious yield jumps",
        found if len(jumps) else f"No reported yield is {limit} above or below the previous one.",
    )
    if len(jumps):
        jumps = jumps.assign(factor=jumps["yield"] / jumps.previous_yield).sort_values(
            "factor", key=lambda f: -np.abs(np.log(f))
        )
        shown = jumps[["item", "area", "previous_year", "previous_yield", "year", "yield", "factor"]]
        report.table(
            shown,
            "The largest, in tonnes per hectare or head; the table `yields` marks them all.",
            most=15,
            plain=["year", "previous_year"],
        )


def _simulation(report: Page, cells: pd.DataFrame, drivers: pd.DataFrame | None, settings: Settings) -> None:
    if not settings.simulations:
        return
    (item,) = best_reported(cells, 1)
    cells = cells[cells["item"] == item]
    cells = cells[cells.year > cells.year.max() - SIMULATED_YEARS]
    method = settings.method
    methods: list[Method] = [method] if method == "interpolate" else [method, "interpolate"]
    draws = error_by_share_hidden(cells, settings, methods, drivers)
    report.section(
        "Error against the share hidden", "" if len(draws) else "Too few productions are reported to hide any."
    )
    if len(draws):
        caption = (
            f"Reported areas and productions of {item}, {cells.year.min()} to {cells.year.max()}, were hidden at random"
            f" and imputed again, {settings.simulations} times. Error is on the productions filled,"
            " so a method that leaves the hardest empty looks better on the left."
        )
        report.chart(report_charts.simulation_chart(draws), caption)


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
    item, unit = rows["item"].iloc[0], "ha" if rows.area_element.iloc[0] == HECTARES else "head"
    rows = rows.set_index("area_code")
    for start in range(0, len(codes), PANELS_PER_CHART):
        part = codes[start : start + PANELS_PER_CHART]
        caption = f"{item}: countries {start + 1} to {start + len(part)} of {len(touched)}, by tonnes imputed."
        report.chart(
            report_charts.countries_chart(rows.loc[part].reset_index(), "production", "Production (t)"), caption
        )
    first = rows.loc[codes[:MOST_DETAILED]].reset_index()
    for variable, label in {"area": f"Area ({unit})", "yield": f"Yield (t/{unit})"}.items():
        if items <= 2 and first["yield"].notna().any():
            report.chart(
                report_charts.countries_chart(first, variable, label), f"{item}: {variable} of the first of them."
            )
