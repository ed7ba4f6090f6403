"""Which of several returns for the same days counts. Names decide, never file times, which copying changes."""

import re
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from imputation_pipeline.files import header_key
from imputation_pipeline.hotels.arrays import day_numbers
from imputation_pipeline.results import Note

_CORRECTION = re.compile(
    r"(?<![a-z])(corrected|corrections?|revised|amended"
    r"|(corregid|rectificad)[oa]s?|(correc|rectifica)cion(es)?)(?![a-z])"
)


def precedence(file: str) -> tuple[bool, bool, list[str], str]:
    """Higher replaces lower: a path named as a correction, then XML, then the later path, with v10 after v9."""
    path = PurePosixPath(file)
    parts = [
        re.sub(r"\d+", lambda digits: digits[0].zfill(20), part.lower()) for part in (*path.parent.parts, path.stem)
    ]
    return bool(_CORRECTION.search(header_key(file))), path.suffix.lower() == ".xml", parts, file


def replacement_note(establishment_id: str, what: str, earlier: str, later: str) -> Note:
    ours, theirs = precedence(later), precedence(earlier)
    is_marked, is_xml = ours[0] > theirs[0], ours[1] > theirs[1]
    why = "is named as a correction" if is_marked else "is an XML return" if is_xml else "comes later by name"
    return Note(
        "warning", "return replaced", establishment_id, f"{what} in {earlier} replaced by {later}, which {why}."
    )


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
    lost = rows.loc[replaced, ["establishment_id", "file", "date"]].assign(by=highest[loses])
    spans = lost.groupby(["establishment_id", "file", "by"], observed=True).date.agg(["nunique", "min", "max"])
    return replaced, [
        replacement_note(name, f"{days:,} days from {first.date()} to {last.date()}", file, ranked[by - 1])
        for (name, file, by), days, first, last in spans.itertuples()
    ]
