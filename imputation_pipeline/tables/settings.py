"""What can be set for a table."""

from pathlib import PurePath
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from imputation_pipeline.settings import JobSettings

Method = Literal["auto", "chained", "em", "rv", "regression", "mean"]


class Settings(JobSettings):
    """Settings of `impute table`, and of `[tables]` in `imputation.toml`."""

    method: Method = "auto"
    """How the one best value for each gap is found."""
    imputations: int | None = Field(default=None, ge=1, le=1000)
    """Also make this many completed tables, by chained equations, for analyses with honest standard errors."""
    formula: str | None = None
    """A regression, such as "income ~ age * region", that the imputations agree with and that is pooled over them."""
    id: str | None = None
    """The column that names the rows; found from headers and values unless set."""
    keep: tuple[str, ...] = ()
    """Further columns to pass through: they are neither filled nor used."""
    categorical: tuple[str, ...] = ()
    """Columns that hold categories although they do not look it, such as codes 1 to 5."""
    numeric: tuple[str, ...] = ()
    """Columns that hold quantities although they look like codes or identifiers."""
    angles: tuple[str, ...] = ()
    """Columns that hold directions, in degrees or radians; found from headers and values unless set."""
    round: bool | None = None
    """Give filled numbers the decimals of their column; unless set, `auto` and `chained` do and the others do not."""
    clip: bool = False
    """Keep filled numbers within the reported range of their column."""
    groups: str | None = None
    """For `rv`: the two groups of columns, as "a,b:c,d"; unless set, a row's gaps against its reported columns."""
    standardise: bool = False
    """For `rv`: divide each column by its standard deviation first, so that units do not matter."""
    far: float = Field(default=5, ge=0)
    """For `rv`: a maximum this many standard deviations outside the reported range gives way to regression."""
    predictors: Literal["all", "single", "stepwise"] = "all"
    """For `regression`: every reported column of the row, the most correlated one, or a forward selection."""
    rounds: int = Field(default=10, ge=1, le=1000)
    """For chained equations: the rounds over all columns that each chain makes."""
    donors: int = Field(default=5, ge=1, le=100)
    """For chained equations: the nearest rows among which a donor is drawn."""
    draw: Literal["pmm", "normal"] = "pmm"
    """For chained equations: draw a number from a matched donor, or from the normal regression itself."""
    rules: str | None = None
    """A file of edit rules that every record is made to obey. Reported values may then change."""
    classes: str | None = None
    """With `rules`: the column that sorts the records into groups of like units, such as the industry."""
    weights: str | None = None
    """With `rules`: the column of survey weights."""
    previous: str | None = None
    """With `rules`: a file with the same units one period earlier, matched by `id`."""
    tolerance: float = Field(default=0, ge=0)
    """With `rules`: a reported sum that is off by no more than this passes."""
    unit_errors: bool = True
    """Look for amounts that are 1,000 times too large, also in records that pass every rule."""
    dialect: Literal["banff", "validate"] | None = None
    """With `rules`: the dialect of a file whose text could be either; found from the text unless set."""
    accept_negative: bool = False
    """For Banff's dialect: let the columns in the edits be negative."""
    relations: bool = True
    """Without `rules`, for `auto` and `chained`: keep the relations that the reported rows obey."""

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
