"""A whole sequence in one cell: `A-A-*-B`, or with each spell's length, `(A,2)-(*,1)-(B,1)` or `A/2-*/1-B/1`."""

import re
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import conform, header_key
from imputation_pipeline.settings import Reading

GAP, PAST_THE_END = "*", "%"
"""TraMineR's marks."""

_SEPARATORS = ("-", ",", ";", "|", ">", " ")
_SPELL_FORMS = {"({},{})": re.compile(r"\((.+), ?(\d{1,4})\)"), "{}/{}": re.compile(r"(.+)/(\d{1,4})")}
_NAMES = ("sequence", "sequences", "seq", "trajectory")
_JUDGED_CELLS, _FEWEST_PERIODS = 200, 3


@dataclass(frozen=True)
class Notation:
    separator: str
    """Empty where each sign is a state."""
    spell_form: str | None = None
    """How a state is written with its length, if it is."""

    @classmethod
    def of(cls, cells: pd.Series) -> "Notation":
        """The separator that gives the fewest different states, so that `part-time,part-time` is split at its comma."""
        sample = [str(cell) for cell in cells.dropna().head(_JUDGED_CELLS)]
        present = [sign for sign in _SEPARATORS if 3 * sum(sign in cell for cell in sample) > len(sample)]
        for sign in present:
            for form, pattern in _SPELL_FORMS.items():
                if all(pattern.fullmatch(part.strip()) for cell in sample for part in cell.split(sign)):
                    return cls(sign, form)
        return min(map(cls, present), key=lambda one: len(set().union(*map(one.read, sample))), default=cls(""))

    def read(self, cell: str) -> list[str]:
        parts = [part.strip() for part in (cell.split(self.separator) if self.separator else cell)]
        if self.spell_form is None:
            return parts
        spells = [(part, _SPELL_FORMS[self.spell_form].fullmatch(part)) for part in parts]
        return [state for part, spell in spells for state in ([spell[1]] * int(spell[2]) if spell else [part])]

    def write(self, states: list[str]) -> str:
        if self.spell_form is not None:
            states = [self.spell_form.format(state, len(list(spell))) for state, spell in groupby(states)]
        return self.separator.join(states)


def periods_held(cells: pd.Series) -> int:
    """The usual number of periods in a cell if the column looks like whole sequences, and else 0.

    Dates and addresses have separators too, but only in sequences does a part often repeat the one before. A
    column that is named as sequences needs no such proof.
    """
    if cells.dtype.kind != "O" or not (notation := Notation.of(cells)).separator:
        return 0
    rows = [notation.read(str(cell)) for cell in cells.dropna().head(_JUDGED_CELLS)]
    staying = np.mean([any(one == other for one, other in pairwise(row)) for row in rows])
    usual = int(np.median([len(row) for row in rows]))
    return usual if usual >= _FEWEST_PERIODS and (staying > 0.3 or header_key(str(cells.name)) in _NAMES) else 0


@dataclass(frozen=True, eq=False)
class Strings:
    """The way between the user's column of sequences and a column per period."""

    column: str
    notation: Notation
    lengths: np.ndarray
    """Each row's number of periods. An empty cell is a gap as long as the longest sequence."""
    padding: str
    """Stands for the periods after a shorter sequence has ended."""

    @classmethod
    def of(cls, cells: pd.Series, padding: str | None, file: str) -> "Strings":
        notation = Notation.of(cells)
        lengths = np.array([0 if pd.isna(cell) else len(notation.read(str(cell))) for cell in cells])
        if lengths.max() < 2:
            remedy = "Write each sequence as in A-A-*-B."
            raise InputError("holds no sequence of two periods", file=file, column=str(cells.name), remedy=remedy)
        return cls(str(cells.name), notation, np.where(lengths, lengths, lengths.max()), padding or PAST_THE_END)

    @property
    def periods(self) -> tuple[str, ...]:
        return tuple(f"{self.column} {number + 1}" for number in range(self.lengths.max()))

    def split(self, table: pd.DataFrame, reading: Reading | None = None) -> pd.DataFrame:
        """The table with a column per period in place of the sequences. `reading` gives the marks for a gap."""
        count = len(self.periods)
        rows = [[GAP] * count if pd.isna(cell) else self.notation.read(str(cell)) for cell in table[self.column]]
        states = pd.DataFrame([row + [self.padding] * (count - len(row)) for row in rows], columns=self.periods)
        marks = Reading(missing=(GAP, *(reading.missing if reading else ())))
        states = conform(states, self.column, (), marks, others="text").frame.set_axis(table.index)
        at = list(table.columns).index(self.column)
        return pd.concat([table.iloc[:, :at], states, table.iloc[:, at + 1 :]], axis=1)

    def joined(self, table: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
        """The reverse of `split`, for a table that has these rows of the input."""
        states = table[list(self.periods)].astype(object).fillna(GAP).to_numpy().tolist()
        cells = [self.notation.write(row[:length]) for row, length in zip(states, self.lengths[rows], strict=True)]
        whole = table.drop(columns=list(self.periods))
        whole.insert(list(table.columns).index(self.periods[0]), self.column, pd.array(cells, dtype="str"))
        return whole
