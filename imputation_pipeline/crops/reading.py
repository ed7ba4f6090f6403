"""From files and data frames to the `raw` table: flags read, areas and items matched, aggregates set aside."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from imputation_pipeline import files, progress, schemas
from imputation_pipeline.crops import areas, elements, flags, items, layouts
from imputation_pipeline.crops.drivers import read_drivers
from imputation_pipeline.crops.layouts import Frame, Laid, Source
from imputation_pipeline.crops.ledger import Ledger
from imputation_pipeline.crops.schemas import KEY, LABELS, MISSING, RAW
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column
from imputation_pipeline.project import input_files

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]
Data: TypeAlias = Table | Sequence[Table]
"""A data frame, a file, an archive or a folder; or a list of these."""

FIRST_YEAR, LAST_YEAR, LONGEST_SILENCE = 1800, 2100, 30
CODE_LIST = re.compile(
    r"(.*_[efs]_)?(areacodes|itemcodes|elements|flags|symboles|simbolos)|.*_[fs]_(code|codigo|element)\w*"
)
"""The names of the lists that come with a bulk download in English, French or Spanish."""
REGIONS = (Column("area_code", "code", required=True), Column("region", "code", required=True))


class Inputs(NamedTuple):
    raw: pd.DataFrame
    labels: pd.DataFrame
    drivers: pd.DataFrame | None
    rejected: pd.DataFrame
    notes: pd.DataFrame


def read(data: Data, settings: Settings, drivers: Table | None = None, regions: Table | None = None) -> Inputs:
    """Read all inputs. Among them, a file named `drivers` or `regions` is taken as that table."""
    ledger = Ledger()
    sources, beside = _sources(data, ledger)
    beside |= {
        name: _source(table, name)
        for name, table in {"drivers": drivers, "regions": regions}.items()
        if table is not None
    }
    overrides = settings.regions
    if "regions" in beside:
        listed = layouts.read_source(beside["regions"], REGIONS, settings).strict().dropna()
        overrides = dict(zip(listed.area_code, listed.region, strict=True)) | overrides
    figures = _all_figures(sources, settings, ledger)
    _require_elements(figures, sources)
    figures = _with_items(figures, settings, ledger)
    figures = _with_areas(figures, overrides, ledger)
    figures = _without_sums_of_areas(figures, ledger)
    _compare_yields(figures, ledger)
    labels = _labels(figures)
    figures = figures[figures.variable != "yield"]
    if figures.value.isna().all():
        reasons = "; ".join(ledger.rejected().reason.unique()) or "every value is empty"
        raise InputError(
            f"every row was set aside, so no country has a figure ({reasons})",
            file=sources[0],
            remedy="Give figures by country and commodity.",
        )
    _refuse_stray_years(figures)
    raw = schemas.typed(figures.drop(columns="file").rename(columns={"element": "area_element"}), RAW)
    raw = schemas.checked(raw.assign(file=figures.file.array), RAW)
    table = read_drivers(beside["drivers"], raw, settings) if "drivers" in beside else None
    return Inputs(raw, labels, table, ledger.rejected(), ledger.notes())


def _source(table: Table, name: str) -> Source:
    return Frame(name, table) if isinstance(table, pd.DataFrame) else Path(table)


def _sources(data: Data, ledger: Ledger) -> tuple[list[Source], dict[str, Source]]:
    """The tables of figures, and those that go with them by name."""
    tables = [data] if isinstance(data, pd.DataFrame | str | os.PathLike) else list(data)
    sources: list[Source] = []
    beside: dict[str, Source] = {}
    for number, table in enumerate(tables, 1):
        if isinstance(table, pd.DataFrame):
            sources.append(Frame("data" if len(tables) == 1 else f"data {number}", table))
            continue
        paths = input_files(Path(table)) if Path(table).is_dir() else [Path(table)]
        members = [member for path in paths for member in files.members(path)]
        stems = {member.stem.lower() for member in members}
        for member in members:
            stem = member.stem.lower()
            if stem in ("drivers", "regions"):
                beside[stem] = member
            elif _is_needless(stem, stems):
                ledger.note(
                    "info",
                    "passed over",
                    str(member),
                    "This file was not read, because it is a code list or a copy of another file without its flags.",
                )
            else:
                sources.append(member)
    if not sources:
        raise InputError("there is no table of area and production to read", remedy=f"{layouts.DOWNLOAD}.")
    return sources, beside


def _is_needless(stem: str, stems: set[str]) -> bool:
    """Whether a file of a download is a code list, or a copy of another file without its flags."""
    is_copy = stem.endswith("_noflag") and stem.removesuffix("_noflag") in stems
    return is_copy or bool(CODE_LIST.fullmatch(files.header_key(stem)))


def _all_figures(sources: list[Source], settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """The figures of all inputs, with the `order` of each. Labels of a whole file are categorical, to save memory."""
    names = pd.CategoricalDtype(sorted({str(source) for source in sources}))
    kinds = {
        "file": names,
        "layout": pd.CategoricalDtype(layouts.LAYOUTS),
        "system": pd.CategoricalDtype(list(areas.SYSTEMS)),
    }
    parts = (
        _figures(layouts.laid_out(source, settings), str(source), settings, ledger).astype(kinds).assign(order=order)
        for order, source in enumerate(progress.track(sources, "Reading files"))
    )
    return pd.concat(parts, ignore_index=True)


def _figures(laid: Laid, file: str, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """One input's figures, each with its status and its country."""
    tidy = laid.layout == layouts.TIDY_TABLE
    ledger.extend(laid.table.problems, [*laid.table.notes, *laid.notes])
    if laid.table.frame.empty:
        raise InputError("the table has no rows", file=file, remedy="Give figures by country, commodity and year.")
    figures = laid.figures.assign(file=file, layout=laid.layout)
    keyless = figures.area_code.isna() | figures.year.isna() | figures[items.LABELS].isna().all(axis=1)
    figures = ledger.without(figures, keyless, "area code, item or year is empty", "Fill it in.")
    if figures.empty and len(laid.table.problems):
        laid.table.strict()  # names the first cell that could not be read
    figures = figures.astype({"year": "int64"})
    stray = ~figures.year.between(FIRST_YEAR, LAST_YEAR)
    figures = ledger.without(figures, stray, f"the year is not from {FIRST_YEAR} to {LAST_YEAR}", "Correct it.", "year")
    negative = (figures.value < 0) | (figures.value == float("inf"))
    remedy = "The figure was treated as a gap. Correct it, or list the value under `missing` if it marks a gap."
    ledger.reject(figures[negative], "the figure is negative or infinite", remedy, "value")
    figures["value"] = figures.value.mask(negative)

    # A yield's flag only follows from those of area and production, and a tidy table's empty value is simply missing.
    telling = figures[(figures.variable != "yield") & (figures.value.notna() | (not tidy))]
    era = flags.era_of(telling, laid.eras, settings, file)
    figures["status"] = flags.statuses(telling, era, settings, file).reindex(figures.index).fillna(flags.MISSING)
    of_era = f", with the flags of {flags.ERAS.get(era, 'the user')}" if (telling.flag != "").any() else ""
    ledger.note("info", "layout", file, f"Read as a {laid.layout}{of_era}.")

    as_today = (figures.flag != "") & ((era == "current") | figures.flag.isin(list(settings.flag_meanings)))
    figures["todays_flag"] = figures.flag.where(as_today)

    labels = ["area_code", "area", "region"]
    system = laid.area_codes or settings.area_codes
    if system == areas.BY_NAME and settings.area_codes == "own":
        system = "own"
    countries, notes = areas.identify(figures[labels].drop_duplicates(), system, not tidy, file)
    ledger.extend(None, notes)
    figures = figures.merge(countries, on=labels, how="left")
    return figures.assign(flag=figures.flag.mask(figures.flag == ""), by_name=system == areas.BY_NAME)


def _labels(figures: pd.DataFrame) -> pd.DataFrame:
    """The `labels` table. As for the figures themselves, a later file revises an earlier one unless it is empty."""
    if "factor" not in figures and figures.todays_flag.isna().all():
        return schemas.empty(LABELS)
    rows = figures.reindex(columns=[*KEY, "variable", *layouts.AS_GIVEN, "todays_flag"])
    rows = rows.iloc[np.argsort((figures.status != MISSING).to_numpy(), kind="stable")]
    rows = rows.drop_duplicates([*KEY, "variable"], keep="last").dropna(subset=["factor", "todays_flag"], how="all")
    return schemas.checked(schemas.typed(rows.rename(columns={"todays_flag": "flag"}), LABELS), LABELS)


def _require_elements(figures: pd.DataFrame, sources: list[Source]) -> None:
    held = set(figures.variable.unique())
    lacking = [name for name in ("area", "production") if name not in held]
    if lacking and not (figures.layout == layouts.EXTRACT).any():
        only = f"; it holds only {' and '.join(sorted(held))}" if held else ""
        cause = f"the input has no {' and no '.join(lacking).replace('area', 'area harvested')}{only}"
        raise InputError(cause, file=", ".join(map(str, sources[:3])), remedy=f"{layouts.DOWNLOAD}.")


def _with_items(figures: pd.DataFrame, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    distinct = (
        figures[["order", *items.LABELS]].drop_duplicates().sort_values(["order", *items.LABELS], ignore_index=True)
    )
    figures = figures.rename(columns={"is_group": "is_area_group"}).merge(items.identify(distinct), how="left")
    figures = figures.drop(columns=items.LABELS).rename(columns={"name": "item"})
    reason = "the item is a group of other items"
    figures = ledger.without(
        figures, figures.is_group, reason, "No action is needed. The group's members are imputed one by one.", "item"
    )
    if settings.livestock:
        figures.loc[items.chosen(figures, settings.livestock), "element"] = elements.SLAUGHTERED
    return figures[items.chosen(figures, settings.items)] if settings.items else figures


def _with_areas(figures: pd.DataFrame, overrides: dict[str, str], ledger: Ledger) -> pd.DataFrame:
    """One code, name and region for each country. Where releases differ, the last input's name and region hold."""
    reason = "the area is a group of countries"
    figures = ledger.without(
        figures, figures.is_area_group, reason, "No action is needed. The totals are summed from the countries.", "area"
    )
    keeps_code = (figures.layout == layouts.TIDY_TABLE).all() and figures.system.nunique() == 1
    if not keeps_code or figures.by_name.any():
        keeps_code, figures = False, _as_states_of_their_time(figures)
    labels = ["order", "area_code", "area", "region", "fao", "system", "layout", "by_name"]
    number = figures.groupby(labels, dropna=False).ngroup().to_numpy()
    found = figures[labels].groupby(number).first()
    if not keeps_code:
        found["area_code"] = found.fao.astype("str").fillna(found.area_code)
    for code, given in found.dropna(subset="region").groupby("area_code").region:
        if given.nunique() > 1:
            message = (
                f"The input puts this area in several regions: {', '.join(given.unique())}. The area counts under "
                f"{given.iloc[-1]}."
            )
            ledger.note("warning", "several regions", code, message)
    found[["area", "region", "fao"]] = found.groupby("area_code")[["area", "region", "fao"]].transform("last")
    found["area"] = found.area.fillna(areas.fact(found.fao, "name")).fillna(found.area_code)
    found["region"] = areas.chosen_regions(found, overrides)
    found["unknown"] = (
        found.region.isna() & ((found.system != "own") | found.by_name) & (found.layout != layouts.TIDY_TABLE)
    )
    for name in found.area[found.region.isna() & ~found.unknown].unique():
        message = (
            f"This area is not a known country and has no region, so it counts under '{areas.UNASSIGNED}'. Give it a "
            "region in the setting `regions`."
        )
        ledger.note("warning", "no region", name, message)
    found = found.assign(
        region=found.region.fillna(areas.UNASSIGNED), **{c: areas.fact(found.fao, c) for c in ("iso3", "m49")}
    )
    columns = ["area_code", "area", "region", "fao", "iso3", "m49", "unknown"]
    figures = figures.assign(**{name: found[name].array.take(number) for name in columns})
    remedy = "If it is a country, give its region in the setting `regions`."
    return ledger.without(figures, figures.unknown, "the area code is in no list of countries", remedy, "area_code")


def _as_states_of_their_time(figures: pd.DataFrame) -> pd.DataFrame:
    """Gives FAO's code of the former state to the years in which a name or ISO code, such as SDN, stood for it."""
    early = figures[areas.before_existence(figures.fao, figures.year)]
    family = [early.order, early["item"], areas.fact(early.fao, "family")]
    alone = early.fao.groupby(family).transform("nunique") == 1
    early = early[alone & early.fao.isin(list(areas.CONTINUED)) & early.system.isin(["iso3", "own"])]
    figures.loc[early.index, "fao"] = areas.as_it_was(early.fao, early.year)
    figures.loc[early.index, "area"] = None
    return figures


def _without_sums_of_areas(figures: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    for whole, parts in areas.PARTS.items():
        is_whole = figures.fao.isin([whole])
        doubled = is_whole & figures["item"].isin(figures["item"][figures.fao.isin(parts)].unique())
        for item in figures["item"][is_whole & ~doubled].unique():
            message = (
                f"Area {whole} is the sum of China's parts. None of the parts is in the input, so this area was kept "
                "in their place."
            )
            ledger.note("warning", "China as a whole", item, message)
        remedy = "No action is needed if all parts of China are in the input."
        figures = ledger.without(figures, doubled, "the area is the sum of China's parts", remedy, "area")
    return figures


def _compare_yields(figures: pd.DataFrame, ledger: Ledger) -> None:
    """A file's own yields are not used, but where they differ from production over area, a unit may be wrong."""
    if not (figures.variable == "yield").any():
        return
    given = figures[figures.value > 0].groupby(["file", *KEY, "variable"]).value.first().unstack()
    given = given.reindex(columns=list(elements.UNITS)).dropna()
    ratio = (given.production / given.area / given["yield"]).groupby(["file", "item"]).median()
    for (file, item), factor in ratio[~ratio.between(0.8, 1.25)].items():
        message = (
            f"In {file}, production divided by area is typically {factor:.3g} times the yield that the file gives. "
            "Check the units."
        )
        ledger.note("warning", "yield disagrees", item, message)


def _refuse_stray_years(figures: pd.DataFrame) -> None:
    """Every year between the first and last is filled, so one mistyped year would invent decades."""
    years = figures.year.value_counts().sort_index()
    for before, after in zip(years.index, years.index[1:], strict=False):
        if after - before > LONGEST_SILENCE:
            stray = after if years.loc[after:].sum() <= years.loc[:before].sum() else before
            first = figures[figures.year == stray].iloc[0]
            cause = f"the year {stray} lies {after - before} years from the others"
            raise InputError(
                cause, file=first.file, row=int(first.row), column="year", remedy="Correct it or remove the row."
            )
