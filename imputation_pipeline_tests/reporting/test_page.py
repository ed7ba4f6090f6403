"""The page that all reports share."""

import pandas as pd

from imputation_pipeline.reporting import Page, charts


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


def test_a_caption_stands_above_its_table_and_terms_close_the_page():
    page = Page("Title")
    page.terms({"stratum": "A group of like establishments."})
    page.table(pd.DataFrame({"nights": [1]}), "Nights by stratum.")
    html = page.html()
    assert html.index("Nights by stratum.") < html.index("<table>") < html.index("A group of like establishments.")
    assert page.html() == html


def test_a_chart_is_described_in_words():
    drawing, (bars, lines) = charts.figure(1, 2)
    bars.bar([1, 2], [1500, 2500], label="reported")
    bars.set(xlabel="Month", ylabel="Nights")
    bars.legend()
    lines.plot([1, 2], [0.25, 0.5])
    lines.axhline(9)
    lines.set(title="Coast", ylabel="Occupancy")
    page = Page("Title")
    page.chart(drawing, "A caption.")
    assert (
        'alt="Bar chart of Nights by Month, with values from 1,500 to 2,500. '
        'Coast: Line chart of Occupancy, with values from 0.25 to 0.5. The series are reported."'
    ) in page.html()
