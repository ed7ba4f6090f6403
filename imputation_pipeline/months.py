"""Months as YYYY-MM labels: shifting them, and writing many of them in few words."""

from collections.abc import Iterable


def shifted(month: str, by: int) -> str:
    """The month that lies `by` months later, or earlier if `by` is negative."""
    year, number = map(int, month.split("-"))
    years, months_into_year = divmod(number - 1 + by, 12)
    return f"{year + years:04}-{months_into_year + 1:02}"


def spans(months: Iterable[str]) -> list[list[str]]:
    """The months in order, split wherever one is left out."""
    found: list[list[str]] = []
    for month in sorted(set(months)):
        if found and month == shifted(found[-1][-1], 1):
            found[-1].append(month)
        else:
            found.append([month])
    return found


def described(months: Iterable[str]) -> str:
    """The months for a message, as in "2023-01 to 2023-04, 2023-07"."""
    return ", ".join(span[0] if len(span) == 1 else f"{span[0]} to {span[-1]}" for span in spans(months))
