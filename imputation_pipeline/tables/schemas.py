"""The tables that the job makes."""

from imputation_pipeline import schemas
from imputation_pipeline.schemas import integer, number, rule, text

MODELLED = ("number", "binary", "category")
KINDS = (*MODELLED, "identifier", "passed", "empty")
INPUT_FILE = "input_file"
"""The column that tells the tables apart where a project has several. The schemas therefore allow further columns."""

REPORTED = schemas.table("reported", "The input as it was read, with its gaps.", {}, strict=False)

COMPLETED = schemas.table(
    "completed", "The input's rows and columns in their order, with one best value in each gap.", {}, strict=False
)

IMPUTATIONS = schemas.table(
    "imputations",
    "Several completed tables, drawn by chained equations, one below the other.",
    {"imputation": integer("Which completed table the row belongs to.", minimum=1)},
    strict=False,
)

COLUMNS = schemas.table(
    "columns",
    "How each column of the input was understood.",
    {
        "column": text("Its header."),
        "kind": text("Numbers, binary columns and categories are filled; the rest pass through.", values=KINDS),
        "reason": text("Why it was taken for that kind."),
        "reported": integer("Cells with a value.", minimum=0),
        "missing": integer("Cells without one.", minimum=0),
    },
    strict=False,
)

FILLED = schemas.table(
    "filled",
    "Each filled cell, where its value came from, and how sure it is.",
    {
        "record": integer("The cell's row in `completed`, counted from 1 below the header.", minimum=1),
        "id": text("The row's identifier, if the table has one.", nullable=True),
        "column": text("The cell's column."),
        "value": number("The number filled in.", nullable=True),
        "category": text("Or the category.", nullable=True),
        "low": number("Lower end of the number's 90% interval, if the method has one.", nullable=True),
        "high": number("Upper end of that interval.", nullable=True),
        "probability": number("Estimated chance that the category is right.", nullable=True, minimum=0, maximum=1),
        "source": text("The method or fallback that gave the value."),
        "detail": text("The blend, the predictors, the RV reached, or the cause of a fallback.", nullable=True),
    },
    rules=[
        rule("a cell holds a number or a category", lambda cells: cells.value.isna() != cells.category.isna()),
        rule("low ≤ value ≤ high", lambda cells: ~((cells.value < cells.low) | (cells.value > cells.high))),
    ],
    strict=False,
)

ERRORS = schemas.table(
    "errors",
    "The error to expect of `auto` in each filled column, from reported cells that were held out.",
    {
        "column": text("The filled column."),
        "measure": text("`rmse`, in the column's unit, or `share wrong`.", values=["rmse", "share wrong"]),
        "expected_error": number("Of the blend.", minimum=0),
        "naive_error": number("Of filling in the mean, or the commonest category.", minimum=0),
        "held_out": integer("The cells on which it was measured.", minimum=1),
    },
    strict=False,
)

WEIGHTS = schemas.table(
    "weights",
    "The blend that `auto` chose for each filled column.",
    {
        "column": text("The filled column."),
        "member": text("A model of the blend."),
        "weight": number("Its share; a column's shares add up to 1.", minimum=0, maximum=1),
    },
    strict=False,
)

CONVERGENCE = schemas.table(
    "convergence",
    "The course of the chained equations. A category enters as its position among the sorted labels, from 0.",
    {
        "column": text("The filled column."),
        "model": text("The model from which it is drawn."),
        "imputation": integer("The chain.", minimum=1),
        "round": integer("The round.", minimum=1),
        "mean": number("Mean of the column's imputed cells after that round."),
        "deviation": number("Their standard deviation.", minimum=0),
        "r_hat": number("Gelman and Rubin's R̂ of the column's means; near 1 when chains agree.", nullable=True),
    },
    strict=False,
)
