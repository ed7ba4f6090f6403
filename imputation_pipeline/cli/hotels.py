"""`impute hotels`."""

from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli.one_off import Common, one_off


@one_off
def command(
    common: Common,
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Holds establishments.csv, and returns.csv or files under returns/.")
    ],
    method: Annotated[str | None, typer.Option(help="model (the default), donor or expansion.", metavar="NAME")] = None,
    imputations: Annotated[int | None, typer.Option(help="Draws of the model; 20 unless set.", metavar="M")] = None,
    round: Annotated[bool | None, typer.Option("--round", help="Fill with whole guests and rooms.")] = None,
    draws: Annotated[bool, typer.Option("--draws", help="Also write the draws, which are large.")] = False,
) -> None:
    """Complete a hotel survey's establishment × day table, and sum it by month."""
    from imputation_pipeline.hotels import Settings, impute_folder, report
    from imputation_pipeline.hotels.editing.review import first_calls

    settings = common.settings("hotels", Settings, method=method, imputations=imputations, round=round)
    result = impute_folder(folder, settings, keep_draws=draws)
    common.finish(result, lambda: report(result))
    for line in first_calls(result.review, result.overall.month.max()) if len(result.overall) else ():
        print(line)
