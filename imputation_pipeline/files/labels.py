"""Cells as labels, and the marks that stand for a missing value."""

import datetime
import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.grid import Cells, Grid, distinct, listed, strings

PLAIN_MARKS = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "#N/A", "NaT"})
"""What programs write for a missing value."""
TEXT_MARKS = PLAIN_MARKS | {"na", "n.a.", "N.A.", "#NULL!", "\\N", ".", "..", "...", "…", "?", "-", "–", "—"}
"""Missing among labels too. Words such as None and no are not here, since they can be answers."""
_FIGURE_MARKS = {mark.lower() for mark in TEXT_MARKS} | {":", "--", "nd", "n.d.", "n/d", "s/d", "#n/d", "#nv", "k.a."}
FLAGS = r"(?:[bcdefmnprsuz]{1,4}|[bdefimnpu]{0,3}\s?@[CNP])"
"""Eurostat's letters for a value that is estimated, provisional, confidential and so on."""
_FLAGGED_GAP = re.compile(rf":\s?\(?{FLAGS}\)?")
WORD_MARKS = frozenset({"none", "missing", "unknown"})

# ISO 3166 alpha-2 codes by first letter, with the EL, UK and XK of European statistics.
_COUNTRIES = frozenset(
    group[0] + second
    for group in re.findall(
        r"\w+",
        "ADEFGILMOQRSTUWXZ BABDEFGHIJLMNOQRSTVWYZ CACDFGHIKLMNORUVWXYZ DEJKMOZ ECEGHLRST FIJKMOR GABDEFGHILMNPQRSTUWY "
        "HKMNRTU IDELMNOQRST JEMOP KEGHIMNPRWYZ LABCIKRSTUVY MACDEFGHKLMNOPQRSTUVWXYZ NACEFGILOPRUZ OM PAEFGHKLMNRSTWY "
        "QA REOSUW SABCDEGHIJKLMNORSTVXYZ TCDFGHJKLMNORTVWZ UAGKMSYZ VACEGINU WFS XK YET ZAMW",
    )
    for second in group[1:]
)
_COUNTRY_HEADER = re.compile(r"countr|iso|origin|nation|pa[ií]s|pays|land|geo", re.IGNORECASE)
_INVISIBLE = re.compile(r"^[\s\u200b\u200e\u200f\ufeff]+|[\s\u200b\u200e\u200f\ufeff]+$")
FORMULA = r"\s*(?:[=@].|[+-].*[(|!=]|[+-].*[^\WeE]\s*[-+*/^&]\s*[\d$]|[+-]\$?[A-Z]{1,3}\$?\d)"
"""How text starts that a spreadsheet would run or work out. A sign before words or one figure (-5 to 0) is harmless."""
GUARDED = rf"(?s)^'({FORMULA})"


def is_missing_mark(text: str) -> bool:
    """Whether `text` stands for a missing number or date."""
    return text.lower() in _FIGURE_MARKS or (text[:1] == ":" and bool(_FLAGGED_GAP.fullmatch(text)))


def label(cell: Any) -> str:
    """A cell of any type as its user would write it: 7 for 7.0, and a date without its midnight."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if float(cell).is_integer() and abs(float(cell)) < 1e21 else str(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def row_texts(grid: Grid, position: int) -> list[str]:
    return [label(cell).strip() for cell in grid.row(position)]


def as_categories(cells: Cells, header: str, further: Collection[str] | None, account: Account) -> Any:
    """As `as_labels`, but always categorical, which takes less time and memory for labels that repeat."""
    if isinstance(cells, pd.Series) and isinstance(cells.dtype, pd.CategoricalDtype):
        return as_labels(cells, header, further, account)
    values, codes = distinct(cells)
    names = _cleaned(strings([label(value) for value in values]), header, further, account)
    merged, categories = pd.factorize(pd.array(names, dtype="str"), sort=True)
    narrow = merged.astype(np.min_scalar_type(-len(categories) - 2))
    return pd.Categorical.from_codes(narrow.take(codes), categories, validate=False)


def as_labels(cells: Cells, header: str, further: Collection[str] | None, account: Account) -> Any:
    """Trimmed text; a categorical stays one. With `further` None, only an empty cell is missing."""
    if not isinstance(cells, pd.Series):
        return pd.array(_cleaned(cells.cast(pa.large_string()), header, further, account), dtype="str")
    values, codes = distinct(cells)
    names = _cleaned(strings([label(value) for value in values]), header, further, account)
    if not isinstance(cells.dtype, pd.CategoricalDtype):
        return pd.array(names.take(np.where(codes < 0, len(values) - 1, codes)), dtype="str")
    if names.to_pylist() == values:
        return cells.array
    merged, categories = pd.factorize(pd.array(names, dtype="str"))
    return pd.Categorical.from_codes(merged.astype(codes.dtype)[codes], categories, ordered=cells.cat.ordered)


def _cleaned(cells: pa.ChunkedArray, header: str, further: Collection[str] | None, account: Account) -> pa.ChunkedArray:
    """Each step looks at the distinct values, and the column is built anew only if one of them changes."""
    raw = pc.unique(cells).drop_null()
    names = pc.utf8_trim_whitespace(raw)
    if not pc.all(pc.string_is_ascii(names), min_count=0).as_py():
        trimmed = (_INVISIBLE.sub("", name).replace("\xa0", " ") for name in names.to_pylist())
        composed = [unicodedata.normalize("NFC", name) for name in trimmed]
        names = pa.array(composed, pa.large_string())
    if pc.any(pc.starts_with(names, "'")).as_py():  # the writer's guard against formulas
        names = pc.replace_substring_regex(names, GUARDED, r"\1")
    marks = [""] if further is None else [*_marks_among(names, header, further, account), *further]
    missing = pc.is_in(names, pa.array(marks, pa.large_string()))
    if missing.true_count:
        names = pc.if_else(missing, None, names)
    if pc.any(pc.ends_with(names, ".0")).as_py() and pc.all(pc.match_substring_regex(names, r"^-?[\d.]+$")).as_py():
        names = pc.replace_substring_regex(names, r"^(0|-?[1-9]\d*)\.0$", r"\1")  # codes once held as floats
    _note_spellings(names, header, account)
    return cells if names.equals(raw) else pa.chunked_array([names]).take(pc.index_in(cells, raw))


_TEXT_MARKS = pa.array(sorted(TEXT_MARKS), pa.large_string())


def _marks_among(names: pa.Array, header: str, further: Collection[str], account: Account) -> set[str]:
    """The marks that occur, but for NA among country codes and a minus beside a plus."""
    found = pc.is_in(names, _TEXT_MARKS)
    marks = set(names.filter(found).to_pylist()) - set(further)
    if marks & {"NA", "-"} and len(names) < 1000:
        rest = set(names.to_pylist()) - TEXT_MARKS
        if "+" in rest:
            marks.discard("-")
        if "NA" in marks and rest and rest <= _COUNTRIES and (len(rest) > 4 or _COUNTRY_HEADER.search(header)):
            marks.discard("NA")
            message = (
                f"Column {header} holds country codes, so NA was read as Namibia. "
                "If NA marks a gap, list it under `missing`."
            )
            account.note("NA kept as a code", message)
    note_marks(marks, header, account)
    return marks


def _note_spellings(names: pa.Array, header: str, account: Account) -> None:
    """Words that differ only in case, spacing or a last full stop stay apart, but are probably one."""
    spellings: dict[str, str] = {}
    for name in names.drop_null().to_pylist() if len(names) < 1000 else []:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if len(key) > 1 and spellings.setdefault(key, name) != name:
            message = (
                f"Column {header} holds both {spellings[key]!r} and {name!r}, which were read as different labels."
            )
            account.note("labels nearly alike", message, "warning")
            return


def note_marks(marks: Collection[str], header: str, account: Account) -> None:
    if unusual := sorted(set(marks) - PLAIN_MARKS):
        account.note("marks read as missing", f"Column {header}: {listed([repr(m) for m in unusual])} read as missing.")
