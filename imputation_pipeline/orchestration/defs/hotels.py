"""The hotel survey's assets: raw returns → returns → trajectories → distances → days → aggregates → release.

The published method's `donor_days` stands beside `days`, and `comparison` sets them side by side.
"""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import Settings, schemas
from imputation_pipeline.hotels.donor.distances import measure_distances
from imputation_pipeline.hotels.donor.trajectories import Trajectories, fit_trajectories
from imputation_pipeline.hotels.monthly import charts, filling, quality, stored, summing
from imputation_pipeline.hotels.monthly import months as survey_months
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.standing import RELEASE, standing_tables
from imputation_pipeline.hotels.release.stored import FILLED, updated_sums
from imputation_pipeline.hotels.release.sums import RELEASE_SUMS
from imputation_pipeline.hotels.release.verdicts import VERDICTS, Grounds, judge, last_judged, with_revisions
from imputation_pipeline.hotels.results import report_charts, report_page
from imputation_pipeline.hotels.results.backtesting import backtest_survey
from imputation_pipeline.hotels.results.comparison import COMPARED_COLUMNS, COMPARISON
from imputation_pipeline.orchestration import checks
from imputation_pipeline.orchestration import months as partitions
from imputation_pipeline.orchestration.defs.remarks import gathered
from imputation_pipeline.orchestration.options import Quality
from imputation_pipeline.orchestration.publishing import Context, Work, WorkResource
from imputation_pipeline.orchestration.types import COSTLY, READ_FIRST, inputs, page, table, tables
from imputation_pipeline.reporting.charts import backtest_chart
from imputation_pipeline.results import BACKTEST
from imputation_pipeline.storage import sources
from imputation_pipeline.storage.view import View

DOMAIN = "hotels"
FRAME = ("establishments", "closures", "monthly_totals")
"""The tables that make the frame."""
FILLING = ("returns", *FRAME, "events", "months", "trajectories", "fits", "distances")
SUMMING = ("returns", *FRAME, "months", "days", "origins", "draws")
MONTHLY: dict[str, Any] = {"partitions_def": partitions.MONTHS, "backfill_policy": dg.BackfillPolicy.single_run()}


def _keys(*names: str) -> set[dg.AssetKey]:
    return {dg.AssetKey([DOMAIN, name]) for name in names}


def _edges(taken: tuple[str, ...], main: str, *others: str) -> dict[str, set[dg.AssetKey]]:
    """A step's tables all come from what it takes. The edge from `settings` is drawn once, to the main table."""
    return {main: _keys(*taken, "settings")} | {name: _keys(*taken) for name in others}


@dg.multi_asset(
    name="hotels__returns",
    outs=tables(DOMAIN, "input/more", schemas.ESTABLISHMENTS, schemas.CLOSURES, schemas.NEIGHBOURS)
    | tables(DOMAIN, "input/more", schemas.MONTHLY_TOTALS, schemas.EVENTS, schemas.CORRECTIONS, optional=True)
    | tables(DOMAIN, "input", schemas.RAW_RETURNS, schemas.RETURNS)
    | tables(DOMAIN, "method/more", survey_months.MONTHS)
    | tables(DOMAIN, "diagnostics", schemas.REVIEW, optional=True),
    deps=sorted(_keys("input_files", "settings")),
    internal_asset_deps={name: _keys("input_files") for name in ("raw_returns", *FRAME, "neighbours", "events")}
    | {"corrections_applied": _keys("input_files"), "review": _keys("returns", *FRAME)}
    | {"returns": _keys("raw_returns", *FRAME, "corrections_applied", "settings")}
    | {"months": _keys("returns", *FRAME, "neighbours", "events")},
    can_subset=True,
    op_tags=READ_FIRST,
)
def returns(context: dg.AssetExecutionContext, work: WorkResource) -> Iterator[Any]:
    """Read the frame and the returns, and apply the edit rules. As one step, so `returns` always follows the files."""
    if work.has_input(DOMAIN):
        with work.reading(context, DOMAIN):
            version = sources.version(work.project, DOMAIN)
            raw, edited = survey_months.read(work.project.data(DOMAIN), work.settings(DOMAIN, Settings), version)
        months = survey_months.describe(edited)
        if not partitions.are_named(context.run):
            partitions.register(context.instance, list(months.month))
        work.remark(context, "01-returns", edited.rejected, edited.notes)
        accepted = {"raw_returns": raw.raw_returns, "returns": edited.survey.returns, "months": months}
        judged = {"review": edited.review, "corrections_applied": edited.corrections_applied}
        yield from work.outputs(context, vars(edited.survey.frame) | accepted | judged)


@dg.multi_asset(
    name="hotels__trajectories",
    ins=inputs(DOMAIN, "returns", *FRAME),
    outs=tables(DOMAIN, "method", schemas.TRAJECTORIES) | tables(DOMAIN, "method/more", schemas.FITS),
    deps=_keys("settings"),
    internal_asset_deps=_edges(("returns", *FRAME), "trajectories", "fits"),
    can_subset=True,
)
def trajectories(context: dg.AssetExecutionContext, work: WorkResource, **survey: pd.DataFrame) -> Iterator[Any]:
    """Fit each establishment's year, weekday, Easter and seasonal effects."""
    yield from work.outputs(context, vars(fit_trajectories(stored.survey(**survey), work.settings(DOMAIN, Settings))))


@dg.asset(
    **table(DOMAIN, "method", schemas.DISTANCES),
    ins=inputs(DOMAIN, "trajectories", "fits", "establishments", "neighbours"),
    deps=_keys("settings"),
    required_resource_keys={"work"},
)
def distances(context: dg.AssetExecutionContext, **taken: pd.DataFrame) -> pd.DataFrame:
    """Rank each establishment's donor candidates. A cluster shares the strata out among its workers."""
    return distances_in(context, None, **taken)


def strata(_: Context, establishments: pd.DataFrame, **__: pd.DataFrame) -> list[str]:
    return sorted(establishments.stratum.unique())


def distances_in(
    context: Context, some: list[str] | None, trajectories: pd.DataFrame, fits: pd.DataFrame, **frame: pd.DataFrame
) -> pd.DataFrame:
    settings = context.resources.work.settings(DOMAIN, Settings)
    return measure_distances(stored.frame(**frame), Trajectories(trajectories, fits), settings, some)


def joined_distances(_: Context, parts: list[pd.DataFrame], **__: pd.DataFrame) -> Iterator[Any]:
    yield dg.Output(pd.concat(parts).sort_values("establishment_id", kind="stable", ignore_index=True))


@dg.multi_asset(
    name="hotels__days",
    ins=inputs(DOMAIN, *FILLING),
    outs=tables(DOMAIN, "results", schemas.DAYS, month="date", chart=charts.daily)
    | tables(DOMAIN, "results/more", schemas.ORIGINS, schemas.DRAWS, month="date", optional=True)
    | tables(DOMAIN, "diagnostics", schemas.PROPOSALS, month="date"),
    deps=_keys("settings"),
    internal_asset_deps=_edges(FILLING, "days", "origins", "proposals", "draws"),
    check_specs=checks.specs([DOMAIN, "days"], filling.CHECKS),
    can_subset=True,
    **MONTHLY,
)
def days(context: dg.AssetExecutionContext, work: WorkResource, **taken: pd.DataFrame) -> Iterator[Any]:
    """Fill and balance the establishment × day table, joined to the stored months on either side."""
    material = stored.material(work.settings(DOMAIN, Settings), **taken)
    filled = filling.fill(material, work.view(), _months_to_fill(context, work, material.months))
    work.plan(context, filled.plan, filled.alerts, quality.of_days(filled.tables["days"], filled.plan))
    work.remark(context, filling.REJECTED_PART, filled.rejected, filled.notes)
    yield from work.outputs(context, filled.tables)
    yield from checks.by_alerts(context, [*filled.alerts, *filled.left_behind])


@dg.multi_asset(
    name="hotels__donor_days",
    ins=inputs(DOMAIN, *FILLING),
    outs=tables(DOMAIN, "results", schemas.DONOR_DAYS, month="date", optional=True)
    | tables(DOMAIN, "diagnostics", filling.DONOR_SEAMS, month="date", optional=True),
    can_subset=True,
    **MONTHLY,
)
def donor_days(context: dg.AssetExecutionContext, work: WorkResource, **taken: pd.DataFrame) -> Iterator[Any]:
    """Fill the same table by the published donor method, unless the setting `comparison` is off."""
    material = stored.material(work.settings(DOMAIN, Settings), **taken)
    filled = filling.fill_by_donors(material, work.view(), _months_to_fill(context, work, material.months))
    work.plan(context, filled.plan, measures=quality.of_days(filled.tables.get("donor_days"), filled.plan))
    yield from work.outputs(context, filled.tables)


@dg.multi_asset(
    name="hotels__aggregates",
    ins=inputs(DOMAIN, *SUMMING),
    outs=tables(DOMAIN, "results", schemas.AGGREGATES, month="month")
    | tables(DOMAIN, "results/more", schemas.TERRITORIES, month="month")
    | tables(DOMAIN, "results/more", schemas.OVERALL, month="month", chart=report_charts.monthly),
    deps=_keys("settings"),
    internal_asset_deps=_edges(SUMMING, "aggregates", "territories", "overall"),
    check_specs=checks.specs([DOMAIN, "aggregates"], quality.CHECKS),
    can_subset=True,
    **MONTHLY,
)
def aggregates(
    context: dg.AssetExecutionContext,
    work: WorkResource,
    months: pd.DataFrame,
    days: pd.DataFrame,
    origins: pd.DataFrame | None,
    draws: pd.DataFrame | None,
    **survey: pd.DataFrame,
) -> Iterator[Any]:
    """Sum the run's months by stratum, by territory and overall, and put them through the quality gate."""
    view, limits = work.view(), work.settings("quality", Quality)
    plan = summing.plan_sums(view, months, _months(context, work))
    totals = summing.sum_months(stored.survey(**survey), days, origins, draws, plan, work.settings(DOMAIN, Settings))
    measured = quality.measure(totals.overall, view.earlier("hotels.overall", plan.replaced), months)
    alerts = list(quality.gate(measured, limits))
    work.plan(context, plan, alerts, quality.plotted(measured))
    yield from work.outputs(context, vars(totals))
    yield from checks.by_alerts(context, alerts, quality.worst(measured))


@dg.asset(
    **table(DOMAIN, "results", COMPARISON, month="month", optional=True, chart=report_charts.comparison),
    ins=inputs(DOMAIN, "returns", *FRAME, "months", days=[*COMPARED_COLUMNS], donor_days=[*COMPARED_COLUMNS]),
    **MONTHLY,
)
def comparison(
    context: dg.AssetExecutionContext,
    work: WorkResource,
    months: pd.DataFrame,
    days: pd.DataFrame,
    donor_days: pd.DataFrame | None,
    **survey: pd.DataFrame,
) -> pd.DataFrame | None:
    view = work.view()
    plan = summing.plan_comparison(view, months, _months(context, work))
    work.plan(context, plan)
    return summing.compare_months(stored.survey(**survey), days, donor_days, plan, view)


@dg.asset(
    **table(DOMAIN, "diagnostics", BACKTEST, chart=backtest_chart, optional=True),
    ins=inputs(DOMAIN, "returns", *FRAME, "neighbours", "events"),
    deps=_keys("settings"),
    tags={COSTLY: ""},
)
def backtest(work: WorkResource, **survey: pd.DataFrame) -> pd.DataFrame:
    """Hide reported days from each method, and score what it fills in."""
    return backtest_survey(stored.survey(**survey), work.settings(DOMAIN, Settings))


remarks = gathered(DOMAIN, rejecting=["returns", "days"], noting=["returns", "days"], rejected=schemas.REJECTED)


@dg.multi_asset(
    name="hotels__release",
    ins=inputs(DOMAIN, *FRAME, aggregates=["month"]),
    outs=tables(DOMAIN, "results/more", RELEASE_SUMS) | tables(DOMAIN, "results", RELEASE, optional=True),
    deps=sorted(_keys(*FILLED)),
    internal_asset_deps={
        "release_sums": _keys(*FRAME, "aggregates", *FILLED),
        "release": _keys("aggregates", "release_sums"),
    },
    can_subset=True,
)
def release(
    context: dg.AssetExecutionContext, work: WorkResource, aggregates: pd.DataFrame, **frame: pd.DataFrame | None
) -> Iterator[Any]:
    """Make the standing tables of all summed months.

    The days, origins and draws are not inputs, since only the months that have changed are loaded, one at a time.
    """
    view, chosen = work.view(), work.settings("release", ReleaseSettings)
    sums = updated_sums(view, work.store.vintage(), stored.frame(**frame), list(aggregates.month), chosen)
    standing = standing_tables(sums, view.vintage.frozen.get(DOMAIN, {}), stored.filled_with(view))
    yield from work.outputs(context, {"release_sums": sums, "release": standing})


@dg.asset(
    **table(DOMAIN, "results/more", VERDICTS, optional=True),
    ins=inputs(DOMAIN, "overall", "months", "rejected", "review", "monthly_totals"),
)
def verdicts(work: WorkResource, overall: pd.DataFrame, months: pd.DataFrame, **found: Any) -> pd.DataFrame:
    published, state = View(work.store.vintage(), work.store.read), work.view().vintage
    behind = survey_months.outdated(state, survey_months.checksums(months))
    given = Grounds(months=months, final=state.frozen.get(DOMAIN, {}), behind=behind, **found)
    limits = work.settings("quality", Quality), work.settings("release", ReleaseSettings)
    return judge(with_revisions(overall, last_judged(published)), given, *limits, stored.filled_with(work.view()))


SHOWN = ("establishments", "aggregates", "territories", "overall", "trajectories", "fits", "comparison")
ALSO_SHOWN = ("verdicts", "release", "review", "rejected", "notes")


@dg.asset(**page(DOMAIN), ins=inputs(DOMAIN, *SHOWN, *ALSO_SHOWN, days=["source"]))
def report(work: WorkResource, days: pd.DataFrame, **shown: pd.DataFrame | None) -> str:
    """The report on all stored months, with the last backtest if there is one.

    That is no input: runs for chosen months leave it out, and the UI would warn that their backfill may fail.
    """
    shown["backtest"] = work.view().table("hotels.backtest")
    settings, cautions = stored.filled_with(work.view()), work.cautions(DOMAIN, at_the_end=True)
    return report_page.page(**shown, sources=days.source, settings=settings, cautions=cautions)


def _months_to_fill(context: dg.AssetExecutionContext, work: Work, known: pd.DataFrame) -> list[str]:
    """If the sensor's run finds that no month has changed, as when a file was only renamed, it fills the last."""
    if partitions.CHANGED_TAG in context.run.tags:
        return survey_months.to_fill(work.store.vintage(), known) or [known.month.max()]
    return _months(context, work)


def _months(context: dg.AssetExecutionContext, work: Work) -> list[str]:
    """The months that a step is asked for. Checks that run without their assets judge all stored months."""
    if partitions.are_named(context.run):
        return work.months(context.assets_def, context.partition_keys)
    if context.selected_asset_keys:
        raise InputError("this run names no months", remedy="Choose partitions, or use `impute run`.")
    return list(work.view().vintage.parts("hotels.days"))
