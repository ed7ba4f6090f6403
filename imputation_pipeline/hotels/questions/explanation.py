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
from imputation_pipeline.hotels.questions.day import Line, StoredDay, counts, place, shown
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
            f"{asked} lies outside the data", remedy=f"They run from {stored[0].date()} to {stored[-1].date()}."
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
    is_set = any(row.action == "set" for row in day.spanning("corrections_applied").itertuples())
    for _, row in accepted.sort_values(["file", "row"]).iterrows():
        origin = "" if pd.isna(row.origin) else f"origin {row.origin}, "
        yield "As corrected" if is_set else "Reported", f"{place(row)}: {origin}{counts(row)}"
    for _, row in rejected.sort_values(["file", "row"]).iterrows():
        cell = (
            "" if pd.isna(row.column) else f", column {row.column}" + ("" if pd.isna(row.value) else f" ({row.value})")
        )
        yield "Rejected", f"{place(row)}{cell}: {row.reason}. {'' if pd.isna(row.remedy) else row.remedy}".strip()
    judged = {place(row) for rows in (accepted, rejected, month_totals(day)) for _, row in rows.iterrows()}
    for _, row in day.rows("raw_returns").sort_values(["file", "row"]).iterrows():
        if place(row) not in judged:
            yield "Not used", f"{place(row)}: {counts(row) or 'no figures'}; an empty or repeated row"
    sql = "SELECT message FROM notes WHERE topic = 'return replaced' AND subject = ? AND contains(message, ?)"
    for file in accepted.file.unique() if "notes" in day.database.names else ():
        yield from (("Replaces", text) for text in day.database.read(sql, day.establishment, f"by {file},").message)
    if accepted.empty and rejected.empty:
        yield "Reported", "nothing for this day"
    if day.filled is not None and _differs(accepted, day.filled):
        yield "Warning", "the completed day was not made from these rows: its month is frozen, or must be run again"


def _editing(day: StoredDay) -> Iterator[Line]:
    for _, row in day.spanning("corrections_applied").sort_values("row").iterrows():
        what = {"distrust": "the return is distrusted", "confirm": "confirmed as it stands"}.get(row.action)
        if what is None:
            origin = "" if pd.isna(row.origin) else f"origin {row.origin}, "
            old = "none" if pd.isna(row.old_value) else shown(row.old_value)
            what = f"{origin}{row.variable.replace('_', ' ')} {old} -> {shown(row.value)}"
        who = "" if pd.isna(row.by) else f", by {row.by}"
        yield "Corrected", f"{place(row)}{who}: {what}. Reason: {'none given' if pd.isna(row.reason) else row.reason}"
    for _, row in day.spanning("review").iterrows():
        if row.kind not in ("rejected", "non_response"):  # the lines above say as much
            yield "To review", f"{row.kind}: {row.message}"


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
            yield "Factor", f"{parts.factor:.4g} bed-nights offered for each one surveyed"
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
    sql = "SELECT rank, kind FROM distances WHERE establishment_id = ? AND donor_id = ? AND abs(distance - ?) < 1e-6"
    detail = f"{donor.establishment}, at a distance of {parts.distance:.4g}"
    # Distances measured since the day was filled say nothing about it, so the rank is then left out.
    for ranked in day.database.read(
        f"{sql} LIMIT 1", day.establishment, donor.establishment, float(parts.distance)
    ).itertuples():
        detail += f" ({ranked.kind}); candidate {ranked.rank}, the nearest that reported the day"
    yield "Donor", detail
    if donor.filled is not None:
        rows = donor.rows("returns").sort_values(["file", "row"])
        files = "; ".join(place(part.iloc[0], part.row) for _, part in rows.groupby("file"))
        yield "Donor's day", counts(donor.filled) + (f" ({files})" if files else "")
    scale, own, its = f"{parts.scale:.4g}", day.listed, donor.listed
    if own is not None and its is not None and np.isclose(own.beds / its.beds, parts.scale):
        scale += f" = {shown(own.beds)} beds / {shown(its.beds)} beds"
        if pd.notna(own.rooms / its.rooms):
            scale += f"; for rooms, {own.rooms / its.rooms:.4g} = {shown(own.rooms)} / {shown(its.rooms)}"
    yield "Scale", scale
    if "correction" in parts:
        yield "Correction", f"occupancy moved by {parts.correction:+.1%} of capacity, as the two trajectories differ"


def _result(day: StoredDay) -> Iterator[Line]:
    filled = day.filled
    if filled is None:
        yield "Result", "no figures: this day has not been filled" if day.is_open else "no guests, so no row"
        return
    source = f"{filled.source}: {_MEANINGS[filled.source]}"
    yield "Result", f"{counts(filled)} ({filled.source})" if pd.notna(filled.overnight_stays) else source
    draws = day.rows("draws").dropna(axis=1, how="all")
    if count := draw_count(draws):
        from imputation_pipeline.hotels.results.intervals import interval  # loads SciPy, which most days can spare

        ends = {name: interval(filled[name], draw_values(draws, name, count)[0]) for name in DRAWN}
        spans = [
            f"{name.replace('_', ' ')} {shown(low)} to {shown(high)}"
            for name, (low, high) in ends.items()
            if low < high
        ]
        if spans:
            yield "90% interval", f"{', '.join(spans)}, from {count} draws"
    if filled.source != "observed" and len(origins := day.rows("origins")):
        for _, row in origins.sort_values(["overnight_stays", "origin"], ascending=[False, True]).iterrows():
            yield "By origin", f"{row.origin}: {counts(row)}"
