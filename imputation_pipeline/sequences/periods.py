"""The order of time, read from the periods' names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, conform
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.layout import Layout
from imputation_pipeline.sequences.settings import Settings

MONTH_FORMS = ("%Y-%m", "%m/%Y", "%m.%Y", "%b.%y", "%b%y", "%b-%y", "%b %y", "%b %Y", "%B %Y", "%b-%Y", "%b", "%B")

_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(\d\d){0,2}(?!\d)")


def as_times(values: pd.Series, column: str, file: str, settings: Settings) -> pd.Series | None:
    """A number or a date for each period; None if they do not all have one form that gives one."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.dtype.ordered:
            return values.cat.codes.rank()
        values = values.astype(values.cat.categories.dtype)
    if values.dtype.kind in "iufM":
        return values
    text = values.astype(str)
    for read in (_as_numbers, _as_months, _as_quarters, _as_numbered_labels):
        if (times := read(text)) is not None:
            return times
    dates = conform(text.to_frame(column), file, [Column(column, "date")], settings.replace(rename={})).frame[column]
    return dates.reset_index(drop=True) if len(dates) == len(text) and dates.notna().all() else None


def _as_numbers(text: pd.Series) -> pd.Series | None:
    numbers = pd.to_numeric(text, errors="coerce")
    return numbers if numbers.notna().all() else None


def _as_months(text: pd.Series) -> pd.Series | None:
    for form in MONTH_FORMS:
        if (months := pd.to_datetime(text, format=form, errors="coerce")).notna().all():
            return months
    return None


def _as_quarters(text: pd.Series) -> pd.Series | None:
    quarters = text.str.extract(r"^(\d{4})[- ]?[Qq]([1-4])$")
    return quarters[0].astype(int) * 4 + quarters[1].astype(int) if quarters.notna().all(axis=None) else None


def _as_numbered_labels(text: pd.Series) -> pd.Series | None:
    """The numbers in labels such as wave12, if the labels differ in nothing else."""
    parts = [part for period in text if (part := re.fullmatch(r"(\D*)(\d+)(\D*)", period))]
    if len(parts) < len(text) or len({(part[1], part[3]) for part in parts}) != 1:
        return None
    return pd.Series([int(part[2]) for part in parts])


def in_time_order(frame: pd.DataFrame, layout: Layout, file: str, settings: Settings, notes: list[Note]) -> Layout:
    """A wide layout with its periods in the order of their names, where that is plainly the order of time."""
    names = layout.states
    order = None if settings.order == "columns" else _order_by_name(names, file, settings)
    if order is None and settings.order == "names":
        cause = f"the names of the periods ({', '.join(names[:4])}, …) give no order"
        raise InputError(cause, file=file, remedy="Number or date them, or leave `order` unset.")
    if order is None or (np.diff(order) > 0).all():
        return layout
    rank = np.argsort(order)
    earlier, later = next((names[at], names[at + 1]) for at in range(len(names)) if rank[at] > rank[at + 1])
    fault = f"The periods are out of order: column {earlier} stands before {later}."
    if settings.order is None:
        if _names_decide(frame, names, order):
            taken = f"The periods were taken in the order of their names, from {names[order[0]]} to {names[order[-1]]}."
            remedy = 'If the columns are in the order of time, set `order` to "columns".'
            notes.append(Note("warning", "order of periods", None, f"{fault} {taken} {remedy}"))
        else:
            remedy = (
                "The periods were taken in the order of the columns. If their names give the order of time, set "
                '`order` to "names".'
            )
            notes.append(
                Note("info" if _wraps_round(order) else "warning", "order of periods", None, f"{fault} {remedy}")
            )
            return layout

    def ordered(block: tuple[str, ...]) -> tuple[str, ...]:
        own = _order_by_name(block, file, settings)
        return tuple(block[at] for at in (order if own is None else own))

    return replace(layout, states=ordered(names), time_covariates=tuple(map(ordered, layout.time_covariates)))


def _names_decide(frame: pd.DataFrame, names: Sequence[str], order: NDArray) -> bool:
    """Years leave no doubt, nor does a sort as text. Falling numbers may count down to an event."""
    if all(_YEAR.search(name) for name in names) or list(names) == sorted(names):
        return True
    if _wraps_round(order) or (np.diff(order) < 0).all():
        return False
    return _share_of_changes(frame, [names[at] for at in order]) < _share_of_changes(frame, names)


def _wraps_round(order: NDArray) -> bool:
    """As the months of a school year do, or the hours of a night."""
    return len(order) > 2 and bool((np.diff(order) % len(order) == 1).all())


def _share_of_changes(frame: pd.DataFrame, names: Sequence[str]) -> float:
    codes = pd.factorize(frame[list(names)].to_numpy(object).ravel())[0].reshape(len(frame), -1)
    both = (codes[:, :-1] >= 0) & (codes[:, 1:] >= 0)
    return float((both & (codes[:, :-1] != codes[:, 1:])).sum() / max(both.sum(), 1))


def _order_by_name(names: Sequence[str], file: str, settings: Settings) -> NDArray | None:
    try:
        times = as_times(pd.Series(names), "periods", file, settings)
    except InputError:  # dates that can be read in two ways
        return None
    if times is None:
        return _order_by_two_numbers(names)
    return None if times.duplicated().any() else times.argsort().to_numpy()


def _order_by_two_numbers(names: Sequence[str]) -> NDArray | None:
    """Names such as y2020m1 or q1_20. A year leads; without one, the number leads that keeps more columns in place."""
    parts = [re.split(r"(\d+)", name) for name in names]
    if len({tuple(part[::2]) for part in parts}) > 1 or len(parts[0]) != 5:
        return None
    numbers = np.array([[float(number) for number in part[1::2]] for part in parts]).T
    leaders = [at for at in (0, 1) if all(_YEAR.fullmatch(part[1 + 2 * at]) for part in parts)] or [0, 1]
    orders = [np.lexsort([numbers[1 - leader], numbers[leader]]) for leader in leaders]
    return min(orders, key=lambda order: sum(one > other for one, other in pairwise(order)))
