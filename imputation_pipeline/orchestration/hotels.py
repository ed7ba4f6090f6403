"""The hotel survey's assets: raw returns → trajectories → distances → the establishment × day table → aggregates."""

from typing import TYPE_CHECKING

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import Result, Settings
from imputation_pipeline.hotels import schemas as tables
from imputation_pipeline.hotels.donor.distances import measure_distances
from imputation_pipeline.hotels.donor.trajectories import Trajectories, fit_trajectories
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.results import report_page
from imputation_pipeline.hotels.results.aggregates import aggregate
from imputation_pipeline.hotels.results.backtesting import backtest_survey
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.orchestration import hotels_filling, hotels_months, hotels_quality
from imputation_pipeline.orchestration.domain import Domain, Step, Tables
from imputation_pipeline.orchestration.months import described
from imputation_pipeline.orchestration.options import Quality
from imputation_pipeline.results import BACKTEST, NOTES
from imputation_pipeline.schemas import empty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOMAIN = Domain("hotels", Settings, months=hotels_months.with_input)


def _frame(step: Step[Settings]) -> Frame:
    return Frame(*map(step.required, ("establishments", "closures", "neighbours")))


def _daily_chart(days: pd.DataFrame) -> "Figure":
    from imputation_pipeline.reporting import charts

    total = days.groupby("date").overnight_stays.sum(min_count=1)
    reported = days.overnight_stays.where(days.source == "observed").groupby(days.date).sum()
    drawing, (axes,) = charts.figure()
    axes.fill_between(total.index, reported, color=charts.REPORTED, label="reported", linewidth=0)
    axes.fill_between(total.index, reported, total, color=charts.IMPUTED, label="imputed", linewidth=0)
    axes.set(ylabel="Overnight stays a day", xlabel="Day", ylim=(0, None))
    drawing.legend(loc="outside upper right", ncols=2)
    charts.date_axis(axes)
    charts.thousands(axes.yaxis)
    return drawing


def _monthly_chart(overall: pd.DataFrame) -> "Figure":
    from imputation_pipeline.hotels.results import report_charts

    return report_charts.monthly(overall)


def _backtest_chart(scores: pd.DataFrame) -> "Figure":
    from imputation_pipeline.reporting import charts

    return charts.backtest_chart(scores)


@DOMAIN.stage(
    tables.RETURNS,
    tables.RAW_RETURNS,
    tables.ESTABLISHMENTS,
    tables.CLOSURES,
    tables.NEIGHBOURS,
    hotels_months.MONTHS,
    tables.REJECTED,
    NOTES,
)
def returns(step: Step[Settings]) -> Tables:
    """Read the frame and the returns, and apply the edit rules."""
    raw, edited = hotels_months.read(step.project, step.settings)
    frame = {name: getattr(raw.frame, name) for name in ("establishments", "closures", "neighbours")}
    accepted = {"returns": edited.survey.returns, "months": hotels_months.describe(edited)}
    return frame | accepted | {"raw_returns": raw.raw_returns, "rejected": edited.rejected, "notes": edited.notes}


@DOMAIN.stage(tables.TRAJECTORIES, tables.FITS, after=["establishments", "closures"])
def trajectories(step: Step[Settings], returns: pd.DataFrame) -> Tables:
    """Fit each establishment's year, weekday, Easter and seasonal effects."""
    return vars(fit_trajectories(Survey(_frame(step), returns), step.settings))


def _strata(step: Step[Settings], *_: pd.DataFrame) -> list[str]:
    return sorted(step.required("establishments").stratum.unique())


def _by_establishment(_: Step[Settings], made: Tables) -> Tables:
    return {
        name: table.sort_values("establishment_id", kind="stable") for name, table in made.items() if table is not None
    }


@DOMAIN.stage(tables.DISTANCES, groups=_strata, finish=_by_establishment, after=["establishments", "neighbours"])
def distances(step: Step[Settings], trajectories: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """Rank each establishment's donor candidates, stratum by stratum."""
    return measure_distances(_frame(step), Trajectories(trajectories, fits), step.settings, step.groups)


@DOMAIN.stage(
    tables.DAYS,
    tables.ORIGINS,
    tables.PROPOSALS,
    tables.DRAWS,
    tables.REJECTED,
    optional=["origins", "draws"],
    monthly=dict.fromkeys(["days", "origins", "proposals", "draws"], "date"),
    charts={"days": _daily_chart},
    checks=hotels_filling.CHECKS,
)
def days(
    step: Step[Settings],
    returns: pd.DataFrame,
    months: pd.DataFrame,
    trajectories: pd.DataFrame,
    fits: pd.DataFrame,
    distances: pd.DataFrame,
) -> Tables:
    """Fill and balance the establishment × day table, joined to the stored months on either side."""
    return hotels_filling.fill(step, Survey(_frame(step), returns), Trajectories(trajectories, fits), distances, months)


@DOMAIN.stage(
    tables.AGGREGATES,
    tables.TERRITORIES,
    tables.OVERALL,
    monthly=dict.fromkeys(["aggregates", "territories", "overall"], "month"),
    after=["days", "origins", "draws"],
    charts={"overall": _monthly_chart},
    checks=hotels_quality.CHECKS,
)
def aggregates(step: Step[Settings], returns: pd.DataFrame, months: pd.DataFrame) -> Tables:
    """Sum the run's months by stratum, by territory and overall, and put them through the quality gate."""
    current = hotels_months.checksums(months)
    step.months = sorted({*step.months, *step.months_written("days")})
    hotels_filling.choose_months(step, current, "overall")
    if behind := set(step.months) & set(hotels_months.outdated(step.draft.state(), current, ("days",))):
        cause = f"the days of {described(behind)} have not been filled from the present input"
        raise InputError(cause, remedy="Run hotels/days for those months too.")
    if not step.months:
        return {}
    filled = step.required("days", step.months), step.stored("origins", step.months), step.stored("draws", step.months)
    totals = aggregate(Survey(_frame(step), returns), *filled, step.settings)
    step.alerts += hotels_quality.gate(totals.overall, step.stored("overall"), months, step.section("quality", Quality))
    return vars(totals)


@DOMAIN.stage(BACKTEST, charts={"backtest": _backtest_chart}, routine=False)
def backtest(step: Step[Settings], returns: pd.DataFrame) -> pd.DataFrame:
    """Hide reported days from each method, and score what it fills in."""
    return backtest_survey(Survey(_frame(step), returns), step.settings)


@DOMAIN.report
def report(
    step: Step[Settings],
    aggregates: pd.DataFrame,
    territories: pd.DataFrame,
    overall: pd.DataFrame,
    rejected: pd.DataFrame,
    notes: pd.DataFrame,
) -> str:
    """The report on all stored months. The large tables that it does not show are not loaded."""
    result = Result(
        days=step.required("days", columns=["source"]),
        origins=None,
        proposals=empty(tables.PROPOSALS),
        draws=None,
        aggregates=aggregates.sort_values(["stratum", "month"], ignore_index=True),
        territories=territories.sort_values(["territory", "month"], ignore_index=True),
        overall=overall,
        rejected=rejected,
        notes=notes,
        settings=step.settings,
        frame=_frame(step),
        trajectories=step.required("trajectories"),
        fits=step.required("fits"),
        distances=empty(tables.DISTANCES),
        returns=empty(tables.RETURNS),
    )
    return report_page.report(result)
