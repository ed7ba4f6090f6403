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
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A table of states, with a row per unit, a row per unit and period, or a row per spell.",
        ),
    ],
    method: Annotated[
        str | None, _option(None, "How gaps are filled: semi-markov (the default), mict or mict-timing.", "NAME")
    ] = None,
    imputations: Annotated[
        int | None, _option(None, "The number of completed copies to make; 5 unless set.", "M")
    ] = None,
    mids: Annotated[
        bool, typer.Option("--mids", help="Also write the table mids, which R's mice::as.mids reads.")
    ] = False,
    cores: Annotated[int | None, _option(None, "The number of cores to use; all unless set.", "N")] = None,
    id: Annotated[str | None, _option("Columns", "The column that identifies each unit.", "COL")] = None,
    columns: Annotated[
        str | None,
        _option("Columns", "For a row per unit: the first and last period columns. Detected unless set.", "FIRST:LAST"),
    ] = None,
    period: Annotated[
        str | None, _option("Columns", "For a row per unit and period: the column of periods.", "COL")
    ] = None,
    state: Annotated[
        str | None, _option("Columns", "For a row per period or per spell: the column of states.", "COL")
    ] = None,
    begin: Annotated[str | None, _option("Columns", "For a row per spell: the column of first periods.", "COL")] = None,
    end: Annotated[str | None, _option("Columns", "For a row per spell: the column of last periods.", "COL")] = None,
    sequence: Annotated[
        str | None, _option("Columns", "The column that holds each whole sequence, written as A-A-*-B.", "COL")
    ] = None,
    order: Annotated[
        str | None,
        _option("Columns", "Whether time follows the order of the period columns, or of their names.", "columns|names"),
    ] = None,
    ordinary: Annotated[
        list[str] | None,
        _option("Columns", "An ordinary state that only looks like a gap or a final state. May be repeated.", "STATE"),
    ] = None,
    padding: Annotated[
        str | None, _option("Columns", "The mark for periods outside a sequence, which are not imputed.", "MARK")
    ] = None,
    covariates: Annotated[
        str | None, _option("Columns", "Columns with one value per unit that help to predict its states.", "A,B")
    ] = None,
    time_covariates: Annotated[
        str | None, _option("Columns", "The columns of a covariate that has a value per period.", "FIRST:LAST")
    ] = None,
    weight: Annotated[str | None, _option("semi-markov", "The column of sampling weights.", "COL")] = None,
    forbidden: Annotated[
        list[str] | None, _option("semi-markov", "A move that no imputation may make. May be repeated.", "'A->B'")
    ] = None,
    absorbing: Annotated[
        list[str] | None, _option("semi-markov", "A state that no imputation may leave. May be repeated.", "STATE")
    ] = None,
    past: Annotated[int | None, _option("MICT", "How many states before a gap predict it; 1 unless set.", "N")] = None,
    future: Annotated[int | None, _option("MICT", "How many states after a gap predict it; 1 unless set.", "N")] = None,
    terminal_past: Annotated[
        int | None, _option("MICT", "How many earlier states predict a gap at the end. 0 leaves such gaps empty.", "N")
    ] = None,
    initial_future: Annotated[
        int | None, _option("MICT", "How many later states predict a gap at the start. 0 leaves such gaps empty.", "N")
    ] = None,
    radius: Annotated[
        int | None,
        _option("MICT", "For mict-timing: how many periods on either side also train a period's model.", "N"),
    ] = None,
    model: Annotated[
        str | None, _option("MICT", "What predicts the states: multinomial (the default) or forest.", "NAME")
    ] = None,
    clusters: Annotated[
        str | None,
        _option(
            "Typology", "Sort the sequences into this many clusters. With auto, the best number is chosen.", "K|auto"
        ),
    ] = None,
    clustering: Annotated[
        str | None,
        _option(
            "Typology",
            "stacked (the default) clusters all imputations together. consensus clusters each on its own, and then "
            "combines the results.",
            "NAME",
        ),
    ] = None,
    distance: Annotated[
        str | None,
        _option(
            "Typology", "The distance between sequences: hamming (the default), or om for optimal matching.", "NAME"
        ),
    ] = None,
    formula: Annotated[
        str | None,
        _option("Typology", "A regression to fit to each imputation and pool. 'sex + age' explains the clusters.", "F"),
    ] = None,
    sensitivity: Annotated[
        str | None,
        _option(
            "Sensitivity",
            "Impute again with this state more and less likely, and show which conclusions change.",
            "STATE",
        ),
    ] = None,
    shifts: Annotated[
        str | None,
        _option(
            "Sensitivity", "The factors by which that state's odds are multiplied; 1/64 to 64 unless set.", "0.5,2"
        ),
    ] = None,
) -> None:
    """Fill the gaps in categorical sequences several times; cluster them, and pool a regression."""
    given = {name: value for name, value in locals().items() if name not in ("common", "file") and value is not False}

    from imputation_pipeline import sequences

    settings = common.settings("sequences", sequences.Settings, **given)
    result = sequences.impute(sequences.read(file, settings), settings)
    common.finish(result, sequences.report(result))
