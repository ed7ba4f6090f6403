"""The hotel survey's report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.results.report_words import (
    BACKTEST_TEXT,
    COMPARISON_TEXT,
    HOW_IT_WORKS,
    METHODS,
    TERMS,
    TRAJECTORY_TERMS,
    USE_OF_DISTANCES,
)
from imputation_pipeline.hotels.results.result import Result
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.vocabulary import SOURCES, Source

if TYPE_CHECKING:
    from imputation_pipeline.reporting import Page

RESULT_COLUMNS = {
    "arrivals": "arrivals",
    "overnight_stays": "overnight stays",
    "overnight_stays_low": "90% from",
    "overnight_stays_high": "90% to",
    "overnight_stays_non_residents": "of non-residents",
    "bed_occupancy": "bed occupancy, %",
    "room_occupancy": "room occupancy, %",
    "mean_stay": "mean stay, nights",
    "imputed_share": "nights imputed",
}
RATE_COLUMNS = {
    "establishments": "establishments",
    "open_days": "open days",
    "design_share": "days skipped by design",
    "nonresponse_share": "days of non-response",
    "imputed_share": "nights imputed",
    "arrivals_imputed_share": "arrivals imputed",
    "occupied_rooms_imputed_share": "rooms imputed",
}
SHARES = [label for name, label in RATE_COLUMNS.items() if name.endswith("share")]
COMPARISON_COLUMNS = {
    "overnight_stays": "nights, published",
    "overnight_stays_donor": "by donors",
    "overnight_stays_expansion": "by expansion",
    "overnight_stays_donor_difference": "donors, % more",
    "overnight_stays_expansion_difference": "expansion, % more",
    "arrivals": "arrivals, published",
    "arrivals_donor_difference": "arrivals by donors, % more",
    "arrivals_expansion_difference": "arrivals by expansion, % more",
}


def report(result: Result) -> str:
    """One offline HTML page: the latest month, all months' results, the method's charts, and what was set aside."""
    return page(**contents(result))


def contents(result: Result) -> dict[str, Any]:
    """The arguments of `page` for a result."""
    names = ("aggregates", "territories", "overall", "trajectories", "fits", "rejected", "notes", "settings", "review")
    others = {
        "establishments": result.frame.establishments,
        "sources": result.days.source.value_counts(),
        "comparison": None,
    }
    return {name: getattr(result, name) for name in names} | others


def page(
    *,
    establishments: pd.DataFrame,
    sources: pd.Series,
    aggregates: pd.DataFrame,
    territories: pd.DataFrame,
    overall: pd.DataFrame,
    trajectories: pd.DataFrame,
    fits: pd.DataFrame,
    comparison: pd.DataFrame | None,
    rejected: pd.DataFrame,
    notes: pd.DataFrame,
    settings: Settings,
    cautions: Sequence[str] = (),
    review: pd.DataFrame | None = None,
    verdicts: pd.DataFrame | None = None,
    release: pd.DataFrame | None = None,
    backtest: pd.DataFrame | None = None,
    drawn_trajectories: list[dict[str, Any]] | None = None,
) -> str:
    """The report, from the tables that it shows. `sources` is the column `source` of `days`, or its `value_counts`.

    `drawn_trajectories` is what `trajectory_blocks` gave, if it was called ahead.
    """
    from imputation_pipeline.hotels.release.sign_off import sign_off
    from imputation_pipeline.reporting import Page

    overall = overall.sort_values("month", ignore_index=True)
    span = f"{overall.month.min()} to {overall.month.max()}" if len(overall) else "no open day"
    shown = Page(
        "Hotel occupancy survey",
        f"{establishments.establishment_id.nunique():,} establishments, {span}. Filled by {METHODS[settings.method]}.",
    )
    for caution in cautions:
        shown.text(caution, warning=True)
    filled = overall.dropna(subset="overnight_stays")
    if len(filled):
        latest = filled.iloc[-1]
        sign_off(shown, overall, review, verdicts, release, settings)
        _monthly_results(shown, overall, territories, aggregates, latest.month)
        _imputation_rates(shown, overall, aggregates[aggregates.month == latest.month], sources, settings)
    if comparison is not None and comparison.overnight_stays.notna().any():
        _comparison(shown, comparison)
    shown.section("The method", HOW_IT_WORKS[settings.method])
    if settings.method != "expansion":
        shown.terms(TRAJECTORY_TERMS)
        fitted = Trajectories(trajectories, fits)
        shown.blocks += drawn_trajectories or trajectory_blocks(establishments, fitted, settings)
    if backtest is not None and len(backtest):
        shown.section("Backtest", BACKTEST_TEXT.format(settings.method))
        shown.backtest(backtest)
    shown.terms(TERMS)
    shown.closing(rejected, notes, settings)
    return shown.html()


def _monthly_results(
    shown: "Page", overall: pd.DataFrame, territories: pd.DataFrame, aggregates: pd.DataFrame, month: str
) -> None:
    from imputation_pipeline.hotels.results import report_charts

    shown.section("Monthly results", new_page=True)
    if empty := ", ".join(overall.month[overall.overnight_stays.isna()]):
        shown.text(f"Nobody reported in {empty}. No figures are given for that time.", warning=True)
    if overall.overnight_stays_low.isna().all():
        shown.text("This run gives no intervals. They need the method `model`, with `imputations` above 0.")
    shown.chart(
        report_charts.monthly(overall),
        "Overnight stays and occupancy in the whole survey. Closed days do not count as on offer.",
    )
    shown.table(
        _shown(overall[::-1], ["month"], RESULT_COLUMNS),
        "The results of the whole survey, latest month first.",
        shares=SHARES,
    )
    for table, key in ((territories, "territory"), (aggregates, "stratum")):
        rows = _shown(table[table.month == month].sort_values(key), [key], RESULT_COLUMNS)
        shown.table(
            rows,
            f"The results of {month} by {key}. Confidential figures are not hidden here, so do not publish them.",
            shares=SHARES,
        )
    shown.chart(report_charts.strata(aggregates), "Bed occupancy by stratum.")


def _imputation_rates(
    shown: "Page", overall: pd.DataFrame, latest: pd.DataFrame, sources: pd.Series, settings: Settings
) -> None:
    from imputation_pipeline.hotels.results import report_charts

    shown.section("Imputation rates", _rates_text(settings.days_asked))
    shown.chart(
        report_charts.rates(overall), "The shares of the open days that were reported and imputed, in the whole survey."
    )
    rows = _shown(latest.sort_values("stratum"), ["stratum"], RATE_COLUMNS)
    shown.table(rows, f"How much of {latest.month.max()} was imputed, by stratum.", shares=SHARES)
    shown.table(_sources(sources), "How the days of all months were filled.", shares=["share"])


def _comparison(shown: "Page", comparison: pd.DataFrame) -> None:
    from imputation_pipeline.hotels.results import report_charts

    shown.section("Comparison of methods", COMPARISON_TEXT)
    shown.chart(
        report_charts.comparison(comparison),
        "How far the other methods' monthly totals lie from the published ones. "
        "A line is the whole survey, and a dot is one stratum.",
    )
    month = comparison.month[comparison.overnight_stays.notna()].max()
    latest = comparison[comparison.month == month].sort_values("stratum")
    rounded = latest.round({name: 1 if name.endswith("difference") else 0 for name in COMPARISON_COLUMNS})
    rows = rounded[["stratum", *COMPARISON_COLUMNS]].dropna(axis=1, how="all").rename(columns=COMPARISON_COLUMNS)
    shown.table(rows, f"The three methods by stratum, {month}.")


def trajectory_blocks(establishments: pd.DataFrame, fitted: Trajectories, settings: Settings) -> list[dict[str, Any]]:
    """The text and the charts on the trajectories, as blocks of a page. They can be drawn before any day is filled."""
    from imputation_pipeline.hotels.results import report_charts
    from imputation_pipeline.reporting import Page

    shown, effects = Page("Trajectories"), fitted.effects()
    count = establishments.establishment_id.nunique()
    shown.text(
        f"A trajectory was fitted for {len(effects.fits):,} of the {count:,} establishments. One that reported fewer "
        f"than {settings.shortest_series} days gets none, and its similarity is judged by municipality and category."
    )
    if effects.fits.empty:
        return shown.blocks
    by_age = establishments.sort_values("valid_from", na_position="first", kind="stable")
    stratum = by_age.groupby(by_age.establishment_id.astype("str")).stratum.last()
    strata = stratum.reindex(effects.fits.establishment_id).fillna("").to_numpy(str)
    example = int(np.argmax(effects.fits.reported_days))
    name = effects.fits.establishment_id[example]
    shown.chart(
        report_charts.decomposition(effects, example),
        f"The four effects that add up to the trajectory of {name}, which has the most reports.",
    )
    shown.chart(
        report_charts.horizons(effects, strata),
        "The weekday and seasonal effects, with a strip for each establishment. Blue is above the establishment's mean "
        "and orange is below it. Each darker band adds one step, whose size the chart gives.",
        "Horizon plot: a strip for each establishment, shaded by its effect on each day of the week and of the year.",
    )
    shown.chart(
        report_charts.distance_map(effects, strata),
        "The distances between trajectories. Two establishments are the more alike, the darker their cell. White means "
        "that their reports cover different periods. A dark square on the diagonal is a stratum whose members behave "
        f"alike. {USE_OF_DISTANCES[settings.method]}",
    )
    return shown.blocks


def _shown(table: pd.DataFrame, keys: list[str], columns: dict[str, str]) -> pd.DataFrame:
    digits = {name: 0 for name in columns if name.startswith(("arrivals", "overnight")) and "share" not in name}
    rounded = table.round(digits | {"bed_occupancy": 1, "room_occupancy": 1, "mean_stay": 2})
    return rounded[[*keys, *columns]].dropna(axis=1, how="all").rename(columns=columns)


def _rates_text(days_asked: int) -> str:
    return (
        f"A daily reporter is asked for every open day and the others for {days_asked} days a month. Days beyond "
        "those are skipped by design. Days that were asked for, and are missing or rejected, are non-response."
    )


def _sources(sources: pd.Series) -> pd.DataFrame:
    counts = sources if pd.api.types.is_integer_dtype(sources) else sources.value_counts()
    counts = counts[counts > 0]
    meaning = [SOURCES[Source[name]] for name in counts.index]
    return pd.DataFrame(
        {
            "source": counts.index,
            "days": counts.to_numpy(),
            "share": counts.to_numpy() / counts.sum(),
            "meaning": meaning,
        }
    )
