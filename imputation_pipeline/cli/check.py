"""`impute check`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from imputation_pipeline.cli.pipeline_options import Domains, ProjectFolder
from imputation_pipeline.cli.terminal import showing_progress
from imputation_pipeline.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

    from imputation_pipeline.files import Account
    from imputation_pipeline.project import Project
    from imputation_pipeline.settings import CheckedSettings

MOST_FORMS = 12
"""Ways of saving a file that are described for one domain."""
SAID_OTHERWISE = ("file set aside", "headers translated")
"""Topics of notes that would only repeat other lines."""
_PARTICULARS = re.compile(r"'[^']*'|(?<![\w])-?\d[\d,.-]*")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")


def command(
    domains: Domains = None,
    project: ProjectFolder = Path(),
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write every fault to this .csv, .xlsx or .parquet file."),
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Fail, with status 2, if any row is set aside.")] = False,
) -> None:
    """Check the settings and input files: say how each file is understood, and list its faults. Imputes nothing."""
    from imputation_pipeline.jobs import domain_named
    from imputation_pipeline.project import Project

    check = _Check(Project.at(project))
    chosen = [domain_named(name) for name in domains or []]
    if (settings := check.settings(chosen or check.project.domains())) is not None:
        check.stray_input()
        for domain in chosen or check.project.domains():
            check.inputs(domain, settings[domain])
        if not (chosen or check.project.domains()):
            check.stop(None, InputError("no input", file="data", remedy="Put files in a folder such as data/hotels."))
    if output:
        check.write(output)
    counts = f"{_count(check.set_aside, 'row')} set aside, {_count(check.warnings, 'warning')}"
    if check.errors:
        raise InputError(f"{_count(len(check.errors), 'fault')} would stop a run; {counts}. First: {check.errors[0]}")
    if check.unread:
        raise InputError(
            f"{_count(len(check.unread), 'whole file')} cannot be read: {_some(check.unread, 5)}",
            remedy="A run would impute all the figures that are in there. Correct the faults listed above first.",
        )
    if strict and check.set_aside:
        raise InputError(counts)
    print(f"\nA run can go ahead: {counts}.")


@dataclass
class _Check:
    project: "Project"
    errors: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    set_aside: int = 0
    warnings: int = 0
    findings: list["pd.DataFrame"] = field(default_factory=list)

    def say(self, line: str) -> None:
        print(_CONTROL.sub(" ", self.relative(line)))

    def relative(self, text: str) -> str:
        return re.sub(re.escape(str(self.project.root)) + r"[/\\]", "", text)

    def stop(self, domain: str | None, error: InputError) -> None:
        import pandas as pd

        self.errors.append(self.relative(str(error)))
        self.say(f"  Error: {error}")
        place = {"file": error.file and self.relative(error.file), "row": error.row, "column": error.column}
        fault = {"domain": domain, "level": "error", "reason": self.relative(error.cause), "remedy": error.remedy}
        self.findings.append(pd.DataFrame([place | fault]))

    def settings(self, domains: Sequence[str]) -> dict[str, Any] | None:
        """Every table's settings, without the keys at fault. None if the file itself cannot be read."""
        from imputation_pipeline import jobs
        from imputation_pipeline.orchestration.options import SECTIONS
        from imputation_pipeline.project import read_sections

        path = self.project.settings_file
        self.say(path.name)
        try:
            given = read_sections(path) if path.exists() else {}
        except InputError as error:
            self.stop(None, error)
            return None
        settings = {
            name: self._sound_part(SECTIONS.get(name) or jobs.job(name).settings, name, given.get(name, {}))
            for name in dict.fromkeys([*given, *domains])
        }
        if not self.errors:
            self.say("  All settings are valid." if path.exists() else "  There is none, so the defaults apply.")
        return settings

    def _sound_part(self, kind: type["CheckedSettings"], section: str, values: dict[str, Any]) -> Any:
        try:
            return kind.parse(values, file=f"{self.project.settings_file} [{section}]")
        except InputError as error:
            self.stop(section, error)
            named = re.search(r"setting '([^'.]+)", error.cause)
        rest = {key: value for key, value in values.items() if named and key.replace("-", "_") != named[1]}
        return self._sound_part(kind, section, rest if len(rest) < len(values) else {}) if values else None

    def stray_input(self) -> None:
        from imputation_pipeline.project import DOMAINS, input_files

        data = self.project.root / "data"
        for name in sorted({path.relative_to(data).parts[0] for path in input_files(data)} - set(DOMAINS)):
            hint = suggestion(name, DOMAINS) or f"Input belongs in one of the folders {', '.join(DOMAINS)}."
            self.say(f"  Warning: data/{name} is not read. {hint}")
            self.warnings += 1

    def inputs(self, domain: str, settings: Any) -> None:
        from imputation_pipeline import files, jobs
        from imputation_pipeline.results import STOPS_A_RUN, is_whole_file

        print(f"\n{domain}")
        outcome: tuple[pd.DataFrame, pd.DataFrame] | InputError
        with files.recording() as accounts, showing_progress():
            try:
                outcome = jobs.job(domain).inspect(self.project.data(domain), settings)
            except InputError as error:
                outcome = error
        for line in _understood(accounts):
            self.say(line)
        if isinstance(outcome, InputError):
            self.stop(domain, outcome)
            return
        rejected, notes = outcome
        is_fatal = notes.topic == STOPS_A_RUN
        is_unread = is_whole_file(rejected)
        others = notes[~is_fatal & ~notes.topic.isin(SAID_OTHERWISE)]
        for line in [
            *_fault_lines(rejected[is_unread], "Whole file not read"),
            *_fault_lines(rejected[~is_unread], "Set aside"),
            *_note_lines(others),
        ]:
            self.say(line)
        for message in notes.message[is_fatal]:
            self.stop(domain, InputError(message))
        self.unread += rejected.file[is_unread].tolist()
        self.set_aside += int((~is_unread).sum())
        self.warnings += int((others.level == "warning").sum())
        self.findings += [
            rejected.assign(domain=domain, level="set aside"),
            notes[~is_fatal].rename(columns={"message": "reason"}).assign(domain=domain),
        ]

    def write(self, path: Path) -> None:
        import pandas as pd

        from imputation_pipeline.files import write_table

        columns = ["domain", "level", "file", "row", "column", "value", "subject", "reason", "remedy"]
        parts = [part.reindex(columns=columns).astype(object) for part in self.findings]
        table = pd.concat(parts or [pd.DataFrame(columns=columns)], ignore_index=True)
        table = table.astype(dict.fromkeys(columns, "str") | {"row": "Int64"})
        for name in ("file", "subject"):
            table[name] = table[name].map(self.relative, na_action="ignore")
        write_table(table, path)
        print(f"\nWrote {path}")


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def _some(items: Sequence[object], most: int) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _understood(accounts: Sequence["Account"]) -> Iterator[str]:
    """Files that were understood in the same way share their lines."""
    forms: dict[object, list[Account]] = {}
    for account in {account.file: account for account in accounts}.values():
        form = (Path(account.file).parent, *account.facts, *account.columns.items(), *account.ignored)
        forms.setdefault(form, []).append(account)
    for first, *further in list(forms.values())[:MOST_FORMS]:
        about = f" ({first.about})" if first.about else ""
        more = f" and {_count(len(further), 'file')} like it" if further else ""
        rows = _count(first.rows + sum(account.rows for account in further), "row")
        yield f"  {first.file}{about}{more}: {rows}; {', '.join(first.facts)}"
        names = [ours if theirs == ours else f"{theirs} as {ours}" for theirs, ours in first.columns.items()]
        if names:
            yield f"    read: {_some(names, 15)}"
        if first.ignored:
            yield f"    not used: {_some(first.ignored, 15)}"
    if rest := [account.file for alike in list(forms.values())[MOST_FORMS:] for account in alike]:
        yield f"  Further files, saved in other ways: {_some(rest, 3)}"


def _fault_lines(rejected: "pd.DataFrame", heading: str) -> Iterator[str]:
    """A line for each kind of fault, commonest first. Reasons that differ only in a figure or a name are one kind."""
    import pandas as pd

    kinds = rejected.reason.map({reason: _PARTICULARS.sub("", reason) for reason in rejected.reason.unique()})
    groups = [alike for _, alike in rejected.groupby([kinds.to_numpy(), rejected.column.to_numpy()], dropna=False)]
    for alike in sorted(groups, key=len, reverse=True):
        first, names = alike.iloc[0], alike.file.unique()
        rows = alike.row[alike.file == first.file].dropna().tolist()
        place = [first.file, *([f"row {_some(rows, 3)}"] if rows else [])]
        place += [] if pd.isna(first.column) else [f"column {first.column}"]
        elsewhere = f" (and in {_count(len(names) - 1, 'more file')})" if len(names) > 1 else ""
        values = _some([repr(value[:40]) for value in alike.value.dropna().unique()], 3)
        remedy = "" if pd.isna(first.remedy) else f" {first.remedy}"
        reason = f"{first.reason}: {values}" if values else first.reason.rstrip(".")
        yield f"  {heading} ({len(alike):,}): {', '.join(place)}{elsewhere}: {reason}.{remedy}"


def _note_lines(notes: "pd.DataFrame") -> Iterator[str]:
    ordered = notes.sort_values("level", ascending=False, kind="stable")
    for (level, _), alike in ordered.groupby(["level", "topic"], sort=False):
        first = alike.iloc[0]
        subject = f"{first.subject}: " if isinstance(first.subject, str) else ""
        more = f" ({len(alike) - 1:,} more like it)" if len(alike) > 1 else ""
        yield f"  {'Warning' if level == 'warning' else 'Note'}: {subject}{first.message}{more}"
