"""The table `[release]` of `imputation.toml`."""

from typing import Literal

from pydantic import Field

from imputation_pipeline.settings import CheckedSettings

Breakdown = Literal["territory", "category", "stratum", "municipality", "residence", "origin"]


class ReleaseSettings(CheckedSettings):
    """What the hotel survey's monthly release holds, and when a month deserves a look before it goes out."""

    breakdowns: tuple[Breakdown, ...] = ("territory", "category", "residence", "origin")
    """The tables beside the total; stratum and municipality can be added. One that the survey lacks is left out."""
    min_establishments: int = Field(default=3, ge=1)
    """A figure is confidential if it rests on fewer establishments than this."""
    dominance: float = Field(default=0.85, gt=0, le=1)
    """A figure is confidential if one establishment has more than this share of it."""
    years_of_origin_intervals: int = Field(default=3, ge=0)
    """Intervals by origin and residence are slow to draw, so a backfill gives them for this many latest years only."""

    title: str = Field(default="Hotel occupancy survey", min_length=1)
    """The survey's name in the published files."""
    publisher: str = ""
    """The office that the published files name as their source."""
    agency: str = Field(default="LOCAL", pattern=r"^[A-Za-z][A-Za-z0-9_-]*(\.[A-Za-z][A-Za-z0-9_-]*)*$")
    """The office's SDMX agency code, such as "ES1"."""

    min_response_rate: float = Field(default=0.7, ge=0, le=1)
    """A month deserves a look if a smaller share of the days that were asked for was reported."""
    max_review_share: float = Field(default=0.01, ge=0)
    """A month deserves a look if unresolved items of `review` put a larger share of its nights at stake."""
    max_change: float = Field(default=0.2, ge=0)
    """A month deserves a look if its nights differ from those of a year before by more than this share."""
    max_margin: float = Field(default=0.1, ge=0)
    """A month deserves a look if the 90% interval reaches further from its nights than this share."""

    @property
    def table_rules(self) -> str:
        """The settings that decide which figures are shown, in words."""
        breakdowns = ", ".join(sorted(set(self.breakdowns))) or "the total alone"
        return f"{breakdowns}; at least {self.min_establishments} establishments, none above {self.dominance:g}"
