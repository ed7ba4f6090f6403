"""The story of one establishment's day, told from the stored tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.balancing.draws import DRAWN, draw_count, draw_values
from imputation_pipeline.hotels.questions.adjustments import balancing
from imputation_pipeline.hotels.questions.beside import month_totals, totals_and_events
from imputation_pipeline.hotels.questions.cut import Day, period, unknown
from imputation_pipeline.hotels.questions.database import Source, SurveyDatabase, opened
from imputation_pipeline.hotels.questions.day import Line, StoredDay, counts, origin_of, place, shown
from imputation_pipeline.hotels.vocabulary import SOURCES, VARIABLES

_MEANINGS = {source.name: meaning for source, meaning in SOURCES.items()}


def explain(source: Source, establishment: str, date: Day) -> list[Line]:
    """Where one day's figures came from, as (step, detail): the input, the method, and each change made in balancing.

    `source` is a `Result`, a project folder or a warehouse file. Raises `InputError` for an unknown establishment or a
    day outside the data.
    """
    with opened(source) as database:
        day = _find(database, str(establishment), date)
        return [
            *_establishment(day),
            *_input(day),
            *_editing(day),
            *totals_and_events(day),
            *_filling(day),
            *_result(day),
        ]


def _find(database: SurveyDatabase, establishment: str, date: Day) -> StoredDay:
    if establishment not in database.frame.ids:
        raise unknown("establishment", establishment, database.frame.ids)
    asked, stored = period(date), database.dates
    if asked.freqstr != "D":
        raise InputError(f"'{date}' is not one day", remedy="Write it as YYYY-MM-DD, such as 2024-03-31.")
    if not stored[0] <= asked.start_time <= stored[-1]:
        raise InputError(
            f"{asked} lies outside the data", remedy=f"The data run from {stored[0].date()} to {stored[-1].date()}."
        )
    return StoredDay(database, establishment, asked.start_time)


def _establishment(day: StoredDay) -> Iterator[Line]:
    yield "Day", f"{day.establishment}, {day.date:%A %Y-%m-%d}"
    if (listed := day.listed) is None:
        yield "Establishment", "not in business: the day is outside its periods of validity"
        return
    names = ("stratum", "territory", "municipality", "category")
    details = [f"{name} {listed[name]}" for name in names if pd.notna(listed[name])]
    details += [f"{shown(listed[name])} {name}" for name in ("beds", "rooms") if pd.notna(listed[name])]
    if pd.notna(listed.get("weight")):
        details.append(f"weight {listed.weight:g} in every total")
    yield "Establishment", ", ".join(details)
    closures = day.database.frame.closures
    closures = closures[closures.establishment_id == day.establishment]
    for closure in closures[(closures.first_day <= day.date) & ~(closures.last_day < day.date)].itertuples():
        end = "until further notice" if pd.isna(closure.last_day) else f"to {closure.last_day.date()}"
        yield "Closed", f"from {closure.first_day.date()} {end}"


def _input(day: StoredDay) -> Iterator[Line]:
    accepted, rejected = day.rows("returns"), day.rows("rejected")
    yield from _accepted(day, accepted)
    yield from _rejected(rejected)
    yield from _unused(day, [accepted, rejected, month_totals(day)])
    yield from _replaced(day, accepted)
    if accepted.empty and rejected.empty:
        yield "Reported", "nothing for this day"
    if day.filled is not None and _differs(accepted, day.filled):
        yield (
            "Warning",
            "the stored day was made from earlier input, because its month is frozen or has not been run again",
        )


def _in_file_order(rows: pd.DataFrame) -> Iterator[pd.Series]:
    return (row for _, row in rows.sort_values(["file", "row"]).iterrows())


def _accepted(day: StoredDay, accepted: pd.DataFrame) -> Iterator[Line]:
    is_set = any(row.action == "set" for row in day.spanning("corrections_applied").itertuples())
    for row in _in_file_order(accepted):
        yield "As corrected" if is_set else "Reported", f"{place(row)}: {origin_of(row)}{counts(row)}"


def _rejected(rejected: pd.DataFrame) -> Iterator[Line]:
    for row in _in_file_order(rejected):
        remedy = "" if pd.isna(row.remedy) else f" {row.remedy}"
        yield "Rejected", f"{place(row)}{_faulty_cell(row)}: {row.reason}.{remedy}"


def _faulty_cell(row: pd.Series) -> str:
    if pd.isna(row.column):
        return ""
    return f", column {row.column}" + ("" if pd.isna(row.value) else f" ({row.value})")


def _unused(day: StoredDay, judged: list[pd.DataFrame]) -> Iterator[Line]:
    """The day's input rows that are in none of the `judged` tables."""
    places = {place(row) for rows in judged for _, row in rows.iterrows()}
    for row in _in_file_order(day.rows("raw_returns")):
        if place(row) not in places:
            yield "Not used", f"{place(row)}: {counts(row) or 'no figures'}; an empty or repeated row"


def _replaced(day: StoredDay, accepted: pd.DataFrame) -> Iterator[Line]:
    if "notes" not in day.database.names:
        return
    sql = "SELECT message FROM notes WHERE topic = 'return replaced' AND subject = ? AND contains(message, ?)"
    for file in accepted.file.unique():
        for message in day.database.read(sql, day.establishment, f"by {file},").message:
            yield "Replaces", message


def _editing(day: StoredDay) -> Iterator[Line]:
    for _, row in day.spanning("corrections_applied").sort_values("row").iterrows():
        who = "" if pd.isna(row.by) else f", by {row.by}"
        reason = "none given" if pd.isna(row.reason) else row.reason
        yield "Corrected", f"{place(row)}{who}: {_correction(row)}. Reason: {reason}"
    for _, row in day.spanning("review").iterrows():
        if row.kind not in ("rejected", "non_response"):  # the lines above say as much
            yield "To review", f"{row.kind}: {row.message}"


def _correction(row: pd.Series) -> str:
    if row.action == "distrust":
        return "the return is distrusted"
    if row.action == "confirm":
        return "confirmed as it stands"
    old = "none" if pd.isna(row.old_value) else shown(row.old_value)
    return f"{origin_of(row)}{row.variable.replace('_', ' ')} {old} -> {shown(row.value)}"


def _differs(accepted: pd.DataFrame, filled: pd.Series) -> bool:
    if accepted.empty or filled.source != "observed":
        return accepted.empty == (filled.source == "observed")
    given = accepted[list(VARIABLES)].sum(skipna=False).dropna()
    return not np.allclose(given.to_numpy(float), filled[given.index].to_numpy(float))


def _filling(day: StoredDay) -> Iterator[Line]:
    filled, proposal = day.filled, day.proposal
    if filled is None or filled.source == "no_returns":
        return
    if proposal is not None:
        yield "Method", f"{proposal.source}: {_MEANINGS[proposal.source]}"
        parts = proposal.drop(["establishment_id", "date", "source", *VARIABLES], errors="ignore").dropna()
        if pd.notna(filled.donor_id):
            yield from _donor(day, day.of(filled.donor_id), parts)
        elif proposal.source.startswith("model"):
            yield from _model(parts)
        elif "factor" in parts:
            yield "Factor", f"{parts.factor:.4g} bed-nights were on offer for each bed-night that was surveyed"
        yield "Proposed", counts(proposal)
    yield from balancing(day, filled)


def _model(parts: pd.Series) -> Iterator[Line]:
    from imputation_pipeline.hotels.model import PARTS  # loads the model's libraries, which other days can spare

    for name, meaning in PARTS.items():
        if name == "std_error" and name in parts:
            yield "Standard error", f"{shown(parts[name])} nights"
        elif name in parts:
            yield "Parts of the nights", f"{round(float(parts[name]), 2) + 0:+,.2f}: {meaning}"


def _donor(day: StoredDay, donor: StoredDay, parts: pd.Series) -> Iterator[Line]:
    yield "Donor", f"{donor.establishment}, at a distance of {parts.distance:.4g}{_rank(day, donor, parts.distance)}"
    if donor.filled is not None:
        rows = donor.rows("returns").sort_values(["file", "row"])
        files = "; ".join(place(part.iloc[0], part.row) for _, part in rows.groupby("file"))
        yield "Donor's day", counts(donor.filled) + (f" ({files})" if files else "")
    yield "Scale", f"{parts.scale:.4g}{_capacities(day.listed, donor.listed, parts.scale)}"
    if "correction" in parts:
        yield (
            "Correction",
            f"occupancy moved by {parts.correction:+.1%} of capacity, because the two trajectories differ",
        )


def _rank(day: StoredDay, donor: StoredDay, distance: float) -> str:
    """Distances measured since the day was filled say nothing about it, so the rank is then left out."""
    sql = "SELECT rank, kind FROM distances WHERE establishment_id = ? AND donor_id = ? AND abs(distance - ?) < 1e-6"
    found = day.database.read(sql, day.establishment, donor.establishment, float(distance))
    if found.empty:
        return ""
    return f" ({found['kind'][0]}); candidate {found['rank'][0]}, the nearest that reported the day"


def _capacities(own: pd.Series | None, donor: pd.Series | None, scale: float) -> str:
    """The beds and rooms behind a donor's scale, unless the frame has changed since."""
    if own is None or donor is None or not np.isclose(own.beds / donor.beds, scale):
        return ""
    beds = f" = {shown(own.beds)} beds / {shown(donor.beds)} beds"
    if pd.isna(own.rooms / donor.rooms):
        return beds
    return f"{beds}; for rooms, {own.rooms / donor.rooms:.4g} = {shown(own.rooms)} / {shown(donor.rooms)}"


def _result(day: StoredDay) -> Iterator[Line]:
    filled = day.filled
    if filled is None:
        yield (
            "Result",
            "no figures: this day has not been filled"
            if day.is_open
            else "the establishment was closed, so the table `days` has no row for this day",
        )
        return
    source = f"{filled.source}: {_MEANINGS[filled.source]}"
    yield "Result", f"{counts(filled)} ({filled.source})" if pd.notna(filled.overnight_stays) else source
    yield from _intervals(day, filled)
    if filled.source != "observed" and len(origins := day.rows("origins")):
        for _, row in origins.sort_values(["overnight_stays", "origin"], ascending=[False, True]).iterrows():
            yield "By origin", f"{row.origin}: {counts(row)}"


def _intervals(day: StoredDay, filled: pd.Series) -> Iterator[Line]:
    draws = day.rows("draws").dropna(axis=1, how="all")
    if not (count := draw_count(draws)):
        return
    from imputation_pipeline.hotels.results.intervals import interval  # loads SciPy, which most days can spare

    spans = []
    for name in DRAWN:
        low, high = interval(filled[name], draw_values(draws, name, count)[0])
        if low < high:
            spans.append(f"{name.replace('_', ' ')} {shown(low)} to {shown(high)}")
    if spans:
        yield "90% interval", f"{', '.join(spans)}, from {count} draws"
