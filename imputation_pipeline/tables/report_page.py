"""The report on one table, or on each table of a project."""

from collections.abc import Mapping

import pandas as pd

from imputation_pipeline.reporting import Page
from imputation_pipeline.tables import report_charts
from imputation_pipeline.tables.result import Result

_METHODS = {
    "auto": "a blend of models, weighted on held-out cells",
    "chained": "the mean or mode of draws from chained equations",
    "em": "the conditional mean of a normal model fitted by EM",
    "rv": "maximising the RV coefficient",
    "regression": "regression on reported columns",
    "mean": "the column's mean",
}
_TERMS = {
    "gap": "An empty cell that should have a value.",
    "held-out cells": "Reported cells that were hidden from a model, so that its predictions could be checked.",
    "rmse": "Root mean square error: the typical size of a prediction's error, in the column's own unit.",
    "imputations": "Several completed tables, each with other plausible values in the gaps. They show the uncertainty.",
    "chained equations": "Each column with gaps is drawn in turn from a regression on the others, over many rounds.",
    "EM": "A way to estimate means and covariances from incomplete rows, by filling and refitting until nothing moves.",
    "RV coefficient": "How alike two groups of columns place the rows, from 0 to 1.",
    "chain, R-hat": "A chain is one run of chained equations. R-hat is near 1 once all chains agree.",
    "Rubin's rules": (
        "The way to combine the analyses of several imputations into one estimate, whose interval includes the "
        "uncertainty of the gaps."
    ),
    "missing information": "The share of an estimate's variance that is due to the gaps.",
}


def page(results: Mapping[str, Result], backtest: pd.DataFrame | None = None) -> str:
    """Results by the name of their file. They share their settings and notes."""
    first = next(iter(results.values()))
    method, is_edited = first.settings.method, any(result.totals is not None for result in results.values())
    about = f"The gaps were filled by the method {method}: {_METHODS[method]}."
    report = Page(
        "Completed table",
        f"The table was edited under rules, and filled by the method {method}." if is_edited else about,
    )
    for name, result in results.items():
        _describe(report, result, f"{name}: " if len(results) > 1 else "")
    if first.pooled is not None:
        report.section(
            "Pooled regression",
            f"The regression {first.settings.formula} was fitted to each imputation, and the fits were "
            "combined by Rubin's rules. Low and high are the ends of a 95% interval.",
        )
        shown = ["term", "estimate", "std_error", "low", "high", "p_value", "missing_information"]
        logits = first.notes.message[first.notes.topic == "logit"].unique()
        caption = " ".join(["The pooled coefficients.", *logits])
        report.table(first.pooled[shown], caption, shares=["missing_information"])
    if backtest is not None and len(backtest):
        report.section(
            "Backtest",
            "Reported cells were hidden in the same pattern as the table's real gaps. Each method then "
            "filled them, and was scored against the hidden values.",
        )
        report.backtest(backtest)
    report.terms(_terms_used(first))
    report.closing(first.rejected, first.notes, first.settings)
    return report.html()


def _terms_used(result: Result) -> dict[str, str]:
    """The terms that this run's report needs, without those of the other methods."""
    method, has_chains = result.settings.method, result.convergence is not None
    is_used = {
        "held-out cells": method in ("auto", "chained"),
        "rmse": method == "auto",
        "chained equations": has_chains,
        "chain, R-hat": has_chains,
        "EM": method == "em",
        "RV coefficient": method == "rv",
        "Rubin's rules": result.pooled is not None,
        "missing information": result.pooled is not None,
    }
    return {term: meaning for term, meaning in _TERMS.items() if is_used.get(term, True)}


def _describe(report: Page, result: Result, prefix: str) -> None:
    filled, columns = result.filled, result.columns
    if prefix:
        report.section(f"{prefix}Summary")
    changed = 0 if result.changes is None else len(result.changes)
    gaps_filled = len(filled) - (
        0 if result.changes is None else int((result.changes.reason != "does not apply").sum())
    )
    report.headline(
        {
            "rows": len(result.completed),
            "columns": len(columns),
            "cells filled": gaps_filled,
            "share filled": f"{gaps_filled / result.completed.size:.1%}",
            "cells left empty": int(result.completed.isna().sum().sum()),
        }
        | ({"reported values changed": changed} if result.totals is not None else {})
    )
    if result.settings.method in ("rv", "mean"):
        report.text("This method is kept for comparison. `auto` is usually much nearer to the truth.", warning=True)
    _describe_rules(report, result, prefix)
    report.section(
        f"{prefix}Columns", "Columns of numbers and categories are filled. The other columns pass through unchanged."
    )
    report.table(
        columns, "How each column was understood, and why, with the numbers of its reported and missing cells."
    )
    if not len(filled):
        report.text("No cell was filled.")
        return
    report.chart(
        report_charts.gaps_chart(columns),
        "The share and the number of gaps in each column. A grey bar marks a column whose gaps stay empty.",
    )

    if result.errors is not None and result.weights is not None:
        report.section(
            f"{prefix}Expected error",
            "To measure the error, reported cells were predicted by models that had not seen their row.",
        )
        report.chart(
            report_charts.errors_chart(result.errors),
            "The shorter the bar, the better. A bar near the dashed line means that the other columns say "
            "little about this one.",
        )
        report.table(
            result.errors,
            "The expected error of each column, beside the naive error of filling in the mean or the "
            "commonest category. An rmse is in the column's own unit. The expected error allows for rows in "
            "which several cells are missing together.",
        )
        report.chart(
            report_charts.weights_chart(result.weights), "The weight of each model in the blend that fills each column."
        )

    report.section(f"{prefix}Filled values")
    report.chart(
        report_charts.distributions_chart(result.completed, filled),
        "The filled values beside the reported ones. Single best values vary less than real values, so use "
        "`imputations` for variances and standard errors.",
    )
    report.table(
        filled.groupby("source").size().reset_index(name="cells"),
        "The number of filled cells from each source. `identity` means deduced from the row's other values, "
        "and `_balanced` means moved so that a rule or a relation holds.",
    )
    report.table(
        filled.dropna(axis=1, how="all"),
        "The first filled cells. Low and high are the ends of a 90% interval. The table `filled` lists every cell.",
        most=15,
        plain=["record"],
    )

    if result.convergence is not None:
        report.section(
            f"{prefix}Convergence",
            "Each imputation comes from a chain of its own. The chains have converged if their lines overlap "
            "without a trend, and R-hat is near 1.",
        )
        caption = (
            "Each line is one chain, in the six columns that are furthest from convergence. For this chart, "
            "categories are numbered from 0 in sorted order."
        )
        report.chart(report_charts.convergence_chart(result.convergence), caption)


def _describe_rules(report: Page, result: Result, prefix: str) -> None:
    if result.review is not None and len(result.review):
        report.section(
            f"{prefix}Records to review",
            "These records deserve a clerk's look. Those with the largest effect on a column's total come first.",
        )
        report.terms({"effect": "The record's weight times the amount at stake, as a share of the column's total."})
        shown = result.review.dropna(axis=1, how="all")
        report.table(shown, "The table `review` lists them all.", most=15, shares=["effect"], plain=["record"])
    if result.rules is None:
        return
    rules, counts = result.rules, ["pass_before", "miss_before", "fail_before", "fail_after"]
    report.terms({"miss": "A gap in the record leaves open whether it passes the rule."})
    if (rules.origin == "found").all():
        report.section(f"{prefix}Relations", "The reported rows obey these relations, so the filled rows do too.")
        report.table(
            rules[["rule", *counts]],
            "The numbers of records that pass, miss and fail each relation, before and after filling.",
        )
        return
    report.section(
        f"{prefix}Rules",
        "Each record was checked against each rule, before and after editing. A record misses a rule if a "
        "gap leaves the verdict open. A redundant rule follows from the others, and could be deleted.",
    )
    ranked = rules.sort_values(["fail_after", "fail_before"], ascending=False, kind="stable")
    report.table(
        ranked[["name", "rule", *counts, "redundant"]],
        "The numbers of records that pass, miss and fail each rule.",
        most=50,
    )
    report.section(f"{prefix}Changes")
    if result.changes is None or result.changes.empty:
        report.text("No reported value was changed.")
    else:
        reasons = result.changes.groupby("reason").size().sort_values(ascending=False).reset_index(name="cells")
        report.table(reasons, "The number of changed values for each reason. The table `changes` lists every change.")
    if result.totals is not None:
        report.table(
            result.totals,
            "Each column's weighted total. The total as reported, plus what the changes and the filled gaps "
            "add, gives the completed total.",
        )
