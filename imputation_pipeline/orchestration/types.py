"""From one pandera schema: a table's Dagster type, and the arguments that declare it as an asset."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import dagster as dg
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.errors import CheckFailed
from imputation_pipeline.orchestration import display
from imputation_pipeline.storage import sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Group = Literal["input", "input/more", "method", "method/more", "results", "results/more", "diagnostics"]
"""Tables beside the main chain go in `more`, which the lineage shows as one box until it is opened."""
MAIN_CHAIN = {"tags": {"main_chain": ""}}
OPTIONAL = "optional"
"""The key in an asset's metadata which says that the table may be absent."""
COSTLY = "impute/costly"
"""The tag of an asset that runs for chosen months leave out."""
READ_FIRST = {"dagster/priority": 1, "dagster-celery/priority": 5}
"""Tags a step that reads input files, so that a bad file shows before any long work."""


class StoredType(dg.DagsterType):
    """The type of an asset that the IO manager keeps in the store, as DOMAIN.NAME."""

    def __init__(self, key: dg.AssetKey, description: str) -> None:
        super().__init__(self._check, name="_".join(key.path), description=description)
        self.asset_key, self.domain, self.stored_as = key, key.path[0], ".".join(key.path)

    def _check(self, context: dg.TypeCheckContext, value: object) -> bool | dg.TypeCheck:
        return isinstance(value, str)


class TableType(StoredType):
    """A data frame that passes its schema. Dagster checks it before the IO manager may store it."""

    def __init__(
        self,
        key: dg.AssetKey,
        schema: schemas.Schema,
        month: str | None,
        chart: "Callable[[pd.DataFrame], Figure] | None",
        optional: bool,
    ) -> None:
        super().__init__(key, display.rules(schema))
        self.schema, self.month, self.chart, self.optional = schema, month, chart, optional

    def _check(self, context: dg.TypeCheckContext, value: object) -> bool | dg.TypeCheck:
        try:
            self.validate(value)
        except CheckFailed as error:
            return dg.TypeCheck(False, str(error))
        return True

    def validate(self, value: object) -> None:
        if isinstance(value, pd.DataFrame):
            schemas.validate(value, self.schema)
        elif not (value is None and self.optional):
            raise CheckFailed(f"table '{self.schema.name}' is {type(value).__name__}, and not a data frame")


def table(
    domain: str,
    group: Group,
    schema: schemas.Schema,
    *,
    month: str | None = None,
    chart: "Callable[[pd.DataFrame], Figure] | None" = None,
    optional: bool = False,
) -> dict[str, Any]:
    """The arguments of `dg.asset` or `dg.AssetOut` for the asset DOMAIN/NAME, which is named after its schema.

    month: in a table with monthly partitions, the column of dates or YYYY-MM that assigns a row to its month.
    chart: draws the table for the asset's page.
    optional: the asset may give None, and the assets that take it then receive None.
    """
    key = dg.AssetKey([domain, str(schema.name)])
    return _asset(key, group, schema.description) | {
        "dagster_type": TableType(key, schema, month, chart, optional),
        "metadata": display.declared(domain, schema) | ({OPTIONAL: True} if optional else {}),
        "kinds": {"duckdb"},
    }


def tables(domain: str, group: Group, *made: schemas.Schema, **options: Any) -> dict[str, dg.AssetOut]:
    """The `outs` of a `dg.multi_asset`, with the options of `table`."""
    return {str(one.name): dg.AssetOut(**table(domain, group, one, **options), is_required=False) for one in made}


def page(domain: str) -> dict[str, Any]:
    """The arguments of `dg.asset` for a domain's report, which the asset gives as HTML."""
    key = dg.AssetKey([domain, "report"])
    described = _asset(key, "diagnostics", f"The report, `output/reports/{domain}.html`.")
    return described | {"dagster_type": StoredType(key, "A page of HTML."), "kinds": {"html"}}


def inputs(domain: str, *names: str, **columns: list[str]) -> dict[str, dg.AssetIn]:
    """The `ins` of an asset: tables of its domain by name. A table given as a keyword has only those columns."""
    whole = {name: dg.AssetIn([domain, name]) for name in names}
    return whole | {name: dg.AssetIn([domain, name], metadata={"columns": some}) for name, some in columns.items()}


def stored_types(assets: dg.AssetsDefinition) -> dict[str, StoredType]:
    """The types of a definition's tables and pages, by output name."""
    outputs = assets.node_def.output_defs if assets.is_executable else []
    return {output.name: output.dagster_type for output in outputs if isinstance(output.dagster_type, StoredType)}


def is_page(assets: dg.AssetsDefinition) -> bool:
    return any(not isinstance(kind, TableType) for kind in stored_types(assets).values())


def grounds(step: str, steps: Mapping[str, dg.AssetsDefinition]) -> set[str]:
    """The tables that a step makes, and all that they follow from. A report may show any table of its domain."""
    maker = {key: assets for assets in steps.values() for key in assets.keys}
    found, domain = set(steps[step].keys), step.partition("__")[0]
    if is_page(steps[step]):
        found = {key for key in maker if key.path[0] == domain}
    while more := {taken for key in found & maker.keys() for taken in maker[key].dependency_keys} - found:
        found |= more
    return {".".join(key.path) for key in found}


def _asset(key: dg.AssetKey, group: Group, description: str | None) -> dict[str, Any]:
    domain = key.path[0]
    return {
        "key": key,
        "description": description,
        "group_name": f"{domain}/{group}",
        "code_version": sources.code_version(domain),
    } | (MAIN_CHAIN if group in ("input", "method", "results") else {})
