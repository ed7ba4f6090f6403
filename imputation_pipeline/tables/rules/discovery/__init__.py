"""Find the relations that the reported rows of a table obey, and write them in the language of rule files."""

from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules.discovery import orders, products, sums, units
from imputation_pipeline.tables.rules.discovery.evidence import Numbers
from imputation_pipeline.tables.rules.language.tokens import written


def relations(table: Table, *, across_records: bool = True) -> list[str]:
    """The rules, a line each. Columns in a sum or a comparison get `>= 0` if no reported value is negative."""
    numbers = Numbers.of(table)
    balances = sums.find(numbers)
    linear = [*balances, *orders.exclusive_answers(numbers, balances), *orders.parts(numbers, balances)]
    linked = sorted({j for relation in linear for j in relation.columns.tolist()})
    signs = [j for j in linked if numbers.never_negative[j] and not numbers.binary[j]]
    return [
        *(relation.text(numbers.names) for relation in linear),
        *products.find(numbers),
        *(units.find(table) if across_records else ()),
        *(f"{written(numbers.names[j])} >= 0" for j in signs),
    ]
