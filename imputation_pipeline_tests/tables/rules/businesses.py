"""Invented firms that obey a small set of rules, and a check of those rules that does not use the product."""

import numpy as np
import pandas as pd

RULES = """# Money is in whole thousands.
income: revenue == sales + other
spending: costs == wages + materials
profit == revenue - costs
wages <= 200 * staff
if exports == "no" then abroad == 0
if exports == "yes" then abroad > 0
abroad <= sales
staff >= 0; sales >= 0; other >= 0; wages >= 0; materials >= 0; abroad >= 0
"""
AMOUNTS = ["staff", "sales", "other", "revenue", "wages", "materials", "costs", "profit", "abroad"]


def firms(count=150, seed=1):
    rng = np.random.default_rng(seed)

    def near(size, spread):
        return np.ceil(size * rng.lognormal(0, spread, count))

    staff = near(40, 0.8)
    sales, wages = near(300 * staff, 0.2), near(50 * staff, 0.1)
    other, materials = near(sales / 20, 0.4) * (rng.random(count) < 0.6), near(0.7 * sales, 0.1)
    exports = rng.random(count) < 0.4
    amounts = [staff, sales, other, sales + other, wages, materials, wages + materials]
    amounts += [sales + other - wages - materials, near(sales / 5, 0.3) * exports]
    return pd.DataFrame(
        {
            "id": [f"F{number:03d}" for number in range(count)],
            "exports": np.where(exports, "yes", "no"),
            **dict(zip(AMOUNTS, amounts, strict=True)),
        }
    )


def with_gaps(table, share=0.15, seed=2, spared=("id",)):
    return table.mask((np.random.default_rng(seed).random(table.shape) < share) & ~table.columns.isin(spared))


def obeys(table):
    sums = "revenue == sales + other and costs == wages + materials and profit == revenue - costs"
    limits = "wages <= 200 * staff and abroad <= sales and (exports == 'yes') == (abroad > 0)"
    whole = (table[AMOUNTS] % 1 == 0).all(axis=1) & (table[AMOUNTS].drop(columns="profit") >= 0).all(axis=1)
    return bool((table.eval(f"{sums} and {limits}", engine="python") & whole & table.exports.notna()).all())
