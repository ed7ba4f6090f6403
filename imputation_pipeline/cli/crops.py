"""`impute crops`."""

from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli.one_off import Common, one_off


@one_off
def command(
    common: Common,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="FAOSTAT downloads, working-system extracts or tidy tables; or archives of them."
        ),
    ],
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="joint (the default), mixed, interpolate or growth.")
    ] = None,
    item: Annotated[
        list[str] | None,
        typer.Option(
            "--items", "--item", metavar="NAME", help="Only this commodity, by name or code. May be repeated."
        ),
    ] = None,
    flags: Annotated[
        str | None, typer.Option(metavar="ERA", help="current, legacy, sws or own, where the flags are ambiguous.")
    ] = None,
    reimpute: Annotated[
        str | None,
        typer.Option(metavar="E,I", help="Flags whose values are imputed anew, or 'none'. Estimates unless set."),
    ] = None,
    regions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of area_code and region that overrides the M49 sub-regions."),
    ] = None,
    drivers: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of area_code, year and drivers such as rainfall, for mixed."),
    ] = None,
) -> None:
    """Complete area, yield and production for every country and year."""
    from imputation_pipeline import crops

    discarded = None if reimpute is None else [flag for flag in reimpute.replace(",", " ").split() if flag != "none"]
    settings = common.settings(
        "crops", crops.Settings, method=method, items=item or None, flags=flags, reimpute=discarded
    )
    result = crops.impute(files, settings, drivers=drivers, regions=regions)
    common.finish(result, crops.report(result))
