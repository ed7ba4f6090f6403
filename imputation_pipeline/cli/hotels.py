"""`impute hotels`."""

from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli.one_off import Common, one_off


@one_off
def command(
    common: Common,
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="The folder with establishments.csv, and returns.csv or a folder returns/."),
    ],
    method: Annotated[
        str | None, typer.Option(help="How to fill the days: model (the default), donor or expansion.", metavar="NAME")
    ] = None,
    imputations: Annotated[
        int | None, typer.Option(help="How many draws the model makes for its intervals; 20 unless set.", metavar="M")
    ] = None,
    round: Annotated[bool | None, typer.Option("--round", help="Fill with whole numbers of guests and rooms.")] = None,
    draws: Annotated[
        bool, typer.Option("--draws", help="Also write the table of the model's draws, which is large.")
    ] = False,
) -> None:
    """Fill the days that hotels did not report, and sum the completed table by month."""
    from imputation_pipeline.hotels import Settings
    from imputation_pipeline.hotels.editing.edits import edit
    from imputation_pipeline.hotels.editing.review import first_calls
    from imputation_pipeline.hotels.reading.read import read_folder
    from imputation_pipeline.hotels.results.report_process import ReportProcess
    from imputation_pipeline.hotels.steps import impute_edited

    settings = common.settings("hotels", Settings, method=method, imputations=imputations, round=round)
    raw = read_folder(folder, settings)
    with ReportProcess(settings, returns=len(raw.raw_returns)) as drawing:
        edited = edit(raw, settings)
        del raw  # which is as large as the edited survey
        result = impute_edited(edited, settings, draws, drawing.draw_trajectories)
        del edited
        common.finish(result, lambda: drawing.report(result))
    for line in first_calls(result.review, result.overall.month.max()) if len(result.overall) else ():
        print(line)
