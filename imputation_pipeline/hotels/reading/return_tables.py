"""Read the spreadsheets of returns, with what the frame and the other files tell about each of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, Identifiers, InputTable, Member, read_returns, recording
from imputation_pipeline.files.conventions import DATE_ORDER, Ambiguous
from imputation_pipeline.files.sums import group_numbers, is_close
from imputation_pipeline.files.unread import AbsentColumns, how_to_rename
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.results import Note

MOST_ORIGINS = 2_000
"""The world has some 250 countries, and a country some 100 provinces."""

Outcome = InputTable | InputError


def with_identifiers(columns: Sequence[Column], ids: Iterable[str]) -> list[Column]:
    """The columns, with the frame's establishments as the values that `establishment_id` can have."""
    known = Identifiers(ids)
    return [replace(column, known=known) if column.name == "establishment_id" else column for column in columns]


def return_tables(
    files: Mapping[str, Member], columns: Sequence[Column], settings: Settings
) -> Iterator[tuple[str, Outcome]]:
    """Each file or sheet by name, as a table or as the fault that kept it from being read.

    A file whose dates could have the day or the month first follows the other files, if those all agree.
    """
    orders: set[str] = set()
    waiting: dict[str, dict[str, Outcome]] = {}
    for name in progress.track(list(files), "Reading returns"):
        outcomes = read_returns(files[name], name, columns, settings)
        orders.update(*map(_orders_shown, outcomes.values()))
        if any(isinstance(item, Ambiguous) and item.setting == DATE_ORDER.setting for item in outcomes.values()):
            waiting[name] = outcomes
        else:
            yield from outcomes.items()
    for name, outcomes in waiting.items():
        if len(orders) == 1:
            outcomes = _read_as_others(files[name], name, columns, settings, *orders)
        yield from outcomes.items()


def _orders_shown(outcome: Outcome) -> set[str]:
    if isinstance(outcome, InputError) or any("date_order" in note.topic for note in outcome.notes):
        return set()
    return {order for order, fact in DATE_ORDER.names.items() if fact in outcome.facts}


def _read_as_others(
    file: Member, name: str, columns: Sequence[Column], settings: Settings, order: str
) -> dict[str, Outcome]:
    message = (
        f"Its dates were read with {DATE_ORDER.names[order]}, like the other returns. `date_order` overrules this."
    )
    note = Note("warning", "`date_order` assumed", name, message)
    outcomes = read_returns(file, name, columns, settings.replace(date_order=order))
    return {
        key: replace(item, notes=(*item.notes, note)) if isinstance(item, InputTable) else item
        for key, item in outcomes.items()
    }


def with_absent_in_returns(
    error: AbsentColumns, files: Mapping[str, Member], columns: Sequence[Column], settings: Settings
) -> InputError:
    """Add what the first return lacks to a fault of the frame's headers, so that one `rename` table mends both."""
    for name, file in list(files.items())[:1]:
        with recording():  # this look is no part of the account
            outcomes = read_returns(file, name, columns, settings)
        for theirs in (item for item in outcomes.values() if isinstance(item, AbsentColumns)):
            remedy = f"{error.remedy} Besides, {name} has {theirs.cause}. For both files: "
            remedy += f"{how_to_rename(theirs.rename | error.rename)}."
            return InputError(error.cause, file=error.file, remedy=remedy)
    return error


def totals_in_other_files(rows: pd.DataFrame) -> tuple[np.ndarray, list[Note]]:
    """The rows of a file without origins that repeat, as one figure, the days that other files give by origin."""
    is_total, notes = np.zeros(len(rows), bool), list[Note]()
    has_origin, file = rows.origin.notna().to_numpy(), rows.file.cat.codes.to_numpy()
    if not has_origin.any() or has_origin.all():
        return is_total, notes
    is_plain = np.bincount(file, has_origin)[file] == 0
    day = group_numbers(rows.establishment_id.cat.codes.to_numpy(), pd.factorize(rows.date)[0])
    nights = rows.overnight_stays.to_numpy()
    by_origin = np.bincount(day, np.where(is_plain, 0, np.nan_to_num(nights)))[day]
    is_shared = is_plain & (by_origin > 0) & (nights > 0) & rows.date.notna().to_numpy()
    for code in np.unique(file[is_shared]):
        own, name = is_shared & (file == code), rows.file.cat.categories[code]
        equal = int(is_close(nights[own], by_origin[own]).sum())
        message = f"{own.sum():,} of its days are also in other files by origin, {equal:,} of them with the same total."
        if 2 * equal > own.sum():
            is_total |= own
            level = "info" if equal == own.sum() else "warning"
            notes.append(Note(level, "totals row passed over", name, f"{message} They count once, by origin."))
        else:
            message += " They were added, as guests of unknown origin. If they are totals, remove this file."
            notes.append(Note("warning", "days in two files", name, message))
    return is_total, notes


def check_origins(rows: pd.DataFrame) -> None:
    """Refuse a column of bookings or names that is read as the origin, before tables by origin are laid out."""
    if len(rows.origin.cat.categories) <= MOST_ORIGINS / 4:
        return
    counts = rows.origin.value_counts()
    used = int((counts > 0).sum())
    if used > MOST_ORIGINS or (used > MOST_ORIGINS / 4 and 2 * used > len(rows)):
        example = rows[rows.origin == counts[counts > 0].index[-1]].iloc[0]
        raise InputError(
            f"the returns have {used:,} different origins, such as '{example.origin}'. That suggests the wrong column",
            file=example.file,
            row=int(example.row),
            column="origin",
            remedy="An origin is a country or province. If each row is a booking, add the rows up by establishment, "
            "day and origin first.",
        )
