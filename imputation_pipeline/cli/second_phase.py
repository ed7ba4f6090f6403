"""`impute second-phase`."""

from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli.one_off import Common, one_off


@one_off
def command(
    common: Common,
    previous: Annotated[
        Path,
        typer.Argument(metavar="PREVIOUS", help="An earlier survey that has both the cheap and the expensive columns."),
    ],
    first_phase: Annotated[
        Path, typer.Argument(metavar="FIRST_PHASE", help="The units to choose from, which have only the cheap columns.")
    ],
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="How the units are chosen: exchange (the default), best-of or probability."),
    ] = None,
    size: Annotated[
        int | None,
        typer.Option(metavar="N", help="The number of units to select; a tenth of the first phase unless set."),
    ] = None,
    formula: Annotated[
        str | None,
        typer.Option(
            metavar="TERMS",
            help='The planned regression, such as "rent ~ I(1/area) + year + lift". '
            "If the previous wave has the response, the sample is checked for bias.",
        ),
    ] = None,
    id: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that identifies a unit.")] = None,
    criterion: Annotated[
        str | None,
        typer.Option(
            metavar="A|D", help="Make the coefficients precise on average (A, the default), or taken together (D)."
        ),
    ] = None,
    random_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The share of the sample to draw purely at random, from 0 to 1."),
    ] = None,
    auxiliary: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Columns of both files, outside the formula, that help to predict the expensive columns.",
        ),
    ] = None,
    norm: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For best-of: the matrix norm, which is frobenius (the default), spectral, one or trace.",
        ),
    ] = None,
) -> None:
    """Choose the units on which to measure expensive covariates."""
    from imputation_pipeline.second_phase import Settings, reading, report
    from imputation_pipeline.second_phase.steps import select_from
    from imputation_pipeline.second_phase.waves import edit

    settings = common.settings(
        "second_phase",
        Settings,
        method=method,
        size=size,
        formula=formula,
        id=id,
        criterion=criterion,
        random_share=random_share,
        auxiliary=auxiliary,
        norm=norm,
    )
    result = select_from(edit(reading.from_files(previous, first_phase, settings), settings), settings)
    common.finish(result, report(result))
