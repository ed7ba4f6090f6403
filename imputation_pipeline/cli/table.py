"""`impute table`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from imputation_pipeline.cli.one_off import Common, one_off
from imputation_pipeline.errors import CheckFailed


def _option(text: str, metavar: str | None, panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


_COLUMNS, _RULES, _METHODS = "Kinds of columns", "Edit rules", "For one method"


@one_off
def command(
    common: Common,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with a row per unit and a header.")],
    method: Annotated[
        str | None, _option("How gaps are filled: auto (the default), chained, em, rv, regression or mean.", "NAME")
    ] = None,
    imputations: Annotated[
        int | None, _option("Also draw this many completed tables, for valid standard errors.", "M")
    ] = None,
    formula: Annotated[
        str | None, _option('A regression to fit to each drawn table and pool, such as "y ~ a + b".', "F")
    ] = None,
    round: Annotated[
        bool | None,
        _option("Round filled numbers to the decimals of their column. Unless set, only auto and chained do.", None),
    ] = None,
    clip: Annotated[bool | None, _option("Keep filled numbers within the reported range.", None)] = None,
    id: Annotated[str | None, _option("The column that identifies the rows.", "COL", _COLUMNS)] = None,
    keep: Annotated[str | None, _option("Columns to pass through unchanged, and not to use.", "A,B", _COLUMNS)] = None,
    categorical: Annotated[
        str | None, _option("Columns whose numbers are codes for categories.", "A,B", _COLUMNS)
    ] = None,
    numeric: Annotated[str | None, _option("Columns of quantities that only look like codes.", "A,B", _COLUMNS)] = None,
    angles: Annotated[str | None, _option("Columns of directions, in degrees or radians.", "A,B", _COLUMNS)] = None,
    rules: Annotated[
        Path | None,
        _option("A file of rules that every record is made to obey. Reported values may change.", "FILE", _RULES),
    ] = None,
    classes: Annotated[
        str | None, _option("The column that groups similar units, such as the industry.", "COL", _RULES)
    ] = None,
    weights: Annotated[str | None, _option("The column of survey weights.", "COL", _RULES)] = None,
    previous: Annotated[Path | None, _option("A table of the same units one period earlier.", "FILE", _RULES)] = None,
    tolerance: Annotated[
        float | None, _option("A reported sum that is off by no more than this passes.", "AMOUNT", _RULES)
    ] = None,
    unit_errors: Annotated[
        bool | None, _option("Look for amounts that are 1,000 times too large. On unless set.", None, _RULES)
    ] = None,
    accept_negative: Annotated[
        bool | None, _option("For rules in Banff's dialect: allow negative values.", None, _RULES)
    ] = None,
    relations: Annotated[
        bool | None,
        _option(
            "Without --rules: make filled values obey the sums and limits that the reported rows obey. On unless set.",
            None,
            _RULES,
        ),
    ] = None,
    groups: Annotated[str | None, _option("For rv: the two groups of columns.", "A,B:C,D", _METHODS)] = None,
    standardise: Annotated[
        bool | None, _option("For rv: scale the columns to a variance of 1.", None, _METHODS)
    ] = None,
    predictors: Annotated[
        str | None,
        _option(
            "For regression: the predictors to use, which are all (the default), single or stepwise.", "WHICH", _METHODS
        ),
    ] = None,
    rounds: Annotated[
        int | None, _option("For chained: how often each chain goes through all columns; 10 unless set.", "N", _METHODS)
    ] = None,
) -> None:
    """Fill the gaps in a table of numbers and categories, and make it obey edit rules."""
    from imputation_pipeline.tables import Settings, folder, reading, report, steps
    from imputation_pipeline.tables.rules import accounts, inputs, screening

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
        angles=angles,
        rules=rules,
        classes=classes,
        weights=weights,
        previous=previous,
        tolerance=tolerance,
        unit_errors=unit_errors,
        accept_negative=accept_negative,
        relations=relations,
        groups=groups,
        standardise=standardise,
        predictors=predictors,
        rounds=rounds,
    )
    if common.settings_file:
        settings = folder.with_paths(settings, common.settings_file.parent / "data" / "tables", Path())
    table = reading.read(file, settings)
    result = steps.complete(table, settings, inputs.given(table, settings))
    pages = {}
    if not settings.rules and (result.rules is not None or (common.output / screening.FOUND_RULES).exists()):
        pages[screening.FOUND_RULES] = screening.rule_file(result.rules)
    common.finish(result, report(result), pages)
    for message in result.notes.message[result.notes.topic == "changes"]:
        print(message)
    if (result.notes.topic == accounts.STILL_FAILS).any():
        raise CheckFailed("some records still break a rule. The tables were written, and `review` lists the records.")
