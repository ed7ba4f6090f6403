"""How a domain declares its stages. `docs/architecture.md` has an example."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import dagster as dg
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.project import Project
from imputation_pipeline.results import NOTES, REJECTED
from imputation_pipeline.schemas import Schema
from imputation_pipeline.settings import CheckedSettings, JobSettings
from imputation_pipeline.storage import Alert, Draft

if TYPE_CHECKING:
    from matplotlib.figure import Figure

S = TypeVar("S", bound=JobSettings)
C = TypeVar("C", bound=CheckedSettings)
F = TypeVar("F", bound=Callable[..., Any])
Tables = Mapping[str, pd.DataFrame | None]
Chart = Callable[[pd.DataFrame], "Figure"]

GATHERED = {"rejected": REJECTED, "notes": NOTES}
"""Tables to which any stage may add rows."""
REPORT = "report"


@dataclass
class Step(Generic[S]):
    """What a stage's function is told about its run."""

    domain: str
    project: Project
    settings: S
    draft: Draft
    sections: Mapping[str, Mapping[str, Any]]
    """The tables of `imputation.toml` as they were when the run began."""
    config: Any = None
    """The stage's run configuration, if it declares one."""
    groups: list[Any] = field(default_factory=list)
    """This worker's share of the stage's groups; all of them on one machine."""
    months: list[str] = field(default_factory=list)
    """The months, as YYYY-MM, whose rows a monthly stage replaces. The stage may change the list."""
    dropped_months: list[str] = field(default_factory=list)
    """Months that a monthly stage takes out of its tables, because the input no longer reaches them."""
    bases: Mapping[str, str] = field(default_factory=dict)
    """For each of its months, a checksum of the input that bears on it, by which the sensor finds outdated ones."""
    verdicts: dict[str, tuple[bool, str]] = field(default_factory=dict)
    """For a further check that the stage declares, whether it passed and why."""
    alerts: list[Alert] = field(default_factory=list)
    """Months that fail a further check without a verdict of its own. The user's command and webhook hear of them."""

    @property
    def folder(self) -> Path:
        """The domain's input folder."""
        return self.project.data(self.domain)

    @property
    def files(self) -> list[Path]:
        return self.project.input_files(self.domain)

    def section(self, name: str, kind: type[C]) -> C:
        return kind.parse(self.sections.get(name, {}), file=f"{self.project.settings_file} [{name}]")

    def added(self, table: str, stage: str) -> pd.DataFrame | None:
        """The rows that a stage last added to `rejected` or `notes`."""
        parts = self.draft.state().parts(f"{self.domain}.{table}")
        files = [part.file for key, part in parts.items() if key.partition("-")[2] == stage]
        return self.draft.read(files) if files else None

    def months_written(self, table: str) -> set[str]:
        """The months of a table that earlier steps of this run have made."""
        name = f"{self.domain}.{table}"
        return {
            month for change in self.draft.changes() if name in change.tables for month in change.tables[name].parts
        }

    def required(
        self, table: str, months: Sequence[str] | None = None, columns: list[str] | None = None
    ) -> pd.DataFrame:
        """A table that an earlier stage must have made."""
        if (frame := self.stored(table, months, columns)) is None:
            remedy = f"Run the stages before this one first, as `impute run --select {self.domain}` does."
            raise InputError(f"{self.domain}/{table} has not been published yet", remedy=remedy)
        return frame

    def stored(
        self, table: str, months: Sequence[str] | None = None, columns: list[str] | None = None
    ) -> pd.DataFrame | None:
        """A table as it stands, which for the stage's own tables is before this step; None if it is not there."""
        parts = self.draft.state().parts(f"{self.domain}.{table}")
        files = [part.file for key, part in parts.items() if months is None or key in months]
        return self.draft.read(files, columns) if files else None


@dataclass(frozen=True)
class Stage:
    """One step of a run, and the assets that it makes. See `Domain.stage`."""

    name: str
    function: Callable[..., Any]
    inputs: tuple[str, ...]
    schemas: dict[str, Schema] = field(default_factory=dict)
    optional: Sequence[str] = ()
    charts: Mapping[str, Chart] = field(default_factory=dict)
    config: type[dg.Config] | None = None
    groups: Callable[..., Sequence[Any]] | None = None
    finish: Callable[[Step[Any], Tables], Tables] | None = None
    monthly: Mapping[str, str] = field(default_factory=dict)
    after: Sequence[str] = ()
    checks: Mapping[str, str] = field(default_factory=dict)
    routine: bool = True

    @property
    def assets(self) -> list[str]:
        return [REPORT] if self.name == REPORT else [name for name in self.schemas if name not in GATHERED]


class Domain(Generic[S]):
    """A domain's stages, in order. An asset module defines one, as `DOMAIN`.

    With monthly stages, its first stage makes a table `months` with a column `month`. The function `months` lists them
    before a run: those of a project's input files or, if its second argument is false, those last published.
    """

    def __init__(
        self, name: str, settings: type[S], months: Callable[[Project, bool], list[str]] | None = None
    ) -> None:
        self.name, self.settings, self.months = name, settings, months
        self.stages: list[Stage] = []

    @property
    def gathered(self) -> dict[str, Schema]:
        """The schemas of `rejected` and `notes`, to which a domain may add columns."""
        own = {name: schema for stage in self.stages for name, schema in stage.schemas.items() if name in GATHERED}
        return GATHERED | own

    def stage(
        self,
        *tables: Schema,
        optional: Sequence[str] = (),
        charts: Mapping[str, Chart] | None = None,
        config: type[dg.Config] | None = None,
        groups: Callable[..., Sequence[Any]] | None = None,
        finish: Callable[[Step[S], Tables], Tables] | None = None,
        monthly: Mapping[str, str] | None = None,
        after: Sequence[str] = (),
        checks: Mapping[str, str] | None = None,
        routine: bool = True,
    ) -> Callable[[F], F]:
        """Declare a function as the stage that makes `tables`, each an asset named as its schema.

        The function takes a `Step`, then earlier tables by their names. It returns a frame, or frames by name.

        tables: list `REJECTED` or `NOTES` too if the stage adds rows to them.
        optional: tables that it may leave out or give as None. Later stages then receive None.
        charts: by table, a function that draws it for the UI.
        config: run configuration, which arrives as `step.config`. Every field needs a default.
        groups: takes the stage's arguments and lists pieces of independent work. The stage is then called once per
            worker, must do only `step.groups`, and its frames are joined in the order of the groups.
        finish: changes the joined frames before they are checked, for example to keep rows that were not rerun.
        monthly: by table, the date or YYYY-MM column that assigns a row to its month's partition.
        after: further tables that it depends on, and reads itself with `step.stored`.
        checks: further checks on its first table, as name and description; see `step.verdicts` and `step.alerts`.
        routine: false for a costly stage that runs for single months leave out.
        """

        def declare(function: F) -> F:
            schemas = {str(schema.name): schema for schema in tables}
            extras = (optional, charts or {}, config, groups, finish, monthly or {}, after, checks or {}, routine)
            self._add(Stage(function.__name__, function, _inputs(function), schemas, *extras))
            return function

        return declare

    def report(self, function: F) -> F:
        """Declare the function that takes a `Step` and tables, and returns the HTML of `output/reports/DOMAIN.html`."""
        self._add(Stage(REPORT, function, _inputs(function)))
        return function

    def maker(self, table: str) -> Stage | None:
        return next((stage for stage in self.stages if table in stage.assets), None)

    def _add(self, stage: Stage) -> None:
        where = f"stage '{stage.name}' of {self.name}"
        if not stage.assets:
            raise TypeError(f"{where} makes no table of its own")
        if any(stage.name == other.name for other in self.stages) or any(map(self.maker, stage.assets)):
            raise TypeError(f"{where} repeats the name or a table of an earlier stage")
        for name in (*stage.inputs, *stage.after):
            if not self.maker(name) and name not in GATHERED:
                raise TypeError(f"{where} takes '{name}', which no earlier stage makes")
        for name in (*stage.optional, *stage.charts, *stage.monthly):
            if name not in stage.assets:
                raise TypeError(f"{where} has no table '{name}'")
        if GATHERED.keys() & set(stage.inputs) and GATHERED.keys() & stage.schemas.keys():
            raise TypeError(f"{where} cannot both take the gathered notes or rejected rows and add to them")
        self.stages.append(stage)


def _inputs(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)[1:]
