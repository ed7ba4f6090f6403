"""What the crops job can be told."""

from typing import Literal, get_args

from pydantic import Field

from imputation_pipeline.settings import JobSettings

Method = Literal["joint", "mixed", "interpolate", "growth"]
FlagMeaning = Literal["official", "unofficial", "calculated", "estimate", "missing", "cannot exist"]
METHODS: tuple[Method, ...] = get_args(Method)


class Settings(JobSettings):
    """Settings of the crops job."""

    method: Method = "joint"
    """joint: area and yield together, with intervals; mixed: FAO's model; interpolate, growth: the older methods."""
    flags: Literal["current", "legacy", "sws", "own"] | None = None
    """The era of the flags: FAOSTAT since mid-2022, FAOSTAT before, FAO's working system, or your own."""
    reimpute: tuple[str, ...] | None = None
    """Flags whose values are discarded and imputed; unless set, estimates give way only near reported figures."""
    flag_meanings: dict[str, FlagMeaning] = Field(default_factory=dict)
    """Meanings of single flags, as { "Z" = "estimate" }. All other flags keep the meaning of their era."""
    area_codes: Literal["fao", "m49", "iso3", "own"] | None = None
    """The kind of area code, where a header does not say; unless set, the kind that fits the names."""
    regions: dict[str, str] = Field(default_factory=dict)
    """Regions that replace the M49 sub-regions, by code or name, as { "MEX" = "Northern America" }."""
    items: tuple[str, ...] = ()
    """The commodities to impute, by name or code; all unless set."""
    livestock: tuple[str, ...] = ()
    """Items of a tidy table whose `area_harvested` counts animals; it sets their unit in the export."""
    reach: int | None = Field(default=None, ge=0)
    """Most years to impute before a series' first figure or after its last; unless set, the years that have rows."""
    other_crops: bool = True
    """Whether `joint` draws on the country's other commodities in the same year."""
    total_intervals: bool = True
    """Whether `joint` makes the random draws that give totals their 90% intervals."""
    growth_by: Literal["region", "group"] = "region"
    """What `growth` follows: the commodity in the rest of the region, or the rest of its group in the country."""
    groups: dict[str, str] = Field(default_factory=dict)
    """Commodity groups for `growth`, by the commodity's name or code, as { "teff" = "cereals" }; FAO's unless set."""
    tolerance: float = Field(default=1e-3, gt=0)
    """`mixed` stops when its log-likelihood rises by no more than this."""
    passes: int = Field(default=1000, ge=1)
    """Most passes of `mixed`."""
    jump: float = Field(default=2.0, gt=1)
    """A reported yield this many times above or below the one before it is listed as suspicious."""
    simulations: int = Field(default=10, ge=0, le=5000)
    """Draws of the report's simulation of error against the share hidden; 0 leaves it out."""
    comparison: bool = True
    """Whether a project also stores the published mixed model, and compares it with the chosen method."""
    cores: int | None = Field(default=None, ge=1)
    """Processes that share the commodities of a large input; one per core unless set."""
