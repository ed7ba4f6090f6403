"""Which of several returns for the same days counts. Names decide, never file times, which copying changes."""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from imputation_pipeline.files import header_key
from imputation_pipeline.hotels.arrays import day_numbers
from imputation_pipeline.hotels.vocabulary import UNKNOWN_ORIGIN
from imputation_pipeline.results import Note

_CORRECTION = re.compile(
    r"(?<![a-z])(corrected|corrections?|revised|amended"
    r"|(corregid|rectificad)[oa]s?|(correc|rectifica)cion(es)?)(?![a-z])"
)
_NOT_YET = re.compile(
    r"(?<![a-z])(before|pre|prior|without|not?|non|un|needs?|awaiting|pending|for|to_be"
    r"|antes|previ[oa]|sin|pendientes?|para)(_(to|the|de|a|la|las))*_?" + _CORRECTION.pattern.removeprefix("(?<![a-z])")
)
"""A name such as march_before_correction says the opposite."""


def precedence(file: str) -> tuple[bool, bool, list[str], str]:
    """Higher replaces lower: a path named as a correction, then XML, then the later path, with v10 after v9."""
    path = PurePosixPath(file)
    parts = [
        re.sub(r"\d+", lambda digits: digits[0].zfill(20), part.lower()) for part in (*path.parent.parts, path.stem)
    ]
    is_marked = bool(_CORRECTION.search(_NOT_YET.sub("", header_key(file))))
    return is_marked, path.suffix.lower() == ".xml", parts, file


def replacement_notes(
    establishment_id: str, what: str, earlier: str, later: str, old: pd.Series, new: pd.Series
) -> list[Note]:
    """`old` and `new` are the nights by origin that the two files give for the days in question."""
    ours, theirs = precedence(later), precedence(earlier)
    is_marked, is_xml = ours[0] > theirs[0], ours[1] > theirs[1]
    why = "is named as a correction" if is_marked else "is an XML return" if is_xml else "comes later by name"
    message = f"{what} in {earlier} replaced by {later}, which {why}."
    notes = [Note("warning", "return replaced", establishment_id, message)]
    if new.sum() < old.sum():
        message = f"{later} drops guests: it gives {new.sum():,.0f} nights where {earlier} gave {old.sum():,.0f}."
        if absent := [str(origin) for origin in old.index[(old > 0) & ~old.index.isin(new.index)]]:
            message += (
                f" It lacks {', '.join(absent)}, and a replacing file must repeat all origins of a day. To change one "
                "figure alone, use corrections.csv."
            )
        notes.append(Note("warning", "replacement drops guests", establishment_id, message))
    return notes


def replaced_rows(rows: pd.DataFrame) -> tuple[np.ndarray, list[Note]]:
    """The raw returns that an XML return or a correction replaces: all others of its establishment and day.

    Ordinary tables do not replace each other, since they may hold different origins of one day.
    """
    files = list(rows.file.cat.categories)
    ranked = sorted((file for file in files if any(precedence(file)[:2])), key=precedence)
    replaced = np.zeros(len(rows), bool)
    if not ranked or len(files) == 1:
        return replaced, []
    rank = (pd.Index(ranked).get_indexer(files) + 1).astype(np.int32)[rows.file.cat.codes]
    unit = rows.establishment_id.cat.codes.to_numpy()
    placed = np.flatnonzero((unit >= 0) & rows.date.notna().to_numpy())
    day = day_numbers(rows.date)[placed].astype(np.int64) * 2**24 + unit[placed]
    says_something = rows.overnight_stays.notna().to_numpy() | rows.unreadable.to_numpy()
    highest = pd.Series(np.where(says_something, rank, 0)[placed]).groupby(day, sort=False).transform("max").to_numpy()
    loses = highest > rank[placed]
    replaced[placed[loses]] = True
    contested = np.isin(day, day[loses])
    both = rows.iloc[placed[contested]].assign(day=day[contested], by=highest[contested], loses=loses[contested])
    return replaced, list(_notes(both, ranked))


def _notes(both: pd.DataFrame, ranked: list[str]) -> Iterator[Note]:
    """`both` has the rows that lose and those that win on the same days; `by` is the winner's rank, from 1."""
    both = both.assign(origin=both.origin.astype("str").fillna(UNKNOWN_ORIGIN))
    for name, own in both.groupby("establishment_id", observed=True):
        for (file, by), lost in own[own.loses].groupby(["file", "by"], observed=True):
            won = own[~own.loses & own.day.isin(lost.day)]
            what = f"{lost.date.nunique():,} days from {lost.date.min().date()} to {lost.date.max().date()}"
            nights = (part.groupby("origin").overnight_stays.sum() for part in (lost, won))
            yield from replacement_notes(name, what, file, ranked[by - 1], *nights)
