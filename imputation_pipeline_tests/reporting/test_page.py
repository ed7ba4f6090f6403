"""The page that all reports share."""

import pandas as pd

from imputation_pipeline.reporting import Page


def test_users_text_stays_text():
    hostile = "<script>alert(1)</script>"
    page = Page(hostile, hostile)
    page.section(hostile, f"`{hostile}`")
    page.headline({hostile: hostile})
    page.table(pd.DataFrame({hostile: [hostile], "message": [f"Set `seed`, {hostile}"]}), hostile)
    html = page.html()
    assert "<script>" not in html
    assert "<code>&lt;script&gt;" in html
    assert "Set <code>seed</code>" in html


def test_a_long_table_is_cut_and_says_so():
    page = Page("Title")
    page.table(pd.DataFrame({"year": range(2000, 2010), "tonnes": 12345.6, "rate": [58.0, 7.25] * 5}), most=4)
    html = page.html()
    assert all(f">{cell}<" in html for cell in ("2003", "12,346", "58.00", "7.25"))
    assert "2004" not in html
    assert "6 more rows are not shown" in html
