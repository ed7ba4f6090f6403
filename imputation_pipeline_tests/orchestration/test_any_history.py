"""Whatever an office does, in any order, the warehouse is consistent or says where not, and frozen months stay.

For a long run, set HISTORIES=20 and STEPS=40.
"""

import itertools
import multiprocessing
import os
import random
import signal
import sys
from collections import Counter

import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.months import described
from imputation_pipeline.orchestration import launch
from imputation_pipeline.storage import Store, cautions
from imputation_pipeline_tests.orchestration.conftest import rows, skip_rendering
from imputation_pipeline_tests.orchestration.survey import FIGURES, Office, unbalanced

pytestmark = [pytest.mark.system, pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")]
HISTORIES, STEPS = int(os.environ.get("HISTORIES", 2)), int(os.environ.get("STEPS", 16))
ASSETS = [*FIGURES, "donor_days", "hotels/comparison"]
MONTH_OF = dict.fromkeys(["days", "origins", "donor_days"], "strftime(date, '%Y-%m')")
MONTH_OF |= dict.fromkeys(["aggregates", "territories", "overall", "comparison"], "month")
DISAGREEING = """
WITH summed AS (SELECT strftime(date, '%Y-%m') AS month, sum(overnight_stays) AS nights FROM hotels.days GROUP BY 1),
stated AS (SELECT month, sum(overnight_stays) AS nights FROM hotels.{table} GROUP BY 1)
SELECT month FROM summed {join} JOIN stated USING (month)
WHERE abs(coalesce(summed.nights, -1) - coalesce(stated.nights, -1)) > 1e-4
AND month NOT IN (SELECT part FROM meta.outdated WHERE "table" = '{table}')
"""
processes = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")


def run_and_die(project, fatal):
    """Dies at one of its renames, or ends as any run does."""
    renames = itertools.count(1)

    def on_event(event, _):
        if event == "os.rename" and next(renames) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

    skip_rendering(setattr)
    sys.addaudithook(on_event)
    try:
        launch.run(project, ASSETS)
    except InputError:
        sys.exit(2)


class History:
    def __init__(self, folder, seed, impute):
        self.office, self.chance, self.impute = Office(folder, 5, establishments=6), random.Random(seed), impute
        self.project, self.delivered, self.frozen = self.office.project, ["2023-01", "2023-02"], {}
        self.office.deliver(*self.delivered)
        launch.run(self.project, ASSETS)

    def deliver_a_month(self):
        self.delivered = sorted({*self.delivered, month := self.chance.choice(list(self.office.returns))})
        self.office.deliver(month)

    def withdraw_a_month(self):
        if len(self.delivered) > 2:
            self.office.file(self.delivered.pop(self.chance.choice([0, -1]))).unlink()

    def deliver_a_late_return(self):
        self.office.late_return(f"{self.chance.choice(self.delivered)}-{self.chance.choice(['01', '15', '28'])}")

    def correct_a_return(self):
        """One establishment's month is withdrawn, or all of its figures turn out to be half as large."""
        given = self.office.returns[month := self.chance.choice(self.delivered)].copy()
        own = given.establishment_id == self.chance.choice(list(given.establishment_id))
        counts = ["arrivals", "departures", "overnight_stays", "occupied_rooms"]
        halved = given.assign(**{name: given[name].mask(own, given[name] / 2) for name in counts})
        self.office.returns[month] = self.chance.choice([given[~own], halved])
        self.office.deliver(month)

    def change_the_settings(self):
        choices = {
            "method": ['"donor"', '"expansion"'],
            "candidates": [1, 300],
            "comparison": ["true", "true", "false"],
        }
        lines = [f"{name} = {self.chance.choice(values)}" for name, values in choices.items()]
        self.project.settings_file.write_text(
            "\n".join(["[hotels]", "shortest_series = 14", "max_rejected = 1", *lines])
        )

    def rerun_one_asset(self):
        asset = self.chance.choice(["returns", "distances", "days", "days", "aggregates", "donor_days"])
        launch.run(self.project, [asset], **(self._span() if asset in ("days", "aggregates") else {}))

    def backfill(self):
        launch.run(self.project, ASSETS, **self.chance.choice([self._span(), self._span(), {}]))

    def run_what_has_changed(self):
        """Whatever the run skips, running it after all must change nothing."""
        span = self._span()
        skipping = launch.run(self.project, **span)
        assert launch.run(self.project, **span, force=True).number == skipping.number

    def freeze(self):
        month = self.chance.choice(self.delivered)
        undo = ["--undo"] if month in self.frozen and self.chance.random() < 0.5 else []
        status = self.impute("freeze", month, *undo, "--project", self.project.root).status
        assert status in (0, 2)
        if status == 0 and undo:
            del self.frozen[month]
        elif status == 0:
            self.frozen.setdefault(month, self._figures(month))

    def kill_a_run(self):
        processes.set_forkserver_preload([__name__, "imputation_pipeline.orchestration.defs.hotels"])
        process = processes.Process(target=run_and_die, args=(self.project, self.chance.randint(1, 40)))
        process.start()
        process.join()
        assert process.exitcode in (0, 2, -signal.SIGKILL)

    def check(self):
        vintage = Store(self.project).vintage()
        assert not unbalanced(self.project)
        for table, join in {"overall": "FULL", "aggregates": "FULL", "comparison": "RIGHT"}.items():
            if f"hotels.{table}" in vintage.tables:
                assert not rows(self.project, DISAGREEING.format(table=table, join=join))
        assert set(vintage.frozen.get("hotels", {})) == set(self.frozen)
        for month, then in self.frozen.items():
            assert then.items() <= self._figures(month).items()

        by_method = {}
        for month, part in vintage.parts("hotels.days").items():
            by_method.setdefault(vintage.provenance[part.provenance].settings["method"], []).append(month)
        said = " ".join(cautions(vintage, "hotels"))
        assert len(by_method) == 1 or all(described(months) in said for months in by_method.values())
        assert bool(said) == bool(vintage.outdated or len(by_method) > 1)

    def _span(self):
        first, last = sorted(self.chance.choices(self.delivered, k=2))
        return {"first": first, "last": last}

    def _figures(self, month):
        stored = Store(self.project).vintage()
        return {
            table: rows(self.project, f"FROM hotels.{table} WHERE {column} = '{month}' ORDER BY ALL")
            for table, column in MONTH_OF.items()
            if month in stored.parts(f"hotels.{table}")
        }


ACTIONS = {
    History.deliver_a_month: 3,
    History.withdraw_a_month: 1,
    History.deliver_a_late_return: 2,
    History.correct_a_return: 2,
    History.change_the_settings: 3,
    History.rerun_one_asset: 4,
    History.backfill: 4,
    History.run_what_has_changed: 3,
    History.freeze: 3,
    History.kill_a_run: 1,
}


@pytest.mark.parametrize("seed", range(HISTORIES))
def test_any_history_keeps_the_promises(tmp_path, monkeypatch, impute, seed):
    skip_rendering(monkeypatch.setattr)
    history, done = History(tmp_path, seed, impute), Counter()
    for action in history.chance.choices(list(ACTIONS), list(ACTIONS.values()), k=STEPS):
        before = Store(history.project).latest_number()
        try:
            action(history)
            done[action.__name__] += 1
        except InputError:
            assert Store(history.project).latest_number() == before
            done["refused"] += 1
        history.check()
    assert impute("verify", "--project", tmp_path).status == 0
    print(dict(done))
