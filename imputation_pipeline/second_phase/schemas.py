"""The tables of a selection."""

from imputation_pipeline.schemas import boolean, integer, number, rule, table, text

COSTS = ("cheap", "expensive")

PREVIOUS = table("previous", "The previous wave's usable rows, with the columns that the plan needs.", {}, strict=False)
FIRST_PHASE = table("first_phase", "The first phase's usable rows: the units to choose from.", {}, strict=False)

SELECTED = table(
    "selected",
    "The first phase's rows that are to be measured, with their inclusion_probability where the method has one.",
    {},
    rules=[
        rule(
            "a selected unit had a chance of selection",
            lambda rows: "inclusion_probability" not in rows or rows.inclusion_probability.between(0, 1, "right"),
        )
    ],
    strict=False,
)

UNITS = table(
    "units",
    "Every unit that could be chosen, and how it came to be in the sample or not.",
    {
        "unit": text("The unit's identifier. Without an id column, it is the unit's place among the sorted rows."),
        "selected": boolean("Whether the unit is in the sample."),
        "source": text("How the unit entered the sample.", nullable=True, values=["optimised", "drawn", "best-of"]),
        "inclusion_probability": number(
            "The unit's chance of selection from the first phase, if the method gives one.",
            nullable=True,
            minimum=0,
            maximum=1,
        ),
        "score": number(
            "What the unit would add to a random sample, by the criterion. The mean score is 1.", minimum=0
        ),
    },
    key=["unit"],
    rules=[
        rule("the selected units, and no others, have a source", lambda units: units.selected == units.source.notna()),
        rule(
            "inclusion probabilities add up to the sample size",
            lambda units: (
                units.inclusion_probability.isna().all()
                or abs(units.inclusion_probability.sum() - units.selected.sum()) < 1e-6 * len(units)
            ),
        ),
    ],
)

VARIANCES = table(
    "variances",
    "Each coefficient's expected variance, in units of the residual variance, against simple random sampling.",
    {
        "term": text("The coefficient."),
        "cost": text("`expensive` if the term needs a column that the first phase lacks.", values=COSTS),
        "variance": number(
            "The variance of an unweighted least-squares fit to the selected units.", nullable=True, minimum=0
        ),
        "random_variance": number(
            "The variance for a simple random sample of the same size.", nullable=True, minimum=0
        ),
        "ratio": number("variance / random_variance; below 1 is a gain.", nullable=True, minimum=0),
        "weighted_ratio": number("The ratio for a fit weighted by 1 / inclusion_probability.", nullable=True),
        "equivalent_size": integer("The size of a random sample that is as precise.", nullable=True, minimum=0),
        "units_saved": integer("equivalent_size less the sample size.", nullable=True),
        "inestimable": number(
            "The chance that the sample cannot estimate the coefficient at all, as when it misses a rare feature.",
            minimum=0,
            maximum=1,
        ),
    },
    key=["term"],
)

BIAS = table(
    "bias",
    "What the previous wave's response says of each coefficient's error, for an unweighted fit to the sample.",
    {
        "term": text("The coefficient."),
        "bias": number("How far the estimate is expected to lie above that from the whole first phase."),
        "error_ratio": number(
            "The expected squared error, bias included, divided by that of a random sample.", minimum=0
        ),
        "most_precise_bias": number("The bias of the most precise sample, if that was set aside.", nullable=True),
        "most_precise_error_ratio": number(
            "The error ratio of the most precise sample, if that was set aside.", nullable=True, minimum=0
        ),
    },
    key=["term"],
)

RISKS = table(
    "risks",
    "How large a term that the formula omits may be before its bias uses up the gain over random sampling.",
    {
        "omitted_term": text("A curvature or an interaction of the cheap columns that is not in the formula."),
        "break_even": number(
            "The share of the residual variance that the term must explain to use up the gain; empty if no share does.",
            nullable=True,
            minimum=0,
            maximum=1,
        ),
    },
    key=["omitted_term"],
)
