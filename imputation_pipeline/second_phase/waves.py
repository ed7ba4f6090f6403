"""Edit the two waves: tell cheap columns from expensive ones, set unusable rows aside, and fix the order of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import InputTable
from imputation_pipeline.results import REJECTED, Note
from imputation_pipeline.second_phase.reading import Inputs, from_stored
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.stats.formula import MOST_LEVELS, Design, Formula, Part, label

FEWEST_PREVIOUS, DEFAULT_SHARE, MOST_OUTSIDE = 20, 0.1, 0.1


@dataclass(frozen=True)
class Waves:
    """Both waves, complete in the columns that matter, in an order that does not depend on the input's."""

    previous: pd.DataFrame
    """The columns of the formula's terms, the auxiliary ones, and those of the response if it has them."""
    first_phase: pd.DataFrame
    """All of its columns, indexed by the input's rows."""
    formula: Formula
    design: Design
    predictors: list[str]
    """The formula's cheap columns, then the auxiliary ones."""
    expensive: list[str]
    id: str | None
    size: int
    rejected: pd.DataFrame
    notes: tuple[Note, ...]

    @property
    def covariates(self) -> list[str]:
        """The columns of the formula's terms, then the auxiliary ones."""
        return list(dict.fromkeys([*self.formula.columns, *self.predictors]))

    @property
    def is_expensive(self) -> np.ndarray:
        """Per design column, whether it needs an expensive column."""
        return np.array([not uses.isdisjoint(self.expensive) for uses in self.design.uses])

    @property
    def is_slope(self) -> np.ndarray:
        return np.array([bool(parts) for parts in self.design.parts])

    @property
    def labelled(self) -> set[str]:
        """The formula's categorical columns."""
        return {factor.label for factor in self.design.levels}

    def part(self, *, expensive: bool) -> Design:
        """The design with only the cheap factors of each column, or only the others. Their product is the design."""

        def wanted(part: Part) -> bool:
            return any(name in self.expensive for name in part[0].node.columns()) == expensive

        return replace(self.design, parts=tuple(tuple(filter(wanted, parts)) for parts in self.design.parts))


def edit(inputs: Inputs, settings: Settings) -> Waves:
    predictors, expensive = _roles(inputs, settings.auxiliary)
    _refuse_stray_text(inputs.previous, inputs.formula, predictors + expensive)
    _refuse_stray_text(inputs.first_phase, inputs.formula, predictors)
    _refuse_repeated_units(inputs.first_phase, inputs.id)

    previous, unusable = _usable(inputs.previous, inputs.formula, predictors + expensive)
    first_phase, unchosen = _usable(inputs.first_phase, inputs.formula, predictors + ([inputs.id] if inputs.id else []))
    if len(previous) < FEWEST_PREVIOUS:
        cause = f"has {len(previous)} complete rows, and at least {FEWEST_PREVIOUS} are needed to learn from"
        raise InputError(cause, file=inputs.previous.name, remedy=_first_fault(unusable))
    if first_phase.empty:
        raise InputError("has no usable row", file=inputs.first_phase.name, remedy=_first_fault(unchosen))
    kept = dict.fromkeys([*inputs.formula.columns, *predictors, *inputs.formula.response_columns])
    previous = _sorted(previous.filter(list(kept)), None)
    first_phase = _sorted(first_phase, inputs.id)

    design = inputs.formula.design(first_phase[predictors], previous[expensive])
    _refuse_single_levels(design)
    size = _size(settings.size, len(first_phase), len(design.names), inputs.first_phase.name)
    notes = [*inputs.notes, *_role_notes(inputs, predictors, expensive)]
    notes += _differences(previous, first_phase[predictors], inputs.first_phase.name)
    notes += _unread_cells(inputs.first_phase.problems, first_phase.index)
    if settings.size is None:
        message = f"No size was given, so {size:,} of the {len(first_phase):,} units are selected."
        notes.append(Note("warning", "default size", None, message))
    if lost := len(inputs.first_phase.frame) - len(first_phase):
        message = f"{lost:,} of the first phase's rows could not be chosen, so the sample does not represent them."
        notes.append(Note("warning", "units left out", None, message))
    rejected = pd.concat([unusable, unchosen], ignore_index=True)
    return Waves(
        previous, first_phase, inputs.formula, design, predictors, expensive, inputs.id, size, rejected, (*notes,)
    )


def restore(previous: pd.DataFrame, first_phase: pd.DataFrame, settings: Settings) -> Waves:
    """The waves from their stored frames, without the notes that editing them gave."""
    waves = edit(from_stored(previous, first_phase, settings), settings)
    if len(waves.rejected):
        raise InputError(
            "the stored waves were read for another formula",
            remedy="Read them again with `impute run --select second_phase`.",
        )
    return replace(waves, notes=())


def _roles(inputs: Inputs, auxiliary: Sequence[str]) -> tuple[list[str], list[str]]:
    """The columns that predict the expensive ones, and the expensive columns."""
    _refuse_absent_columns(inputs, auxiliary)
    first_phase, formula = inputs.first_phase, inputs.formula
    cheap = [name for name in formula.columns if name in first_phase.frame and first_phase.frame[name].notna().any()]
    expensive = [name for name in formula.columns if name not in cheap]
    predictors = list(dict.fromkeys([*cheap, *(name for name in auxiliary if name not in expensive)]))
    if not predictors:
        remedy = "Add its columns to the formula or to `auxiliary`, or match the headers with --rename."
        cause = "has none of the formula's columns, so nothing tells its units apart"
        raise InputError(cause, file=first_phase.name, remedy=remedy)
    return predictors, expensive


def _refuse_absent_columns(inputs: Inputs, auxiliary: Sequence[str]) -> None:
    previous, first_phase, formula = inputs.previous, inputs.first_phase, inputs.formula
    for table in (previous, first_phase):
        if table.frame.empty:
            raise InputError("has no rows", file=table.name)
    for name in (*formula.columns, *auxiliary):
        if name not in previous.frame:
            swapped = "Give the previous wave first, then the first phase." if name in first_phase.frame else None
            remedy = (
                suggestion(name, previous.frame.columns) or swapped or "Check the formula against the file's headers."
            )
            raise InputError(f"no column '{name}'", file=previous.name, remedy=remedy)
    for name in auxiliary:
        if name not in first_phase.frame:
            raise InputError(
                f"no column '{name}'",
                file=first_phase.name,
                remedy="An auxiliary column must be in both the previous wave and the first phase.",
            )


def _role_notes(inputs: Inputs, predictors: list[str], expensive: list[str]) -> Iterator[Note]:
    if not expensive:
        message = "The first phase has every column of the formula, so the units are chosen on known values alone."
        yield Note("warning", "no expensive column", None, message)
        return
    message = (
        f"The first phase lacks these columns, so they are the expensive ones: {', '.join(expensive)}. They were "
        f"predicted from {', '.join(predictors)}."
    )
    yield Note("info", "expensive columns", None, message)
    unknown = [name for name in inputs.first_phase.frame if name not in (*inputs.previous.frame, inputs.id)]
    for name in expensive:
        if name in inputs.first_phase.frame:
            yield Note(
                "warning", "empty column", name, "This column is empty in the first phase, so it counts as expensive."
            )
        elif near := suggestion(name, unknown):
            message = (
                f"The first phase lacks this column, so it counts as expensive. {near} If so, match the two names "
                "with --rename."
            )
            yield Note("warning", "similar column", name, message)


def _refuse_stray_text(table: InputTable, formula: Formula, names: Sequence[str]) -> None:
    """One mistyped number must not turn a measurement into hundreds of categories."""
    declared = {factor.label for term in formula.terms for factor in term if factor.categorical}
    for name in names:
        cells = table.frame[name].dropna()
        if is_numeric_dtype(cells) or name in declared:
            continue
        words = cells[pd.to_numeric(cells.astype("str").str.replace(",", "."), errors="coerce").isna()]
        if 0 < len(words) < len(cells) / 2:
            cause = f"{words.iloc[0]!r} stands among numbers"
            remedy = f"Correct it, declare it with --missing, or write C({name}) if these are categories."
            raise InputError(cause, file=table.name, row=words.index[0], column=name, remedy=remedy)
        if cells.nunique() > MOST_LEVELS:
            cause = f"has {cells.nunique():,} different labels; the limit is {MOST_LEVELS}"
            raise InputError(cause, file=table.name, column=name, remedy="Leave it out, or merge its labels.")


def _refuse_repeated_units(table: InputTable, identifier: str | None) -> None:
    if identifier is None:
        return
    units = table.frame[identifier].dropna()
    again = units[units.duplicated()]
    if len(again):
        cause = f"unit {again.iloc[0]} is also in row {units.index[units == again.iloc[0]][0]}"
        raise InputError(
            cause,
            file=table.name,
            row=again.index[0],
            column=identifier,
            remedy="Give each unit one row, or name another column with --id.",
        )


def _refuse_single_levels(design: Design) -> None:
    for factor, levels in design.levels.items():
        if len(levels) == 1:
            cause = f"'{factor.label}' is always {levels[0]}, so no sample can estimate its coefficient"
            raise InputError(cause, remedy="Leave it out of the formula.")


def _usable(table: InputTable, formula: Formula, names: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that have all of `names` and for which every term can be computed; and the others' first faults."""
    frame = table.frame
    faults = [table.problems[table.problems.column.isin(names) | table.problems.column.isna()]]

    def note(rows: np.ndarray, name: str, reason: str, remedy: str) -> None:
        values = frame.loc[rows, name].map(label, na_action="ignore").to_numpy()
        found = {"row": frame.index[rows], "value": values, "reason": reason, "remedy": remedy}
        faults.append(schemas.typed(pd.DataFrame(found).assign(file=table.name, column=name), REJECTED))

    for name in names:
        note(frame[name].isna().to_numpy(), name, "a needed value is missing", "Fill it in, or use `impute table`.")
    for factor in dict.fromkeys(factor for term in formula.terms for factor in term):
        columns = list(factor.node.columns())
        if columns and set(columns) <= set(names) and is_numeric_dtype(frame[columns[0]]):
            values = Design((((factor, None),),), {}).matrix(frame, strict=False)[:, 0]
            note(np.isnan(values), columns[0], f"{factor.label} cannot be computed", "Correct the value.")
    rejected = pd.concat(faults).drop_duplicates("row").sort_values("row", ignore_index=True)
    return frame.drop(index=rejected.row.to_numpy(int)), rejected


def _unread_cells(problems: pd.DataFrame, kept: pd.Index) -> Iterator[Note]:
    """Faults in columns that the plan does not need, which leave a unit eligible."""
    for cell in problems[problems.row.isin(kept)].itertuples():
        message = f"{cell.value!r} in row {cell.row} of the first phase is left empty in the output: {cell.reason}."
        yield Note("warning", "unreadable cell", cell.column, message)


def _first_fault(rejected: pd.DataFrame) -> str | None:
    if rejected.empty:
        return None
    first = rejected.iloc[0]
    return f"{len(rejected):,} rows were set aside; in row {first.row}, column {first.column}, {first.reason}."


def _sorted(frame: pd.DataFrame, identifier: str | None) -> pd.DataFrame:
    """By identifier, 2 before 10; without one, by content."""
    if identifier is None:
        return frame.sort_values(list(frame.columns), kind="stable")
    keys = pd.DataFrame({"length": frame[identifier].str.len(), "text": frame[identifier]})
    return frame.loc[keys.sort_values(["length", "text"]).index]


def _size(asked: int | None, units: int, coefficients: int, file: str) -> int:
    size = asked or min(units, max(round(DEFAULT_SHARE * units), 5 * coefficients))
    if size > units:
        raise InputError(f"has {units:,} usable units, so {size:,} cannot be chosen", file=file, remedy="Lower --size.")
    if size < coefficients:
        cause = f"a sample of {size:,} cannot estimate the formula's {coefficients:,} coefficients"
        raise InputError(cause, remedy="Raise --size, or use fewer terms.")
    return size


def _differences(previous: pd.DataFrame, first_phase: pd.DataFrame, file: str) -> Iterator[Note]:
    """Where the previous wave says little about the first phase, as after a change of unit or of coding."""
    for name, cells in first_phase.items():
        earlier = previous[name]
        if is_numeric_dtype(cells) and is_numeric_dtype(earlier):
            yield from _far_outside(cells, earlier.min(), earlier.max())
            outside = 1 - cells.between(earlier.min(), earlier.max()).mean()
            what, limit = (
                f"outside the previous wave's range, {label(earlier.min())} to {label(earlier.max())}",
                MOST_OUTSIDE,
            )
        else:
            labels = cells.map(label)
            new = labels[~labels.isin(earlier.map(label).unique())]
            if new.empty:
                continue
            outside, limit = len(new) / len(cells), 0
            what = f"a label that the previous wave lacks, such as {new.iloc[0]!r} in row {new.index[0]}"
            if outside == 1:
                cause = f"shares no label with the previous wave: {label(cells.iloc[0])}, not {label(earlier.iloc[0])}"
                raise InputError(cause, file=file, column=str(name), remedy="Code both waves alike.")
        if outside > limit:
            message = (
                f"In {outside:.1%} of the first phase, this column's value is {what}. Check that both waves record "
                "the column in the same way."
            )
            yield Note("warning", "waves differ", str(name), message)


def _far_outside(cells: pd.Series, low: float, high: float) -> Iterator[Note]:
    far = cells[~cells.between(2 * low - high, 2 * high - low)]
    if len(far) and high > low:
        more = f", like {len(far) - 1:,} more," if len(far) > 1 else ""
        message = (
            f"{label(far.iloc[0])} in row {far.index[0]} of the first phase{more} lies far outside the previous wave's "
            f"range, {label(low)} to {label(high)}. Extreme units are favoured, so check that it is not mistyped."
        )
        yield Note("warning", "extreme value", str(cells.name), message)
