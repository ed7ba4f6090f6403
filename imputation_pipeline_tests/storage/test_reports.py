"""A report's vintage and status, and the index of reports."""

from imputation_pipeline.reporting import Page
from imputation_pipeline.storage import WHOLE, Change, Part, Provenance, Table
from imputation_pipeline_tests.storage.conftest import drafted, numbers, publish

READERS = {"hotels.days": ["hotels.report"]}


def publish_report(store):
    draft = drafted(store, {"hotels.days": {"2024-01": numbers(1)}})
    made = Provenance(version="1", code="1", settings={"seed": 1}, inputs=None)
    html = Page("Hotels & <inns>", state='Ready, "as <b>ever"', month="2024-01").html()
    page = Part(file=draft.put(html.encode(), ".html"), rows=0, provenance=made.key)
    draft.record("report", Change(tables={"hotels.report": Table(parts={WHOLE: page})}))
    return store.publish(draft, "test", READERS)


def test_a_report_names_its_vintage_date_and_status_and_yet_a_rerun_adds_no_vintage(store):
    report = store.project.reports / "hotels.html"
    assert f"Vintage 1, published on {publish_report(store).published[:10]}" in report.read_text()
    assert "2024-01 are provisional" in report.read_text()
    assert publish_report(store).number == 1
    store.set_frozen("hotels", {"2024-01": 1}, "froze")
    assert all(words in report.read_text() for words in ("Vintage 2,", "2024-01 are final"))


def test_the_index_links_each_report_with_its_state(store):
    index = store.project.reports / "index.html"
    publish_report(store)
    assert '<a href="hotels.html">Hotels &amp; &lt;inns&gt;</a></td><td>Ready, &#34;as &lt;b&gt;' in index.read_text()
    (store.project.reports / "crops_backtest.html").write_text(Page("Backtest").html())
    publish(store, {"hotels.days": {"2024-01": numbers(2)}}, READERS)
    assert all(words in index.read_text() for words in ("Out of date", 'href="crops_backtest.html"'))
    assert "older than its tables" in (store.project.reports / "hotels.html").read_text()
