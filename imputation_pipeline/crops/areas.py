"""Countries: their codes, M49 sub-regions, years of existence and rough positions.

`areas.csv` joins FAOSTAT's area codes and years of existence (FAO) to the M49 standard (UN Statistics Division).
Positions are whole degrees, after UN OCHA's country taxonomy. `family` ties a former state to its successors.
`area_names.csv` has their other English, French and Spanish names, mostly from ISO 3166 and the Unicode CLDR.
Its last row, with the code of the world, names groups of countries.
"""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from imputation_pipeline.crops.schemas import WORLD
from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.results import Note

MAINLAND_CHINA, CHINA = 41, 351
PARTS = {CHINA: (41, 96, 128, 214, 357), 357: (41, 214)}
"""Codes that sum other areas."""
CONTINUED = {276: 206, 238: 62}
"""Sudan and Ethiopia, which kept their names and ISO codes through a split, each with the state that it was before."""
UNASSIGNED = "Unassigned"
SYSTEMS = {"fao": "FAO's", "m49": "M49", "iso3": "ISO3", "own": "the file's own"}
BY_NAME = "name"
"""In place of a system of codes, for a table that has only names."""
FIRST_FAO_GROUP = 5000
_GROUPS = re.compile(
    r"(world|total|africa|americas|asia|europe|oceania)(total)?|europeanunion\d*|eu\d*|.*(developing|developed|deficit)(countries|states)"
)
_SMALL_WORDS = {"the", "of", "and", "de", "du", "des", "del", "d", "et", "y", "la", "le", "les", "l"}


@cache
def known_areas() -> pd.DataFrame:
    """The table of countries, indexed by FAO code."""
    with files(__package__).joinpath("areas.csv").open(encoding="utf-8") as source:
        whole = dict.fromkeys(["first_year", "last_year", "family"], "float64")
        return pd.read_csv(source, index_col="fao", dtype={"m49": "str"} | whole)


def fact(fao: pd.Series, column: str) -> pd.Series:
    """A column of the table of countries for each FAO code; empty where the code is."""
    return known_areas()[column].reindex(fao.fillna(-1).astype("int64")).set_axis(fao.index)


def exists(fao: pd.Series, year: pd.Series) -> pd.Series:
    """Whether each country existed in each year. One that is not in the table always did."""
    return ~((year < fact(fao, "first_year")) | (year > fact(fao, "last_year")))


def before_existence(fao: pd.Series, year: pd.Series) -> pd.Series:
    return year < fact(fao, "first_year")


def is_former(fao: pd.Series) -> pd.Series:
    """Whether each country is one that has since split."""
    family = fact(fao, "family")
    return family.notna() & (fact(fao, "last_year").notna() | (family == fao.astype("float64")))


def as_it_was(fao: pd.Series, year: pd.Series) -> pd.Series:
    """The state that each name or ISO code stood for in that year: before 2012, SDN is the former Sudan."""
    return fao.mask(before_existence(fao, year), fao.replace(CONTINUED))


def plain(name: object) -> str:
    """A name or code without case, accents, punctuation or leading zeros."""
    letters = unicodedata.normalize("NFKD", str(name)).casefold().removeprefix("the ")
    return "".join(letter for letter in letters if letter.isalnum()).lstrip("0")


def name_key(name: object) -> str:
    """A country's name in a form that ignores the order of its words: "Korea, Republic of" is "Republic of Korea"."""
    words = {plain(word) for word in re.split(r"[\s,()'’&.\-–]+", unicodedata.normalize("NFC", str(name)))}
    return " ".join(sorted("saint" if word == "st" else word for word in words - _SMALL_WORDS if word))


def identify(areas: pd.DataFrame, system: str | None, from_fao: bool, file: str) -> tuple[pd.DataFrame, list[Note]]:
    """Adds `fao`, `system` and `is_group` to a file's distinct rows of area_code, area and region.

    Without a stated `system`, it is the one under which the codes agree with the names.
    """
    notes = []
    # A table without names may have put them in the column for codes.
    written = areas.area.fillna(areas.area_code)
    readings = {kind: areas.area_code.map(plain).map(_lookup(kind)) for kind in ("fao", "m49", "iso3")}
    by_name = areas.area.map(_by_name, na_action="ignore").astype("float64")
    if system is None and areas.area.isna().all() and (written.str.len() > 3).any():
        by_name = written.map(_by_name).astype("float64")
        system = BY_NAME if by_name.notna().mean() >= 0.5 else None
    if system == BY_NAME:
        system, by_name = "own", _if_mostly_countries(by_name, written, from_fao)
    elif system is None:
        system, sure = _likeliest(readings, by_name, areas)
        notes.append(_note_on_codes(system, sure, file))
        if system == "own" and by_name.notna().mean() < 0.5:
            by_name = by_name.where(by_name == readings["fao"])
    elif system == "own":
        by_name = by_name * np.nan
    if system == "own":
        fao = by_name if from_fao else _china_as_mainland(by_name)
    elif system == "iso3" and from_fao:
        fao = _from_faostat_iso3(areas.area_code, readings["iso3"])
    else:
        fao = readings[system]
    is_group = _is_group(written) | _has_group_code(areas.area_code, system)
    return areas.assign(fao=fao.astype("Int64"), system=system, is_group=is_group & fao.isna()), notes


def _note_on_codes(system: str, sure: bool, file: str) -> Note:
    message = f"The area codes were taken as {SYSTEMS[system]}. If that is wrong, set `area_codes`."
    return Note("info" if sure else "warning", "area codes", file, message)


def _has_group_code(codes: pd.Series, system: str) -> pd.Series:
    """FAO numbers its groups of countries from `FIRST_FAO_GROUP` upwards."""
    return (pd.to_numeric(codes, errors="coerce") >= FIRST_FAO_GROUP) & (system == "fao")


def _china_as_mainland(fao: pd.Series) -> pd.Series:
    """In a user's own table, China means the mainland, unless the mainland is listed beside it."""
    return fao if MAINLAND_CHINA in set(fao) else fao.replace(CHINA, MAINLAND_CHINA)


def _from_faostat_iso3(codes: pd.Series, by_iso3: pd.Series) -> pd.Series:
    """FAOSTAT writes CHN for all of China, and F41 or 41 for an area that has no ISO code."""
    numbered = codes.str.removeprefix("F").map(plain).map(_lookup("fao"))
    return by_iso3.replace(MAINLAND_CHINA, CHINA).fillna(numbered)


def _is_group(names: pd.Series) -> pd.Series:
    regions, plain_names = {plain(name) for name in known_areas().region}, names.map(plain).astype("str")
    listed = names.map(name_key).map(_all_names()) == FIRST_FAO_GROUP
    return listed | plain_names.isin(regions) | plain_names.str.fullmatch(_GROUPS.pattern, na=False)


def _if_mostly_countries(by_name: pd.Series, names: pd.Series, from_fao: bool) -> pd.Series:
    """Among the names of districts, Georgia or Granada is no country."""
    return by_name if from_fao or by_name[~_is_group(names)].notna().mean() >= 0.5 else by_name * np.nan


def chosen_regions(areas: pd.DataFrame, overrides: Mapping[str, str]) -> pd.Series:
    """Each area's region: the user's override, else the file's own, else its M49 sub-region, else empty."""
    region = areas.region.fillna(fact(areas.fao, "region"))
    labels = [areas.area_code, fact(areas.fao, "iso3"), areas.area, fact(areas.fao, "name")]
    keys = [label.map(plain, na_action="ignore") for label in labels]
    for area, name in overrides.items():
        meant = np.any([key == plain(area) for key in keys], axis=0)
        if not meant.any() and not any(plain(area) in _lookup(kind) for kind in ("fao", "iso3", "name")):
            remedy = suggestion(area, pd.concat(labels).dropna()) or "Name it by its area code, ISO3 code or name."
            raise InputError(f"a region is given for the unknown area '{area}'", remedy=remedy)
        region = region.mask(meant, name)
    if (region == WORLD).any():
        raise InputError(f"a region is called '{WORLD}', as is the sum of all regions", remedy="Give it another name.")
    return region


@cache
def _lookup(kind: str) -> dict[str, float]:
    labels = known_areas().reset_index().set_index("fao", drop=False)[kind].dropna()
    return {plain(label): float(fao) for fao, label in labels.items()}


def _by_name(name: str) -> float:
    fao = _lookup("name").get(plain(name)) or _all_names().get(name_key(name), np.nan)
    return np.nan if fao == FIRST_FAO_GROUP else fao


@cache
def _all_names() -> dict[str, float]:
    with files(__package__).joinpath("area_names.csv").open(encoding="utf-8") as source:
        others = pd.read_csv(source, index_col="fao").names.str.split("|").explode()
    return {name_key(name): float(fao) for fao, name in pd.concat([others, known_areas().name]).items()}


def _likeliest(readings: dict[str, pd.Series], by_name: pd.Series, areas: pd.DataFrame) -> tuple[str, bool]:
    """The system of codes that most areas bear out, and whether names or regions gave any evidence."""
    if readings["iso3"].notna().mean() > 0.5 and (areas.area.isna().all() or len(areas) > 5):
        return "iso3", True
    if areas.area.isna().all() and areas.region.isna().all():
        share = {kind: fao.notna().mean() for kind, fao in readings.items()}
        best = max(share, key=share.__getitem__)
        return (best if share[best] > 0.5 else "own"), False
    share = {kind: ((fao == by_name) | (fact(fao, "region") == areas.region)).mean() for kind, fao in readings.items()}
    best = max(share, key=share.__getitem__)
    if share[best] > 0.5:
        return best, True
    return "own", bool(areas.region.notna().all())
