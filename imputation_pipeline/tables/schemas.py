"""The tables that the job makes."""

from imputation_pipeline import schemas
from imputation_pipeline.schemas import boolean, integer, number, rule, text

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
        "reason": text("Why the column was taken for that kind."),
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
        "category": text("The category filled in, in a column of categories.", nullable=True),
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
        "naive_error": number("The error of filling in the mean, or the commonest category.", minimum=0),
        "held_out": integer("The number of held-out cells on which the error was measured.", minimum=1),
    },
    strict=False,
)

WEIGHTS = schemas.table(
    "weights",
    "The blend that `auto` chose for each filled column.",
    {
        "column": text("The filled column."),
        "member": text("A model of the blend."),
        "weight": number("The model's weight. The weights of a column add up to 1.", minimum=0, maximum=1),
    },
    strict=False,
)

CONVERGENCE = schemas.table(
    "convergence",
    "The course of the chained equations. A category enters as its position among the sorted labels, from 0.",
    {
        "column": text("The filled column."),
        "model": text("The model from which the column is drawn."),
        "imputation": integer("The chain.", minimum=1),
        "round": integer("The round.", minimum=1),
        "mean": number("Mean of the column's imputed cells after that round."),
        "deviation": number("Their standard deviation.", minimum=0),
        "r_hat": number("Gelman and Rubin's R̂ of the column's means; near 1 when chains agree.", nullable=True),
    },
    strict=False,
)

_RECORD = integer("The row in `completed`, counted from 1 below the header.", minimum=1)
_ID = text("The row's identifier, if the table has one.", nullable=True)

RULE_FILES = schemas.table(
    "rule_files",
    "The text of the rule file, and then of each file that it includes.",
    {"file": text("Its name."), "text": text("Its content.")},
    key=["file"],
)

PREVIOUS = schemas.table("previous", "The same units one period earlier, as read.", {}, strict=False)

RULES = schemas.table(
    "rules",
    "Each rule that was declared or found, and how the records fared under it before and after.",
    {
        "name": text("The name that the rule file gives it, or else its line."),
        "rule": text("The rule as it is written."),
        "origin": text("`declared` in a file, or `found` in the reported rows.", values=["declared", "found"]),
        "pass_before": integer("Reported records that pass the rule.", minimum=0),
        "miss_before": integer("Reported records in which a gap leaves the verdict open.", minimum=0),
        "fail_before": integer("Reported records that break the rule.", minimum=0),
        "pass_after": integer("Completed records that pass the rule.", minimum=0),
        "miss_after": integer("Completed records in which a gap leaves the verdict open.", minimum=0),
        "fail_after": integer("Completed records that break the rule.", minimum=0),
        "redundant": boolean("Whether the rule follows from the rules that are not marked as redundant."),
    },
    strict=False,
)

STATUS_CODES = {
    "sign": "ISG",
    "unit": "IUN",
    "exchange": "IEX",
    "typing": "ITY",
    "rounding": "IRN",
    "constant": "ICU",
    "does not apply": "INA",
    "located": None,
    "many errors": None,
}
"""Each reason for a change, with its status. A cell without one of its own has the status of its new value."""

CHANGES = schemas.table(
    "changes",
    "Each reported value that was changed so that its record obeys the rules.",
    {
        "record": _RECORD,
        "id": _ID,
        "column": text("The cell's column."),
        "reported": number("The number that was reported.", nullable=True),
        "value": number("The number that took its place; empty if the cell was emptied.", nullable=True),
        "reported_category": text("The category that was reported, in a column of categories.", nullable=True),
        "category": text("The category that took its place.", nullable=True),
        "reason": text("The kind of error.", values=list(STATUS_CODES)),
        "failed_rules": text(
            "The rules that the reported record broke; empty if it broke none outright.", nullable=True
        ),
        "effect": number("Weight × size of the change, as a share of the column's total.", minimum=0),
    },
    rules=[rule("the value differs from the reported one", lambda cells: cells.reported != cells.value)],
    strict=False,
)

STATUS = schemas.table(
    "status",
    "Each filled or changed cell, in the layout of Banff's status file.",
    {
        "id": text("The row's identifier, or else its number from 1.", nullable=True),
        "FIELDID": text("The cell's column."),
        "STATUS": text("How the cell got its value. Every code starts with I, for imputed."),
        "VALUE": number("Its value, if that is a number.", nullable=True),
    },
    strict=False,
)

REVIEW_KINDS = ("still_fails", "breaks_relation", "wrong_unit", "changed", "unusual", "uncertain_fill")

REVIEW = schemas.table(
    "review",
    "The records that a clerk should look at, the largest effect first.",
    {
        "record": _RECORD,
        "id": _ID,
        "column": text("The column in which most is at stake."),
        "kind": text("The kind of problem.", values=REVIEW_KINDS),
        "message": text("What was found, and what was done."),
        "effect": number("Weight × the amount at stake, as a share of the column's total.", minimum=0),
    },
    strict=False,
)

TOTALS = schemas.table(
    "totals",
    "The weighted total of each column of numbers that the rules name, and what editing did to it.",
    {
        "column": text("The column."),
        "reported": number("The total of the reported values."),
        "changed": number("What the changes of reported values add to it."),
        "filled": number("What the filled gaps add."),
        "completed": number("The total of the completed table, which is the sum of those three."),
    },
    strict=False,
)
