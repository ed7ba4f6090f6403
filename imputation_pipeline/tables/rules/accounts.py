"""Verify a completed table against its rules, and account for all that the rules did to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from imputation_pipeline.errors import CheckFailed
from imputation_pipeline.results import Note
from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules import checking, fields, slips
from imputation_pipeline.tables.rules.plan import DEDUCED, Plan
from imputation_pipeline.tables.rules.records import identifier
from imputation_pipeline.tables.rules.screening import named
from imputation_pipeline.tables.rules.system import FAIL, MISS, PASS
from imputation_pipeline.tables.schemas import STATUS_CODES

STILL_FAILS = "still fails"
"""The topic of the warning about records that could not be made to obey a rule file."""


@dataclass(frozen=True)
class Account:
    """A plan with rules, and its completed table. The values are read back from that table, as it will be written."""

    plan: Plan
    completed: pd.DataFrame

    @cached_property
    def values(self) -> Floats:
        return fields.encode(self.plan.system.fields, self.completed)

    @cached_property
    def empty(self) -> Mask:
        return self._left_empty(self.values)

    @cached_property
    def changed(self) -> Mask:
        reported = self.plan.records.values
        changed = fields.differing(reported, self.values) & ~np.isnan(reported)
        if (changed & (True if self.plan.reasons is None else pd.isna(self.plan.reasons))).any():
            raise CheckFailed("table 'completed' differs from a reported value, and no reason is listed")
        return np.asarray(changed)

    @cached_property
    def before(self) -> np.ndarray:
        """(records, rules): the verdicts on the reported records."""
        return self.plan.verdicts(self.plan.records.values, self.empty & np.isnan(self.plan.records.values))

    @cached_property
    def after(self) -> np.ndarray:
        return self.plan.verdicts(self.values, self.empty)

    @cached_property
    def column_totals(self) -> Floats:
        """The weighted sum of each field's sizes; for a category, that of the weights."""
        sizes = np.where(self.is_category, 1, np.abs(np.nan_to_num(self.values)))
        totals = self.plan.records.weights @ sizes
        return np.asarray(np.where(totals > 0, totals, 1))

    @property
    def is_category(self) -> Mask:
        return np.array([field.labels is not None for field in self.plan.system.fields])

    def shares(self, amounts: Floats) -> Floats:
        """(records, fields): weight × amount, as a share of the column's total."""
        return np.asarray(self.plan.records.weights[:, None] * np.abs(np.nan_to_num(amounts)) / self.column_totals)

    def rules(self) -> pd.DataFrame:
        system = self.plan.system
        counts = {
            f"{name}_{when}": (verdicts == verdict).sum(axis=0)
            for when, verdicts in (("before", self.before), ("after", self.after))
            for name, verdict in (("pass", PASS), ("miss", MISS), ("fail", FAIL))
        }
        spare = checking.redundant(system) if self.plan.declared else []
        return pd.DataFrame(
            {
                "name": [rule.name for rule in system.rules],
                "rule": [rule.text for rule in system.rules],
                "origin": "declared" if self.plan.declared else "found",
                **counts,
                "redundant": np.isin(np.arange(len(system.rules)), spare),
            }
        )

    @cached_property
    def changes(self) -> pd.DataFrame:
        rows, columns = cells = np.nonzero(self.changed)
        old, new, is_category = self.plan.records.values[cells], self.values[cells], self.is_category[columns]
        differences = np.where(self.is_category, 1, self.plan.records.values - np.nan_to_num(self.values))
        return pd.DataFrame(
            {
                "record": rows + 1,
                "column": np.array(self.plan.names, dtype=object)[columns],
                "reported": np.where(is_category, np.nan, old),
                "value": np.where(is_category, np.nan, new),
                "reported_category": self._labels(old, columns),
                "category": self._labels(new, columns),
                "reason": self._reasons(rows, columns),
                "failed_rules": self.rule_names(self.before[rows] == FAIL),
                "effect": self.shares(differences)[cells],
            }
        )

    def with_changes(self, filled: pd.DataFrame) -> pd.DataFrame:
        """The table of filled cells, with what was reported in those that were changed."""
        shown = self.changes[["record", "column", "reported", "reported_category", "failed_rules", "reason"]]
        texts = dict.fromkeys(["column", "reported_category", "failed_rules", "reason"], "str")
        both = filled.merge(shown.astype(texts), how="left", on=["record", "column"])
        is_corrected = both.reason.map(STATUS_CODES).notna() & (both.source == DEDUCED)
        both.loc[is_corrected, "source"], both.loc[is_corrected, "detail"] = "corrected", both.reason[is_corrected]
        return both

    def status(self, filled: pd.DataFrame) -> pd.DataFrame:
        """From the table that `with_changes` gives."""
        cells = pd.concat([filled, self.changes[self.changes.reason == "does not apply"]]).sort_values(
            "record", kind="stable"
        )
        by_source = np.select(
            [cells.source == DEDUCED, cells.source.str.endswith("_balanced", na=False)], ["IDE", "IPR"], "IMO"
        )
        key = identifier(self.plan.table)
        return pd.DataFrame(
            {
                "id": labels(self.completed[key]).to_numpy()[cells.record - 1]
                if key
                else cells.record.astype("str").to_numpy(),
                "FIELDID": cells.column.to_numpy(),
                "STATUS": np.where(pd.isna(own := cells.reason.map(STATUS_CODES).to_numpy(object)), by_source, own),
                "VALUE": cells.value.to_numpy(),
            }
        )

    def totals(self) -> pd.DataFrame:
        weights, reported, values = self.plan.records.weights, self.plan.records.values, np.nan_to_num(self.values)
        totals = {
            "column": self.plan.names,
            "reported": weights @ np.nan_to_num(reported),
            "changed": weights @ np.nan_to_num(values - reported),
            "filled": weights @ (values * np.isnan(reported)),
            "completed": weights @ values,
        }
        return pd.DataFrame(totals)[~self.is_category]

    @cached_property
    def failing(self) -> Mask:
        """(records, rules): what the completed records do not pass, apart from what they were known to break."""
        return np.asarray((self.after != PASS) & (self.plan.declared | self.plan.informing[:, None]))

    def notes(self) -> list[Note]:
        table, notes = self.plan.table, []
        if self.failing.any():
            rows = named(table, np.flatnonzero(self.failing.any(axis=1)))
            message = f"The rules could not all be met in {rows}. See the table `review`."
            notes.append(Note("warning", STILL_FAILS if self.plan.declared else "relation not kept", None, message))
        for rule, failed in zip(self.plan.system.rules, (self.before == FAIL).sum(axis=0), strict=True):
            if self.plan.declared and failed > max(10, len(table.frame) / 2):
                message = (
                    f"Most records ({failed:,}) broke `{rule.text}` and were changed. Check that the rule is right."
                )
                notes.append(Note("warning", "doubtful rule", rule.name, message))
        for name, count in zip(self.plan.names, self.empty.sum(axis=0), strict=True):
            if count:
                notes.append(
                    Note("info", "does not apply", name, f"A rule keeps {count:,} of this column's cells empty.")
                )
        return notes + self._notes_on_changes()

    def notes_on_imputations(self, imputations: pd.DataFrame) -> list[Note]:
        """Each imputation is verified as the completed table is."""
        drawn = fields.encode(self.plan.system.fields, imputations).reshape(-1, *self.values.shape)
        failing = np.any(
            [(self.plan.verdicts(one, self._left_empty(one)) != PASS).any(axis=1) for one in drawn], axis=0
        )
        if not (failing := failing & (self.plan.declared | self.plan.informing)).any():
            return []
        message = f"In `imputations`, the rules could not all be met in {named(self.plan.table, failing)}."
        return [Note("warning", STILL_FAILS if self.plan.declared else "relation not kept", None, message)]

    def rule_names(self, chosen: Mask) -> np.ndarray:
        """For each row of (rows, rules), the names of the chosen rules, or None."""
        names = np.array([rule.name for rule in self.plan.system.rules], dtype=object)
        return np.array(["; ".join(names[row]) or None for row in chosen], dtype=object)

    def _notes_on_changes(self) -> list[Note]:
        changes, notes = self.changes, []
        if len(changes):
            message = (
                f"Editing changed {len(changes):,} of the reported values, in {changes.record.nunique():,} of the "
                "records."
            )
            notes.append(
                Note("info", "changes", None, f"{message} The table `changes` lists each change with its reason.")
            )
        if len(rows := changes.record[(changes.reason == "unit") & changes.failed_rules.isna()].unique() - 1):
            message = f"Amounts were divided by 1,000 in {named(self.plan.table, rows)}, although they broke no rule."
            notes.append(
                Note("warning", "wrong unit", None, f"{message} To keep such amounts, switch off `unit_errors`.")
            )
        if len(rows := changes.record[changes.reason == "many errors"].unique() - 1):
            message = f"There were too many errors in {named(self.plan.table, rows)} to tell which values are wrong."
            notes.append(
                Note(
                    "warning", "many errors", None, f"{message} Every value in the rules that failed was imputed anew."
                )
            )
        return notes

    def _left_empty(self, values: Floats) -> Mask:
        return np.asarray(np.isnan(values) & np.isin(np.arange(values.shape[1]), self.plan.system.skippable))

    def _reasons(self, rows: Indices, columns: Indices) -> np.ndarray:
        if self.plan.reasons is None:
            return np.empty(0, dtype=object)
        system, reasons = self.plan.system, self.plan.reasons[rows, columns]
        slip = slips.kind_of_slip(
            self.plan.records.values[rows, columns], self.values[rows, columns], system.decimals[columns]
        )
        is_slip = (
            (reasons == "located")
            & (slip != slips.NO_SLIP)
            & ~system.discrete[columns]
            & ~self.plan.open[rows, columns]
        )
        reasons = np.where(is_slip, np.array(slips.REASONS, dtype=object)[slip], reasons)
        return np.where(self.empty[rows, columns], "does not apply", reasons)

    def _labels(self, codes: Floats, columns: Indices) -> np.ndarray:
        found = np.full(len(codes), None, dtype=object)
        for j, field in enumerate(self.plan.system.fields):
            if field.labels is not None:
                own = (columns == j) & ~np.isnan(codes)
                found[own] = np.array(field.labels, dtype=object)[codes[own].astype(int)]
        return found
