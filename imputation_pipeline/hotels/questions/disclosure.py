"""What a published table must leave empty: its sensitive figures, and the figures that would give them away."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.questions.sensitivity import Evidence, indicator, members
from imputation_pipeline.hotels.questions.suppression import Additive, further_suppressed
from imputation_pipeline.hotels.vocabulary import ATTRIBUTES

MOST_LEAVES = 20_000
Groupings = dict[tuple[str, ...], np.ndarray]
"""For each set of dimensions that has rows in the table, the row that each leaf adds to."""
Rule = Callable[[sparse.csr_array], np.ndarray]


@dataclass(frozen=True, eq=False)
class Pattern:
    """Flags for each row of each grouping, in their order. Each flag says what the row may not show."""

    suppressed: np.ndarray
    """Any figure."""
    reported: np.ndarray
    """The imputed share and the lower ends of intervals, which tell the reported part."""
    capacity: np.ndarray
    """The beds and rooms on offer, and the occupancy rates."""
    room_occupancy: np.ndarray
    occupied_rooms: np.ndarray

    def emptied(self) -> list[tuple[np.ndarray, str]]:
        """Each set of rows, with a regular expression for the columns of a query that are left empty in them."""
        return [
            (self.suppressed, ""),
            (self.reported, "^imputed_share$|(?<!mean_stay)(?<!change)_low$"),
            (self.capacity, "^beds$|^rooms$|_occupancy"),
            (self.room_occupancy, "^room_occupancy"),
            (self.occupied_rooms, "^occupied_rooms"),
        ]


class Protection:
    """Finds the rows of a table that must be hidden for a sensitive sum to stay secret.

    `sums` and `labels` have a row for each leaf. Rules and values cover the `live` leaves alone.
    """

    def __init__(self, sums: pd.DataFrame, labels: pd.DataFrame, groupings: Groupings) -> None:
        if len(labels) > MOST_LEAVES:
            cause = f"the table would have {len(labels):,} cells, and at most {MOST_LEAVES:,} can be protected together"
            raise InputError(cause, remedy="Shorten the range, or divide the table by fewer dimensions.")
        holds = members(list(groupings.values()))
        self.blank = holds @ sums.overnight_stays.isna().to_numpy(float) > 0
        # A leaf with no open day or guest is known to be zero, and one without figures is in no total that is shown.
        self.live = np.flatnonzero(sums.open_days.to_numpy() + sums.overnight_stays.to_numpy() > 0)
        self.members, self.groupings = holds[:, self.live], groupings
        self.sizes = [row.max(initial=-1) + 1 for row in groupings.values()]
        self.depth = np.repeat([labels.shape[1] - len(names) for names in groupings], self.sizes)
        places = (pd.factorize(labels[name])[0][self.live] for name in labels)
        self.codes = np.column_stack([np.zeros(len(self.live), int), *places])

    def hiding(
        self, hidden: np.ndarray, secrets: sparse.csr_array, values: np.ndarray, room: np.ndarray | None = None
    ) -> np.ndarray:
        """`hidden`, with the rows from which one of the `secrets` could be worked out."""
        if not secrets.shape[0]:
            return hidden
        table = Additive(self.members, self.codes, values, values if room is None else room, self.depth)
        return further_suppressed(table, hidden | self.blank, secrets) & ~self.blank

    def secrets(self, rule: Rule) -> tuple[np.ndarray, sparse.csr_array]:
        """The rows that fail a rule, and all the sums of leaves that must therefore be protected."""
        primary = rule(self.members) & ~self.blank
        if not primary.any():
            return primary, self.members[primary]
        pooled = self._pooled(primary)
        return primary, sparse.vstack([self.members[primary], pooled[rule(pooled)]], format="csr")

    def _pooled(self, primary: np.ndarray) -> sparse.csr_array:
        """Sums × leaves: under each total, its sensitive parts together, where there are several.

        A total less the parts shown gives their sum. If that is sensitive too, as for two towns with one hotel each,
        either hotel could work out the other's figure.
        """
        flags = dict(zip(self.groupings, np.split(primary, np.cumsum(self.sizes)[:-1]), strict=True))
        found = [sparse.csr_array((0, len(self.live)))]
        for (names, total), (finer, part) in product(self.groupings.items(), repeat=2):
            if set(names) < set(finer):
                found.append(_sensitive_parts(total, part, flags[finer][part])[:, self.live])
        sums = sparse.vstack(found, format="csr")
        sums.eliminate_zeros()
        return sums


def _sensitive_parts(total: np.ndarray, part: np.ndarray, is_sensitive: np.ndarray) -> sparse.csr_array:
    """Totals × leaves: the sensitive leaves of each total that has several sensitive parts.

    The arguments give each leaf's total, its part of that total, and whether that part is sensitive.
    """
    pairs = np.unique(np.column_stack([total, part])[is_sensitive], axis=0)
    several = np.flatnonzero(np.bincount(pairs[:, 0]) > 1)
    if not len(several):
        return sparse.csr_array((0, len(total)))
    return (indicator(total, total.max() + 1) * is_sensitive[:, None]).T.tocsr()[several]


class Protector(Protection):
    """Finds the pattern of a query, whose rows may be shown in part."""

    def __init__(self, evidence: Evidence, sums: pd.DataFrame, labels: pd.DataFrame, groupings: Groupings) -> None:
        super().__init__(sums, labels, groupings)
        self.evidence, self.sums, self.labels = evidence.of(self.live), sums, labels

    def pattern(self) -> Pattern:
        primary, secrets = self.secrets(self.evidence.completed.sensitive)
        suppressed = self.hiding(primary, secrets, self.evidence.completed.values)
        nights = self.evidence.reported.values[:, :1]
        suppressed = self.hiding(suppressed, secrets[secrets @ nights[:, 0] > 0], nights)
        rates = self._room_occupancy(suppressed)
        reported, capacity = self._reported_parts(suppressed), self._capacity(suppressed)
        return Pattern(suppressed, reported, capacity, rates, rates | self._unrated_rooms())

    def _capacity(self, suppressed: np.ndarray) -> np.ndarray:
        """A place has much the same beds at all times, so its beds are withheld from all its rows or from none."""
        unsafe, secrets = self.secrets(self.evidence.lent.sensitive)
        if "bed_days" not in self.sums or not (unsafe & ~suppressed).any():
            return np.zeros_like(suppressed)
        hidden = self.hiding(unsafe, secrets, self.sums[["bed_days"]].to_numpy()[self.live])
        places = [
            self.labels[[name for name in names if name in ATTRIBUTES]].iloc[np.unique(row, return_index=True)[1]]
            for names, row in self.groupings.items()
        ]
        place = pd.concat(places, ignore_index=True).assign(everywhere=0)
        return place.assign(hidden=hidden).groupby(list(place), dropna=False).hidden.transform("any").to_numpy()

    def _reported_parts(self, hidden: np.ndarray) -> np.ndarray:
        """A leaf can stand in for another's reported part only as far as it is both reported and imputed."""
        evidence = self.evidence
        reported, imputed = evidence.reported.values, evidence.imputed
        for rule, values in ((evidence.reported.sensitive, reported), (evidence.imputed_is_a_return, imputed)):
            unsafe, secrets = self.secrets(rule)
            still_open = (secrets @ imputed).any(axis=1) & ~evidence.completed.sensitive(secrets)
            hidden = self.hiding(hidden | unsafe, secrets[still_open], values, np.minimum(reported, imputed))
        return hidden

    def _room_occupancy(self, hidden: np.ndarray) -> np.ndarray:
        unsafe, secrets = self.secrets(self.evidence.rated.sensitive)
        return self.hiding(hidden | unsafe, secrets, self.evidence.rated.values)

    def _unrated_rooms(self) -> np.ndarray:
        """Occupied rooms, less what the rate gives, are those of the establishments whose rooms are not known."""
        unrated = self.evidence.unrated
        return (self.members @ unrated.present.sum(axis=1) > 0) & unrated.sensitive(self.members).any()
