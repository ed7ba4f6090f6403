"""What the reader of a domain's tables should be told: that some are outdated, or that its months mix methods."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from imputation_pipeline.months import described
from imputation_pipeline.storage.vintage import WHOLE, Outdated, Vintage, domain_of, is_month
from imputation_pipeline.storage.warehouse import Connection, stored_tables

FILLED = "days"
"""The monthly table that the setting `method` fills. The other monthly tables only follow from it."""


def cautions(vintage: Vintage, domain: str) -> list[str]:
    """Whole sentences, each with its remedy; none if the domain's tables belong together."""
    marks = [mark for mark in vintage.outdated if domain_of(mark.table) == domain]
    parts = vintage.parts(f"{domain}.{FILLED}")
    methods = {key: vintage.provenance[part.provenance].settings.get("method") for key, part in parts.items()}
    return _about_outdated(marks, methods) + _about_methods(domain, methods, vintage.frozen.get(domain, {}))


def stored_cautions(connection: Connection, domain: str) -> list[str]:
    """The same as `cautions`, for the vintage in an open warehouse."""

    def rows(query: str) -> list[tuple]:
        return connection.execute(query, [domain]).fetchall()

    marks = []
    if "outdated" in stored_tables(connection, "meta"):  # release 1.0.0 wrote no such table
        found = rows('SELECT "table", part, behind FROM meta.outdated WHERE domain = ? ORDER BY ALL')
        marks = [Outdated(table=f"{domain}.{table}", part=part, behind=f"{domain}.{of}") for table, part, of in found]
    parts = rows(f"""SELECT part, settings FROM meta.parts WHERE domain = ? AND "table" = '{FILLED}'""")
    methods = {part: json.loads(settings).get("method") for part, settings in parts}
    frozen = [month for (month,) in rows("SELECT month FROM meta.frozen WHERE domain = ?")]
    return _about_outdated(marks, methods) + _about_methods(domain, methods, frozen)


def _about_outdated(marks: list[Outdated], filled_months: Collection[str]) -> list[str]:
    """A sentence for each set of tables that lag alike, and then one command that makes all of them again."""
    if not marks:
        return []
    parts, sources = defaultdict(set), defaultdict(set)
    for mark in marks:
        parts[mark.table].add(mark.part)
        sources[mark.table].add(mark.behind)
    alike = defaultdict(list)
    for table in parts:
        months = described(parts[table] - {WHOLE})
        alike[months, _listed(map(_short, sorted(sources[table])))].append(_short(table))
    sentences = [_lagging(tables, months, behind) for (months, behind), tables in alike.items()]
    return [" ".join([*sentences, f"Run `{_remedy(marks, filled_months)}`."])]


def _lagging(tables: list[str], months: str, sources: str) -> str:
    if months:
        return f"The {_listed(tables)} of {months} are older than their {sources}."
    verb = "are" if len(tables) > 1 or tables[0].endswith("s") else "is"
    return f"The {_listed(tables)} {verb} older than the {sources}."


def _remedy(marks: list[Outdated], filled_months: Collection[str]) -> str:
    assets = " ".join(sorted({mark.table.replace(".", "/") for mark in marks}))
    months = sorted({mark.part for mark in marks} - {WHOLE})
    can_be_named = months and all(month in filled_months for month in months)
    return f"impute run --select {assets}" + (f" --from {months[0]} --to {months[-1]}" if can_be_named else "")


def _about_methods(domain: str, methods: Mapping[str, str | None], frozen: Collection[str]) -> list[str]:
    months_of = defaultdict(list)
    for month, method in sorted(methods.items()):
        if is_month(month):
            months_of[method].append(month)
    if len(months_of) < 2:
        return []
    each = _listed(f"by `{method}` in {described(months)}" for method, months in months_of.items())
    remedy = f"`impute run --select {domain}` fills every month by the method now set"
    exception = ", except the frozen ones" if frozen else ""
    return [f"The {FILLED} were filled {each}, so these months may not be comparable. {remedy}{exception}."]


def _short(table: str) -> str:
    return table.partition(".")[2]


def _listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
