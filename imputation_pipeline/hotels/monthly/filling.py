"""Fill some months among stored ones, so that the identity holds across every boundary and no frozen month moves."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import Settings, schemas
from imputation_pipeline.hotels.balancing.completion import complete
from imputation_pipeline.hotels.balancing.seams import Neighbour, conflicts
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.monthly import months
from imputation_pipeline.hotels.results.unmet_totals import unmet_notes
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.months import described, shifted, spans
from imputation_pipeline.results import notes_table
from imputation_pipeline.schemas import empty, table, typed
from imputation_pipeline.storage import Alert
from imputation_pipeline.storage.view import MonthPlan, View

FROZEN_CHECK, CURRENT_CHECK = "frozen_months", "months_up_to_date"
CHECKS = {
    FROZEN_CHECK: "No input contradicts a frozen month, or has changed since it was frozen.",
    CURRENT_CHECK: "No other stored month was filled from returns or a frame that have since changed.",
}
AGAINST_FROZEN = "it contradicts the adjoining day of a frozen month"
REJECTED_PART = "04-days"

DONOR_SEAMS = table(
    "donor_seams",
    "The first and last day of each month of `donor_days` by origin. The months on either side are joined to them.",
    schemas.ORIGINS.columns,
)


@dataclass(frozen=True, eq=False)
class Material:
    """What months are filled from. `months` is the table `MONTHS`."""

    survey: Survey
    trajectories: Trajectories
    distances: pd.DataFrame
    months: pd.DataFrame
    settings: Settings


@dataclass(frozen=True, eq=False)
class Filled:
    tables: Mapping[str, pd.DataFrame | None]
    plan: MonthPlan
    rejected: pd.DataFrame | None = None
    """The reports that a frozen month leaves no room for."""
    alerts: Sequence[Alert] = field(default_factory=list)
    """What is wrong about frozen months."""
    left_behind: Sequence[Alert] = field(default_factory=list)
    """The stored months whose input has changed, and which were not filled again."""
    notes: pd.DataFrame | None = None
    """For each month, the totals that its days do not add up to."""


def fill(material: Material, view: View, asked: Collection[str]) -> Filled:
    """The months asked for by the chosen method, and any stored neighbour that the present reports contradict."""
    current, vintage = months.checksums(material.months), view.vintage
    frozen, outdated = set(vintage.frozen.get("hotels", {})), set(months.outdated(vintage, current, ("days",)))
    if asked and not {*asked} & {*current, *frozen}:
        raise InputError(f"there are no returns for {described(asked)}", remedy=f"They cover {described(current)}.")
    filled = _StoredMonths(view, ("days", "origins", "draws")).fill(material, asked)

    message = "The month's input has changed since it was frozen. Its figures stay as they were."
    changed = [
        Alert(check=FROZEN_CHECK, month=month, message=message)
        for month in sorted(frozen & outdated | frozen - set(current))
    ]
    behind = (vintage.parts("hotels.days").keys() & outdated) - frozen - set(filled.plan.replaced)
    message = f"The input of {described(behind)} has changed, and this run did not fill it again."
    return replace(
        filled,
        rejected=_with_earlier_rejected(view, filled),
        notes=_with_earlier_notes(view, filled, material.survey),
        alerts=[*changed, *filled.alerts],
        left_behind=[Alert(check=CURRENT_CHECK, month="", message=message)] if behind else [],
    )


def fill_by_donors(material: Material, view: View, asked: Collection[str]) -> Filled:
    """The tables `donor_days` and `donor_seams`. They are withdrawn if the setting `comparison` is off."""
    if not material.settings.comparison:
        return Filled({}, months.withdrawal(view.vintage, "donor_days"))
    by_donors = replace(material, settings=material.settings.replace(method="donor"))
    filled = _StoredMonths(view, ("donor_days", "donor_seams")).fill(by_donors, asked)
    origins = filled.tables["origins"]
    seams = None if origins is None else origins[origins.date.dt.is_month_start | origins.date.dt.is_month_end]
    return Filled({"donor_days": filled.tables["days"], "donor_seams": seams}, filled.plan)


@dataclass(frozen=True)
class _StoredMonths:
    """The stored tables that new months are joined to: the days, their origins, and any draws."""

    view: View
    names: Sequence[str]

    def fill(self, material: Material, asked: Collection[str]) -> Filled:
        survey, current, vintage = material.survey, months.checksums(material.months), self.view.vintage
        plan = months.plan(vintage, current, self.names[0], asked)
        stored = set(vintage.parts(f"hotels.{self.names[0]}")) - set(plan.dropped)
        frozen, chosen = stored & set(vintage.frozen.get("hotels", {})), set(plan.replaced)
        while contradicted := {month for month, _ in self._clashes(survey, chosen, stored - frozen)}:
            chosen |= contradicted

        rejected, alerts = [], []
        for month, clash in list(self._clashes(survey, chosen, frozen)):
            rows, alert = _set_aside(survey, month, clash)
            rejected.append(rows)
            alerts.append(alert)
            survey = survey.without(clash)

        parts = []
        for span in spans(chosen):
            before, after = (self._neighbour(month) if month in stored else None for month in _beside(span))
            periods = [pd.Period(month, "M") for month in span]
            made = complete(
                survey, material.trajectories, material.distances, material.settings, periods, before, after
            )
            parts.append(vars(made))
        plan = replace(plan, replaced={month: current[month] for month in sorted(chosen)})
        return Filled(_joined(parts), plan, pd.concat(rejected) if rejected else None, alerts)

    def _neighbour(self, month: str) -> Neighbour:
        return Neighbour(*(self.view.table(f"hotels.{name}", [month]) for name in self.names))

    def _clashes(self, survey: Survey, chosen: set[str], among: set[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each of these stored months that cannot be joined to the chosen ones, with the days at fault."""
        for span in spans(chosen):
            for month, edge, is_before in zip(_beside(span), (span[0], span[-1]), (True, False), strict=True):
                if month in among:
                    clash = conflicts(survey, pd.Period(edge, "M"), self._neighbour(month), is_before=is_before)
                    if len(clash):
                        yield month, clash


def _beside(span: list[str]) -> tuple[str, str]:
    return shifted(span[0], -1), shifted(span[-1], 1)


def _joined(parts: Sequence[Mapping[str, pd.DataFrame | None]]) -> Mapping[str, pd.DataFrame | None]:
    """The tables of several spans of months as one each."""
    if not parts:
        return {"days": empty(schemas.DAYS), "origins": None, "proposals": empty(schemas.PROPOSALS), "draws": None}
    if len(parts) == 1:
        return parts[0]
    made = {name: [part[name] for part in parts if part[name] is not None] for name in parts[0]}
    return {name: pd.concat(frames, ignore_index=True) if frames else None for name, frames in made.items()}


def _set_aside(survey: Survey, frozen: str, clash: pd.DataFrame) -> tuple[pd.DataFrame, Alert]:
    """The reports that a frozen month leaves no room for, as rejected rows."""
    day, remedy = f"{clash.date.iloc[0]:%Y-%m-%d}", f"To accept the new figures, run `impute freeze {frozen} --undo`."
    rows = survey.returns.merge(clash[["establishment_id", "date"]])
    if (
        not clash.reported.all()
        or len(rows) == len(survey.returns)
        or len(survey.without(clash).months) < len(survey.months)
    ):
        raise InputError(f"the changes of {day} cannot be joined to {frozen}, which is frozen", remedy=remedy)
    message = (
        f"{len(clash):,} reports for {day} contradict this frozen month, so they were rejected, and that day was "
        f"imputed. {remedy}"
    )
    rejected = typed(rows.assign(reason=AGAINST_FROZEN, remedy=remedy), schemas.REJECTED)
    return rejected, Alert(check=FROZEN_CHECK, month=frozen, message=message)


def _with_earlier_rejected(view: View, filled: Filled) -> pd.DataFrame | None:
    """The rows just set aside, and those set aside earlier in the months that were not filled this time."""
    earlier, rows = (
        view.earlier("hotels.rejected", [REJECTED_PART]),
        [] if filled.rejected is None else [filled.rejected],
    )
    if earlier is not None:
        rows.insert(0, earlier[~earlier.date.dt.strftime("%Y-%m").isin([*filled.plan.replaced, *filled.plan.dropped])])
    return pd.concat(rows).sort_values(["file", "row"], ignore_index=True) if rows else None


def _with_earlier_notes(view: View, filled: Filled, survey: Survey) -> pd.DataFrame | None:
    """The notes on the months just filled, and the earlier ones on the other months."""
    notes = notes_table(unmet_notes(survey, filled.tables["days"]))
    if (earlier := view.earlier("hotels.notes", [REJECTED_PART])) is not None:
        notes = pd.concat([earlier[~earlier.subject.isin([*filled.plan.replaced, *filled.plan.dropped])], notes])
    return notes.sort_values("subject", ignore_index=True) if len(notes) else None
