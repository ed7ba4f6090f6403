"""Which rows of a table may not be published."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.balancing.draws import DRAWN
from imputation_pipeline.hotels.questions.sums import Leaves, Summer
from imputation_pipeline.hotels.questions.suppression import Additive, further_suppressed
from imputation_pipeline.hotels.vocabulary import TOLERANCE

if TYPE_CHECKING:
    from imputation_pipeline.hotels.questions.totals import Confidentiality

MOST_LEAVES = 20_000


@dataclass(frozen=True, eq=False)
class _Contributions:
    """Arrays of leaves × establishments: whether it is open, and its amount of each variable."""

    is_open: sparse.csr_array
    amounts: list[sparse.csr_array]
    rules: "Confidentiality"

    def sensitive(self, sums: sparse.csr_array) -> np.ndarray:
        """For each sum of leaves: too few establishments are open or have guests, or one dominates a variable."""
        opened, with_guests = (((sums @ part) > TOLERANCE).sum(axis=1) for part in (self.is_open, self.amounts[0]))
        count = np.where(with_guests > 0, with_guests, opened)
        unsafe = (count > 0) & (count < self.rules.min_establishments)
        for amounts in self.amounts:
            parts = sums @ amounts
            unsafe |= parts.max(axis=1).toarray() > self.rules.dominance * parts.sum(axis=1) + TOLERANCE
        return unsafe


def suppressed(
    summer: Summer,
    leaves: Leaves,
    labels: pd.DataFrame,
    groupings: dict[tuple[str, ...], np.ndarray],
    rules: "Confidentiality",
) -> np.ndarray:
    """A flag for each row of each grouping, in their order: the sensitive rows, and those that would reveal them."""
    if len(labels) > MOST_LEAVES:
        cause = f"the table would have {len(labels):,} cells, and at most {MOST_LEAVES:,} can be protected together"
        raise InputError(cause, remedy="Shorten the range, or cut by fewer dimensions.")
    sums = leaves.sums
    members = sparse.vstack([_indicator(row, row.max(initial=-1) + 1).T for row in groupings.values()], format="csr")
    variables = [name for name in DRAWN if name in sums and sums[name].notna().any()]
    # A leaf with no open day or guest is known to be zero, and one without figures is in no total that is shown.
    live = np.flatnonzero(sums.open_days + sums.overnight_stays > 0)
    if not len(live):
        return np.zeros(members.shape[0], bool)
    blank = members @ sums.overnight_stays.isna().to_numpy(float) > 0
    members = members[:, live]
    given = _contributions(summer, leaves, sums.index[live], variables, rules)
    primary = given.sensitive(members) & ~blank

    depth = np.concatenate([np.full(row.max() + 1, labels.shape[1] - len(names)) for names, row in groupings.items()])
    codes = np.column_stack([np.zeros(len(live), int), *(pd.factorize(labels[name][live])[0] for name in labels)])
    values = sums[[*variables, "reported_overnight_stays"]].iloc[live].fillna(0).to_numpy()
    table = Additive(members, codes, np.where(values > TOLERANCE, values, 0), depth)
    pooled = _pooled(groupings, primary, live)
    sensitive = sparse.vstack([members[primary], pooled[given.sensitive(pooled)]], format="csr")
    return further_suppressed(table, primary | blank, sensitive) & ~blank


def _indicator(columns: np.ndarray, width: int) -> sparse.csr_array:
    """A row for each of `columns`, with a 1 there."""
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=(len(columns), width))


def _contributions(
    summer: Summer, leaves: Leaves, live: pd.Index, variables: list[str], rules: "Confidentiality"
) -> _Contributions:
    (times, places, origins), units = summer.cut.shape, len(summer.tables.frame.ids)
    found = summer.contributions(variables)
    found = found[found.leaf.isin(live)]
    at = live.get_indexer(found.leaf), found.unit.to_numpy()
    amounts = [sparse.csr_array((found[name].fillna(0).to_numpy(), at), shape=(len(live), units)) for name in variables]
    is_open = sparse.csr_array((np.ones(len(leaves.open_units[0])), leaves.open_units), shape=(times * places, units))
    return _Contributions(is_open[live.to_numpy() // origins], amounts, rules)


def _pooled(groupings: dict[tuple[str, ...], np.ndarray], primary: np.ndarray, live: np.ndarray) -> sparse.csr_array:
    """Sums × leaves: under each total, its sensitive parts together, where there are several.

    A total less the parts shown gives their sum. If that is sensitive too, as for two towns with one hotel each, either
    hotel could work out the other's figure.
    """
    starts = np.cumsum([row.max() + 1 for row in groupings.values()])
    flags = dict(zip(groupings, np.split(primary, starts[:-1]), strict=True))
    found = [sparse.csr_array((0, len(live)))]
    for names, total in groupings.items():
        for finer, part in groupings.items():
            if set(names) < set(finer):
                inside = flags[finer][part]
                parts = pd.Series(part[inside]).groupby(total[inside]).nunique()
                pooled = (_indicator(total, total.max() + 1) * inside[:, None]).T.tocsr()
                found.append(pooled[parts.index[parts > 1]][:, live])
    sums = sparse.vstack(found, format="csr")
    sums.eliminate_zeros()
    return sums
