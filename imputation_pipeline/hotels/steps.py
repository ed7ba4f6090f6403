"""The whole job, as the paper's list of steps."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from imputation_pipeline.files import check_room
from imputation_pipeline.hotels.balancing.completion import complete
from imputation_pipeline.hotels.donor.distances import measure_distances
from imputation_pipeline.hotels.donor.trajectories import Trajectories, fit_trajectories
from imputation_pipeline.hotels.editing.edits import Edited, edit
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.reading.read import from_frames, read_folder
from imputation_pipeline.hotels.results.aggregates import aggregate
from imputation_pipeline.hotels.results.result import Result
from imputation_pipeline.hotels.results.unmet_totals import unmet_notes
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.results import notes_table


def impute(
    establishments: pd.DataFrame,
    returns: pd.DataFrame | None,
    closures: pd.DataFrame | None = None,
    neighbours: pd.DataFrame | None = None,
    settings: Settings | None = None,
    *,
    monthly_totals: pd.DataFrame | None = None,
    events: pd.DataFrame | None = None,
    corrections: pd.DataFrame | None = None,
) -> Result:
    """Complete the establishment × day table of a hotel survey, and sum it by month.

    The frames have the columns of the input files. Reported values never change; rows that break an edit rule are
    listed in `Result.rejected` and their days are imputed. Raises `InputError` for input that cannot be used.
    With `monthly_totals`, `returns` may be None.
    """
    settings = settings or Settings()
    further = {"monthly_totals": monthly_totals, "events": events, "corrections": corrections}
    raw = from_frames(establishments, returns, closures, neighbours, settings, **further)
    return impute_edited(edit(raw, settings), settings)


def impute_folder(folder: str | PathLike[str], settings: Settings | None = None, *, keep_draws: bool = True) -> Result:
    """`impute` on the files in a folder, spreadsheets and XML returns alike, as `impute hotels` reads them.

    Without `keep_draws` the result has the same intervals but no table `draws`, which saves time and memory.
    """
    settings = settings or Settings()
    return impute_edited(edit(read_folder(Path(folder), settings), settings), settings, keep_draws)


def impute_edited(
    edited: Edited,
    settings: Settings,
    keep_draws: bool = True,
    on_trajectories: Callable[[Frame, Trajectories], None] = lambda *_: None,
) -> Result:
    """The steps after editing. `on_trajectories` is called as soon as the trajectories are fitted."""
    survey = edited.survey
    check_room("days", int(survey.whole.is_open[1:-1].sum()))
    check_room("origins", int((survey.returns.overnight_stays > 0).sum()))
    trajectories = fit_trajectories(survey, settings)
    on_trajectories(survey.frame, trajectories)
    distances = measure_distances(survey.frame, trajectories, settings)
    completed = complete(survey, trajectories, distances, settings, draw_nights_only=not keep_draws)
    totals = aggregate(survey, completed.days, completed.origins, completed.draws, settings)
    return Result(
        **vars(completed if keep_draws else replace(completed, draws=None)),
        **vars(totals),
        **vars(trajectories),
        distances=distances,
        rejected=edited.rejected,
        notes=pd.concat([edited.notes, notes_table(unmet_notes(survey, completed.days))], ignore_index=True),
        review=edited.review,
        corrections_applied=edited.corrections_applied,
        settings=settings,
        frame=survey.frame,
        returns=survey.returns,
    )
