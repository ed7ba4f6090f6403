"""The hotel survey's report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.results.result import Result
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.vocabulary import SOURCES, Source

if TYPE_CHECKING:
    from imputation_pipeline.reporting import Page

METHODS = {
    "model": "a model of each establishment's own reports and of what similar ones reported that day",
    "donor": "the nearest donor in the stratum (Goni, Tusell, Aramendi and Bárcena)",
    "expansion": "expansion factors per stratum and month",
}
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
COMPARISON_TEXT = (
    "The same returns are summed in two other ways. The donor method copies each missing day from the most similar "
    "establishment that reported it. Expansion factors scale a stratum's reported total up to all its beds and days. "
    "Expansion gives most weight to the days on which most establishments reported, so it strays when those days "
    "were busier or quieter than the rest of the month."
)


def report(result: Result) -> str:
    """One offline HTML page: monthly results, imputation rates, the paper's figures, and what was set aside."""
    return page(
        establishments=result.frame.establishments,
        sources=result.days.source,
        aggregates=result.aggregates,
        territories=result.territories,
        overall=result.overall,
        trajectories=result.trajectories,
        fits=result.fits,
        comparison=None,
        rejected=result.rejected,
        notes=result.notes,
        settings=result.settings,
    )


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
) -> str:
    """The report, from the tables that it shows. `sources` is the column `source` of `days`."""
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
        shown.headline(_headline(latest) | {"rows rejected in all": len(rejected)})
        _monthly_results(shown, overall, territories, aggregates, latest.month)
        _imputation_rates(shown, overall, aggregates[aggregates.month == latest.month], sources, settings)
    if comparison is not None and comparison.overnight_stays.notna().any():
        _comparison(shown, comparison)
    _trajectories(shown, establishments, Trajectories(trajectories, fits), settings)
    shown.closing(rejected, notes, settings)
    return shown.html()


def _monthly_results(
    shown: "Page", overall: pd.DataFrame, territories: pd.DataFrame, aggregates: pd.DataFrame, month: str
) -> None:
    from imputation_pipeline.hotels.results import report_charts

    if empty := ", ".join(overall.month[overall.overnight_stays.isna()]):
        shown.text(f"Nobody reported in {empty}. No figures are given for that time.", warning=True)
    shown.section("Monthly results")
    if overall.overnight_stays_low.isna().all():
        shown.text("This run gives no intervals. The method `model`, with its imputations, does.")
    shown.chart(report_charts.monthly(overall), "The whole survey. Occupancy is net of closed days.")
    shown.table(_shown(overall[::-1], ["month"], RESULT_COLUMNS), "The whole survey, latest first.", shares=SHARES)
    for table, key in ((territories, "territory"), (aggregates, "stratum")):
        rows = _shown(table[table.month == month].sort_values(key), [key], RESULT_COLUMNS)
        shown.table(rows, f"By {key}, {month}.", shares=SHARES)
    shown.chart(report_charts.strata(aggregates), "Bed occupancy by stratum.")


def _imputation_rates(
    shown: "Page", overall: pd.DataFrame, latest: pd.DataFrame, sources: pd.Series, settings: Settings
) -> None:
    from imputation_pipeline.hotels.results import report_charts

    shown.section("Imputation rates", _rates_text(settings.days_asked))
    shown.chart(report_charts.rates(overall), "Open days by what became of them, in the whole survey.")
    rows = _shown(latest.sort_values("stratum"), ["stratum"], RATE_COLUMNS)
    shown.table(rows, f"By stratum, {latest.month.max()}.", shares=SHARES)
    shown.table(_sources(sources), "Where the days of all months came from.", shares=["share"])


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


def _trajectories(shown: "Page", establishments: pd.DataFrame, fitted: Trajectories, settings: Settings) -> None:
    from imputation_pipeline.hotels.results import report_charts

    effects = fitted.effects()
    short = establishments.establishment_id.nunique() - len(effects.fits)
    shown.section(
        "Trajectories and distances",
        f"{len(effects.fits):,} establishments have a fitted trajectory. {short:,} reported fewer than "
        f"{settings.shortest_series} days, and their distances are geographic.",
    )
    if effects.fits.empty:
        return
    by_age = establishments.sort_values("valid_from", na_position="first", kind="stable")
    stratum = by_age.groupby(by_age.establishment_id.astype("str")).stratum.last()
    strata = stratum.reindex(effects.fits.establishment_id).fillna("").to_numpy(str)
    example = int(np.argmax(effects.fits.reported_days))
    name = effects.fits.establishment_id[example]
    shown.chart(report_charts.decomposition(effects, example), f"The four effects of {name}, the longest series.")
    shown.chart(
        report_charts.horizons(effects, strata),
        "Horizon plot of weekday and seasonal effects. Blue is above the establishment's mean and orange below; "
        "each darker band is one more step.",
    )
    shown.chart(
        report_charts.distance_map(effects, strata),
        "Distances between trajectories, by stratum; dark is close and white is no overlap. Dark squares on the "
        "diagonal show strata whose members behave alike. Donors come only from within a square.",
    )


def _headline(latest: pd.Series) -> dict[str, object]:
    margin = (latest.overnight_stays_high - latest.overnight_stays_low) / 2
    interval = "" if pd.isna(margin) else f" (± {margin:,.0f} at 90%)"
    figures = {
        f"overnight stays in {latest.month}{interval}": f"{latest.overnight_stays:,.0f}",
        "arrivals": f"{latest.arrivals:,.0f}",
        "bed occupancy": f"{latest.bed_occupancy:.1f}%",
        "mean stay, nights": f"{latest.mean_stay:.2f}",
        "of the nights imputed": f"{latest.imputed_share:.0%}",
    }
    return {label: value for label, value in figures.items() if not value.startswith("nan")}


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
    counts = sources.value_counts()
    counts = counts[counts > 0]
    meaning = [SOURCES[Source[name]] for name in counts.index]
    return pd.DataFrame(
        {
            "source": counts.index,
            "days": counts.to_numpy(),
            "share": counts.to_numpy() / len(sources),
            "meaning": meaning,
        }
    )
