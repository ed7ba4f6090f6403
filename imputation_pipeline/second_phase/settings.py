"""What a selection can be told."""

from typing import Literal

from pydantic import Field, field_validator

from imputation_pipeline.settings import JobSettings
from imputation_pipeline.stats.formula import parse


class Settings(JobSettings):
    """Settings of `select` and of `[second_phase]` in `imputation.toml`."""

    method: Literal["exchange", "best-of", "probability"] = "exchange"
    """`exchange` optimises, `best-of` is the published rule, `probability` allows design-based estimates."""
    size: int | None = Field(default=None, ge=1)
    """Units to select; a tenth of the first phase unless set."""
    formula: str | None = None
    """The planned regression, such as "rent ~ I(1/area) + lift"; the previous wave's columns unless set."""
    id: str | None = None
    """The column that identifies a unit; one called id, if there is one, unless set."""
    criterion: Literal["A", "D"] = "A"
    """A lowers the mean variance ratio of the coefficients, D the volume of their joint confidence region."""
    random_share: float | None = Field(default=None, ge=0, le=1)
    """Share of the sample left to simple random sampling; unless set, none, or what `exchange` finds safer."""
    auxiliary: tuple[str, ...] = ()
    """Columns of both waves, outside the formula, that help to predict the expensive ones. Never the response."""
    norm: Literal["frobenius", "spectral", "one", "trace"] = "frobenius"
    """The matrix norm that `best-of` maximises."""
    candidates: int = Field(default=1000, ge=1, le=1_000_000)
    """Random samples that `best-of` compares."""
    previous: str | None = None
    """In a project, the previous wave's file; the one with "previous" in its name unless set."""
    first_phase: str | None = None
    """In a project, the first phase's file; the one with "first_phase" in its name unless set."""

    @field_validator("formula")
    @classmethod
    def _parses(cls, text: str | None) -> str | None:
        if text is not None:
            parse(text)
        return text

    @field_validator("criterion", mode="before")
    @classmethod
    def _in_either_case(cls, letter: object) -> object:
        return letter.upper() if isinstance(letter, str) else letter

    @field_validator("auxiliary", mode="before")
    @classmethod
    def _from_a_list_with_commas(cls, names: object) -> object:
        return tuple(name.strip() for name in names.split(",")) if isinstance(names, str) else names
