"""What differs between two vintages: input files, settings, and the figures themselves."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.storage.store import Store
from imputation_pipeline.storage.vintage import Table, Vintage
from imputation_pipeline.storage.warehouse import is_page

TOLERANCE = 1e-9
"""A relative change below this is rounding, not a revision."""


@dataclass(frozen=True)
class Comparison:
    store: Store
    old: Vintage
    new: Vintage

    def inputs(self, domain: str) -> dict[str, str]:
        """Each input file that differs, and whether it was added, changed or removed."""
        before, after = (self._checksums(vintage, domain) for vintage in (self.old, self.new))
        return {
            name: "added" if name not in before else "removed" if name not in after else "changed"
            for name in sorted({*before, *after})
            if before.get(name) != after.get(name)
        }

    def settings(self, domain: str) -> dict[str, tuple[str, str]]:
        """Each setting that differs in some part, with its values. The code's version counts as the setting `code`."""
        values: dict[str, tuple[set[str], set[str]]] = {}
        for name in self.new.of_domain(domain):
            old, new = self.old.parts(name), self.new.parts(name)
            for keys in {(old[key].provenance, new[key].provenance) for key in old.keys() & new.keys()}:
                made = self.old.provenance[keys[0]], self.new.provenance[keys[1]]
                before, after = (used.settings | {"code": used.code} for used in made)
                for setting in {*before, *after}:
                    if before.get(setting) != after.get(setting):
                        for side, used in zip(values.setdefault(setting, (set(), set())), (before, after), strict=True):
                            side.add(json.dumps(used.get(setting), ensure_ascii=False))
        return {
            name: (" or ".join(sorted(old)), " or ".join(sorted(new))) for name, (old, new) in sorted(values.items())
        }

    def tables(self) -> dict[str, list[str]]:
        """Each table in which a cell differs, with the parts in which one does."""
        names = [name for name, table in sorted((self.old.tables | self.new.tables).items()) if not is_page(table)]
        return {name: parts for name in names if (parts := self._parts_with_revisions(name))}

    def cells(self, name: str) -> pd.DataFrame:
        """A row per cell that differs: the row's key, then `column`, `before`, `after` and the relative `change`."""
        table, parts = (self.old.tables | self.new.tables)[name], self.old.parts_that_differ(self.new, name)
        before, after = (self._rows(vintage, name, parts, table) for vintage in (self.old, self.new))
        return _cells(table, before, after)

    def _parts_with_revisions(self, name: str) -> list[str]:
        """Release 1.0.0 stored a new file even where only its bytes differed, so the names of files do not tell."""
        old, new = self.old.parts(name), self.new.parts(name)

        def is_revised(key: str) -> bool:
            rows = [side[key].rows if key in side else 0 for side in (old, new)]
            if rows[0] != rows[1] or not rows[0]:
                return any(rows)
            return _any_cell_differs(self.new.tables[name], *(self.store.read([side[key].file]) for side in (old, new)))

        return list(filter(is_revised, self.old.parts_that_differ(self.new, name)))

    def _rows(self, vintage: Vintage, name: str, parts: list[str], table: Table) -> pd.DataFrame:
        files = [part.file for key, part in vintage.parts(name).items() if key in parts]
        return self.store.read(files) if files else self.store.read(table.files[:1]).iloc[:0]

    def _checksums(self, vintage: Vintage, domain: str) -> dict[str, str]:
        files = [part.file for part in vintage.parts(f"{domain}.input_files").values()]
        return dict(self.store.read(files, ["file", "sha256"]).to_numpy()) if files else {}


def _any_cell_differs(table: Table, before: pd.DataFrame, after: pd.DataFrame) -> bool:
    """For frames of equal length. Where their keys stand in the same order, the rows need not be matched."""

    def differs(column: str) -> bool:
        return not before[column].equals(after[column]) and not _differences(before[column], after[column]).empty

    if table.key and set(before) == set(after) and not any(map(differs, table.key)):
        return any(map(differs, before.columns))
    return not _cells(table, before, after).empty


def _cells(table: Table, before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    key = _key(table, before, after)
    before, after = _indexed(before, key).align(_indexed(after, key))
    found = [_differences(before[column], after[column]).assign(column=column) for column in before.columns]
    columns = ["column", "before", "after", "change"]
    cells = pd.concat(found)[columns] if found else pd.DataFrame(columns=columns, index=before.index[:0])
    return cells.sort_index(kind="stable").reset_index(allow_duplicates=True)


def _key(table: Table, *frames: pd.DataFrame) -> list[str]:
    """The schema's key, or else the labels that the rows start with; none if those do not tell the rows apart."""
    key = list(table.key)
    if not key:
        for name, dtype in frames[-1].dtypes.items():
            if dtype.kind == "f":
                break
            key.append(str(name))
    usable = 0 < len(key) < frames[-1].shape[1] and all(set(key) <= set(frame) for frame in frames)
    return key if usable and not any(frame.duplicated(key).any() for frame in frames) else []


def _indexed(frame: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    plain = frame.astype({name: object for name, dtype in frame.dtypes.items() if dtype == "category"})
    return plain.set_index(key) if key else plain.set_axis(pd.RangeIndex(1, len(frame) + 1, name="position"))


def _differences(before: pd.Series, after: pd.Series) -> pd.DataFrame:
    if before.dtype.kind in "iuf" and after.dtype.kind in "iuf":
        before, after = before.astype(float), after.astype(float)
        differs = ~np.isclose(before, after, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
        change = (after - before) / before.abs().where(before != 0)
    else:
        before, after = before.astype("str"), after.astype("str")
        differs, change = ((before != after) & (before.notna() | after.notna())).to_numpy(), np.nan
    return pd.DataFrame({"before": before, "after": after, "change": change})[differs]
