"""The tables of the crops job, and the identities that hold in them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pandera.pandas as pa

from imputation_pipeline.schemas import Schema, boolean, integer, number, rule, table, text

KEY = ["item", "area_code", "year"]
VARIABLES = {"area": "area_harvested", "production": "production"}
"""Each variable's short name, which prefixes its other columns, and the column that holds its value."""

OFFICIAL, UNOFFICIAL, CALCULATED, KEPT_ESTIMATE = "official", "unofficial", "calculated", "kept estimate"
ESTIMATE, MISSING, ABSENT, FALSE_ZERO = "discarded estimate", "missing", "no row", "placeholder zero"
CANNOT_EXIST, NO_COUNTRY, OUT_OF_REACH = "cannot exist", "outside the years of existence", "beyond reach"
BEFORE_START, AFTER_END = "before the series begins", "after the series ends"
REPORTED = (OFFICIAL, UNOFFICIAL)
ESTIMATES_GIVEN = (ESTIMATE, KEPT_ESTIMATE)
NOT_GROWN = (CANNOT_EXIST, BEFORE_START, AFTER_END)
"""Why a cell can be empty without being lacking from a total."""
KEPT = (*REPORTED, CALCULATED, KEPT_ESTIMATE)
GAPS = (ESTIMATE, MISSING, ABSENT, FALSE_ZERO)
STATUSES = (*KEPT, *GAPS, *NOT_GROWN, NO_COUNTRY, OUT_OF_REACH)

OBSERVED, AS_GIVEN, EMPTY = "observed", "kept as given", "empty: "
"""Sources of a reported value and of another that stays; and what begins the reason for an empty cell."""

MODEL_BASIS, INTERPOLATED, REGIONAL = "model", "interpolated", "regional"
"""What a yield rests on."""

Z90 = 1.6448536269514722
WORLD = "World"

_KEY = {
    "area_code": text("FAO's area code, or the code that a tidy table gave."),
    "item": text("The commodity's name, or its code where the input has no names."),
    "year": integer("Calendar year."),
}
_PLACE = {
    "area_code": _KEY["area_code"],
    "area": text("The country or territory."),
    "item": _KEY["item"],
    "year": _KEY["year"],
}
_LABELS = {
    "region": text("M49 sub-region, unless the user gave another."),
    "iso3": text("ISO 3166 alpha-3 code.", nullable=True),
    "m49": text("UN M49 code.", nullable=True),
    "item_code": text("FAO's item code, or else the CPC code.", nullable=True),
    "area_element": integer("FAOSTAT's element for `area_harvested`: 5312 for hectares, others for animals."),
}
_FAO = {"fao": integer("FAO's area code, where the area is a known country.", nullable=True)}
_VALUES = {
    "area_harvested": number("Hectares, or head.", nullable=True, minimum=0),
    "yield": number("Tonnes per hectare or head; empty where area or production is zero.", nullable=True, minimum=0),
    "production": number("Tonnes.", nullable=True, minimum=0),
}
_INTERVALS = {
    f"{variable}_{end}": number(f"The {end} end of the 90% interval.", nullable=True, minimum=0)
    for variable in ("production", "area")
    for end in ("low", "high")
}
_ESTIMATED_SHARE = number(
    "Share of production that is an estimate kept from the input.", nullable=True, minimum=0, maximum=1
)
_TOTAL = {"region": text("A region, or `World`."), "item": _KEY["item"], "year": _KEY["year"]}


def has_status(cells: pd.DataFrame, statuses: Sequence[str]) -> pd.Series:
    """Whether each cell's area or its production has one of `statuses`."""
    return cells.area_status.isin(statuses) | cells.production_status.isin(statuses)


def has_estimates(cells: pd.DataFrame) -> pd.Series:
    """Whether each cell's commodity has any estimate, which shows that the input's compiler fills its gaps."""
    return has_status(cells, ESTIMATES_GIVEN).groupby(cells["item"]).transform("any")


def _within_interval(variable: str) -> pa.Check:
    name, low, high = VARIABLES[variable], f"{variable}_low", f"{variable}_high"
    return rule(
        f"{variable} lies in its interval", lambda t: low not in t or ~((t[low] > t[name]) | (t[high] < t[name]))
    )


def _not_required(columns: dict[str, pa.Column]) -> dict[str, pa.Column]:
    """For columns that a table stored by an earlier release lacks."""
    return Schema(columns).update_columns({name: {"required": False} for name in columns}).columns


def _identity_holds(rows: pd.DataFrame) -> pd.Series:
    growing = (rows.area_harvested > 0) & (rows.production > 0)
    agrees = np.isclose(rows.area_harvested * rows["yield"], rows.production, rtol=1e-9, atol=0)
    return (growing & agrees) | (~growing & rows["yield"].isna())


IDENTITY = rule("production = area × yield", _identity_holds)

RAW = table(
    "raw",
    "Every figure of area and production as the files give it, in hectares, head and tonnes.",
    _PLACE
    | _LABELS
    | _FAO
    | {
        "variable": text("`area` or `production`.", values=list(VARIABLES)),
        "value": number("The figure.", nullable=True, minimum=0),
        "flag": text("Its flag as written.", nullable=True),
        "status": text("What the flag means in its era.", values=STATUSES),
        "file": text("The input file."),
        "row": integer("Its row there."),
    },
)

LABELS = table(
    "labels",
    "How the input labels each figure and yield, so that the export can label them alike.",
    _KEY
    | {
        "variable": text("`area`, `yield` or `production`.", values=[*VARIABLES, "yield"]),
        "element_code": integer("FAOSTAT's element.", nullable=True),
        "element_name": text("Its name.", nullable=True),
        "unit": text("The unit as written.", nullable=True),
        "factor": number(
            "What one such unit is in hectares, head, tonnes, or tonnes per hectare or head.", nullable=True
        ),
        "flag": text("The flag, if it is one of today's or of the setting `flag_meanings`.", nullable=True),
    },
    key=[*KEY, "variable"],
)

CELLS = table(
    "cells",
    "A row per commodity, country and year: the figures that stay, and why the others are gaps.",
    _PLACE
    | _LABELS
    | _FAO
    | {name: _VALUES[name] for name in VARIABLES.values()}
    | {
        f"{variable}_{name}": column
        for variable in VARIABLES
        for name, column in {
            "status": text(
                "The figure's status, which says why it stays, is imputed, or is left empty.", values=STATUSES
            ),
            "given": number("The figure in the input, kept or not.", nullable=True),
            "flag": text("Its flag as written.", nullable=True),
            "file": text("The input file.", nullable=True),
            "row": integer("Its row there.", nullable=True),
        }.items()
    },
    key=KEY,
    rules=[
        rule("an area is there if its status keeps it", lambda t: t.area_harvested.notna() == t.area_status.isin(KEPT)),
        rule(
            "a production is there if its status keeps it",
            lambda t: t.production.notna() == t.production_status.isin(KEPT),
        ),
    ],
)

YIELDS = table(
    "yields",
    "Yields that follow from a kept area and production, each beside the country's previous one.",
    _PLACE
    | {
        "yield": number("Tonnes per hectare or head.", minimum=0),
        "previous_year": integer("The last earlier year with a yield.", nullable=True),
        "previous_yield": number("The yield of that year.", nullable=True),
        "suspicious": boolean("Whether the yield jumped by more than the setting `jump` allows."),
    },
    key=KEY,
)

_PARTS = (
    _KEY
    | {
        "method": text("The method."),
        "yield_estimate": number("Tonnes per hectare or head.", nullable=True, minimum=0),
        "presence": number(
            "For `joint`: a factor that is 1, or less than 1 near a reported zero.", nullable=True, minimum=0, maximum=1
        ),
        "yield_fixed": number("For `mixed`: the common mean of yield, plus the effect of the drivers.", nullable=True),
        "yield_country": number("For `mixed`: the country's level of yield.", nullable=True),
        "yield_trend": number("For `mixed`: the country's trend in yield.", nullable=True),
        "yield_region": number("For `mixed`: the country's response to how its region fared that year.", nullable=True),
        "yield_basis": text("`model`, or the fallback used.", nullable=True),
    }
    | {
        f"{variable}_{name}": column
        for variable in VARIABLES
        for name, column in {
            "estimate": number("The estimate before balancing.", nullable=True, minimum=0),
            "own": number("For `joint`: the estimate from the country's own series.", nullable=True),
            "neighbours": number("For `joint`: the factor for other countries' shocks.", nullable=True),
            "other_crops": number("For `joint`: the factor for the country's other commodities.", nullable=True),
            "spread": number("For `joint`: the standard deviation on the log scale.", nullable=True, minimum=0),
            "rate": number("For `growth`: the rate of growth that was applied.", nullable=True),
            "basis": text("What the estimate rests on.", nullable=True),
        }.items()
    }
)
MODEL = table("model", "Each gap's estimate from its own commodity alone, and its parts.", _PARTS, key=KEY)
ESTIMATES = table("estimates", "Each gap's final estimate before balancing, and its parts.", _PARTS, key=KEY)

SURPRISES = table(
    "surprises",
    "How far each reported figure lies from what `joint` expects without it. These surprises also move the "
    "gaps in the country's other commodities.",
    _KEY
    | {
        f"{variable}_{name}": column
        for variable in ("area", "yield")
        for name, column in {
            "surprise": number("In standard deviations; empty in a gap.", nullable=True),
            "scale": number("The series' usual standard deviation, on the log scale.", nullable=True),
        }.items()
    },
    key=KEY,
)

MARGINS = table(
    "margins",
    "How uncertain the imputed part of each total is, from the joint draws of `joint`.",
    _TOTAL
    | {
        f"{variable}_{end}": number(
            f"The {end} end of the 90% interval, as a multiple of the total's imputed part.", minimum=0
        )
        for variable in ("production", "area")
        for end in ("low", "high")
    },
    key=list(_TOTAL),
)

FITTED = table(
    "fitted",
    "Each reported yield beside the model's value for it. `joint` predicts it without that year's own figures.",
    _PLACE
    | {
        "method": text("The method."),
        "yield": number("The reported yield, in tonnes per hectare or head.", minimum=0),
        "fitted": number("The model's yield. A straight trend of `mixed` can make it negative."),
        "residual": number("How far the reported yield lies above the model's, in the model's standard deviations."),
    },
    key=KEY,
)

FITS = table(
    "fits",
    "How the method ended for each commodity.",
    {
        "item": _KEY["item"],
        "method": text("The method."),
        "countries": integer("Countries in the fit.", minimum=0),
        "passes": integer("Passes of its iteration.", minimum=0),
        "ending": text("Why the iteration stopped."),
        "log_likelihood": number("For `mixed`: the restricted (REML) log-likelihood of the final fit.", nullable=True),
        "checksum": text("A checksum of the cells that were fitted. It tells whether the fit is out of date."),
    },
    key=["item"],
)

COMPLETED = table(
    "completed",
    "Area, yield and production for every commodity, country and year.",
    _PLACE
    | _VALUES
    | {
        f"{variable}_source": text(
            "`observed`, `kept as given`, the method and step that made the figure, or why it is empty."
        )
        for variable in VARIABLES
    }
    | _INTERVALS
    | _LABELS
    | {"counted": boolean("False where a predecessor or successor state covers the same land in the totals.")},
    key=KEY,
    rules=[
        IDENTITY,
        rule("an empty area says why", lambda t: t.area_harvested.isna() == t.area_source.str.startswith(EMPTY)),
        rule(
            "an empty production says why", lambda t: t.production.isna() == t.production_source.str.startswith(EMPTY)
        ),
        *map(_within_interval, VARIABLES),
    ],
)

TOTALS = table(
    "totals",
    "Sums for each region and the world. Yield is summed production over summed area.",
    _TOTAL
    | _VALUES
    | {
        "imputed_share": number("Share of production that was imputed.", nullable=True, minimum=0, maximum=1),
        "countries": integer("Countries with a production in the sum.", minimum=0),
        "unfilled": integer("Countries whose area or production is lacking from the sum.", minimum=0),
        "partial": boolean("Whether any country is lacking from the sum."),
    }
    | _not_required(_INTERVALS | {"estimated_share": _ESTIMATED_SHARE}),
    key=list(_TOTAL),
    rules=[IDENTITY, *map(_within_interval, VARIABLES)],
)

REVIEW = table(
    "review",
    "Totals that differ from the sum of the input's own figures, estimates included. The largest difference is first.",
    _TOTAL
    | {
        "given": number("Tonnes in the input.", minimum=0),
        "production": number("Tonnes in `totals`.", minimum=0),
        "difference": number("`production` less `given`, in tonnes."),
        "change": number("The difference as a share of `given`.", nullable=True),
        "country": text("The country whose production differs most."),
        "country_difference": number("That country's difference, in tonnes."),
    },
    key=list(_TOTAL),
)

FAOSTAT = table(
    "faostat",
    "The completed table in FAOSTAT's long layout, with today's flags.",
    {
        "Area Code": _KEY["area_code"],
        "Area Code (M49)": _LABELS["m49"],
        "Area": _PLACE["area"],
        "Item Code": text("FAO's item code.", nullable=True),
        "Item": _KEY["item"],
        "Element Code": integer("FAOSTAT's element."),
        "Element": text("Its name."),
        "Year": _KEY["year"],
        "Unit": text("The unit of the value."),
        "Value": number("The figure.", nullable=True, minimum=0),
        "Flag": text("As in the input, or else A official, X unofficial, E estimated, I imputed, M cannot exist."),
        "Note": text("How an imputed value was made, or that an estimate was kept.", nullable=True),
    },
)


def changed_figures(cells: pd.DataFrame, completed: pd.DataFrame) -> int:
    """How many of the figures that `cells` keeps are different or lacking in `completed`."""
    columns = [*KEY, *VARIABLES.values()]
    both = cells[columns].merge(completed[columns], on=KEY, how="left", suffixes=("_kept", ""))
    return sum(
        int((both[f"{name}_kept"].notna() & (both[f"{name}_kept"] != both[name])).sum()) for name in VARIABLES.values()
    )


def untouched(cells: pd.DataFrame) -> Schema:
    """The schema by which a `completed` table holds every figure that `cells` keeps."""
    check = rule("reported figures are untouched", lambda completed: not changed_figures(cells, completed))
    return table("completed", "Reported figures stay.", {}, rules=[check], strict=False)
