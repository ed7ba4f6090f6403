"""`impute table`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from imputation_pipeline.cli.one_off import Common, one_off


def _option(text: str, metavar: str | None, panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


_COLUMNS, _METHODS = "Kinds of columns", "For one method"


@one_off
def command(
    common: Common,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with a row per unit and a header.")],
    method: Annotated[str | None, _option("auto (the default), chained, em, rv, regression or mean.", "NAME")] = None,
    imputations: Annotated[int | None, _option("Also draw this many completed tables.", "M")] = None,
    formula: Annotated[str | None, _option('A regression to pool over them, such as "y ~ a + b".', "F")] = None,
    round: Annotated[bool | None, _option("Give filled numbers the decimals of their column.", None)] = None,
    clip: Annotated[bool | None, _option("Keep filled numbers within the reported range.", None)] = None,
    id: Annotated[str | None, _option("The column that names the rows.", "COL", _COLUMNS)] = None,
    keep: Annotated[str | None, _option("Columns to pass through untouched.", "A,B", _COLUMNS)] = None,
    categorical: Annotated[str | None, _option("Columns whose numbers are codes.", "A,B", _COLUMNS)] = None,
    numeric: Annotated[str | None, _option("Columns that must be quantities.", "A,B", _COLUMNS)] = None,
    groups: Annotated[str | None, _option("rv: the two groups of columns.", "A,B:C,D", _METHODS)] = None,
    standardise: Annotated[bool | None, _option("rv: scale the columns to variance 1.", None, _METHODS)] = None,
    predictors: Annotated[str | None, _option("regression: all, single or stepwise.", "WHICH", _METHODS)] = None,
    rounds: Annotated[int | None, _option("chained: rounds per chain; 10 unless set.", "N", _METHODS)] = None,
) -> None:
    """Fill the gaps in a table of numbers and categories."""
    from imputation_pipeline.tables import Settings, imputation, reading, report

    settings = common.settings(
        "tables",
        Settings,
        method=method,
        imputations=imputations,
        formula=formula,
        round=round,
        clip=clip,
        id=id,
        keep=keep,
        categorical=categorical,
        numeric=numeric,
        groups=groups,
        standardise=standardise,
        predictors=predictors,
        rounds=rounds,
    )
    result = imputation.complete(reading.read(file, settings), settings)
    common.finish(result, report(result))
