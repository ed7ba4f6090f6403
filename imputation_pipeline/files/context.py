"""What a form says outside its table: in the lines above it, in the sheet's name and in the file's."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import NamedTuple

from imputation_pipeline.files import dates
from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.grid import Grid
from imputation_pipeline.files.naming import Wanted

_LONGEST_LINE = 400
_LABELLED = re.compile(r"([^\t:;,]+):[\t ]*([^\t:]+?)(?=\t|$|[;,] [^\t:]+:)")
_PLAIN_WORDS = re.compile(r"returns?|form|survey|encuesta|cuestionario|enquête|meldung", re.IGNORECASE)


class Fact(NamedTuple):
    value: str
    source: str


def labelled_facts(row: list[str], wanted: Wanted) -> dict[str, str]:
    """What a line such as "Hotel: | A | Month: | March 2024" says of the unit, part, date, month and year."""
    cells = list(filter(None, row)) if wanted.unit else []
    text = "\t".join(cells)
    if len(text) > _LONGEST_LINE:
        return {}
    if ":" in text and (pairs := _LABELLED.findall(text)):
        return {name: value for title, said in pairs for name, value in _facts(title, said, wanted, is_sure=True)}
    if len(cells) not in (2, 4, 6):
        return {}
    found = [dict(_facts(*pair, wanted, is_sure=False)) for pair in zip(cells[::2], cells[1::2], strict=True)]
    return {name: value for facts in found for name, value in facts.items()} if all(found) else {}


def _facts(title: str, said: str, wanted: Wanted, *, is_sure: bool) -> Iterator[tuple[str, str]]:
    """Without a colon, a line counts only if its value fits its title."""
    column, title = wanted.column_named(title.strip()), title.strip()
    role = column.role if column else None
    if role == "unit" and (is_sure or _unit_in(said, wanted)):
        yield "unit", _unit_in(said, wanted) or said
    elif role == "part" and is_sure:
        yield "part", said
    elif role == "period" and wanted.is_daily and dates.readings(said, wanted.words):
        yield "date", said
    elif role == "period" or wanted.means(title, "month") or wanted.means(title, "year"):
        year, month = dates.year_and_month(said, wanted.words)
        yield from ((name, str(number)) for name, number in (("year", year), ("month", month)) if number)


def unlabelled_facts(text: str, wanted: Wanted) -> dict[str, str]:
    """What a title or a name such as "H001_2024-03" says."""
    unit = _unit_in(text, wanted)
    rest = re.sub(rf"(?<![^\W_]){re.escape(unit)}(?![^\W_])", " ", text, count=1, flags=re.IGNORECASE) if unit else text
    day, year, month, _ = dates.period_within(text if unit and unit.isdecimal() else rest, wanted.words)
    facts = {"unit": unit, "date": day, "year": year, "month": month}
    return {name: str(value) for name, value in facts.items() if value}


def _unit_in(text: str, wanted: Wanted) -> str | None:
    """A plain word or number could be anything, so it counts only where the text says nothing else."""
    if wanted.unit is None or (known := wanted.unit.known) is None:
        return None
    rest = dates.period_within(text, wanted.words).rest.strip(" _-.,–()")
    words = re.findall(r"[^\W_]+", rest)
    others = [word for word in words if not _PLAIN_WORDS.fullmatch(word) and not wanted.column_named(word)]
    codes = [word for word in {*words, *rest.split()} if re.search(r"\d", word) and re.search(r"[^\W\d_]", word)]
    for candidates in ([text.strip()], [rest], [" ".join(others)], codes):
        if len(fitting := {name for word in candidates if word for name in known.fitting(word)}) == 1:
            return fitting.pop()
    return None


@dataclass
class Context:
    """The facts around one grid. A labelled line goes before a title, the sheet, the file and its folders."""

    grid: Grid
    wanted: Wanted
    path: str

    def fact(self, name: str) -> str | None:
        """The unit, part, date, month or year. Its use is noted, with a warning if the sources disagree."""
        found = [Fact(facts[name], source) for facts, source in self._sources() if name in facts]
        if not found:
            return None
        known = self.wanted.unit.known if name == "unit" and self.wanted.unit else None
        chosen = next((fact for fact in found if known is None or fact.value in known), found[0])
        columns = {"unit": self.wanted.unit, "part": self.wanted.part}
        what = column.name if (column := columns.get(name)) else name
        message = f"The {what} is '{chosen.value}', taken from {chosen.source}"
        against = [fact for fact in found if fact.value != chosen.value]
        if 2 * len(against) >= len(found):
            other = against[0]
            message += f", although {other.source} says '{other.value}'."
            self.grid.account.note("form and name disagree", message, "warning")
        else:
            self.grid.account.note("taken from outside the table", f"{message}.")
        self.grid.account.fact(f"{what} from {chosen.source}")
        return chosen.value

    def states(self, name: str) -> bool:
        return any(name in facts for facts, _ in self._sources())

    def figures(self) -> set[Column]:
        """The figures that the nearest title or name mentions."""
        for text, _ in self._texts():
            words = re.findall(r"[^\W_]+", text)
            phrases = (" ".join(words[at : at + size]) for size in (1, 2) for at in range(len(words)))
            if found := {figure for phrase in phrases if (figure := self.wanted.figure_named(phrase))}:
                return found
        return set()

    def _sources(self) -> Iterator[tuple[dict[str, str], str]]:
        lines: dict[str, str] = {}
        for row in self.grid.above:
            lines |= labelled_facts(row, self.wanted)
        yield lines, "a line above the table"
        for text, source in self._texts():
            yield unlabelled_facts(text, self.wanted), source

    def _texts(self) -> Iterator[tuple[str, str]]:
        for row in self.grid.above:
            if any(row) and not labelled_facts(row, self.wanted):
                yield " ".join(filter(None, row))[:200], "the title"
        if self.grid.sheet:
            yield self.grid.sheet, "the sheet's name"
        path = PurePosixPath(self.path)
        yield path.stem, "the file's name"
        for folder in reversed(path.parent.parts):
            yield folder.removesuffix(".zip"), "the folder's name"
