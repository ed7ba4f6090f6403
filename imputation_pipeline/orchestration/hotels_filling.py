"""Fill some months among stored ones, so that the identity holds across every boundary and no frozen month moves."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import Settings
from imputation_pipeline.hotels.balancing.completion import complete
from imputation_pipeline.hotels.balancing.seams import Neighbour, conflicts
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.schemas import REJECTED
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.orchestration import hotels_months, months, stages
from imputation_pipeline.orchestration.domain import Step, Tables
from imputation_pipeline.schemas import typed
from imputation_pipeline.storage import Alert

FROZEN_CHECK, CURRENT_CHECK = "frozen_months", "months_up_to_date"
CHECKS = {
    FROZEN_CHECK: "No input contradicts a frozen month, or has changed since it was frozen.",
    CURRENT_CHECK: "No other stored month was filled from returns or a frame that have since changed.",
}
AGAINST_FROZEN = "it contradicts the adjoining day of a frozen month"


def choose_months(step: Step[Settings], current: Mapping[str, str], table: str) -> set[str]:
    """Narrow the step's months to those that have input and are not frozen. Gives the frozen ones."""
    state = step.draft.state()
    frozen = set(state.frozen.get(step.domain, {}))
    step.months = [month for month in step.months if month in current and month not in frozen]
    step.dropped_months = sorted(set(state.parts(f"hotels.{table}")) - set(current) - frozen)
    step.bases = current
    return frozen


def fill(
    step: Step[Settings], survey: Survey, trajectories: Trajectories, distances: pd.DataFrame, known: pd.DataFrame
) -> Tables:
    """The step's months, and any stored neighbour that the present reports contradict."""
    current, state = hotels_months.checksums(known), step.draft.state()
    frozen = choose_months(step, current, "days")
    stored = set(state.parts("hotels.days")) - set(step.dropped_months)
    outdated = set(hotels_months.outdated(state, current, ("days",)))
    for month in sorted(frozen & outdated | frozen - set(current)):
        message = "Its input has changed since it was frozen; its figures have not."
        step.alerts.append(Alert(check=FROZEN_CHECK, month=month, message=message))

    while grown := {month for month, _ in _clashes(step, survey, stored - frozen)}:
        step.months = sorted({*step.months, *grown})
    behind = (stored & outdated) - frozen - set(step.months)
    found = f"The input of {months.described(behind)} has changed, and this run did not fill it again."
    step.verdicts[CURRENT_CHECK] = (False, found) if behind else (True, "Every stored month follows its input.")
    set_aside = []
    for month, clash in list(_clashes(step, survey, frozen)):
        set_aside.append(_set_aside(step, survey, month, clash))
        survey = survey.without(clash)

    parts = []
    for span in months.spans(step.months):
        before, after = (_neighbour(step, month) if month in stored else None for month in _beside(span))
        periods = [pd.Period(month, "M") for month in span]
        parts.append(vars(complete(survey, trajectories, distances, step.settings, periods, before, after)))
    return {**(parts[0] if len(parts) == 1 else stages.joined(parts)), "rejected": _rejected(step, set_aside)}


def _beside(span: list[str]) -> tuple[str, str]:
    return months.shifted(span[0], -1), months.shifted(span[-1], 1)


def _neighbour(step: Step[Settings], month: str) -> Neighbour:
    tables: Any = (step.stored(name, [month]) for name in ("days", "origins", "draws"))
    return Neighbour(*tables)


def _clashes(step: Step[Settings], survey: Survey, among: set[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each of these stored months that cannot be joined to the step's, with the days at fault."""
    for span in months.spans(step.months):
        for month, edge, is_before in zip(_beside(span), (span[0], span[-1]), (True, False), strict=True):
            if month in among:
                clash = conflicts(survey, pd.Period(edge, "M"), _neighbour(step, month), is_before=is_before)
                if len(clash):
                    yield month, clash


def _set_aside(step: Step[Settings], survey: Survey, frozen: str, clash: pd.DataFrame) -> pd.DataFrame:
    """The reports that a frozen month leaves no room for, as rejected rows."""
    day, remedy = f"{clash.date.iloc[0]:%Y-%m-%d}", f"To let them in, run `impute freeze {frozen} --undo`."
    rows = survey.returns.merge(clash[["establishment_id", "date"]])
    if (
        not clash.reported.all()
        or len(rows) == len(survey.returns)
        or len(survey.without(clash).months) < len(survey.months)
    ):
        raise InputError(f"the changes of {day} cannot be joined to {frozen}, which is frozen", remedy=remedy)
    message = f"{len(clash):,} reports for {day} contradict it, so they were rejected and that day imputed. {remedy}"
    step.alerts.append(Alert(check=FROZEN_CHECK, month=frozen, message=message))
    return typed(rows.assign(reason=AGAINST_FROZEN, remedy=remedy), REJECTED)


def _rejected(step: Step[Settings], new: list[pd.DataFrame]) -> pd.DataFrame | None:
    """This stage's rejected rows: the new ones, and those of the months that it did not fill this time."""
    earlier = step.added("rejected", "days")
    if earlier is not None:
        new = [earlier[~earlier.date.dt.strftime("%Y-%m").isin(step.months + step.dropped_months)], *new]
    return pd.concat(new).sort_values(["file", "row"], ignore_index=True) if new else None
