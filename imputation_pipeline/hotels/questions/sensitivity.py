"""The primary rules: which sums rest on so few establishments that showing them would disclose a return."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import sparse

from imputation_pipeline.hotels.balancing.draws import DRAWN
from imputation_pipeline.hotels.questions.sums import CutAggregator, Leaves
from imputation_pipeline.hotels.vocabulary import TOLERANCE, Source
from imputation_pipeline.settings import CheckedSettings

POOLS = {
    Source.donor: "date, stratum",
    Source.stratum_mean: "date, stratum",
    Source.territory_mean: "date, territory",
    Source.survey_mean: "date",
    Source.stratum_month_mean: "month, stratum",
    Source.expansion: "month, stratum",
    Source.survey_month_mean: "month",
}
"""The sources that fill a day from a pool of others' reports, and what the reports in one pool have in common."""
_FITTED = "contains(coalesce(adjustments, ''), 'fitted_to_total')"
"""The day is part of a month whose total the establishment returned."""
_MONTH = "date_trunc('month', date) AS month"


class Confidentiality(CheckedSettings):
    """When a cell may not be published."""

    min_establishments: int = Field(default=3, ge=1)
    """A cell is confidential if it rests on fewer establishments than this."""
    dominance: float = Field(default=0.85, gt=0, le=1)
    """A cell is confidential if one establishment has more than this share of it."""


@dataclass(frozen=True, eq=False)
class Shares:
    """Arrays of leaves × establishments: whether it has a part in the leaf, and its amount of each variable."""

    present: sparse.csr_array
    amounts: list[sparse.csr_array]
    rules: Confidentiality

    def sensitive(self, sums: sparse.csr_array) -> np.ndarray:
        """For each sum of leaves: too few establishments are present or have guests, or one dominates a variable."""
        unsafe = np.zeros(sums.shape[0], bool)
        if not self.present.nnz:
            return unsafe
        parts = [sums @ amounts for amounts in self.amounts]
        present, with_guests = ((part > TOLERANCE).sum(axis=1) for part in (sums @ self.present, parts[0]))
        count = np.where(with_guests > 0, with_guests, present)
        unsafe |= (count > 0) & (count < self.rules.min_establishments)
        for part in parts:
            unsafe |= part.max(axis=1).toarray() > self.rules.dominance * part.sum(axis=1) + TOLERANCE
        return unsafe

    @property
    def values(self) -> np.ndarray:
        """Leaves × variables."""
        values = np.column_stack([amounts.sum(axis=1) for amounts in self.amounts])
        return np.where(values > TOLERANCE, values, 0)

    def of(self, leaves: np.ndarray) -> "Shares":
        return Shares(self.present[leaves], [amounts[leaves] for amounts in self.amounts], self.rules)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Whose figures each leaf holds, in every sum that a table shows or that its columns give away together."""

    completed: Shares
    """The completed nights, arrivals and occupied rooms."""
    lent: Shares
    """The completed nights by the return that they were copied from. A cell of copies has its lender's occupancy."""
    reported: Shares
    """The reported parts, which the imputed share and the lower end of an interval tell."""
    copied: Shares
    """The unreported nights that were worked out from one return, by its establishment."""
    rated: Shares
    """Occupied rooms where the rooms on offer are known, which the room occupancy tells."""
    unrated: Shares
    """The other occupied rooms."""

    def of(self, leaves: np.ndarray) -> "Evidence":
        return Evidence(*(getattr(self, field.name).of(leaves) for field in fields(self)))

    def imputed_is_a_return(self, sums: sparse.csr_array) -> np.ndarray:
        """The sums whose imputed nights are, in the main, a copy of too few returns."""
        copied, imputed = sums @ self.copied.values[:, 0], sums @ self.imputed[:, 0]
        return self.copied.sensitive(sums) & (copied > self.copied.rules.dominance * imputed)

    def any_rule(self, sums: sparse.csr_array) -> np.ndarray:
        """The sums with at least one column that may not be shown."""
        parts = [
            shares.sensitive(sums) for shares in (self.completed, self.lent, self.reported, self.rated, self.unrated)
        ]
        return np.any([self.imputed_is_a_return(sums), *parts], axis=0)

    @property
    def imputed(self) -> np.ndarray:
        """Leaves × the variables of `reported`."""
        reported = self.reported.values
        imputed = self.completed.values[:, : reported.shape[1]] - reported
        return np.where(imputed > TOLERANCE, imputed, 0)


def indicator(columns: np.ndarray, width: int) -> sparse.csr_array:
    """A row for each of `columns`, with a 1 there."""
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=(len(columns), width))


def members(groupings: list[np.ndarray]) -> sparse.csr_array:
    """Rows × leaves: 1 where the row holds the leaf. Each grouping gives the row that each leaf adds to."""
    starts = np.cumsum([0, *(row.max(initial=-1) + 1 for row in groupings)])
    rows = np.concatenate([start + row for start, row in zip(starts, groupings, strict=False)])
    leaves = np.tile(np.arange(len(groupings[0])), len(groupings))
    return sparse.csr_array((np.ones(len(rows)), (rows, leaves)), shape=(starts[-1], len(groupings[0])))


def gather(aggregator: CutAggregator, leaves: Leaves, rules: Confidentiality) -> Evidence:
    """The evidence on each of the leaves, in their order."""
    sums = leaves.sums
    variables = [name for name in DRAWN if name in sums and sums[name].notna().any()] or ["overnight_stays"]
    told = variables if "overnight_stays_1" in sums else variables[:1]  # only intervals tell more than the nights
    lenders = _lenders(aggregator, rules)
    days = aggregator.contributions("days", variables, lenders)
    found = days if aggregator.cut.origins is None else aggregator.contributions("origins", variables, lenders)
    found = found.assign(leaf=sums.index.get_indexer(found.leaf)).query("leaf >= 0")
    (times, places, origins), units = aggregator.cut.shape, len(aggregator.database.frame.ids)

    def present(cell: np.ndarray, unit: np.ndarray) -> sparse.csr_array:
        """An establishment that is present in a time and place is present in each of its origins."""
        in_cells = sparse.csr_array((np.ones(len(cell)), (cell, unit)), shape=(times * places, units))
        return in_cells[sums.index.to_numpy() // origins]

    def amounts(rows: pd.DataFrame, names: list[str], owner: str) -> list[sparse.csr_array]:
        at = rows.leaf.to_numpy(), rows[owner].to_numpy()
        return [sparse.csr_array((rows[name].fillna(0).to_numpy(), at), shape=(len(sums), units)) for name in names]

    def shares(names: list[str], owner: str, condition: str, matters: bool = True) -> Shares:
        """Shares that would only repeat the completed ones do not matter, and are left empty."""
        among, rows = (table[table.eval(condition) & matters] for table in (days, found))
        return Shares(present(among.leaf.to_numpy(), among[owner].to_numpy()), amounts(rows, names, owner), rules)

    has_mixed_rooms = "occupied_rooms" in variables and days.has_rooms.nunique() > 1
    return Evidence(
        completed=Shares(present(*leaves.open_units), amounts(found, variables, "unit"), rules),
        lent=shares(variables[:1], "lender", "is_open", (days.lender != days.unit).any()),
        reported=shares([f"reported_{name}" for name in told], "unit", "is_reported"),
        copied=shares(variables[:1], "lender", "is_copied"),
        rated=shares(variables[-1:], "unit", "is_open & has_rooms", has_mixed_rooms),
        unrated=shares(variables[-1:], "unit", "is_open & ~has_rooms", has_mixed_rooms),
    )


def _lenders(aggregator: CutAggregator, rules: Confidentiality) -> str:
    """SQL for the chosen days, each with the `lender_id` to whose return a reader could trace it; else empty.

    A day filled from a pool of reports can be traced if the pool fails the rules, or if its donor is in the same cell.
    """
    days = aggregator.rows("days")
    present = set(aggregator.database.read(f"SELECT DISTINCT source FROM {days}").source)
    pooled = {source.name: keys for source, keys in POOLS.items() if source.name in present}
    own = f"if(starts_with(source, 'model') AND NOT {_FITTED}, NULL, establishment_id)"
    parts = [f"SELECT *, {own} AS lender_id FROM {days} WHERE NOT list_contains({list(pooled)}, source)"]
    for source, keys in pooled.items():
        parts.append(f"""
            SELECT d.* EXCLUDE (month),
                CASE WHEN {_FITTED} THEN d.establishment_id
                WHEN largest IS NOT NULL OR s.place = d.place THEN coalesce(donor_id, largest) END AS lender_id
            FROM (SELECT *, {_MONTH} FROM {days} WHERE source = '{source}') d
            LEFT JOIN ({_unsafe_pools(aggregator, keys, rules)}) USING ({keys})
            LEFT JOIN {aggregator.spells} s ON s.establishment_id = donor_id AND d.date >= since AND d.date < until
        """)
    return f"({' UNION ALL BY NAME '.join(parts)})"


def _unsafe_pools(aggregator: CutAggregator, keys: str, rules: Confidentiality) -> str:
    """SQL for the pools of reports that fail the rules, each with its `largest` reporter."""
    return f"""
        SELECT {keys}, first(establishment_id ORDER BY nights DESC, establishment_id) AS largest
        FROM (
            SELECT {keys}, establishment_id, sum(overnight_stays) AS nights
            FROM (SELECT *, {_MONTH} FROM {aggregator.placed_days()} WHERE source = 'observed') GROUP BY ALL
        )
        GROUP BY {keys} HAVING count(*) < {rules.min_establishments} OR max(nights) > {rules.dominance} * sum(nights)
    """
