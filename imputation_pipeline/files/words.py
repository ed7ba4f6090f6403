"""The words that the reader knows: headers, totals, months, weekdays and places, in several languages."""

import functools
import gettext
import re
import unicodedata
from collections import defaultdict
from pathlib import Path
from typing import Any

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.toml_files import read_toml

HEADER_TABLES = ("headers", "likely_headers", "possible_headers")
_BUILT_IN = Path(__file__).with_name("words.toml")
_LANGUAGES = ("es", "fr", "de", "it", "pt", "eu")
_WITH_PROVINCES = ("ES", "FR", "DE", "IT", "PT", "AT", "CH")
_REGION_CODE = re.compile(r"([a-z]{2})\d[\da-z]{0,2}")


@functools.lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """A header without case, accents and punctuation: 'Área Code (M49)' gives 'area_code_m49'."""
    plain = "".join(sign for sign in unicodedata.normalize("NFKD", header) if not unicodedata.combining(sign))
    return "_".join(re.findall(r"[^\W_]+", plain.casefold()))


def joined(header: str) -> str:
    """As `header_key`, and without spaces."""
    return header_key(header).replace("_", "") or header


class Words:
    """The lists of `words.toml`, and those of the user's own file."""

    def __init__(self, *sources: dict[str, dict[str, list[str]]]) -> None:
        lists: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for source in sources:
            for table, entries in source.items():
                for key, words in entries.items():
                    lists[table][key] += words
        self._fillers, self._totals, self._beside_totals, self._origins, self._groups = (
            set(map(joined, lists["words"][key])) for key in ("fillers", "totals", "beside_totals", "origins", "groups")
        )
        self._months, self._weekdays = (
            {joined(word): int(number) for number, words in lists[table].items() for word in words}
            for table in ("months", "weekdays")
        )
        self._meanings: dict[str, dict[str, int]] = defaultdict(dict)
        for rank, table in enumerate(HEADER_TABLES):
            for name, words in lists[table].items():
                for word in (name, *words):
                    self._meanings[joined(word)].setdefault(name, rank)

    def meanings(self, header: str) -> dict[str, int]:
        """Our names that a header can mean, each with its rank: the lower, the surer."""
        if re.search(r"\s\w$", header):
            return {}  # 'Hotel A' is not the Basque 'hotela'
        if exact := self._meanings.get(joined(header)):
            return {name: 2 * rank for name, rank in exact.items()}
        bare = "".join(word for word in header_key(header).split("_") if word not in self._fillers)
        return {name: 2 * rank + 1 for name, rank in self._meanings.get(bare, {}).items()}

    def mentions_total(self, text: str) -> bool:
        """Whether a label starts or ends with a word for a total, as 'Total France' and 'North total' do."""
        words = header_key(text).split("_")
        is_rest = not self._origins.isdisjoint(words)  # as in 'All other countries'
        return not is_rest and (words[0] in self._totals or words[-1] in self._totals or self.is_total(text))

    def is_total(self, text: str) -> bool:
        """Whether a label says no more than 'total'."""
        words = set(header_key(text).split("_")) - self._beside_totals
        return bool(words) and words <= self._totals

    def is_origin(self, text: str) -> bool:
        return joined(text) in self._groups or self.is_single_origin(text)

    def is_single_origin(self, text: str) -> bool:
        """Whether a label is the name or code of a country or province, or a listed origin such as 'other'."""
        key = joined(text)
        region = _REGION_CODE.fullmatch(key)
        return key in self._origins or (region[1] if region else key) in _places()

    def month(self, word: str, *, in_full: bool = False) -> int | None:
        """The number of the month that a word names or, unless `in_full`, starts."""
        key = joined(word)
        if in_full or len(key) < 3:
            return self._months.get(key)
        found = {number for name, number in self._months.items() if name.startswith(key)}
        return found.pop() if len(found) == 1 else None

    def weekdays(self, word: str) -> set[int]:
        """The weekdays, from 1 for Monday, whose name starts with `word`."""
        return {number for name, number in self._weekdays.items() if word and name.startswith(joined(word))}


def words_of(path: str | None = None) -> Words:
    """The built-in words, with those of the user's file."""
    if path is None:
        return _built_in()
    if not Path(path).is_file():
        raise InputError("no such file, although the setting `words` names it", file=path)
    return _extended(Path(path), Path(path).stat().st_mtime_ns)


@functools.cache
def _built_in() -> Words:
    return Words(read_toml(_BUILT_IN))


@functools.lru_cache(maxsize=4)
def _extended(path: Path, _changed_at: int) -> Words:
    ours, theirs = read_toml(_BUILT_IN), read_toml(path)
    for table, entries in theirs.items():
        if table not in ours or not isinstance(entries, dict):
            raise InputError(f"unknown table [{table}]", file=path, remedy=f"The tables are {', '.join(ours)}.")
        _check_lists(table, entries, ours[table], path)
    return Words(ours, theirs)


def _check_lists(table: str, entries: dict[str, Any], ours: dict[str, Any], path: Path) -> None:
    for key, words in entries.items():
        if table not in HEADER_TABLES and key not in ours:
            raise InputError(f"[{table}] has no list '{key}'", file=path, remedy=suggestion(key, ours))
        if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
            raise InputError(f"'{key}' is not a list of words", file=path, remedy=f'Write {key} = ["one", "another"].')


@functools.cache
def _places() -> frozenset[str]:
    """Countries by ISO 3166 code and by name in each language, and the provinces of those languages' countries."""
    import pycountry

    countries = [dict(country) for country in pycountry.countries]
    names = [country[key] for country in countries for key in ("name", "common_name") if key in country]
    codes = [country[key] for country in countries for key in ("alpha_2", "alpha_3")]
    for language in _LANGUAGES:
        translation = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [language], fallback=True)
        codes += [translation.gettext(name) for name in names]
    provinces = [
        part
        for province in pycountry.subdivisions
        if province.country_code in _WITH_PROVINCES
        for part in re.split(r"[\[/,]", province.name)
    ]
    return frozenset(joined(name.split(",")[0]) for name in (*names, *codes, *provinces))
