"""What a column holds: a quantity, a category, or something to pass through."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import header_key
from imputation_pipeline.tables import times
from imputation_pipeline.tables.settings import Settings

MOST_CATEGORIES = 100
_IDENTIFIER = re.compile(r"(^|_)(id|uuid|guid|identifier)$|^id_|^(key|row|rownames?|row_(id|no|number)|unnamed_0)$")
_CODE = re.compile(r"(^|_)(code|key|zip|zipcode|postcode|no|nr|number)$|^column_1$")
_PROSE = re.compile(r"(^|_)(comments?|notes?|remarks?|free_?text)$")
_CLASSIFICATION = re.compile(
    r"(^|_)(occupation|profession|isco|soc|industry|sector|nace|sic|naics|isic|icd|region|province|county"
    r"|district|municipality|commune|town|country|nationality|ethnicity|religion|stratum|cluster|psu)_?\d{0,2}$"
)
_UNIT = re.compile(r"person|respondent|subject|patient|pupil|household|firm|company|farm|school|hospital|store|station")
LEAST_GROUPS = 5

DATES, NAMED_NUMERIC = "dates or times", "named in `numeric`"
MANY_TEXTS, RARE_TEXTS = f"over {MOST_CATEGORIES} different texts", "text that seldom repeats"
HEADED_IDENTIFIER, HEADED_CODE = "headed as an identifier", "headed as a code"
_MAY_GROUP = (MANY_TEXTS, RARE_TEXTS, HEADED_IDENTIFIER, HEADED_CODE, "named in `id`")

Verdict = tuple[str, str]
"""A kind, and the reason for it."""
_QUANTITY: Verdict = "number", "numbers"


def resolve(name: str, headers: Iterable[str], setting: str) -> str:
    """The header that a setting means, whatever its case, spaces and accents."""
    headers = list(headers)
    alike = [header for header in headers if header == name] or [
        header for header in headers if header_key(header) == header_key(name)
    ]
    if len(alike) != 1:
        known = f"The columns are {', '.join(headers[:20])}{', …' if len(headers) > 20 else ''}."
        raise InputError(
            f"`{setting}` names '{name}', which is not a column", remedy=suggestion(name, headers) or known
        )
    return alike[0]


def declared(headers: list[str], settings: Settings) -> dict[str, Verdict]:
    """The kinds that the settings give."""
    lists = [
        ("id", [settings.id] if settings.id else [], "identifier"),
        ("keep", settings.keep, "passed"),
        ("categorical", settings.categorical, "category"),
        ("numeric", settings.numeric, "number"),
        ("angles", settings.angles, "number"),
        *(("groups", group, "number") for group in settings.group_names()),
    ]
    verdicts: dict[str, Verdict] = {}
    for setting, names, kind in lists:
        for header in (resolve(name, headers, setting) for name in names):
            if header in verdicts and verdicts[header][0] != kind:
                raise InputError(
                    f"is {verdicts[header][1]} and also in `{setting}`",
                    column=header,
                    remedy="Name the column in one setting only.",
                )
            verdicts[header] = kind, f"named in `{setting}`"
    grouped = [resolve(name, headers, "groups") for group in settings.group_names() for name in group]
    if twice := [header for header in grouped if grouped.count(header) > 1]:
        raise InputError("is named twice in `groups`", column=twice[0], remedy="Put it in one group.")
    return verdicts


def named_as_identifier(header: str) -> bool:
    return bool(_IDENTIFIER.search(words(header)))


def detect(header: str, cells: pd.Series, date_order: str | None = None) -> Verdict:
    """The kind of a column with some reported cells, from its header and its values but not their order."""
    reported = cells.dropna()
    count, distinct = len(reported), reported.nunique()
    if isinstance(cells.dtype, pd.CategoricalDtype) and distinct <= MOST_CATEGORIES and distinct < count:
        return "category", "stored as categories"
    if (held := pd.api.types.infer_dtype(reported)) == "boolean":
        return "category", "true or false"
    if held.startswith(("date", "time", "period")):
        return "passed", DATES
    if cells.dtype.kind in "iuf":
        return _of_numbers(header, reported, distinct)
    return _of_texts(header, reported, distinct, len(cells), date_order)


def _of_texts(header: str, reported: pd.Series, distinct: int, rows: int, date_order: str | None) -> Verdict:
    count = len(reported)
    if _PROSE.search(words(header)):
        return "passed", "headed as free text"
    is_few = distinct <= min(count / 2, 12 if count == rows else MOST_CATEGORIES)
    if not is_few and distinct > 2 and times.as_days(reported, date_order) is not None:
        return ("identifier" if distinct == rows else "passed"), DATES
    if distinct == count > 2:
        is_name = count == rows and reported.astype(str).str.len().mean() <= 40
        return ("identifier", "a different text in every row") if is_name else ("passed", "text that never repeats")
    if distinct > count / 2 and (distinct > 20 or reported.astype(str).str.split().str.len().mean() > 3):
        return "passed", RARE_TEXTS
    if distinct > MOST_CATEGORIES:
        return "passed", MANY_TEXTS
    return "category", "text that repeats"


def _of_numbers(header: str, reported: pd.Series, distinct: int) -> Verdict:
    if not (reported.to_numpy() % 1 == 0).all():
        return _QUANTITY
    heading = words(header)
    codes = ("category" if distinct <= MOST_CATEGORIES else "passed"), HEADED_CODE
    if _CODE.search(heading):
        if _numbers_the_rows(heading, reported, distinct):
            return "identifier", "headed as a code, and different in every row"
        if heading.endswith(("code", "zip")):
            return codes
    if distinct == 2 and (len(reported) >= 6 or reported.isin([0, 1]).all()):
        return "binary", "two whole numbers"
    may_be_codes = 2 < distinct <= len(reported) / 3 and reported.min() >= 0
    return codes if may_be_codes and _is_headed_as_codes(heading, reported) else _QUANTITY


def _numbers_the_rows(heading: str, reported: pd.Series, distinct: int) -> bool:
    """A header such as "number" may count things, so it marks an identifier only where the values are serial."""
    if not distinct == len(reported) > 2:
        return False
    return heading.endswith(("code", "key")) or bool(reported.max() - reported.min() < 2 * distinct)


def _is_headed_as_codes(heading: str, reported: pd.Series) -> bool:
    """`industry` may also be a percentage, and `household` a size, so the values must agree with the header."""
    numbers, distinct = reported.to_numpy(float), reported.nunique()
    is_numbering = numbers.min() <= 1 and numbers.max() <= 1.2 * distinct
    if found := _CLASSIFICATION.search(heading):
        return bool(looks_like_codes(numbers) or (found.start() == 0 and (is_numbering or numbers.min() >= 100)))
    return bool(_UNIT.fullmatch(heading) and distinct > 25 and is_numbering)


def looks_like_codes(reported: np.ndarray) -> bool:
    """A few scattered whole numbers of one length that all recur, and are neither round nor evenly spaced."""
    distinct, counts = np.unique(reported, return_counts=True)
    if not LEAST_GROUPS <= len(distinct) <= len(reported) / 4 or (distinct % 1).any() or distinct[0] < 10:
        return False
    steps = np.diff(distinct)
    is_scattered = np.median(steps) >= 3 and steps.max() > 3 * steps.min() and np.mean(distinct % 5 == 0) < 0.8
    return bool(is_scattered and np.ptp(np.log10(distinct) // 1) == 0 and np.mean(counts == 1) <= 0.2)


def may_group(reason: str, cells: pd.Series) -> bool:
    """Whether a column that is passed through sorts the rows into groups, as a town or a repeated identifier does."""
    return reason in _MAY_GROUP and (cells.value_counts() > 1).sum() >= LEAST_GROUPS


def words(header: str) -> str:
    """As `header_key`, with 'FirmID' as two words."""
    return header_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
