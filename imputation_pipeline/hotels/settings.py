"""The hotel survey's settings."""

from typing import Literal

from pydantic import Field, field_validator

from imputation_pipeline.hotels.public_holidays import check_place
from imputation_pipeline.settings import JobSettings


class Settings(JobSettings):
    """How a hotel survey is edited, filled and summed."""

    method: Literal["model", "donor", "expansion"] = "model"
    """How missing days are filled: model (with intervals), donor (copies a similar establishment) or expansion."""
    imputations: int = Field(default=20, ge=0, le=200)
    """How many values the model draws for each missing day. Intervals come from these draws; 0 gives none."""
    cores: int | None = Field(default=None, ge=1)
    """The number of processor cores that the model uses; by default all, up to 8. The figures do not depend on it."""
    round: bool = False
    """Whether to fill with whole numbers of guests and rooms."""
    empty_months: Literal["leave", "fill"] = "leave"
    """What to do with a month in which nobody reported: leave it without figures, or fill it from the other months."""
    comparison: bool = True
    """Whether a project also makes `donor_days`, by the published donor method, and the table `comparison`."""

    max_rejected: float = Field(default=0.2, ge=0, le=1)
    """A run stops if more than this share of the rows or files is rejected, over all months or in one month."""
    max_gap_months: int = Field(default=24, ge=0)
    """A run stops if more months than this lie between two returns, since that suggests a mistyped year."""
    seasonal_closures: Literal["assume", "impute"] = "assume"
    """If an establishment misses the same months every year: assume that it is closed, or impute those months."""
    days_asked: int = Field(default=7, ge=1, le=31)
    """How many days a month the survey asks of an establishment that does not report daily."""
    resident_origins: tuple[str, ...] = ("ES[0-9][0-9][0-9]", "resident*", "domestic")
    """The origins that count as residents, such as ["PRT"]; * and [0-9] are wildcards."""

    holidays: str | None = None
    """The country or region whose public holidays the model learns, as an ISO code such as "PT" or "ES-PV"."""

    spline_df: float = Field(default=12, ge=1, le=40)
    """Degrees of freedom of the seasonal spline in a trajectory, which is an establishment's usual occupancy."""
    easter_before: int = Field(default=3, ge=0, le=30)
    """The Easter effect starts this many days before Easter Sunday."""
    easter_after: int = Field(default=0, ge=0, le=30)
    """The Easter effect ends this many days after Easter Sunday."""
    shortest_series: int = Field(default=56, ge=14)
    """The reported days needed to fit a trajectory. With fewer, donors are found by municipality and category."""
    trajectory_scale: Literal["linear", "logit"] = "linear"
    """Whether a trajectory fits occupancy itself (linear), or its logit, which keeps it between 0 and 1."""

    distance: Literal["mean", "sum"] = "mean"
    """Whether the distance of two trajectories is the mean of their squared differences, or the sum, as published."""
    distance_arrivals: bool = False
    """Whether to compare arrivals per bed too, so that a donor has a similar turnover of guests."""
    candidates: int = Field(default=300, ge=1)
    """The most donor candidates kept for an establishment, nearest first."""
    trajectory_correction: bool = False
    """Whether to shift a copied occupancy by the difference between the trajectories of receiver and donor."""
    own_mix: float = Field(default=0.8, ge=0, le=1)
    """In dividing a copied day among origins, the weight of the receiver's own mix; the donor's mix has the rest."""

    @field_validator("holidays")
    @classmethod
    def _known_place(cls, code: str | None) -> str | None:
        return check_place(code) if code else None
