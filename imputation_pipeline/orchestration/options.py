"""The tables of `imputation.toml` that belong to the pipeline itself."""

from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from imputation_pipeline.hotels.monthly.limits import Limits
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.project import Project
from imputation_pipeline.settings import CheckedSettings


class Schedule(CheckedSettings):
    """When the monthly runs of hotels and crops start, while `impute ui` is up."""

    enabled: bool = True
    """Whether the monthly runs start by themselves."""
    day: int = Field(default=10, ge=1, le=28)
    """Day on which the month before is filled, and the one before that revised."""
    hour: int = Field(default=6, ge=0, le=23)
    """Hour of that day."""
    timezone: str = "UTC"
    """Time zone of the day and hour, such as "Europe/Madrid"."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('it should be a time zone such as "Europe/Madrid"') from None
        return name


class Quality(Limits):
    """Limits past which a month of the hotel survey fails its check and raises an alert. It is still published."""

    command: tuple[str, ...] = ()
    """A program and its arguments, as ["python", "alert.py"], run in the project folder with the alert as its input."""
    webhook: str | None = Field(default=None, pattern=r"^https?://")
    """An http or https address to which the alert is posted as JSON."""


class Pipeline(CheckedSettings):
    """How input files are watched, while `impute ui` is up."""

    on_new_files: Literal["run", "mark"] = "run"
    """Whether changed input files start a run, or only mark the assets as stale."""
    settle_seconds: float = Field(default=30, ge=0)
    """How long the files must have lain unchanged to count as fully written."""


SECTIONS: dict[str, type[CheckedSettings]] = {
    "schedule": Schedule,
    "quality": Quality,
    "release": ReleaseSettings,
    "pipeline": Pipeline,
}


def check(project: Project) -> None:
    """Refuse a wrong value now, rather than when the schedule or the gate first needs it."""
    for name, kind in SECTIONS.items():
        project.settings(name, kind)
