"""What can be set for a table."""

from pathlib import PurePath
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from imputation_pipeline.settings import JobSettings

Method = Literal["auto", "chained", "em", "rv", "regression", "mean"]


class Settings(JobSettings):
    """Settings of `impute table`, and of `[tables]` in `imputation.toml`."""

    method: Method = "auto"
    """How the best value for each gap is found. "auto" blends seven models, and "chained" averages draws from chained
    equations. "em", "rv", "regression" and "mean" are simpler methods, for comparison."""
    imputations: int | None = Field(default=None, ge=1, le=1000)
    """Also draw this many completed tables by chained equations, for analyses whose standard errors must allow for the
    gaps. With `formula` or the method `chained`, 20 are drawn unless this is set."""
    formula: str | None = None
    """A regression to fit to each imputation and pool, such as "income ~ age * region". The imputations are drawn to
    agree with its terms."""
    id: str | None = None
    """The column that identifies the rows. Detected unless set."""
    keep: tuple[str, ...] = ()
    """Further columns to pass through unchanged. They are neither filled nor used to fill others."""
    categorical: tuple[str, ...] = ()
    """Columns that hold categories although they look like quantities, such as the codes 1 to 5."""
    numeric: tuple[str, ...] = ()
    """Columns that hold quantities although they look like codes or identifiers."""
    angles: tuple[str, ...] = ()
    """Columns that hold directions, in degrees or radians. Detected unless set."""
    round: bool | None = None
    """Round filled numbers to the decimals of their column. In a column with up to ten recurring values, take the
    nearest of those. Unless this is set, only `auto` and `chained` round."""
    clip: bool = False
    """Keep filled numbers within the reported range of their column."""
    groups: str | None = None
    """For `rv`: the two groups of columns, as "a,b:c,d". Unless set, a row's gaps are one group and its reported
    columns the other."""
    standardise: bool = False
    """For `rv`: divide each column by its standard deviation first, so that units do not matter."""
    far: float = Field(default=5, ge=0)
    """For `rv`: regression fills a row instead if its RV values lie more than this many standard deviations outside the
    reported range."""
    predictors: Literal["all", "single", "stepwise"] = "all"
    """For `regression`: predict from "all" reported columns of the row, from the "single" most correlated one, or from
    a "stepwise" selection."""
    rounds: int = Field(default=10, ge=1, le=1000)
    """For chained equations: how many times each chain goes through all columns."""
    donors: int = Field(default=5, ge=1, le=100)
    """For chained equations: the number of nearest rows from which a donor is drawn."""
    draw: Literal["pmm", "normal"] = "pmm"
    """For chained equations: "pmm" takes a number from a donor with a similar prediction (predictive mean matching).
    "normal" draws it from the regression itself."""
    rules: str | None = None
    """A file of edit rules that every record is made to obey. Reported values may then change."""
    classes: str | None = None
    """With `rules`: the column that sorts the records into groups of like units, such as the industry."""
    weights: str | None = None
    """With `rules`: the column of survey weights. They enter the class medians, the model, and the tables `totals` and
    `review`."""
    previous: str | None = None
    """With `rules`: a file with the same units one period earlier, matched by `id`."""
    tolerance: float = Field(default=0, ge=0)
    """With `rules`: a reported sum that is off by no more than this amount passes, and stays as it is."""
    unit_errors: bool = True
    """Look for amounts that are 1,000 times too large. With `rules` they are corrected, even in a record that passes
    every rule. Without `rules` they only get a warning."""
    dialect: Literal["banff", "validate"] | None = None
    """With `rules`: whether the file is written for Banff or for R's validate. Detected unless set."""
    accept_negative: bool = False
    """With `rules` in Banff's dialect: let the columns that the rules name be negative."""
    relations: bool = True
    """Without `rules`, for `auto` and `chained`: make filled values obey the relations, such as sums, that the reported
    rows obey."""

    @field_validator("rules", "previous", mode="before")
    @classmethod
    def _path_as_text(cls, given: object) -> object:
        return str(given) if isinstance(given, PurePath) else given

    @field_validator("keep", "categorical", "numeric", "angles", mode="before")
    @classmethod
    def _split_names(cls, given: object) -> object:
        return _names(given) if isinstance(given, str) else given

    @field_validator("groups")
    @classmethod
    def _two_groups(cls, given: str | None) -> str | None:
        if given is not None and (given.count(":") != 1 or not all(map(_names, given.split(":")))):
            raise ValueError("it should be two lists of columns with a colon between them, as a,b:c,d")
        return given

    @model_validator(mode="after")
    def _pooling_needs_draws(self) -> Self:
        if self.formula and self.imputations == 1:
            raise ValueError("a formula is pooled over at least 2 imputations, and 1 was asked for")
        return self

    def group_names(self) -> list[tuple[str, ...]]:
        """The two groups, or none."""
        return [_names(group) for group in self.groups.split(":")] if self.groups else []


def _names(listed: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in listed.split(",") if name.strip())
