"""The list for a clerk: what to look at in which record, ranked by the share of a column's total that is at stake."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline.tables.methods.base import Mask
from imputation_pipeline.tables.rules.accounts import Account
from imputation_pipeline.tables.rules.plan import Plan
from imputation_pipeline.tables.rules.ratios import THOUSAND, log_ratios
from imputation_pipeline.tables.rules.system import PASS

LEAST_EFFECT = 0.01
"""An unusual or uncertain value is listed only if this share of its column's total is at stake."""
UNUSUAL_RATIO, UNUSUAL_SPREADS = 10, 5
_WHY = {
    "sign": "its sign was wrong",
    "unit": "its unit was wrong",
    "exchange": "it stood in its neighbour's field",
    "typing": "a digit was mistyped",
    "rounding": "the sum was off by rounding",
    "constant": "the unit's other records differ",
    "does not apply": "the question does not apply",
    "located": "it was the likeliest error",
    "many errors": "the record had too many errors",
}
_COLUMNS = ["record", "column", "kind", "message", "effect"]
Item = tuple[int, str, str, str, float]


def review(account: Account, filled: pd.DataFrame) -> pd.DataFrame:
    plan, items = account.plan, list(_oversized(account.plan))
    if plan.names:
        items += _failing(account, account.failing, "still_fails", "The completed record does not pass {}.")
    if plan.declared:
        items += [*_changed(account), *_unusual(account), *_uncertain(account, filled)]
    elif plan.names:
        broken = (account.after != PASS) & ~account.failing
        items += _failing(
            account, broken, "breaks_relation", "The record breaks {}. It was left out when the models were fitted."
        )
    return pd.DataFrame(items, columns=_COLUMNS).sort_values(["effect", "record"], ascending=[False, True])


def _failing(account: Account, failing: Mask, kind: str, message: str) -> Iterator[Item]:
    """All of the record's amounts in the failed rules are at stake."""
    system, shares = account.plan.system, account.shares(np.where(account.is_category, 1, account.values))
    for row in np.flatnonzero(failing.any(axis=1)).tolist():
        j = np.where(system.touches[failing[row]].any(axis=0), shares[row], -1).argmax()
        texts = " and ".join(f"`{system.rules[at].text}`" for at in np.flatnonzero(failing[row]))
        yield row + 1, account.plan.names[j], kind, message.format(texts), shares[row, j]


def _oversized(plan: Plan) -> Iterator[Item]:
    if plan.oversized is None:
        return
    sizes = plan.table.frame[plan.oversized.columns].astype(float).abs()
    shares = (sizes * (1 - 1 / THOUSAND) / sizes.sum()).where(plan.oversized)
    for row in np.flatnonzero(shares.notna().any(axis=1)).tolist():
        own = shares.iloc[row].dropna()
        message = (
            f"These amounts seem to be 1,000 times too large: {', '.join(own.index)}. The record was left out when "
            "the models were fitted."
        )
        yield row + 1, own.idxmax(), "wrong_unit", message, own.max()


def _changed(account: Account) -> Iterator[Item]:
    """One item for a record. It tells of its largest change, and counts the others."""
    ranked = account.changes.sort_values("effect", ascending=False, kind="stable")
    ranked = ranked.assign(others=ranked.groupby("record").record.transform("size") - 1).drop_duplicates("record")
    for change in ranked.itertuples():
        old, new = _shown(change.reported, change.reported_category), _shown(change.value, change.category)
        message = f"{change.column} was changed from {old} to {new}, because {_WHY[change.reason]}."
        message += f" Further changes in the record: {change.others}." if change.others else ""
        yield (
            change.record,
            change.column,
            "wrong_unit" if change.reason == "unit" else "changed",
            message,
            change.effect,
        )


def _unusual(account: Account) -> Iterator[Item]:
    """Large amounts that pass the rules, whether they were reported or followed from an error that a gap hides."""
    amounts = np.where(account.plan.system.discrete[: len(account.plan.names)], np.nan, account.values)
    residuals, spreads = log_ratios(amounts, account.plan.records)
    is_unusual = np.abs(residuals) > np.maximum(np.log(UNUSUAL_RATIO), UNUSUAL_SPREADS * spreads)
    is_unusual &= (residuals > 0) | ~(amounts < 0).any(axis=0)  # a balance of either sign may well be near zero
    usual = amounts * np.exp(-residuals)
    shares = account.shares(np.where(is_unusual & ~account.changed, amounts - usual, 0))
    for row in np.flatnonzero(shares.max(axis=1) >= LEAST_EFFECT).tolist():
        j = shares[row].argmax()
        how = "filled as" if np.isnan(account.plan.records.values[row, j]) else "reported as"
        name, expected = account.plan.names[j], _shown(float(f"{usual[row, j]:.2g}"))
        message = (
            f"{name} was {how} {_shown(amounts[row, j])}, where about {expected} would be usual. It passes the rules."
        )
        yield row + 1, name, "unusual", message, shares[row, j]


def _uncertain(account: Account, filled: pd.DataFrame) -> Iterator[Item]:
    cells = filled[filled.column.isin(account.plan.names) & filled.low.notna()]
    totals = pd.Series(account.column_totals, account.plan.names)[cells.column].to_numpy()
    cells = cells.assign(effect=account.plan.records.weights[cells.record - 1] * (cells.high - cells.low) / 2 / totals)
    for cell in (
        cells[cells.effect >= LEAST_EFFECT].sort_values("effect").drop_duplicates("record", keep="last").itertuples()
    ):
        message = (
            f"{cell.column} was filled as {_shown(cell.value)}, and could be {_shown(cell.low)} to {_shown(cell.high)}."
        )
        yield cell.record, cell.column, "uncertain_fill", message, cell.effect


def _shown(number: float, category: object = None) -> str:
    if isinstance(category, str):
        return f"'{category}'"
    return "empty" if np.isnan(number) else f"{number:,.15g}"
