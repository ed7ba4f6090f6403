"""What a selection can be told."""

from typing import Literal

from pydantic import Field, field_validator

from imputation_pipeline.settings import JobSettings
from imputation_pipeline.stats.formula import parse


class Settings(JobSettings):
    """Settings of `select` and of `[second_phase]` in `imputation.toml`."""

    method: Literal["exchange", "best-of", "probability"] = "exchange"
    """How the units are chosen. "exchange" takes the most informative units. "best-of" is the published rule.
    "probability" draws units with known chances, so that means and totals can be estimated too."""
    size: int | None = Field(default=None, ge=1)
    """The number of units to select. Unless set, it is a tenth of the first phase, and at least five units per
    coefficient."""
    formula: str | None = None
    """The planned regression, such as "rent ~ I(1/area) + lift". Unless set, every column of the previous wave is a
    term, except identifiers and free text. Always set this if the files hold the response."""
    id: str | None = None
    """The column that identifies a unit. Unless set, it is the column called id, if there is one."""
    criterion: Literal["A", "D"] = "A"
    """What to minimise. "A" is the mean of the slopes' variances, each relative to a random sample's. "D" is the volume
    of the coefficients' joint confidence region."""
    random_share: float | None = Field(default=None, ge=0, le=1)
    """For `exchange` and `probability`: the share of the sample to draw by simple random sampling. Unless set, it is 0,
    except where `exchange` would otherwise depend on a few rare cases."""
    auxiliary: tuple[str, ...] = ()
    """Columns of both waves that are not in the formula, but help to predict the expensive columns. Never list the
    response."""
    norm: Literal["frobenius", "spectral", "one", "trace"] = "frobenius"
    """The matrix norm that `best-of` maximises: "frobenius", "spectral", "one" or "trace"."""
    candidates: int = Field(default=1000, ge=1, le=1_000_000)
    """The number of random samples that `best-of` compares."""
    previous: str | None = None
    """In a project: the previous wave's file in data/second_phase. Unless set, it is the file with "previous" in its
    name."""
    first_phase: str | None = None
    """In a project: the first phase's file in data/second_phase. Unless set, it is the file with "first_phase" in its
    name."""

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
