"""What a column holds: a quantity, a category, or something to pass through."""

import re
from collections.abc import Iterable

import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import header_key
from imputation_pipeline.tables.settings import Settings

MOST_CATEGORIES = 100
_IDENTIFIER = re.compile(r"(^|_)(id|uuid|guid|identifier)$|^id_|^(key|row|rownames?|row_(id|no|number)|unnamed_0)$")
_CODE = re.compile(r"(^|_)(code|key|zip|zipcode|postcode|no|nr|number)$|^column_1$")
_PROSE = re.compile(r"(^|_)(comments?|notes?|remarks?|free_?text)$")

Verdict = tuple[str, str]
"""A kind, and the reason for it."""


def resolve(name: str, headers: Iterable[str], setting: str) -> str:
    """The header that a setting means, whatever its case, spaces and accents."""
    headers = list(headers)
    alike = [header for header in headers if header == name] or [
        header for header in headers if header_key(header) == header_key(name)
    ]
    if len(alike) != 1:
        known = f"The columns are {', '.join(headers[:20])}{', …' if len(headers) > 20 else ''}."
        raise InputError(f"`{setting}` names '{name}', which is no column", remedy=suggestion(name, headers) or known)
    return alike[0]


def declared(headers: list[str], settings: Settings) -> dict[str, Verdict]:
    """The kinds that the settings give."""
    lists = [
        ("id", [settings.id] if settings.id else [], "identifier"),
        ("keep", settings.keep, "passed"),
        ("categorical", settings.categorical, "category"),
        ("numeric", settings.numeric, "number"),
        *(("groups", group, "number") for group in settings.group_names()),
    ]
    verdicts: dict[str, Verdict] = {}
    for setting, names, kind in lists:
        for header in (resolve(name, headers, setting) for name in names):
            if header in verdicts and verdicts[header][0] != kind:
                raise InputError(f"is {verdicts[header][1]} and also in `{setting}`", column=header, remedy="Choose.")
            verdicts[header] = kind, f"named in `{setting}`"
    grouped = [resolve(name, headers, "groups") for group in settings.group_names() for name in group]
    if twice := [header for header in grouped if grouped.count(header) > 1]:
        raise InputError("is named twice in `groups`", column=twice[0], remedy="Put it in one group.")
    return verdicts


def named_as_identifier(header: str) -> bool:
    return bool(_IDENTIFIER.search(_words(header)))


def detect(header: str, cells: pd.Series) -> Verdict:
    """The kind of a column with some reported cells, from its header and its values but not their order."""
    reported = cells.dropna()
    count, distinct = len(reported), reported.nunique()
    if isinstance(cells.dtype, pd.CategoricalDtype) and distinct <= MOST_CATEGORIES and distinct < count:
        return "category", "stored as categories"
    if (held := pd.api.types.infer_dtype(reported)) == "boolean":
        return "category", "true or false"
    if held.startswith(("date", "time", "period")):
        return "passed", "dates or times"
    if cells.dtype.kind in "iuf":
        return _of_numbers(header, reported, distinct)
    if _PROSE.search(_words(header)):
        return "passed", "headed as free text"
    if distinct == count > 2:
        is_name = count == len(cells) and reported.astype(str).str.len().mean() <= 40
        return ("identifier", "a different text in every row") if is_name else ("passed", "text that never repeats")
    if distinct > count / 2 and (distinct > 20 or reported.astype(str).str.split().str.len().mean() > 3):
        return "passed", "text that seldom repeats"
    if distinct > MOST_CATEGORIES:
        return "passed", f"over {MOST_CATEGORIES} different texts"
    return "category", "text that repeats"


def _of_numbers(header: str, reported: pd.Series, distinct: int) -> Verdict:
    whole, words = (reported.to_numpy() % 1 == 0).all(), _words(header)
    if whole and _CODE.search(words):
        # "Number" may count things, so it marks an identifier only where the values are serial.
        serial = distinct == len(reported) > 2 and reported.max() - reported.min() < 2 * distinct
        if serial or (distinct == len(reported) > 2 and words.endswith(("code", "key"))):
            return "identifier", "headed as a code, and different in every row"
        if words.endswith(("code", "zip")):
            return ("category" if distinct <= MOST_CATEGORIES else "passed"), "headed as a code"
    if whole and distinct == 2 and (len(reported) >= 6 or reported.isin([0, 1]).all()):
        return "binary", "two whole numbers"
    return "number", "numbers"


def _words(header: str) -> str:
    """As `header_key`, with 'FirmID' as two words."""
    return header_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
