"""Frozen, range-checked settings. A field has one name in Python, in `imputation.toml` and on the command line."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from imputation_pipeline.errors import InputError, suggestion


class CheckedSettings(BaseModel):
    """Settings that refuse an unknown key or a wrong value with an `InputError` that names it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explained(error, type(self)) from None

    @classmethod
    def parse(cls, values: Mapping[str, Any], file: object = None) -> Self:
        """Settings from keys written with hyphens or underscores. An error names `file`."""
        try:
            return cls(**{key.replace("-", "_"): value for key, value in values.items()})
        except InputError as error:
            raise InputError(error.cause, file=file, remedy=error.remedy) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


class Reading(CheckedSettings):
    """What the table reader cannot always tell from a file. Whatever is left unset is detected."""

    encoding: str | None = None
    """The encoding of text files that are not Unicode, such as "cp1250"."""
    delimiter: str | None = Field(default=None, min_length=1)
    """The sign between the columns of a text file, such as ";" or "tab"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. With ".", 1.234 is a little over one; with ",", it is over a thousand."""
    date_order: Literal["dmy", "mdy"] | None = None
    """The order of day and month. With "dmy", 03/04/2016 is in April; with "mdy", it is in March."""
    sheet: str | None = None
    """The sheet to read in a workbook that has several."""
    missing: tuple[str, ...] = ()
    """Further marks for a missing value, such as "-99"."""
    rename: dict[str, str] = Field(default_factory=dict)
    """Our name for each of your columns, as { "Noches" = "overnight_stays" }. The name "unused" leaves a column out."""
    words: str | None = None
    """A TOML file with further words for headers, totals, origins and months."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, UnicodeError):
            raise ValueError("no such encoding is known; the usual ones are utf-8, cp1252 and cp1250") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_sign(cls, sign: str | None) -> str | None:
        sign = {"tab": "\t", "\\t": "\t", "space": " "}.get(sign or "", sign)
        if sign is not None and (len(sign) > 1 or not sign.isascii() or sign in '"\r\n'):
            raise ValueError('it should be one sign, such as ";", or the word tab')
        return sign

    @field_validator("sheet", mode="before")
    @classmethod
    def _sheet_as_text(cls, name: object) -> object:
        return str(name) if type(name) is int else name

    @field_validator("missing", mode="before")
    @classmethod
    def _marks_as_text(cls, marks: object) -> object:
        """One mark needs no list, and a number needs no quotation marks."""
        several = marks if isinstance(marks, list | tuple | set) else [marks]
        return tuple(str(mark).strip() if type(mark) in (str, int, float) else mark for mark in several)


class JobSettings(Reading):
    """What every job can be told."""

    seed: int = Field(default=1, ge=0)
    """The seed of all random draws. The same input, settings and seed give the same figures."""


def _explained(error: ValidationError, model: type[BaseModel]) -> InputError:
    first = error.errors()[0]
    key, given = ".".join(map(str, first["loc"])), first["input"]
    if first["type"] == "extra_forbidden":
        known = f"The settings are {', '.join(model.model_fields)}."
        return InputError(f"unknown setting '{key}'", remedy=suggestion(key, model.model_fields) or known)
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not key:
        return InputError(reason)
    choices = str(first.get("ctx", {}).get("expected", "")).split("'")[1::2]
    return InputError(f"setting '{key}' cannot be {given!r}: {reason}", remedy=suggestion(given, choices))
