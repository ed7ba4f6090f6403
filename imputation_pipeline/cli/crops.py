"""`impute crops`."""

from dataclasses import replace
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
            metavar="FILE...",
            help="FAOSTAT downloads, extracts from FAO's working system, or your own tables, plain or zipped.",
        ),
    ],
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="How gaps are filled: joint (the default), mixed, interpolate or growth."),
    ] = None,
    item: Annotated[
        list[str] | None,
        typer.Option(
            "--items",
            "--item",
            metavar="NAME",
            help="Impute only this commodity, given by name or code. May be repeated.",
        ),
    ] = None,
    flags: Annotated[
        str | None,
        typer.Option(
            metavar="ERA",
            help="Whose flags the input uses, if that cannot be detected: current or legacy (FAOSTAT since or before "
            "mid-2022), sws (FAO's working system) or own.",
        ),
    ] = None,
    reimpute: Annotated[
        str | None,
        typer.Option(
            metavar="E,I",
            help="Replace every figure that has one of these flags, or keep all estimates with 'none'. Unless this is "
            "set, only the estimates near reported figures are replaced.",
        ),
    ] = None,
    regions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A table of area_code and region, to use in place of the UN's M49 sub-regions."
        ),
    ] = None,
    drivers: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="For the method mixed: a table of area_code, year and figures that affect yield, such as rainfall.",
        ),
    ] = None,
    flag_meaning: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FLAG=MEANING",
            help="What one flag means: official, unofficial, calculated, estimate, missing or 'cannot exist'. May be "
            "repeated.",
        ),
    ] = None,
) -> None:
    """Complete area, yield and production for every country and year."""
    from imputation_pipeline import crops
    from imputation_pipeline.crops.backtesting import simulation

    discarded = None if reimpute is None else [flag for flag in reimpute.replace(",", " ").split() if flag != "none"]
    settings = common.settings(
        "crops", crops.Settings, method=method, items=item or None, flags=flags, reimpute=discarded
    )
    if flag_meaning:
        given = {flag.strip(): meaning.strip() for flag, _, meaning in (pair.partition("=") for pair in flag_meaning)}
        settings = settings.replace(flag_meanings=settings.flag_meanings | given)
    result = crops.impute(files, settings, drivers=drivers, regions=regions)
    result = replace(result, simulation=simulation(result.cells, settings, result.drivers))
    common.finish(result, crops.report(result))
