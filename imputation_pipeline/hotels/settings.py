"""The hotel survey's settings."""

from typing import Literal

from pydantic import Field, field_validator

from imputation_pipeline.hotels.public_holidays import check_place
from imputation_pipeline.settings import JobSettings


class Settings(JobSettings):
    """How a hotel survey is edited, filled and summed."""

    method: Literal["model", "donor", "expansion"] = "model"
    """model (ours, with intervals), donor (the published method) or expansion (the method that it replaces)."""
    imputations: int = Field(default=20, ge=0, le=200)
    """Draws of the model, from which the intervals come; 0 for none."""
    cores: int | None = Field(default=None, ge=1)
    """Cores that the model works on; by default all, up to 8. The result does not depend on it."""
    round: bool = False
    """Fill with whole guests and rooms."""
    empty_months: Literal["leave", "fill"] = "leave"
    """A month in which nobody reported is left without figures, or filled from the other months."""
    comparison: bool = True
    """In a project, also fill `donor_days` by the published method and compare the methods in `comparison`."""

    max_rejected: float = Field(default=0.2, ge=0, le=1)
    """The run fails if more than this share of the rows or files is rejected, in all or in one month."""
    max_gap_months: int = Field(default=24, ge=0)
    """The most months in a row without any return. A longer gap is taken for a mistyped year."""
    seasonal_closures: Literal["assume", "impute"] = "assume"
    """Months that are silent every year are taken as closed, or imputed like any other non-response."""
    days_asked: int = Field(default=7, ge=1, le=31)
    """Days a month asked of an establishment that does not report daily; the rest are skipped by design."""
    resident_origins: tuple[str, ...] = ("ES[0-9][0-9][0-9]", "resident*", "domestic")
    """The origins that count as residents, such as ["PRT"]; * and [0-9] are wildcards."""

    holidays: str | None = None
    """The country or region whose public holidays the model learns, as an ISO code such as "PT" or "ES-PV"."""

    spline_df: float = Field(default=12, ge=1, le=40)
    """Equivalent degrees of freedom of a trajectory's seasonal spline."""
    easter_before: int = Field(default=3, ge=0, le=30)
    """The Easter effect starts this many days before Easter Sunday."""
    easter_after: int = Field(default=0, ge=0, le=30)
    """The Easter effect ends this many days after Easter Sunday."""
    shortest_series: int = Field(default=56, ge=14)
    """Reported days needed for a trajectory. A shorter series finds its donors by geography."""
    trajectory_scale: Literal["linear", "logit"] = "linear"
    """Fit occupancy as it is, or its logit, which keeps a trajectory between 0 and 1."""

    distance: Literal["mean", "sum"] = "mean"
    """Squared differences are averaged over the days that two trajectories share, or summed as published."""
    distance_arrivals: bool = False
    """Also compare trajectories of arrivals per bed, so that donors have a like turnover of guests."""
    candidates: int = Field(default=300, ge=1)
    """The most donor candidates kept for an establishment, nearest first."""
    trajectory_correction: bool = False
    """Shift a donor's occupancy by the difference between the receiver's trajectory and its own."""
    own_mix: float = Field(default=0.8, ge=0, le=1)
    """Weight of the receiver's own origin mix against the donor's."""

    @field_validator("holidays")
    @classmethod
    def _known_place(cls, code: str | None) -> str | None:
        return check_place(code) if code else None
