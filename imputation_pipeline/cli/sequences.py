"""`impute sequences`: multiple imputation of categorical sequences, with a typology and a pooled regression."""

from pathlib import Path
from typing import Annotated, Any

import typer

from imputation_pipeline.cli.one_off import Common, one_off


def _option(panel: str | None, text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


@one_off
def command(
    common: Common,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A row per unit, per unit and period, or per spell.")],
    method: Annotated[str | None, _option(None, "semi-markov (default), mict or mict-timing.", "NAME")] = None,
    imputations: Annotated[int | None, _option(None, "Completed copies to make; 5 unless set.", "M")] = None,
    mids: Annotated[bool, typer.Option("--mids", help="Also write the layout that R's mice::as.mids reads.")] = False,
    cores: Annotated[int | None, _option(None, "Cores to work on; all unless set.", "N")] = None,
    id: Annotated[str | None, _option("Columns", "The column that names each unit.", "COL")] = None,
    columns: Annotated[str | None, _option("Columns", "The periods; all but the id unless set.", "FIRST:LAST")] = None,
    period: Annotated[str | None, _option("Columns", "Long form: the column of periods.", "COL")] = None,
    state: Annotated[str | None, _option("Columns", "Long form and spells: the column of states.", "COL")] = None,
    begin: Annotated[str | None, _option("Columns", "Spells: the column of first periods.", "COL")] = None,
    end: Annotated[str | None, _option("Columns", "Spells: the column of last periods.", "COL")] = None,
    sequence: Annotated[str | None, _option("Columns", "The column of whole sequences, as A-A-*-B.", "COL")] = None,
    order: Annotated[
        str | None, _option("Columns", "What gives the order of time, where the two disagree.", "columns|names")
    ] = None,
    ordinary: Annotated[
        list[str] | None, _option("Columns", "A state that is neither a mark nor absorbing. May be repeated.", "STATE")
    ] = None,
    padding: Annotated[str | None, _option("Columns", "Marks periods outside a sequence; not imputed.", "MARK")] = None,
    covariates: Annotated[str | None, _option("Columns", "Columns that help to predict the states.", "A,B")] = None,
    time_covariates: Annotated[
        str | None, _option("Columns", "The same, with a value per period.", "FIRST:LAST")
    ] = None,
    weight: Annotated[str | None, _option("semi-markov", "The column of sampling weights.", "COL")] = None,
    forbidden: Annotated[
        list[str] | None, _option("semi-markov", "A move that no draw makes. May be repeated.", "'A->B'")
    ] = None,
    absorbing: Annotated[
        list[str] | None, _option("semi-markov", "A state that no draw leaves. May be repeated.", "STATE")
    ] = None,
    past: Annotated[int | None, _option("MICT", "States before a gap that predict it; 1 unless set.", "N")] = None,
    future: Annotated[int | None, _option("MICT", "States after a gap that predict it; 1 unless set.", "N")] = None,
    terminal_past: Annotated[
        int | None, _option("MICT", "The same for terminal gaps; 0 leaves them empty.", "N")
    ] = None,
    initial_future: Annotated[
        int | None, _option("MICT", "The same for initial gaps; 0 leaves them empty.", "N")
    ] = None,
    radius: Annotated[int | None, _option("MICT", "mict-timing: periods on either side to train on.", "N")] = None,
    model: Annotated[str | None, _option("MICT", "multinomial (default) or forest.", "NAME")] = None,
    clusters: Annotated[str | None, _option("Typology", "Build a typology with this many clusters.", "K|auto")] = None,
    clustering: Annotated[
        str | None, _option("Typology", "stacked (default), or consensus of a clustering per imputation.", "NAME")
    ] = None,
    distance: Annotated[
        str | None, _option("Typology", "hamming (default), or om for optimal matching.", "NAME")
    ] = None,
    formula: Annotated[str | None, _option("Typology", "The regression to pool, such as 'sex + age'.", "F")] = None,
    sensitivity: Annotated[
        str | None, _option("Sensitivity", "Shift this state's odds in the gaps, and see what turns.", "STATE")
    ] = None,
    shifts: Annotated[
        str | None, _option("Sensitivity", "Factors on those odds; 1/64 to 64 unless set.", "0.5,2")
    ] = None,
) -> None:
    """Fill the gaps in categorical sequences several times; cluster them, and pool a regression."""
    given = {name: value for name, value in locals().items() if name not in ("common", "file") and value is not False}

    from imputation_pipeline import sequences

    settings = common.settings("sequences", sequences.Settings, **given)
    result = sequences.impute(sequences.read(file, settings), settings)
    common.finish(result, sequences.report(result))
