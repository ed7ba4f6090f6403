"""The origin codes of an XML return: a country as ISO 3166 alpha-3 but never Spain, or a province such as ES211."""

import re
from functools import cache

from imputation_pipeline.hotels.vocabulary import UNKNOWN_ORIGIN

SPAIN = "ES000"
"""Residents of Spain whose province is not given. It has a province's form, so they count as residents."""
_PROVINCE = re.compile(r"(?:ES)?[ -]?([1-7]\d\d)")
_NOBODY = re.compile(r"[\W_0X]*|N/?[AD]|UNK|UNKNOWN|DESCONOCID[AO]")


def origin_code(province: str, country: str) -> str:
    """The origin that these two elements mean. A code that is no country must not pass for a non-resident's."""
    province, country = province.upper(), country.upper()
    if match := _PROVINCE.fullmatch(province):
        return f"ES{match[1]}"
    misplaced = province if province.isalpha() and len(province) == 3 else ""
    if found := _countries().get(country) or _countries().get(misplaced):
        return SPAIN if found == "ESP" else found
    if match := _PROVINCE.fullmatch(country):
        return f"ES{match[1]}"
    # Whatever else stands for a province, such as its name or postal number, still says that the guests are residents.
    return UNKNOWN_ORIGIN if _NOBODY.fullmatch(province) else SPAIN


@cache
def _countries() -> dict[str, str]:
    """The alpha-3 code for each ISO 3166 code of any kind. Kosovo has none, and XKX is in common use."""
    import pycountry  # slow to load, and needed only for XML returns

    kinds = ("alpha_3", "alpha_2", "numeric")
    return {getattr(each, kind): each.alpha_3 for each in pycountry.countries for kind in kinds} | {"XKX": "XKX"}


def meaning(code: str) -> str:
    """An origin in words, for a message."""
    return {SPAIN: f"{SPAIN} (residents of no given province)", UNKNOWN_ORIGIN: "an unknown origin"}.get(code, code)
