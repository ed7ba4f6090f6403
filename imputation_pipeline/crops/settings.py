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
    """How gaps are filled. "joint" models area and yield together, and gives intervals. "mixed" is FAO's published
    mixed model. "interpolate" and "growth" are simpler, older methods."""
    flags: Literal["current", "legacy", "sws", "own"] | None = None
    """Whose flags the input uses: "current" for FAOSTAT since mid-2022, "legacy" for FAOSTAT before then, "sws" for
    FAO's working system, or "own". Detected unless set."""
    reimpute: tuple[str, ...] | None = None
    """Every figure with one of these flags is discarded and imputed. Unless this is set, the input's estimates are
    replaced only where reported figures lie near them."""
    flag_meanings: dict[str, FlagMeaning] = Field(default_factory=dict)
    """The meanings of single flags, as { "Z" = "estimate" }. All other flags keep their usual meaning."""
    area_codes: Literal["fao", "m49", "iso3", "own"] | None = None
    """The kind of area code, where the header does not say: "fao", "m49", "iso3" or "own". Unless set, it is the kind
    that fits the areas' names."""
    regions: dict[str, str] = Field(default_factory=dict)
    """Regions to use in place of the UN's M49 sub-regions, by an area's code or name, as { "MEX" = "Northern America"
    }."""
    items: tuple[str, ...] = ()
    """The commodities to impute, by name or code. All are imputed unless this is set."""
    livestock: tuple[str, ...] = ()
    """The commodities of a tidy table whose `area_harvested` counts animals. The table `faostat` gives them in head."""
    reach: int | None = Field(default=None, ge=0)
    """How many years before a series' first figure and after its last are imputed. Unless this is set, the years that
    have a row in the input are imputed."""
    other_crops: bool = True
    """Whether `joint` also learns from the country's other commodities in the same year."""
    total_intervals: bool = True
    """Whether `joint` makes the random draws that give totals their 90% intervals."""
    growth_by: Literal["region", "group"] = "region"
    """Whose growth the method `growth` follows: "region" for the same commodity in the rest of the region, or "group"
    for the other commodities of its group in the same country."""
    groups: dict[str, str] = Field(default_factory=dict)
    """The commodity groups for `growth`, by a commodity's name or code, as { "teff" = "cereals" }. FAO's groups are
    used unless this is set."""
    tolerance: float = Field(default=1e-3, gt=0)
    """`mixed` stops when its log-likelihood rises by no more than this."""
    passes: int = Field(default=1000, ge=1)
    """`mixed` stops after this many passes, even if its log-likelihood is still rising."""
    jump: float = Field(default=2.0, gt=1)
    """A reported yield is listed as suspicious if it is this many times above or below the country's previous yield."""
    simulations: int = Field(default=10, ge=0, le=5000)
    """How many times the report's simulation hides figures and imputes them again. With 0, the simulation is left out.
    The paper used 2,000."""
    comparison: bool = True
    """Whether a project also stores the published mixed model, and compares it with the chosen method."""
    cores: int | None = Field(default=None, ge=1)
    """How many processes share the commodities of a large input; one per core unless set. The result does not depend on
    this."""
