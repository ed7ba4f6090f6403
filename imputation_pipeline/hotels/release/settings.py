"""The table `[release]` of `imputation.toml`."""

from typing import Literal

from pydantic import Field

from imputation_pipeline.settings import CheckedSettings

Breakdown = Literal["territory", "category", "stratum", "municipality", "residence", "origin"]


class ReleaseSettings(CheckedSettings):
    """What the hotel survey's monthly release holds, and when a month deserves a look before it goes out."""

    breakdowns: tuple[Breakdown, ...] = ("territory", "category", "residence", "origin")
    """What the total is broken down by; stratum and municipality can be added. Any that the survey lacks is skipped."""
    min_establishments: int = Field(default=3, ge=1)
    """A figure is confidential if it rests on fewer establishments than this."""
    dominance: float = Field(default=0.85, gt=0, le=1)
    """A figure is confidential if one establishment has more than this share of it."""
    years_of_origin_intervals: int = Field(default=3, ge=0)
    """How many of the latest years get intervals by origin and residence, which are slow to compute."""

    title: str = Field(default="Hotel occupancy survey", min_length=1)
    """The survey's name in the published files."""
    publisher: str = ""
    """The office that the published files name as their source."""
    agency: str = Field(default="LOCAL", pattern=r"^[A-Za-z][A-Za-z0-9_-]*(\.[A-Za-z][A-Za-z0-9_-]*)*$")
    """The office's SDMX agency code, such as "ES1"."""

    min_response_rate: float = Field(default=0.7, ge=0, le=1)
    """A month gets the verdict `look` if less than this share of the days asked for was reported."""
    max_review_share: float = Field(default=0.01, ge=0)
    """A month gets the verdict `look` if open items of `review` put more than this share of its nights at stake."""
    max_change: float = Field(default=0.2, ge=0)
    """A month gets the verdict `look` if its nights differ from those of a year before by more than this share."""
    max_margin: float = Field(default=0.1, ge=0)
    """A month gets the verdict `look` if an end of the 90% interval is further from its nights than this share."""

    @property
    def table_rules(self) -> str:
        """The settings that decide which figures are shown, in words."""
        breakdowns = ", ".join(sorted(set(self.breakdowns))) or "the total alone"
        return f"{breakdowns}; at least {self.min_establishments} establishments, none above {self.dominance:g}"
