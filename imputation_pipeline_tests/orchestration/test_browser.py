"""`impute ui`, with its real daemon, as a user works in it."""

import re
import shutil
from contextlib import suppress

import pytest

from imputation_pipeline.orchestration.server import graphql
from imputation_pipeline.project import DOMAINS
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.orchestration.conftest import rows
from imputation_pipeline_tests.orchestration.serving import PATIENCE, eventually, serving
from imputation_pipeline_tests.orchestration.survey import SETTINGS, Office, unbalanced

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = ["--no-sandbox", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
pytestmark = [
    pytest.mark.system,
    pytest.mark.servers,
    pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH"),
]


class Visit:
    def __init__(self, page, port):
        self.page, self.port, self.address = page, port, f"http://127.0.0.1:{port}"
        page.set_default_timeout(PATIENCE * 150)
        page.route(lambda url: url.startswith("http") and not url.startswith(self.address), lambda route: route.abort())

    def open(self, path):
        self.page.goto(self.address + path)

    def press(self, name):
        self.page.get_by_role("button", name=re.compile(name)).first.click()

    def asset(self, table, field):
        node = f'assetNodeOrError(assetKey: {{path: ["hotels", "{table}"]}})'
        return graphql(self.port, f"{{ {node} {{ ... on AssetNode {{ {field} }} }} }}")["assetNodeOrError"][field]

    def months(self):
        return self.asset("days", "partitionKeys")

    def staleness(self, table):
        return self.asset(table, "staleStatus")

    def schedule(self):
        query = "{ repositoriesOrError { ... on RepositoryConnection { nodes { schedules { cronSchedule } } } } }"
        return str(graphql(self.port, query))

    def statuses(self):
        runs = graphql(self.port, "{ runsOrError { ... on Runs { results { status } } } }")["runsOrError"]["results"]
        return [run["status"] for run in runs]

    def wait_for_runs(self, count):
        eventually(lambda: sum(status in ("SUCCESS", "FAILURE") for status in self.statuses()) >= count, f"run {count}")
        assert self.statuses() == ["SUCCESS"] * count

    def rerun_unsynced(self, table):
        """A click is lost while the page still takes in reloaded definitions, so it is made again if no run starts."""
        before = len(self.statuses())

        def launched():
            self.open(f"/assets/hotels/{table}")
            for text in ("Unsynced", "Row count", "on day 3"):
                self.page.get_by_text(re.compile(text)).first.wait_for()
            self.press("Materialize$")
            with suppress(playwright.TimeoutError):
                self.page.get_by_text(re.compile("Launched run")).first.wait_for(timeout=30_000)
            return len(self.statuses()) > before

        eventually(launched, "the click to launch a run")


def test_lineage_backfill_rerun_checks_chart_and_a_new_month(tmp_path):
    office = Office(tmp_path, 13, SETTINGS + 'on_new_files = "mark"')
    office.deliver(*list(office.returns)[:12])
    project = office.project
    with serving(project, "ui", "--port", 0, ready="The UI is at") as printed, playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_page(viewport={"width": 1200, "height": 620})
        ui = Visit(page, int(re.search(r"127\.0\.0\.1:(\d+)", printed)[1]))

        ui.open("/asset-groups")
        for domain in DOMAINS:
            page.get_by_text(domain, exact=True).first.wait_for()
        ui.open("/assets/hotels/days?view=lineage&lineageScope=neighbors")
        for neighbour in ("distances", "aggregates"):
            page.get_by_text(neighbour, exact=True).first.wait_for(state="attached")

        eventually(lambda: len(ui.months()) == 12, "the sensor to find the months")
        ui.open("/locations/imputation_pipeline/jobs/hotels_monthly/partitions")
        ui.press("Materialize")
        ui.press("^All$")
        ui.press("Launch backfill")
        ui.wait_for_runs(1)
        assert rows(project, "SELECT count(overnight_stays) FROM hotels.overall") == [(12,)]

        ui.open("/assets/hotels/days?view=checks")
        for check in ("schema", "frozen_months"):
            page.get_by_text(check, exact=True).first.wait_for()
        page.get_by_text("Passed").first.wait_for()
        ui.open("/assets/hotels/days?view=partitions&partition=2023-12")
        page.locator("tr", has_text="chart").get_by_text("[Show Markdown]").last.click()
        chart = page.get_by_role("dialog").locator("img[src^='data:image/png']")
        eventually(lambda: chart.evaluate("image => image.naturalWidth") > 500, "the chart to be drawn")
        page.wait_for_timeout(500)
        page.screenshot(path=tmp_path / "ui.png")

        assert ui.staleness("distances") == "FRESH"
        edited = SETTINGS.replace("[pipeline]", "candidates = 1\n[schedule]\nday = 3\n[pipeline]")
        project.settings_file.write_text(edited)
        eventually(lambda: "0 6 3 * *" in ui.schedule(), "the new schedule")
        eventually(lambda: ui.staleness("distances") == "STALE", "the new settings to show")
        ui.rerun_unsynced("distances")
        ui.wait_for_runs(2)
        assert rows(project, "SELECT max(rank) FROM hotels.distances") == [(1,)]
        browser.close()

        upload = office.file("2024-01").with_suffix(".part")
        office.returns["2024-01"].to_csv(upload, index=False)
        upload.rename(office.file("2024-01"))
        ui.wait_for_runs(3)
        assert ui.months()[-1] == "2024-01"
    assert Store(project).vintage().reason.startswith("sensor")
    assert rows(project, "SELECT count(overnight_stays) FROM hotels.overall") == [(13,)]
    assert not unbalanced(project)
