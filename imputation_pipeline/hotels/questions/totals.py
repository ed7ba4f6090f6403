"""Totals, occupancy rates and mean stay for any cut of a completed survey."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.questions import figures
from imputation_pipeline.hotels.questions.cut import PERIODS, TOTAL, Cut, Day, make_cut, year_before
from imputation_pipeline.hotels.questions.database import (
    CONFIDENTIAL,
    FINAL,
    PROVISIONAL,
    Source,
    SurveyDatabase,
    opened,
)
from imputation_pipeline.hotels.questions.sensitivity import Confidentiality, Evidence, gather, members
from imputation_pipeline.hotels.questions.sums import CutAggregator, Leaves

if TYPE_CHECKING:
    from imputation_pipeline.hotels.questions.disclosure import Groupings, Pattern

WITHHELD = "some columns are withheld"
STALE = "there are no rates, because the open days have changed since the month was filled; run the project again"
NO_YEAR_BEFORE = "no change can be given, because the same days a year before have no figures"


def query(
    source: Source,
    *,
    first: Day | None = None,
    last: Day | None = None,
    by: str | Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    margins: bool = False,
    intervals: bool = True,
    publish: bool = False,
    min_establishments: int = 3,
    dominance: float = 0.85,
    change: bool = False,
) -> pd.DataFrame:
    """Sum a `Result`, a project folder or a warehouse file over the days from `first` to `last`, both included.

    `by` names the table's dimensions, and `where` gives a label or a list of labels for any: day, week (2024-W13),
    month, year, stratum, territory, municipality, category, residence and origin. `margins` adds rows of totals, and
    `change` adds each figure's change on the same period a year before.

    `publish` adds the totals too, and empties every cell that has fewer than `min_establishments` or one with more than
    the share `dominance`, with as many others as keep those from being worked out. Without it, the column `sensitive`
    marks the rows that break these rules. The columns are described in docs/questions.md.

    Raises `InputError` for a range that leaves the data, or an unknown label. Warns if a project's tables are out of
    date, or were filled by different methods.
    """
    rules = Confidentiality(min_establishments=min_establishments, dominance=dominance)
    with opened(source) as database:
        for caution in database.cautions:
            warnings.warn(caution, stacklevel=2)
        cut = make_cut(database, first, last, by, where or {})
        cuts = [cut, _year_before(database, cut, publish)] if change else [cut]
        years, evidence = _summed(database, cuts, intervals, rules)

    labels = cut.labels(years[0].sums.index.to_numpy())
    groupings = _groupings(labels, margins or publish)
    parts = [_rows(cut, years, labels, *grouping, database.final) for grouping in groupings.items()]
    table = pd.concat(parts, ignore_index=True)
    if publish:
        table = _published(table, cut.by, _patterns(years, evidence, labels, groupings))
    else:
        _mark_sensitive(table, evidence, groupings)
    if not (margins or publish):
        table = table.drop(columns="is_total")
    table = table.sort_values(cut.by, na_position="last", ignore_index=True)
    return table.astype(dict.fromkeys([*cut.by, "status", "note"], "str")).fillna(dict.fromkeys(cut.by, TOTAL))


def _year_before(database: SurveyDatabase, cut: Cut, publish: bool) -> Cut:
    earlier = year_before(cut, database.dates)
    if publish and earlier.dates.isin(cut.dates).any():
        cause = "a published table with changes may span one year at most, or the changes would reveal its hidden rows"
        raise InputError(cause, remedy="Ask for one year at a time.")
    return earlier


def _summed(
    database: SurveyDatabase, cuts: list[Cut], intervals: bool, rules: Confidentiality
) -> tuple[list[Leaves], list[Evidence]]:
    """The same leaves in each cut, so that a place which was open in only one of the years counts in the totals."""
    aggregators = [CutAggregator(database, cut) for cut in cuts]
    years = [aggregator.leaves(intervals) for aggregator in aggregators]
    if len(years) > 1:
        either = years[0].sums.index.union(years[1].sums.index)
        years = [aggregator.widened(year, either) for aggregator, year in zip(aggregators, years, strict=True)]
    return years, [gather(aggregator, year, rules) for aggregator, year in zip(aggregators, years, strict=True)]


def _groupings(labels: pd.DataFrame, margins: bool) -> "Groupings":
    """For each set of dimensions that has rows in the table, the row that each leaf adds to. The finest comes first.

    A set whose rows would only repeat others is left out, such as the stratum alone when strata lie within territories.
    """
    found: Groupings = {}
    dimensions = labels.shape[1]
    fewest = 0 if margins and len(labels) else dimensions
    for size in range(dimensions, fewest - 1, -1):
        for names in combinations(labels.columns, size):
            row = labels.groupby(list(names)).ngroup().to_numpy() if names else np.zeros(len(labels), int)
            if not _repeats_finer(names, row, found):
                found[names] = row
    return found


def _repeats_finer(names: tuple[str, ...], row: np.ndarray, found: "Groupings") -> bool:
    """Whether a grouping by more dimensions has just as many rows, which are then the same rows."""
    return any(set(names) < set(finer) and row.max() == other.max() for finer, other in found.items())


def _rows(
    cut: Cut, years: list[Leaves], labels: pd.DataFrame, names: tuple[str, ...], row: np.ndarray, final: Sequence[str]
) -> pd.DataFrame:
    """One grouping's rows. `years` has the leaves, and then those of the year before if the change is wanted."""
    first_leaf, leaves = np.unique(row, return_index=True)[1], years[0]
    keys = labels.iloc[first_leaf].reset_index(drop=True)
    for name in set(cut.by) - set(names):
        keys[name] = keys[name].where(np.zeros(len(keys), bool))
    sums, *before = (year.sums.groupby(row).sum(skipna=False).reset_index(drop=True) for year in years)
    time = np.unravel_index(leaves.sums.index[first_leaf], cut.shape)[0]
    spans = _spans(cut, [name for name in names if name in PERIODS], leaves.gaps, final).iloc[time].set_axis(sums.index)

    shown = pd.DataFrame(figures.figures(sums) | (figures.changes(sums, *before) if before else {}), index=sums.index)
    shown.loc[spans.has_gap.to_numpy(bool)] = np.nan
    counts = pd.Series(cut.establishments(leaves.open_units, leaves.sums.index, row), dtype="Int64")
    offered = pd.DataFrame({"establishments": counts} | figures.on_offer(sums, spans.days.to_numpy()))
    notes = _noted(spans.note.where(spans.note != ""), sums.stale > 0, STALE)
    if before:
        notes = _noted(notes, before[0].overnight_stays.isna() & ~spans.has_gap, NO_YEAR_BEFORE)
    table = pd.concat([keys, spans[["first_day", "last_day", "days"]], offered, shown], axis=1)
    return table.assign(status=spans.status, is_total=len(names) < len(cut.by), note=notes)


def _noted(notes: pd.Series, rows: pd.Series, note: str) -> pd.Series:
    return notes.astype("str").mask(rows, (notes.astype("str") + "; ").fillna("") + note)


def _spans(cut: Cut, names: list[str], gaps: list[str], final: Sequence[str]) -> pd.DataFrame:
    """For each time cell, the days of the row that it falls in when the table is cut by `names`, and what they lack."""
    asked = cut.time.cell >= 0
    days = cut.calendar[asked]
    group = days.groupby(names).ngroup() if names else pd.Series(0, days.index)
    spans = days.date.groupby(group).agg(first_day="min", last_day="max", days="size")
    lacking = days.month[days.month.isin(gaps)].groupby(group).unique()
    notes = _cut_short(spans, names) | {at: _no_figures(months) for at, months in lacking.items()}
    spans["note"] = [notes.get(at, "") for at in spans.index]
    spans["has_gap"] = spans.index.isin(lacking.index)
    spans["status"] = np.where(days.month.isin(final).groupby(group).all(), FINAL, PROVISIONAL)
    return spans.iloc[group.groupby(cut.time.cell[asked]).first()]


def _cut_short(spans: pd.DataFrame, names: list[str]) -> dict[int, str]:
    """A note for each span that has only a part of its week, month or year."""
    finest = next((name for name in PERIODS if name in names), None)
    if finest is None:
        return {}
    whole = pd.PeriodIndex(spans.first_day, freq=finest[0].upper())
    lengths = (whole.end_time - whole.start_time).days + 1
    short = map(int, np.flatnonzero(spans.days < lengths))
    return {at: f"only {spans.days[at]} of the {finest}'s {lengths[at]} days" for at in short}


def _no_figures(months: Sequence[str]) -> str:
    return f"no figures: {', '.join(months)} had no returns or {'has' if len(months) == 1 else 'have'} not been filled"


def _mark_sensitive(table: pd.DataFrame, evidence: list[Evidence], groupings: "Groupings") -> None:
    """Add the column `sensitive`: the row breaks a rule of confidentiality in either of its years."""
    rows = members(list(groupings.values()))
    unsafe = np.any([year.any_rule(rows) for year in evidence], axis=0)
    table.insert(table.columns.get_loc("note"), "sensitive", unsafe & table.overnight_stays.notna())


def _patterns(
    years: list[Leaves], evidence: list[Evidence], labels: pd.DataFrame, groupings: "Groupings"
) -> list["Pattern"]:
    """What must be left empty in the table of each year."""
    from imputation_pipeline.hotels.questions.disclosure import Protector  # loads SciPy's optimiser

    return [Protector(one, year.sums, labels, groupings).pattern() for one, year in zip(evidence, years, strict=True)]


def _published(table: pd.DataFrame, by: list[str], patterns: list["Pattern"]) -> pd.DataFrame:
    """A suppressed row keeps only its labels. No row says why it was chosen. `patterns` are those of the years.

    Departures are left out: with them, N(t−1) = N(t) − A(t) + D(t) would give a hidden day from the next.
    """
    table = table.drop(columns="departures")
    given = table.notna()
    measured = table.columns.difference([*by, "first_day", "last_day", "days", "is_total", "note"])
    changes = measured[measured.str.contains("_change")]
    # A change tells the figure of the year before, so it is withheld wherever that figure would be.
    for pattern, columns in zip(patterns, (measured, changes), strict=False):
        for rows, names in pattern.emptied():
            table.loc[rows, columns[columns.str.contains(names)]] = np.nan
    note = _noted(table.note, (given & table.isna()).any(axis=1), WITHHELD)
    table.insert(table.columns.get_loc("note"), "suppressed", patterns[0].suppressed)
    return table.assign(note=note.mask(patterns[0].suppressed, CONFIDENTIAL))
