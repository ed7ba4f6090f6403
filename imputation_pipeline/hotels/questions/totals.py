"""Totals, occupancy rates and mean stay for any cut of a completed survey."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import ratio
from imputation_pipeline.hotels.balancing.draws import draw_columns, draw_count
from imputation_pipeline.hotels.questions.cut import PERIODS, Cut, Day, make_cut
from imputation_pipeline.hotels.questions.sensitivity import Confidentiality, gather, members
from imputation_pipeline.hotels.questions.sums import RATED, Leaves, Summer
from imputation_pipeline.hotels.questions.tables import Source, opened

if TYPE_CHECKING:
    from imputation_pipeline.hotels.questions.disclosure import Pattern

TOTAL = "Total"
CONFIDENTIAL = "confidential"
WITHHELD = "some columns are withheld"
STALE = "no rates: the open days have changed since the table was filled; run it again"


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
) -> pd.DataFrame:
    """Sum a `Result`, a project folder or a warehouse file over the days from `first` to `last`, both included.

    `by` names the table's dimensions, and `where` gives a label or a list of labels for any: day, week (2024-W13),
    month, year, stratum, territory, municipality, category and origin. `margins` adds rows of totals.

    `publish` adds them too, and empties every cell that has fewer than `min_establishments` or one with more than the
    share `dominance`, with as many others as keep those from being worked out. Without it, the column `sensitive` marks
    the rows that break these rules. The columns are described in docs/questions.md.

    Raises `InputError` for a range that leaves the data, or an unknown label. Warns if a project's tables are out of
    date, or were filled by different methods.
    """
    rules = Confidentiality(min_establishments=min_establishments, dominance=dominance)
    with opened(source) as tables:
        for caution in tables.cautions:
            warnings.warn(caution, stacklevel=2)
        cut = make_cut(tables, first, last, by, where or {})
        summer = Summer(tables, cut)
        leaves = summer.leaves(intervals)
        labels = cut.labels(leaves.sums.index.to_numpy())
        groupings = _groupings(labels, margins or publish)
        table = pd.concat([_rows(cut, leaves, labels, *grouping) for grouping in groupings.items()], ignore_index=True)
        evidence = gather(summer, leaves, rules)
    if publish:
        from imputation_pipeline.hotels.questions.disclosure import Protector  # loads SciPy's optimiser

        table = _published(table, Protector(evidence, leaves.sums, labels, groupings).pattern(), cut.by)
    else:
        unsafe = evidence.any_rule(members(list(groupings.values()))) & table.overnight_stays.notna()
        table.insert(table.columns.get_loc("note"), "sensitive", unsafe)
    if not (margins or publish):
        table = table.drop(columns="is_total")
    table = table.sort_values(cut.by, na_position="last", ignore_index=True)
    return table.astype(dict.fromkeys([*cut.by, "note"], "str")).fillna(dict.fromkeys(cut.by, TOTAL))


def _groupings(labels: pd.DataFrame, margins: bool) -> dict[tuple[str, ...], np.ndarray]:
    """For each set of dimensions that has rows in the table, the row that each leaf adds to. The finest comes first.

    A set whose rows would only repeat others is left out, such as the stratum alone when strata lie within territories.
    """
    found: dict[tuple[str, ...], np.ndarray] = {}
    for size in range(labels.shape[1], -1, -1) if margins and len(labels) else [labels.shape[1]]:
        for names in combinations(labels.columns, size):
            row = labels.groupby(list(names)).ngroup().to_numpy() if names else np.zeros(len(labels), int)
            if not any(set(names) < set(finer) and row.max() == other.max() for finer, other in found.items()):
                found[names] = row
    return found


def _rows(cut: Cut, leaves: Leaves, labels: pd.DataFrame, names: tuple[str, ...], row: np.ndarray) -> pd.DataFrame:
    first_leaf = np.unique(row, return_index=True)[1]
    keys = labels.iloc[first_leaf].reset_index(drop=True)
    for name in set(cut.by) - set(names):
        keys[name] = keys[name].where(np.zeros(len(keys), bool))
    sums = leaves.sums.groupby(row).sum(skipna=False).reset_index(drop=True)
    time = np.unravel_index(leaves.sums.index[first_leaf], cut.shape)[0]
    spans = _spans(cut, [name for name in names if name in PERIODS], leaves.gaps).iloc[time].reset_index(drop=True)
    figures = pd.DataFrame(_figures(sums), index=sums.index)
    figures.loc[spans.pop("has_gap").to_numpy(bool)] = np.nan
    notes = spans.pop("note").str.cat(np.where(sums.stale > 0, STALE, ""), "; ").str.strip("; ")
    counts = pd.Series(_establishments(cut, leaves, row, first_leaf), name="establishments", dtype="Int64")
    table = pd.concat([keys, spans, counts, figures], axis=1)
    return table.assign(is_total=len(names) < len(cut.by), note=notes.where(notes != ""))


def _spans(cut: Cut, names: list[str], gaps: list[str]) -> pd.DataFrame:
    """For each time cell, the days of the row that it falls in when the table is cut by `names`, and what they lack."""
    asked = cut.time.cell >= 0
    days = cut.calendar[asked]
    group = days.groupby(names).ngroup() if names else pd.Series(0, days.index)
    spans = days.date.groupby(group).agg(first_day="min", last_day="max", days="size").assign(note="")
    if finest := next((name for name in PERIODS if name in names), None):
        whole = pd.PeriodIndex(spans.first_day, freq=finest[0].upper())
        lengths = (whole.end_time - whole.start_time).days + 1
        for at in np.flatnonzero(spans.days < lengths):
            spans.loc[at, "note"] = f"only {spans.days[at]} of the {finest}'s {lengths[at]} days"
    lacking = days.month[days.month.isin(gaps)].groupby(group).unique()
    for at, months in lacking.items():
        spans.loc[at, "note"] = (
            f"no figures: {', '.join(months)} had no returns or {'is' if len(months) == 1 else 'are'} not filled"
        )
    spans["has_gap"] = spans.index.isin(lacking.index)
    return spans.iloc[group.groupby(cut.time.cell[asked]).first()]


def _establishments(cut: Cut, leaves: Leaves, row: np.ndarray, first_leaf: np.ndarray) -> np.ndarray:
    """How many are open on at least one day of each row. Rows that differ only in origin have the same."""
    cell, unit = leaves.open_units
    place = leaves.sums.index.to_numpy() // cut.shape[2]
    lead = np.zeros(cut.shape[0] * cut.shape[1], np.int64)
    lead[place[:: cut.shape[2]]] = row[:: cut.shape[2]]
    units = unit.max(initial=0) + 1
    counts = np.bincount(pd.unique(lead[cell] * units + unit) // units, minlength=len(first_leaf))
    return counts[lead[place[first_leaf]]]


def _figures(sums: pd.DataFrame) -> dict[str, np.ndarray]:
    count = draw_count(sums)

    def total(name: str) -> np.ndarray:
        return sums[name].to_numpy(float)

    def drawn(name: str) -> np.ndarray:
        errors = sums.reindex(columns=draw_columns(name, count)).to_numpy(float)
        return np.where(total("undrawn")[:, None] > 0, np.nan, total(name)[:, None] + errors)

    def bounded(name: str, most: np.ndarray | float = np.inf) -> list[np.ndarray]:
        ends = _interval(total(name), drawn(name), total(f"reported_{name}"), most) if count else [unknown] * 2
        return [total(name), *ends]

    unknown, nights = np.full(len(sums), np.nan), total("overnight_stays")
    figures = {"arrivals": bounded("arrivals"), "departures": [total("departures")]}
    figures["overnight_stays"] = bounded("overnight_stays")
    if "bed_days" in sums:
        bed_days, room_days = (np.where(sums.stale > 0, np.nan, total(name)) for name in ("bed_days", "room_days"))
        figures["occupied_rooms"] = bounded("occupied_rooms")
        figures["bed_occupancy"] = [100 * ratio(end, bed_days) for end in figures["overnight_stays"]]
        figures["room_occupancy"] = [100 * ratio(end, room_days) for end in bounded(RATED, total("room_days"))]
    stay = ratio(nights, total("arrivals"))
    ends = _interval(stay, ratio(drawn("overnight_stays"), drawn("arrivals")), 1.0, np.inf) if count else [unknown] * 2
    figures["mean_stay"] = [stay, *ends]
    imputed = ratio(nights - total("reported_overnight_stays"), nights).clip(0, 1)
    figures["imputed_share"] = [np.where(nights == 0, 0, imputed)]
    return {
        name + ending: column
        for name, columns in figures.items()
        for ending, column in zip(("", "_low", "_high"), columns, strict=False)
    }


def _interval(
    estimate: np.ndarray, draws: np.ndarray, least: np.ndarray | float, most: np.ndarray | float
) -> list[np.ndarray]:
    from imputation_pipeline.hotels.results.intervals import (
        interval,  # loads SciPy, which a query without draws can spare
    )

    return list(interval(estimate, draws, least, most))


def _published(table: pd.DataFrame, pattern: "Pattern", by: list[str]) -> pd.DataFrame:
    """A suppressed row keeps only its labels. No row says why it was chosen.

    Departures are left out: with them, N(t−1) = N(t) − A(t) + D(t) would give a hidden day from the next.
    """
    table = table.drop(columns="departures")
    given = table.notna()
    lower_ends = [name for name in table if name.endswith("_low") and name != "mean_stay_low"]
    for rows, columns in (
        (pattern.suppressed, table.columns.difference([*by, "first_day", "last_day", "days", "is_total", "note"])),
        (pattern.reported, ["imputed_share", *lower_ends]),
        (pattern.capacity, table.filter(regex="_occupancy|^beds$|^rooms$").columns),
        (pattern.room_occupancy, table.filter(like="room_occupancy").columns),
        (pattern.occupied_rooms, table.filter(like="occupied_rooms").columns),
    ):
        table.loc[rows, columns] = np.nan
    withheld = (given & table.isna()).any(axis=1)
    note = table.note.mask(withheld, (table.note + "; ").fillna("") + WITHHELD)
    table.insert(table.columns.get_loc("note"), "suppressed", pattern.suppressed)
    return table.assign(note=note.mask(pattern.suppressed, CONFIDENTIAL))
