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
    "Rubin's rules": "The way to combine an analysis of each imputation into one estimate with honest intervals.",
    "missing information": "The share of an estimate's variance that is due to the gaps.",
}


def page(results: Mapping[str, Result], backtest: pd.DataFrame | None = None) -> str:
    """Results by the name of their file. They share their settings and notes."""
    first = next(iter(results.values()))
    method, is_edited = first.settings.method, any(result.totals is not None for result in results.values())
    about = f"Gaps filled by the method {method}: {_METHODS[method]}."
    report = Page("Completed table", f"Edited under rules, and filled by the method {method}." if is_edited else about)
    for name, result in results.items():
        _describe(report, result, f"{name}: " if len(results) > 1 else "")
    if first.pooled is not None:
        report.section("Pooled regression", f"{first.settings.formula}, by Rubin's rules, with 95% intervals.")
        shown = ["term", "estimate", "std_error", "low", "high", "p_value", "missing_information"]
        logits = first.notes.message[first.notes.topic == "logit"].unique()
        caption = " ".join(["The pooled coefficients.", *logits])
        report.table(first.pooled[shown], caption, shares=["missing_information"])
    if backtest is not None and len(backtest):
        report.section("Backtest", "Reported cells were hidden in the table's own pattern, and filled by each method.")
        report.backtest(backtest)
    report.terms(_TERMS)
    report.closing(first.rejected, first.notes, first.settings)
    return report.html()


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
    report.section(f"{prefix}Columns", "Numbers and categories are filled. The other columns pass through.")
    report.table(columns, "Each column's kind and its gaps.")
    if not len(filled):
        report.text("No cell was filled.")
        return
    report.chart(report_charts.gaps_chart(columns), "Gaps by column, with their number. Grey ones stay empty.")

    if result.errors is not None and result.weights is not None:
        report.section(
            f"{prefix}Expected error", "Reported cells were predicted by models that had not seen their row."
        )
        report.chart(report_charts.errors_chart(result.errors), "Near the dashed line, other columns tell little.")
        report.table(
            result.errors,
            "An rmse is in the column's unit. It allows for rows in which several cells are missing together.",
        )
        report.chart(report_charts.weights_chart(result.weights), "The models that fill each column.")

    report.section(f"{prefix}Filled values")
    report.chart(
        report_charts.distributions_chart(result.completed, filled),
        "Best single values vary less than real ones. For variances and standard errors, use the imputations.",
    )
    report.table(filled.groupby("source").size().reset_index(name="cells"), "Where the values came from.")
    report.table(filled.dropna(axis=1, how="all"), "The table `filled` lists every cell.", most=15, plain=["record"])

    if result.convergence is not None:
        report.section(f"{prefix}Convergence", "Chains should mingle without a trend, and R-hat should be near 1.")
        caption = "A line per chain, for the six least settled columns. A category counts as its position from 0."
        report.chart(report_charts.convergence_chart(result.convergence), caption)


def _describe_rules(report: Page, result: Result, prefix: str) -> None:
    if result.review is not None and len(result.review):
        report.section(f"{prefix}Records to review", "The records on which a total depends most come first.")
        report.terms({"effect": "The record's weight times the amount at stake, as a share of the column's total."})
        shown = result.review.dropna(axis=1, how="all")
        report.table(shown, "The table `review` lists them all.", most=15, shares=["effect"], plain=["record"])
    if result.rules is None:
        return
    rules, counts = result.rules, ["pass_before", "miss_before", "fail_before", "fail_after"]
    report.terms({"miss": "A gap in the record leaves open whether it passes the rule."})
    if (rules.origin == "found").all():
        report.section(f"{prefix}Relations", "The reported rows obey these relations, so the filled rows do too.")
        report.table(rules[["rule", *counts]], "Records by relation, before and after filling.")
        return
    report.section(f"{prefix}Rules", "A redundant rule follows from the others, and could be deleted.")
    ranked = rules.sort_values(["fail_after", "fail_before"], ascending=False, kind="stable")
    report.table(ranked[["name", "rule", *counts, "redundant"]], "Records by rule, before and after editing.", most=50)
    report.section(f"{prefix}Changes")
    if result.changes is None or result.changes.empty:
        report.text("No reported value was changed.")
    else:
        reasons = result.changes.groupby("reason").size().sort_values(ascending=False).reset_index(name="cells")
        report.table(reasons, "Why reported values were changed. The table `changes` lists each.")
    if result.totals is not None:
        report.table(result.totals, "Weighted totals: as reported, what changes and filled gaps add, and as completed.")
