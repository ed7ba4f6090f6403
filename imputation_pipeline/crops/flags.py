"""What a flag means. The same letter has meant opposite things, so each file's era is settled first."""

import numpy as np
import pandas as pd

from imputation_pipeline.crops.schemas import (
    CALCULATED,
    CANNOT_EXIST,
    ESTIMATE,
    KEPT,
    KEPT_ESTIMATE,
    MISSING,
    OFFICIAL,
    UNOFFICIAL,
)
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.errors import InputError, suggestion


def _meanings(flags_by_status: dict[str, str]) -> dict[str, str]:
    return {"": OFFICIAL} | {flag: status for status, flags in flags_by_status.items() for flag in flags.split()}


MEANINGS = {
    "current": _meanings({OFFICIAL: "A B P", UNOFFICIAL: "X T", ESTIMATE: "E I", CANNOT_EXIST: "M", MISSING: "O L Q"}),
    "legacy": _meanings(
        {
            OFFICIAL: "Q Qm W Od P Bk",
            UNOFFICIAL: "* X I",
            CALCULATED: "A C Cv Fb Fc Fk R S",
            ESTIMATE: "F Fm Fd Im E Ce",
            MISSING: "M NR NV",
            CANNOT_EXIST: "NA",
        }
    ),
    "sws": _meanings({OFFICIAL: "/", UNOFFICIAL: "* X", CALCULATED: "P C B", ESTIMATE: "F E T", MISSING: "M"}),
}
RARE = {"current": {""}, "legacy": {"E", "I", "X", "P", "C"}, "sws": set()}
"""Flags that an era defines but its production files do not use. They rule the era out, unless the user names it."""
ERAS = {"current": "FAOSTAT since mid-2022", "legacy": "FAOSTAT before mid-2022", "sws": "FAO's working system"}
_REMEDY = (
    "Say whose flags they are with --flags, or with `flags` in imputation.toml: "
    + ", ".join(f"{era} ({meaning})" for era, meaning in ERAS.items())
    + ", or own (every figure stays but those with a flag listed in `reimpute`)."
)
_MAPPED = {"official": OFFICIAL, "unofficial": UNOFFICIAL, "calculated": CALCULATED, "estimate": ESTIMATE}
_MAPPED |= {"missing": MISSING, "cannot exist": CANNOT_EXIST}
"""The status for each value of the setting `flag_meanings`."""


def era_of(figures: pd.DataFrame, possible: tuple[str, ...], settings: Settings, file: str) -> str:
    """The era of a file's flags, among those that its layout allows. Eras that keep the same figures count as one.

    `figures` has row, value and flag; a blank flag is "" and counts only beside a value.
    """
    if possible == ("sws",) and settings.flags != "own":
        return "sws"
    if settings.flags:
        return settings.flags
    seen = set(figures.flag[figures.value.notna() | (figures.flag != "")].unique()) - set(settings.flag_meanings)
    fitting = [era for era in possible if seen <= set(MEANINGS[era]) - RARE[era]]
    if "Q" in seen and len(fitting) > 1:  # a questionnaire's figure then, a suppressed one now
        fitting = ["legacy" if (figures.value[figures.flag == "Q"] > 0).any() else "current"]
    if not fitting:
        known = set(settings.flag_meanings).union(*(MEANINGS[era] for era in possible))
        _refuse_unknown(figures, known, file, "FAO's flags")
        listed = ", ".join(repr(flag) for flag in sorted(seen))
        raise InputError(
            f"the flags {listed} do not all belong to one era of FAO's flags", file=file, column="flag", remedy=_REMEDY
        )
    _refuse_ambiguous(figures, seen, fitting, file)
    return fitting[0]


def _refuse_ambiguous(figures: pd.DataFrame, seen: set[str], fitting: list[str], file: str) -> None:
    """Refuse a flag on which the eras disagree, unless its figures stay in all of them."""
    for flag in sorted(seen):
        readings = {era: MEANINGS[era][flag] for era in fitting}
        if len(set(readings.values())) > 1 and not set(readings.values()) <= set(KEPT):
            listed = " but ".join(f"'{status}' in {ERAS[era]}" for era, status in readings.items())
            row = int(figures.row[figures.flag == flag].min())
            cause = f"the era of the flags is ambiguous: {flag} means {listed}"
            raise InputError(cause, file=file, row=row, column="flag", remedy=_REMEDY)


def statuses(figures: pd.DataFrame, era: str, settings: Settings, file: str) -> pd.Series:
    """Each figure's status, from its flag and the settings. Without a value it is missing."""
    meanings = dict.fromkeys(figures.flag.unique(), OFFICIAL) if era == "own" else dict(MEANINGS[era])
    meanings |= {flag: _MAPPED[meaning] for flag, meaning in settings.flag_meanings.items()}
    _refuse_unknown(figures, set(meanings), file, f"the flags of {ERAS.get(era)}")
    if settings.reimpute is not None:
        known = set(meanings).union(*MEANINGS.values())
        for flag in settings.reimpute:
            if flag not in known and era != "own":
                remedy = suggestion(flag, known) or f"The flags are {' '.join(sorted(meanings)).strip()}."
                raise InputError(f"setting 'reimpute' names the unknown flag '{flag}'", remedy=remedy)
        meanings |= {flag: KEPT_ESTIMATE for flag, status in meanings.items() if status == ESTIMATE}
        meanings |= {flag: MISSING if flag == "M" and era != "own" else ESTIMATE for flag in settings.reimpute}
    status = figures.flag.map(meanings)
    return status.where(figures.value.notna() | (status == CANNOT_EXIST), MISSING)


def _refuse_unknown(figures: pd.DataFrame, known: set[str], file: str, among: str) -> None:
    unknown = np.flatnonzero(~figures.flag.isin(known))
    if len(unknown):
        first = figures.iloc[unknown[0]]
        cause = f"the flag '{first.flag}' is not among {among}"
        remedy = (
            f"Say what it means with --flag-meaning {first.flag}=estimate, or `flag_meanings` in imputation.toml."
            f" The meanings are {', '.join(_MAPPED)}. If none of the flags is FAO's, use --flags own."
        )
        raise InputError(cause, file=file, row=int(first.row), column="flag", remedy=remedy)
