"""The hotel survey's report."""

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.results.result import Result
from imputation_pipeline.hotels.vocabulary import SOURCES, Source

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


def report(result: Result) -> str:
    """One offline HTML page: monthly results, imputation rates, the paper's figures, and what was set aside."""
    from imputation_pipeline.hotels.results import report_charts
    from imputation_pipeline.reporting import Page

    overall, settings = result.overall, result.settings
    span = f"{overall.month.min()} to {overall.month.max()}" if len(overall) else "no open day"
    page = Page(
        "Hotel occupancy survey",
        f"{len(result.frame.ids):,} establishments, {span}. Filled by {METHODS[settings.method]}.",
    )
    filled = overall.dropna(subset="overnight_stays")
    if len(filled):
        latest = filled.iloc[-1]
        page.headline(_headline(latest) | {"rows rejected in all": len(result.rejected)})
        if len(filled) < len(overall):
            empty = ", ".join(overall.month[overall.overnight_stays.isna()])
            page.text(f"Nobody reported in {empty}. No figures are given for that time.", warning=True)

        page.section("Monthly results")
        if filled.overnight_stays_low.isna().all():
            page.text("This run gives no intervals. The method `model`, with its imputations, does.")
        page.chart(report_charts.monthly(overall), "The whole survey. Occupancy is net of closed days.")
        page.table(_shown(overall[::-1], ["month"], RESULT_COLUMNS), "The whole survey, latest first.", shares=SHARES)
        for table, key in ((result.territories, "territory"), (result.aggregates, "stratum")):
            rows = _shown(table[table.month == latest.month], [key], RESULT_COLUMNS)
            page.table(rows, f"By {key}, {latest.month}.", shares=SHARES)
        page.chart(report_charts.strata(result.aggregates), "Bed occupancy by stratum.")

        page.section("Imputation rates", _rates_text(settings.days_asked))
        page.chart(report_charts.rates(overall), "Open days by what became of them, in the whole survey.")
        rows = _shown(result.aggregates[result.aggregates.month == latest.month], ["stratum"], RATE_COLUMNS)
        page.table(rows, f"By stratum, {latest.month}.", shares=SHARES)
        page.table(_sources(result.days), "Where the days of all months came from.", shares=["share"])

    effects = Trajectories(result.trajectories, result.fits).effects()
    short = len(result.frame.ids) - len(effects.fits)
    page.section(
        "Trajectories and distances",
        f"{len(effects.fits):,} establishments have a fitted trajectory. {short:,} reported fewer than "
        f"{settings.shortest_series} days, and their distances are geographic.",
    )
    if len(effects.fits):
        strata = result.frame.latest.stratum.reindex(effects.fits.establishment_id).fillna("").to_numpy(str)
        example = int(np.argmax(effects.fits.reported_days))
        name = effects.fits.establishment_id[example]
        page.chart(report_charts.decomposition(effects, example), f"The four effects of {name}, the longest series.")
        page.chart(
            report_charts.horizons(effects, strata),
            "Horizon plot of weekday and seasonal effects. Blue is above the establishment's mean and orange below; "
            "each darker band is one more step.",
        )
        page.chart(
            report_charts.distance_map(effects, strata),
            "Distances between trajectories, by stratum; dark is close and white is no overlap. Dark squares on the "
            "diagonal show strata whose members behave alike. Donors come only from within a square.",
        )
    page.closing(result.rejected, result.notes, settings)
    return page.html()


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


def _sources(days: pd.DataFrame) -> pd.DataFrame:
    counts = days.source.value_counts()
    counts = counts[counts > 0]
    meaning = [SOURCES[Source[name]] for name in counts.index]
    return pd.DataFrame(
        {"source": counts.index, "days": counts.to_numpy(), "share": counts.to_numpy() / len(days), "meaning": meaning}
    )
