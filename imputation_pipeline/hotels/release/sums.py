"""Each month's additive sums for the standing tables, and which of them are confidential.

A month is protected on its own, with all its breakdowns together, so a later month never changes what it showed.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from imputation_pipeline.hotels.balancing.draws import draw_columns, draw_count
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.questions.cut import GUESTS, RESIDENTS, TOTAL, residences
from imputation_pipeline.hotels.questions.disclosure import Groupings, Protection, Rule
from imputation_pipeline.hotels.questions.sensitivity import Confidentiality, members
from imputation_pipeline.hotels.questions.sums import RATED
from imputation_pipeline.hotels.release.leaves import COUNTS, FilledMonth, Leaves, MonthOnFrame
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.results.result import Result
from imputation_pipeline.hotels.vocabulary import Source
from imputation_pipeline.schemas import boolean, number, table, text, typed
from imputation_pipeline.storage.view import rows_by_month

RELEASE_SUMS = table(
    "release_sums",
    "The unrounded monthly sums behind `release`, confidential ones included. Columns NAME_1…M: a draw less the sum.",
    {
        "month": text("YYYY-MM."),
        "breakdown": text("`total`, or what the groups are."),
        "group": text("The territory, category or other group."),
        "residence": text("Of an origin, if the release has both breakdowns.", nullable=True),
        "suppressed": boolean("No figure of the row may be published."),
        "rooms_withheld": boolean("The row's room occupancy may not be published."),
        "establishments": number("Open on at least one day.", nullable=True, minimum=0),
        "bed_days": number("Bed places on offer, summed over open days.", nullable=True, minimum=0),
        "room_days": number("Rooms on offer, summed over open days.", nullable=True, minimum=0),
        "arrivals": number("Guests who arrived.", nullable=True, minimum=0),
        "overnight_stays": number("Nights spent.", minimum=0),
        RATED: number("Occupied room-days, where the rooms on offer are known.", nullable=True, minimum=0),
        "stale": number("Above 0 if the frame's open days are no longer those that were filled.", minimum=0),
        "undrawn": number("Imputed days without draws.", minimum=0),
        "rules": text("The breakdowns and the rules of confidentiality that were applied."),
        "basis": text("A checksum of all the settings with which the month was summed."),
    },
    key=["month", "breakdown", "group"],
    strict=False,
)


def sum_month(
    frame: Frame, filled: FilledMonth, resident_origins: Sequence[str], settings: ReleaseSettings
) -> pd.DataFrame:
    """A month's total and groups, in the columns of `RELEASE_SUMS` but for `basis`. No rows if it has no figures."""
    if (filled.days.source == Source.closing.name).all() or filled.days.overnight_stays.isna().any():
        return pd.DataFrame()
    rules = Confidentiality(min_establishments=settings.min_establishments, dominance=settings.dominance)
    month, chosen = MonthOnFrame(frame, filled, rules), set[str](settings.breakdowns)
    places = month.by_place(chosen)
    rows = _rows(places, list(places.labels))
    if filled.origins is not None and not chosen.isdisjoint(GUESTS) and len((guests := month.by_origin()).labels):
        by_guest = _guest_rows(guests, chosen, resident_origins)
        # The guests' groups add up to the total, so all are hidden if that is.
        by_guest["suppressed"] |= rows.suppressed[0]
        rows = pd.concat([rows, by_guest[1:]], ignore_index=True)
    return rows.assign(month=filled.month, rules=settings.table_rules)


def _guest_rows(guests: Leaves, breakdowns: set[str], resident_origins: Sequence[str]) -> pd.DataFrame:
    """The total and its groups by residence and origin. Residence is left out if no origin counts as resident."""
    guests.labels["residence"] = residences(pd.Index(guests.labels.origin), resident_origins)
    if not (guests.labels.residence == RESIDENTS).any():
        breakdowns = breakdowns - {"residence"}
    return _rows(guests, [name for name in GUESTS if name in breakdowns])


def sum_result(result: Result, settings: ReleaseSettings) -> pd.DataFrame:
    """The table `RELEASE_SUMS` of a survey that was completed in memory."""
    months, parts = list(result.overall.month), []
    split = [_by_month(table, months) for table in (result.days, result.origins, result.draws)]
    for month, days, origins, draws in zip(months, *split, strict=True):
        filled = FilledMonth(month, days, origins, draws, result.settings.seed)
        parts.append(sum_month(result.frame, filled, result.settings.resident_origins, settings).assign(basis=""))
    return joined(parts)


def _by_month(table: pd.DataFrame | None, months: list[str]) -> Iterable[pd.DataFrame | None]:
    return [None] * len(months) if table is None else map(table.take, rows_by_month(table, "date", months))


def joined(months: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The table `RELEASE_SUMS`, from the rows of some months."""
    rows = pd.concat([pd.DataFrame(), *months], ignore_index=True)
    errors = rows.reindex(columns=[column for name in COUNTS for column in draw_columns(name, draw_count(rows))])
    whole = pd.concat([typed(rows, RELEASE_SUMS), errors.astype(float)], axis=1)
    return whole.sort_values(["month", "breakdown", "group"], ignore_index=True)


def _rows(leaves: Leaves, breakdowns: list[str]) -> pd.DataFrame:
    """The total, and then a row for each group of each breakdown."""
    labels = leaves.labels
    groups = {name: pd.factorize(labels[name], sort=True) for name in breakdowns}
    groupings: Groupings = {(): np.zeros(len(labels), int)}
    # An origin lies within one residence, which the protection must know.
    groupings |= {tuple(labels) if name == "origin" else (name,): codes for name, (codes, _) in groups.items()}
    published = members(list(groupings.values()))
    groupings.setdefault(tuple(labels), np.arange(len(labels)))
    suppressed, rooms_withheld = _protected(leaves, groupings, published.shape[0])

    described = {
        "breakdown": ["total", *(name for name, (_, names) in groups.items() for _ in names)],
        "group": [TOTAL, *(group for _, names in groups.values() for group in names)],
        "suppressed": suppressed,
        "rooms_withheld": rooms_withheld,
    }
    if "origin" not in labels:
        described["establishments"] = (published @ leaves.completed.present > 0).sum(axis=1)
    elif {"origin", "residence"} <= groups.keys():
        within = labels.sort_values("origin").residence
        described["residence"] = [None] * (len(suppressed) - len(within)) + list(within)
    sums = pd.DataFrame(published @ leaves.sums.to_numpy(), columns=leaves.sums.columns)
    return pd.concat([pd.DataFrame(described), sums], axis=1)


def _protected(leaves: Leaves, groupings: Groupings, published: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the first `published` rows, those that may show no figure, and those that may show no room occupancy.

    Any further rows are the leaves, which cross all the breakdowns. They are never shown, but they are protected too,
    since a territory less a category can leave a single establishment.
    """

    def confidential(sums: sparse.csr_array) -> np.ndarray:
        return leaves.completed.sensitive(sums) | leaves.lent.sensitive(sums)

    table = Protection(leaves.sums, leaves.labels, groupings)

    def hiding(rule: Rule, values: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """The total is the headline. Where it would have to protect a group, all the groups are hidden instead."""
        primary, secrets = table.secrets(rule)
        found = table.hiding(hidden | primary, secrets, values)
        return np.arange(len(found)) > 0 if found[0] and not (hidden | primary)[0] else found

    suppressed = hiding(confidential, leaves.completed.values, np.arange(sum(table.sizes)) >= published)
    return suppressed[:published], hiding(leaves.rated.sensitive, leaves.rated.values, suppressed)[:published]
