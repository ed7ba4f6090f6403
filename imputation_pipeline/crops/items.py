"""Commodities: one name for each across releases, the groups that sum others, and the user's choice among them."""

from collections.abc import Mapping, Sequence
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from imputation_pipeline.errors import InputError, suggestion

LABELS = ["item", "item_fao", "item_cpc"]
FIRST_FAO_GROUP = 1700
FIRST_ANIMAL_PRODUCT, LAST_ANIMAL_PRODUCT = 866, 1185


def identify(items: pd.DataFrame) -> pd.DataFrame:
    """Adds `name`, `item_code` and `is_group` to the distinct rows of LABELS, which stand in the order of their files.

    Rows that share a code or a name are one commodity, which takes the last name given.
    """
    # As numbers, CPC codes still match after a spreadsheet has dropped their zeros.
    cpc = pd.to_numeric(items.item_cpc, errors="coerce").astype("str").fillna(items.item_cpc)
    labels = pd.concat([("name " + items["item"].str.casefold()), "fao " + items.item_fao, "cpc " + cpc]).dropna()
    rows, nodes = items.index.get_indexer(labels.index), len(items) + pd.factorize(labels)[0]
    size = len(items) + len(labels)
    links = coo_array((np.ones(len(labels)), (rows, nodes)), shape=(size, size))
    same = items[LABELS].groupby(connected_components(links, directed=False)[1][: len(items)]).transform("last")
    code = same.item_fao.fillna("CPC " + same.item_cpc)
    number = pd.to_numeric(same.item_fao.fillna(same.item_cpc.str.extract(r"^F(\d+)$")[0]), errors="coerce")
    # A CPC code under a plain "Item Code" header is as large as a group's, but lies outside their ranges.
    coded_as_group = number.between(FIRST_FAO_GROUP, 1899) | number.isin([2029, 17530])
    named_as_group = same["item"].str.contains(
        r"(?i)(?:^|[\s,;(])(?:total|primary|primaires?|primari[oa]s?)\)?$", na=False
    )
    return items.assign(name=same["item"].fillna(code), item_code=code, is_group=coded_as_group | named_as_group)


def chosen(rows: pd.DataFrame, wanted: Sequence[str]) -> pd.Series:
    """Which rows, with columns item and item_code, belong to the commodities that `wanted` names or gives codes of."""
    known = rows[["item", "item_code"]].drop_duplicates()
    names = set()
    for label in wanted:
        same_code = known.item_code.astype("str").str.removeprefix("CPC ") == label
        found = known["item"][(known["item"].astype("str").str.casefold() == label.casefold()) | same_code]
        if found.empty:
            some = f"Among its items are {', '.join(known['item'].head(8))}."
            raise InputError(f"the input has no item '{label}'", remedy=suggestion(label, known["item"]) or some)
        names |= set(found)
    return rows["item"].isin(names)


def groups(rows: pd.DataFrame, overrides: Mapping[str, str]) -> pd.Series:
    """The group of each row's commodity: the user's, else FAO's by its code or plain English name, else empty."""
    with files(__package__).joinpath("groups.csv").open(encoding="utf-8") as source:
        table = pd.read_csv(source, dtype="str")
    known = rows.drop_duplicates("item")
    group = rows["item"].map(
        {item: _fao_group(item, code, table) for item, code in known[["item", "item_code"]].values}
    )
    for label, name in overrides.items():
        group = group.mask(chosen(rows, [label]), name.casefold())
    return group.astype("str")


def _fao_group(item: str, code: object, table: pd.DataFrame) -> str | None:
    code = code if isinstance(code, str) else ""
    cpc = code.removeprefix("CPC ") if code.startswith("CPC ") else ""
    name = item.casefold().partition(",")[0].partition(" (")[0]
    for group, ranges, prefixes, names in table.itertuples(index=False):
        bounds = [span.split("-") for span in ranges.split()]
        by_fao = code.isdigit() and any(int(span[0]) <= int(code) <= int(span[-1]) for span in bounds)
        # A spreadsheet drops the zero with which the code of a primary product begins.
        by_cpc = cpc.startswith(tuple(prefixes.split())) or f"0{cpc}".startswith(
            tuple(p for p in prefixes.split() if p < "02")
        )
        if by_fao or by_cpc or (not code and {name, f"{name}s"} & set(names.split("|"))):
            return group
    return None
