"""The survey and its settings, put together again from a project's stored tables."""

import pandas as pd

from imputation_pipeline.hotels import Settings, schemas
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.monthly.filling import Material
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.schemas import empty
from imputation_pipeline.storage.view import View


def frame(**tables: pd.DataFrame | None) -> Frame:
    """A table of the frame is empty if the step does not need it, or if an earlier release did not store it."""
    given = {name: rows for name, rows in tables.items() if rows is not None}
    return Frame(**{"closures": empty(schemas.CLOSURES), "neighbours": empty(schemas.NEIGHBOURS)} | given)


def survey(returns: pd.DataFrame, **tables: pd.DataFrame | None) -> Survey:
    return Survey(frame(**tables), returns)


def material(
    settings: Settings,
    months: pd.DataFrame,
    trajectories: pd.DataFrame,
    fits: pd.DataFrame,
    distances: pd.DataFrame,
    **tables: pd.DataFrame,
) -> Material:
    return Material(survey(**tables), Trajectories(trajectories, fits), distances, months, settings)


def filled_with(view: View) -> Settings:
    """The settings with which the latest month was filled."""
    return Settings.parse(max(view.settings("hotels.days").items())[1])
