"""Find the establishment that an XML return belongs to."""

from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import header_key
from imputation_pipeline.files.grid import listed
from imputation_pipeline.hotels.reading.xml_format import MonthlyReturn


class Match(NamedTuple):
    establishment_id: str
    by: str
    is_doubtful: bool = False
    """Matched by tax number although the registration numbers differ: it may be the owner's other hotel."""


class Register:
    """Numbers are compared as written, and then without case, spaces and punctuation."""

    def __init__(self, establishments: pd.DataFrame) -> None:
        self._owners: dict[tuple[str, str], set[str]] = defaultdict(set)
        for column in ("registration_number", "establishment_id", "tax_number"):
            for number, owner in zip(establishments[column], establishments.establishment_id, strict=True):
                for key in _keys(number, column) if isinstance(number, str) else []:
                    self._owners[column, key].add(owner)
        self._registered = set(establishments.establishment_id[establishments.registration_number.notna()])

    def match(self, sent: MonthlyReturn, file: object) -> Match:
        registration, tax = sent.registration_number, sent.tax_number
        owners = self._find(registration, "registration_number") or self._find(registration, "establishment_id")
        if len(owners) == 1:
            return Match(next(iter(owners)), "registration number")
        taxed = self._find(tax, "tax_number")
        candidates = (owners & taxed or owners) if owners else taxed
        if len(candidates) == 1:
            (owner,) = candidates
            return Match(owner, "tax number", bool(registration) and not owners and owner in self._registered)
        numbers = f"registration number '{registration}' and tax number '{tax}'"
        raise InputError(
            f"{numbers} fit several establishments ({listed([repr(name) for name in sorted(candidates)])})"
            if candidates
            else f"unknown establishment: {numbers} fit none",
            file=file,
            column="NUMERO_REGISTRO",
            remedy="Give the establishment its registration_number, or a tax_number of its own, in establishments.csv.",
        )

    def _find(self, number: str, column: str) -> set[str]:
        found = (self._owners.get((column, key)) for key in _keys(number, column))
        return next(filter(None, found), set())


def _keys(number: str, column: str) -> list[str]:
    plain = header_key(number).replace("_", "")
    if column == "tax_number" and len(plain) == 11:
        plain = plain.removeprefix("es")  # as a VAT number
    return [f"={number}", plain] if plain else []
